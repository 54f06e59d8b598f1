"""Dask graphs: which task needs which data."""
