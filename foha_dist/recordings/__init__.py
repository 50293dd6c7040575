"""Directions from recorded data: reading it, estimating, and checking the answer."""
