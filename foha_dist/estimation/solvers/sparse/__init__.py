"""`sbl` and `spice`, which fit a sum of uncorrelated point sources and noise to the covariance.

They differ only in what they minimise, which criterion.py defines; start there. estimator.py then
gives the stages of the search: an iteration on a grid of directions (grid.py), and a descent with
the directions free (refinement.py).
"""
