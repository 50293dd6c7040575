"""`cumulant-fit`: least squares on the whitened covariance and cumulants together."""
