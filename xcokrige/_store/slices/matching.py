"""Whether a result's slices fit a store, and where in it they go."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xcokrige._errors import CokrigeError
from xcokrige._inputs.coords.axes import find_horizontal
from xcokrige._inputs.coords.crs import read_crs

# In a result of many slices, these dimensions come before the slices'.
_LEADING = ("variable", "source", "quantile", "threshold", "realization", "category")


def as_slices(dataset: xr.Dataset, dim: object) -> xr.Dataset:
    """Check a result's labels along `dim`. A scalar coordinate becomes a dimension."""
    if not isinstance(dim, str) or dim not in dataset.coords:
        raise CokrigeError(
            f"append_dim={dim!r} must name a coordinate that labels the slices, but the result "
            f"has {list(dataset.coords)}. Label a single map with assign_coords(time=...)."
        )
    if dataset[dim].ndim == 0:
        orders = {name: array.dims for name, array in dataset.data_vars.items()}
        dataset = dataset.expand_dims(dim)
        for name, dims in orders.items():
            if leading := next((n for n, d in enumerate(dims) if d not in _LEADING), len(dims)):
                dataset[name] = dataset.variables[name].transpose(*dims[:leading], dim, ...)
    if dataset[dim].dims != (dim,):
        raise CokrigeError(
            f"append_dim={dim!r} lies along {list(dataset[dim].dims)}; name that dimension, or "
            "make this one with swap_dims."
        )
    if not any(dim in v.dims and v.dtype.kind in "fiub" for v in dataset.data_vars.values()):
        raise CokrigeError(f"The result has no array of numbers along {dim!r}; check append_dim.")
    _check_labels(dataset[dim].to_index(), f"The result's {dim}")
    return dataset


def _check_labels(labels: pd.Index, whose: str) -> None:
    if labels.hasnans or labels.has_duplicates:
        twice = listed(labels[labels.duplicated()])
        fault = "is missing for a slice" if labels.hasnans else f"{twice} is there twice"
        raise CokrigeError(f"{whose} {fault}, but each slice needs a label of its own.")


def listed(labels: pd.Index) -> str:
    """Name a few labels in a message."""
    texts = labels[:3].astype(str).tolist()
    return ", ".join(texts) + (f" and {len(labels) - 3} more" if len(labels) > 3 else "")


def find_positions(given: pd.Index, stored: pd.Index, name: str) -> np.ndarray:
    """Find each label in a store, or else a place after its end, in the order given."""
    _check_labels(stored, f"In {name}, the label")
    if _kind(given) != _kind(stored):
        raise CokrigeError(
            f"The result's labels are {_kind(given)} ({listed(given[:1])}), but those "
            f"of {name} are {_kind(stored)} ({listed(stored[:1])}); convert them, as with "
            "assign_coords(time=pandas.to_datetime(...))."
        )
    positions = stored.get_indexer(given)
    new = positions < 0
    positions[new] = len(stored) + np.arange(new.sum())
    return positions


def _kind(labels: pd.Index) -> str:
    if isinstance(labels, xr.CFTimeIndex):
        return f"dates of the calendar {labels.calendar}"
    kinds = {"M": "dates", "m": "durations", "i": "numbers", "u": "numbers", "f": "numbers"}
    return kinds.get(labels.dtype.kind, "text")


def conform(dataset: xr.Dataset, stored: xr.Dataset, dim: str, name: str) -> xr.Dataset:
    """Give a result the store's order of dimensions, or refuse one that does not fit."""
    faults = [
        f"the result lacks {key!r}" for key in stored.variables if key not in dataset.variables
    ]
    faults += [
        f"the store lacks {key!r}" for key in dataset.variables if key not in stored.variables
    ]
    variables = {}
    for key in (key for key in dataset.variables if key in stored.variables):
        new, old = dataset.variables[key], stored.variables[key]
        if dataset.sizes[dim] == 1 and (dim in new.dims) != (dim in old.dims):
            # Of a single slice, one cannot tell what belongs to that slice alone.
            new = new.isel({dim: 0}) if dim in new.dims else new.set_dims([dim, *new.dims])
        if set(new.dims) == set(old.dims):
            new = new if new.dims == old.dims else new.transpose(*old.dims)
        if fault := _misfit(key, new, old, dim):
            faults.append(fault)
        variables[key] = new
    if not faults and not _same_crs(dataset, stored):
        faults.append("the CRS differs")
    if faults:
        raise CokrigeError(
            f"The result does not fit {name}, which was left as it is: {'; '.join(faults[:4])}. "
            "Use the target and the outputs of the store's other slices, or write elsewhere."
        )
    coords = {key: variables.pop(key) for key in dataset.coords}
    return xr.Dataset(variables, coords, dataset.attrs)


def _misfit(key: Hashable, new: xr.Variable, old: xr.Variable, dim: str) -> str | None:
    if new.dims != old.dims:
        return f"{key!r} has the dimensions {list(new.dims)}, not {list(old.dims)}"
    for other, size in old.sizes.items():
        if other != dim and new.sizes[other] != size:
            return f"{key!r} has {new.sizes[other]} values along {other!r}, not {size}"
    if (units := new.attrs.get("units")) != old.attrs.get("units"):
        return f"{key!r} has the units {units!r}, not {old.attrs.get('units')!r}"
    if dim not in old.dims:
        same = new.to_base_variable().equals(old.to_base_variable())
        return None if same else f"{key!r}, which all slices share, has other values"
    kinds = ["O" if v.dtype.kind in "OUT" else v.dtype.kind for v in (new, old)]
    if key != dim and (kinds[0] != kinds[1] or (kinds[0] in "fiu" and new.dtype != old.dtype)):
        return f"{key!r} is {new.dtype}, not {old.dtype}"
    return None


def _same_crs(dataset: xr.Dataset, stored: xr.Dataset) -> bool:
    new, old = read_crs(dataset), read_crs(stored)
    if new is None or old is None or new == old:
        return new == old
    pair = find_horizontal(dataset, "the result") or ()
    ends = [dataset[axis].values.ravel()[[0, -1]] for axis in pair]
    return new.same(old, np.array(ends, float).T.reshape(-1, 2))


def aligned_chunks(positions: np.ndarray, depth: int, most: int) -> tuple[int, ...]:
    """Cut ascending slices into runs of about `most`, none of which splits a stored chunk."""
    sizes = [0]
    for count in np.unique(positions // depth, return_counts=True)[1].tolist():
        if sizes[-1] and sizes[-1] + count > most:
            sizes.append(0)
        sizes[-1] += count
    return tuple(sizes)
