"""From trials to conclusions: scores, intervals, stopping, comparisons and thresholds."""
