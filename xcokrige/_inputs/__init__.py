"""xarray objects to plain arrays."""
