"""Directions from recorded data: reading it, estimating, and checking the answer.

Start with estimate.py, which holds the public function. It reads the data (inputs.py, formats/
and layout.py) and hands it to narrowband.py if it is complex snapshots or a covariance, or to
wideband/ if it is sound. A narrowband answer is then tested by check.py, which fits the models of
models.py to the covariance and judges them by the likelihood in likelihood.py.
"""
