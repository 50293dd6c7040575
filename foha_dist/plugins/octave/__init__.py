"""Estimators in MATLAB's language, which GNU Octave runs.

Start with function.py. Each .m plugin has an Octave of its own (process.py), which runs serve.m.
supplied/ has our versions of common functions that Octave lacks, and toolboxes.py explains the
absence of others. redirected/ keeps a plugin's absolute paths within its frozen copy.
"""
