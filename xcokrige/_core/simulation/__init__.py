"""Gaussian random fields, and their conditioning on data."""
