"""From a job to its points."""
