"""Numerical routines that know nothing of arrays."""
