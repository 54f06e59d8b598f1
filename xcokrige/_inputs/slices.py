"""The primary's other dimensions, each combination of which is a problem of its own."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcokrige._errors import CokrigeError, warn
from xcokrige._inputs.coords.axes import Labeled

_TIMES = ("time", "t", "date", "hour", "day", "week", "month", "season", "year", "step")


@dataclass(frozen=True, eq=False)
class Slices:
    """Dimensions that are flattened, in C order, into the first axis of every array.

    `coords` lie along them, or are the date of a slice that was selected.
    """

    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    coords: xr.Coordinates

    @property
    def size(self) -> int:
        """The number of slices: 1 without any dimension."""
        return math.prod(self.shape)

    @property
    def sizes(self) -> dict[Hashable, int]:
        """The length of each dimension."""
        return dict(zip(self.dims, self.shape, strict=True))

    def matching(self, array: xr.DataArray, spatial: tuple[Hashable, ...], label: str) -> Any:
        """Take these slices from a secondary or a drift, which may have more, or lack some."""
        for dim in (d for d in array.indexes if d in array.dims and d not in spatial):
            if dim not in self.coords or (self.coords[dim].ndim and dim not in self.dims):
                continue
            own = self.coords[dim].variable
            ours = xr.Variable((dim,), own.values.reshape(-1)).to_index()
            theirs = array.indexes[dim]
            if not (ours.is_unique and theirs.is_unique):
                continue
            if (lacking := ours[theirs.get_indexer(ours) < 0]).size:
                if len(lacking) == len(ours) and not _is_later(ours, theirs):
                    _order(ours, theirs, dim, label, "the primary")
                warn(
                    f"Along {dim!r}, {label} lacks {len(lacking)} of the primary's {len(ours)} "
                    f"labels, such as {lacking.tolist()[0]!r}; those slices do without it."
                )
            if not ours.equals(theirs):
                array = array.reindex({dim: ours}, copy=False)
            array = array if own.ndim else array.isel({dim: 0})
        return array

    def arrange(self, array: xr.DataArray, spatial: tuple[Hashable, ...], label: str) -> Any:
        """Give an array's data as (slices, *spatial), or as (*spatial) if it has no slices."""
        if extra := [dim for dim in array.dims if dim not in (*self.dims, *spatial)]:
            raise CokrigeError(
                f"The dimension {extra[0]!r} of {label} is not one of the primary's. Select from "
                f"it, as in .isel({extra[0]}=0), or make a variable of each with "
                f".to_dataset({extra[0]!r})."
            )
        variable = aligned(array, self.sizes, self.coords.indexes, label).variable
        if variable.ndim == len(spatial):
            return (variable if variable.dims == spatial else variable.transpose(*spatial)).data
        sizes = self.sizes | {dim: variable.sizes[dim] for dim in spatial}
        data = (variable if variable.dims == tuple(sizes) else variable.set_dims(sizes)).data
        shape = (self.size, *data.shape[len(self.dims) :])
        if isinstance(data, np.ndarray):
            return data.reshape(shape)
        return data.reshape(shape, merge_chunks=False)


def read_slices(primary: Labeled, dims: Iterable[Hashable]) -> Slices:
    """Describe these dimensions of the primary."""
    dims = tuple(dims)
    for dim in dims:
        if primary.sizes[dim] == 0:
            raise CokrigeError(f"The primary is empty along {dim!r}; check how it was selected.")
    dates = [name for name, c in primary.coords.items() if not c.dims and _is_date(c)]
    shape = tuple(primary.sizes[dim] for dim in dims)
    return Slices(dims, shape, coords_along(primary, dims, dates))


def _is_date(scalar: xr.DataArray) -> bool:
    """Other scalars, such as the name of a metal, would keep results from being merged."""
    dated = scalar.dtype.kind in "Mm" or hasattr(scalar.item(), "timetuple")
    return dated or scalar.attrs.get("axis") == "T" or str(scalar.name).lower() in _TIMES


def _is_later(ours: pd.Index, theirs: pd.Index) -> bool:
    """Tell whether dates follow a series that is merely late, rather than spelled otherwise."""
    if not (isinstance(ours, pd.DatetimeIndex) and isinstance(theirs, pd.DatetimeIndex)):
        return False
    if ours.tz != theirs.tz or not set(ours.time) <= set(theirs.time):
        return False
    return bool(ours.min() > theirs.max() or theirs.min() < ours.min() <= ours.max() < theirs.max())


def coords_along(
    obj: Labeled, dims: Iterable[Hashable], scalars: Iterable[Hashable] = ()
) -> xr.Coordinates:
    """Copy the coordinates that lie along some dimensions, without how they were stored."""
    dims = set(dims)
    others = {name for name, c in obj.coords.items() if not c.dims or not dims.issuperset(c.dims)}
    others -= set(scalars)
    kept = obj.coords.to_dataset().drop_vars(others).copy()
    for variable in kept.variables.values():
        variable.encoding = {}
        variable.attrs = {k: v for k, v in variable.attrs.items() if k not in _REFERENCES}
    return kept.coords


_REFERENCES = ("bounds", "grid_mapping", "coordinates")  # They name variables that stay behind.


def aligned(
    array: xr.DataArray,
    sizes: Mapping[Hashable, int],
    indexes: Mapping[Hashable, pd.Index],
    label: str,
    owner: str = "the primary",
) -> xr.DataArray:
    """Put an array's labels in the order of `indexes`, and refuse other labels or lengths."""
    for dim in (dim for dim in sizes if dim in array.dims):
        ours, theirs = indexes.get(dim), array.indexes.get(dim)
        if ours is None or theirs is None:
            if array.sizes[dim] != sizes[dim]:
                raise CokrigeError(
                    f"Along {dim!r}, {label} has {array.sizes[dim]} values and {owner} has "
                    f"{sizes[dim]}; they must have the same."
                )
        elif not ours.equals(theirs):
            array = array.isel({dim: _order(ours, theirs, dim, label, owner)})
    return array


def check_series(value: Any, index: pd.Index | None, label: str) -> None:
    """Refuse a Series that has the labels of `index` in another order: it would go by position."""
    if not isinstance(value, pd.Series) or index is None or index.equals(value.index):
        return
    if set(index) == set(value.index):
        raise CokrigeError(
            f"{label} is a Series with the labels of {index.name!r} in another order; give a "
            "DataArray to match it by label, or .to_numpy() to match it by position."
        )


def _order(ours: pd.Index, theirs: pd.Index, dim: Hashable, label: str, owner: str) -> np.ndarray:
    if not (ours.is_unique and theirs.is_unique):
        found = f"some are repeated; remove those with .drop_duplicates({dim!r})"
    elif ((order := theirs.get_indexer(ours)) < 0).any():
        found = (
            f"{label} lacks {(order < 0).sum()} of them, such as {ours[order < 0].tolist()[0]!r}, "
            f"and its own begin with {theirs[:1].tolist()}; give both the same labels, with .sel, "
            ".assign_coords or xarray.align"
        )
    elif len(theirs) > len(ours):
        found = (
            f"{label} has {len(theirs) - len(ours)} more; select those of {owner} with "
            f".sel({dim}=...)"
        )
    else:
        return order
    raise CokrigeError(f"The {dim!r} labels of {label} don't match those of {owner}: {found}.")
