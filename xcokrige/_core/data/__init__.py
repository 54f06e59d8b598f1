"""Samples, rasters and targets, as plain arrays."""
