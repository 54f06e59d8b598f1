"""Folders, buckets and other Zarr stores as bytes under keys, with one writer at a time."""
