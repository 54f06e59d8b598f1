"""Variograms, coregionalization and sampling design."""
