"""Loops that evaluate a trend in covariates, 64 cells at a time."""
