"""From snapshots to the statistics that estimators solve: covariances and fourth-order cumulants.

Start with statistics.py, which has a function for each statistic that an estimator can ask for.
virtual.py computes the fourth-order virtual signal directly. pair_sums.py and cumulants.py serve
`cumulant-fit`, which needs every cumulant and not only their mean at each lag. glitches.py finds
outlying snapshots, and streamed.py lets all of these read a recording that is too long to hold.
"""
