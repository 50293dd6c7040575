"""Direction-of-arrival estimators: from an array's snapshots to the directions of the sources.

Start with methods.py, the table of estimators by name, and method.py, which runs one. Most
estimators first reduce the snapshots to a statistic (moments/) and then find directions in it
(solvers/). `cumulant-fit` (fit/) and `symbol-fit` (symbols/) take the snapshots themselves. All
return the `Estimate` of estimate.py. refusals.py says which problems each cannot solve, and
costs.py predicts the time and memory that each takes.
"""
