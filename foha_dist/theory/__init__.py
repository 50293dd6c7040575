"""The errors that theory gives for a scene, which tables and figures show beside measured ones.

Start with bounds.py, the Cramer-Rao bound for Gaussian sources. large_sample.py has the bound for
known waveforms, and the large-sample error of co-array MUSIC. Each result is a root mean square
over the sources in degrees, or None for a scene that breaks its assumptions.
"""
