"""The plan of a job, its schedule, and one trial. Knows nothing of Ray."""
