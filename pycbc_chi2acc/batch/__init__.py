"""Running a study's tasks over processes, shards and MPI ranks, so that a killed run resumes."""
