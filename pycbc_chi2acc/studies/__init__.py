"""The studies: a package for each question that users ask, and the code that they share."""
