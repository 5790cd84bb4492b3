"""Specification, priors, calibration and sampling; the `Fit` and its file."""
