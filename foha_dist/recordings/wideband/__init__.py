"""Directions from wideband samples, such as sound.

Start with estimator.py. The samples are split into frequency bins (stft.py). If a few plane waves
in white noise explain all the bins, those are the answer (band.py, band_fit.py, plane_waves.py).
Otherwise the bins vote (bins.py, votes.py), and echoes.py asks whether the vote can be trusted.

A direction is u = sin(theta) here, called a sine. A sensor's delay t is its position over the
waves' speed, in seconds. So the steering vector at the frequency f is exp(+j 2 pi f t u).
"""
