"""Opening a finished store, and asking how far an unfinished one has come."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xcokrige._errors import CokrigeError
from xcokrige._store.zarr import layout
from xcokrige._store.zarr.location import Location, StoreLike


def open_result(
    store: StoreLike, *, storage_options: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Open a store that `write` has finished.

    Parameters
    ----------
    store : path, URL or Zarr store
    storage_options : dict, optional
        Passed to fsspec for a URL.

    Returns
    -------
    Dataset
        The result, lazy, with one chunk per tile.

    Raises
    ------
    CokrigeError
        If tiles are missing. `xarray.open_zarr` shows such a store as far as it has come.

    Examples
    --------
    >>> import xarray as xr
    >>> import xcokrige as xck
    >>> import zarr
    >>> store = zarr.storage.MemoryStore()
    >>> xck.write(xr.Dataset({"estimate": ("site", [1.5, 2.5])}), store)
    >>> xck.open_result(store).estimate.values
    array([1.5, 2.5])
    """
    location = Location.of(store, storage_options, read_only=True)
    record, done = survey(location)
    if missing := record.tiles - done:
        raise CokrigeError(
            f"{location.name} is unfinished: {missing} of its {record.tiles} tiles "
            f"({missing / record.tiles:.0%}) are missing. Wait for the job if it is running, or "
            "resume it. xarray.open_zarr shows the part that is written."
        )
    dataset = open_maps(location, record)
    if lost := sorted(set(record.arrays) - set(dataset.variables)):
        raise CokrigeError(f"{location.name} is damaged: it has lost {', '.join(lost)}.")
    return dataset


def survey(location: Location) -> tuple[layout.Record, int]:
    """Read a store's record and count its finished tiles."""
    record = layout.read_record(location)
    if record is not None:
        return record, len(layout.finished_tiles(location, record))
    if layout.strangers(location, None):
        raise CokrigeError(
            f"{location.name} was not written by xcokrige.write, so nothing shows whether it is "
            "whole; open other Zarr stores with xarray.open_zarr."
        )
    raise CokrigeError(f"There is no store at {location.name}; check the path.")


def open_maps(location: Location, record: layout.Record) -> xr.Dataset:
    """Open a store that is laid out, whether or not it is finished."""

    def attempt() -> xr.Dataset:
        location.names()  # Drops any stale listing.
        return xr.open_zarr(location.store, zarr_format=record.zarr_format, consolidated=False)

    dataset = location.retry(attempt)
    for name, coordinate in list(dataset.coords.items()):
        if coordinate.dtype.kind == "T":  # Text as in the result; NetCDF lacks NumPy's own type.
            labels = coordinate.values.astype(object)
            dataset.coords[name] = (coordinate.dims, labels, coordinate.attrs)
    # A store lists its arrays in any order, and the bands of a GeoTIFF would follow that.
    order = dict.fromkeys([*record.arrays, *sorted(map(str, dataset.variables))])
    return dataset[[name for name in order if name in dataset.variables]]
