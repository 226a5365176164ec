"""The simulated search: triggers, coincidence, ranking and significance."""
