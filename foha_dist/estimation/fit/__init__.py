"""`cumulant-fit`: least squares on the whitened covariance and fourth-order cumulants together.

The method is our own. Start with cost.py, which states the model and the cost, and then
estimator.py, which runs the stages. Each file below uses only those above it.

    blocks.py          the cumulants, and their errors from blocks of snapshots
    whitening.py       the whitened moments that are fitted
    sensors.py         the sensors' coupling, gains and noise
    sampling.py        how large a residual sampling error alone would leave
    cost.py            the cost of given directions and sensors
    descent.py         its derivatives, and Levenberg-Marquardt
    choice.py          the test that chooses between two models, and its thresholds
    selection.py       adding and dropping sources
    search.py          finding and counting the sources
    imperfections.py   choosing which of the sensors' parameters to estimate
    widely_linear.py   the fit for real-valued sources
    answer.py          angles, standard errors, notes and warnings
    estimator.py       the stages, in order

All of them use this notation.

    N, K, D   the numbers of sensors, snapshots and sources
    x, y      a snapshot, and the whitened snapshot W x
    M         the length of y: N, or 2 N in the widely linear fit
    P         the number of pairs a <= b of entries of y, M (M + 1) / 2
    B         the number of blocks that the snapshots are split into
    omega     a direction as a phase step, 2 pi spacing sin(theta), in radians per unit of position

An "order" is the second (the covariance) or the fourth (the cumulants). An array with one entry for
each order has the second first. Thresholds that are not quantiles of a stated distribution, and the
step counts and tolerances of the descents, are empirical.
"""
