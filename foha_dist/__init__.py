"""Distributed Monte Carlo for direction-of-arrival estimation with sparse arrays."""
