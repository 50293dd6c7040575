"""`sbl` and `spice`: a sum of point sources and noise, fitted to the covariance."""
