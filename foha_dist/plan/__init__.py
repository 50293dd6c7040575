"""From a validated job to its plan, the list of its points, checked before any work starts.

A point is one array, estimator and scene, and becomes one row of the results. Start with point.py,
which defines a point, its id and the plan. planner.py makes the plan: it divides the job into
experiments (experiment.py), and expansion.py turns each of those into points. For that, entries.py
gives arrays and estimators their options, scenario.py makes the scenes, and feasibility.py marks
the points that cannot work. warnings.py notices what is allowed but is likely to mislead.
"""
