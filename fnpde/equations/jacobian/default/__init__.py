"""The default method: least squares by L-BFGS, with continuation."""
