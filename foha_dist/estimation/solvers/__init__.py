"""Solvers, which find directions in a statistic that was measured from the snapshots.

Some take the sensors' covariance: MUSIC, MVDR and Bartlett in beams.py, and `sbl` and `spice` in
sparse/. The others take a virtual signal, the mean covariance or cumulant at each lag of a
co-array: music.py, esprit.py and interpolation.py. Start with music.py, which joins subspace.py
(the signal subspace) to spectrum.py (the search for its directions). counting.py estimates the
number of sources when it is not given.
"""
