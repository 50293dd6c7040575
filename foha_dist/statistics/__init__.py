"""From trials to conclusions: scores, metrics, intervals, comparisons and early stopping.

A trial is one random draw of a scene. A point is one array, estimator and scene, with many trials.
Start with scores.py, which scores one trial, and metrics.py, the table of what is measured over a
point's trials. intervals.py gives a measurement's uncertainty, and comparisons.py that of a ratio
between two points. stopping.py decides when a point has enough trials, and thresholds.py finds
where a curve crosses a level. docs/statistics.md explains the same methods to users.
"""
