"""Opening a finished store, and asking how far an unfinished one has come."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcokrige._errors import CokrigeError
from xcokrige._store.storage.fences import GROUP
from xcokrige._store.storage.location import Location, StoreLike
from xcokrige._store.zarr.checked import Checked
from xcokrige._store.zarr.ledger import Ledger, attributes
from xcokrige._store.zarr.markers import finished_tiles
from xcokrige._store.zarr.metadata import read_metadata
from xcokrige._store.zarr.record import READY, Damaged, Record, read_record


def open_result(
    store: StoreLike,
    *,
    storage_options: Mapping[str, Any] | None = None,
    slice_attrs: bool = False,
) -> xr.Dataset:
    """Open a store that `write` has finished.

    Every chunk is checked as it is read, so damage raises an error and never gives numbers.

    Parameters
    ----------
    store : path, URL or Zarr store
    storage_options : dict, optional
        Passed to fsspec for a URL.
    slice_attrs : bool
        For a store written with `append_dim`. An attribute in which its slices differ, such as
        ``model``, is a coordinate of text along that dimension. With True, so are those that
        they share.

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
    while True:
        record, done = survey(location)
        try:
            require_finished(location, record, done)
            return open_maps(location, record, slice_attrs)
        except Damaged:
            if read_record(location) == record:  # Otherwise a writer came in between.
                raise


def survey(location: Location) -> tuple[Record, int]:
    """Read a store's record and count its finished tiles."""
    record = read_record(location)
    if record is not None:
        return record, finished_tiles(location, record)
    others = location.get_all(["zarr.json", ".zgroup"]).values() if location.on_the_web else ()
    if any(others) or (not location.on_the_web and location.names() - {GROUP}):
        raise CokrigeError(
            f"{location.name} was not written by xcokrige.write, so nothing shows whether it is "
            "whole; open other Zarr stores with xarray.open_zarr."
        )
    raise CokrigeError(f"There is no store at {location.name}; check the path.")


def require_finished(location: Location, record: Record, done: int) -> None:
    """Refuse a store in which only `done` tiles are finished."""
    if missing := record.tiles - done:
        raise CokrigeError(
            f"{location.name} is unfinished: {missing} of its {record.tiles} tiles "
            f"({missing / record.tiles:.0%}) are missing. Wait for the job if it is running, or "
            "resume it. xarray.open_zarr shows the part that is written."
        )


def open_maps(location: Location, record: Record, slice_attrs: bool = False) -> xr.Dataset:
    """Open a store that is laid out, whether or not it is finished."""
    record, metadata = read_metadata(location, record)
    ledger, dim = Ledger(location, record), record.along
    if slice_attrs and dim is None:
        raise CokrigeError(
            f"{location.name} was not written with append_dim, so it has one set of attributes; "
            "leave out slice_attrs, and look in attrs."
        )
    stamps = ledger.row_stamps(dim, range(record.counts[dim])) if dim else {}
    dataset = location.retry(
        Checked(location, record, metadata, stamps, location.get(READY)).dataset
    )
    if dim is None:
        return dataset
    growth = record.growth
    each = ledger.attrs(dataset.sizes[dim], growth.attrs if growth else attributes(dataset))
    shared = {name for attrs in each for name in attrs if slice_attrs and "/" not in name}
    for name in sorted({*shared, *(growth.varying if growth else ())}):
        _show(dataset, dim, name, [attrs.get(name) for attrs in each], slice_attrs)
    return dataset.sortby(dim) if growth and growth.late else dataset


def stored_labels(location: Location, record: Record, dim: str) -> pd.Index:
    """Read the labels of a store's slices, in the order in which they are stored."""
    record, metadata = read_metadata(location, record)
    labels = location.retry(Checked(location, record, metadata, {}, None).dataset)[dim]
    return labels.to_index() if labels.ndim else labels.expand_dims(dim)[dim].to_index()


def stored_attrs(location: Location, record: Record) -> dict[str, Any]:
    """Read a store's attributes, however damaged the rest is. Where they are lost, it has none."""
    try:
        if record.zarr_format == 2:
            return json.loads(location.get(".zattrs") or b"")
        return json.loads(location.get("zarr.json") or b"")["attributes"]
    except (KeyError, ValueError):
        return {}


def _show(dataset: xr.Dataset, dim: str, name: str, values: list[Any], always: bool) -> None:
    """Give the slices' values of an attribute back: as one attribute, if they now agree."""
    texts = ["" if v is None else v if isinstance(v, str) else json.dumps(v) for v in values]
    variable, _, short = name.rpartition("/")
    agree = len(set(texts)) == 1
    if agree and values[0] is not None:
        (dataset.variables[variable] if variable in dataset else dataset).attrs[short] = values[0]
    if not agree or (always and not variable):
        name = name.replace("/", "_")
        taken = name in dataset.variables or name in dataset.dims
        dataset.coords[f"{name}_attr" if taken else name] = dim, np.array(texts, object)
