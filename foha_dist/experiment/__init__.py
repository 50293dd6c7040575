"""Job files, the plan, one trial and its metrics. Knows nothing of Ray."""
