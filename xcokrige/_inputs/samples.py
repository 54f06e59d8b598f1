"""Labelled samples as `Points`, and the way back to their labels."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._core.data.markers import check_places
from xcokrige._core.data.variables import Points
from xcokrige._errors import CokrigeError
from xcokrige._inputs.coords.crs import Crs
from xcokrige._inputs.coords.places import Places
from xcokrige._inputs.decoding import decode
from xcokrige._inputs.frame import own_coords, with_coords
from xcokrige._inputs.slices import Slices, aligned, check_series


@dataclass(frozen=True, eq=False)
class Samples:
    """The primary's samples, along `dim`, with the coordinates that the user gave them.

    If the primary is no plain list, `rows` numbers the cells of `places` that hold a sample.
    """

    dim: Hashable
    size: int
    coords: xr.Coordinates
    slices: Slices
    places: Places
    rows: np.ndarray | None

    def label(
        self, array: np.ndarray, attrs: Mapping[str, Any] | None = None, leading: Any = None
    ) -> xr.DataArray:
        """Label an array (*leading, slices, n). `leading` maps further dimensions to labels."""
        leading = leading or {}
        values = np.reshape(array, (*map(len, leading.values()), *self.slices.shape, self.size))
        variable = xr.Variable((*leading, *self.slices.dims, self.dim), values, dict(attrs or {}))
        labelled = with_coords(variable, self.slices.coords, self.coords).assign_coords(leading)
        if self.rows is not None:
            return labelled
        return labelled.transpose(*leading, *self._own_dims(), ...)

    def spread(self, value: Any, name: str) -> np.ndarray:
        """Give one value, an array or a DataArray as (slices or 1, n), of whatever type."""
        array = value if isinstance(value, xr.DataArray) else self._labelled(value, name)
        array = array.compute()
        if self.rows is None or self.dim in array.dims:
            sizes, indexes, rows = {self.dim: self.size}, self.coords.indexes, None
        else:
            obj, rows = self.places.obj, self.rows
            sizes, indexes = {dim: obj.sizes[dim] for dim in self.places.dims}, obj.indexes
        array = aligned(array, sizes, indexes, name)
        array = array.drop_vars(set(array.coords) - set(self.slices.dims))
        array = array.expand_dims({dim: n for dim, n in sizes.items() if dim not in array.dims})
        values = np.asarray(self.slices.arrange(array, tuple(sizes), name))
        values = values.reshape(-1, np.prod(list(sizes.values())))
        return np.array(values if rows is None else values[:, rows])

    def _own_dims(self) -> tuple[Hashable, ...]:
        obj = self.places.obj
        spatial = self.places.dims
        return obj.dims if isinstance(obj, xr.DataArray) else (*self.slices.dims, *spatial)

    def _labelled(self, value: Any, name: str) -> xr.DataArray:
        check_series(value, self.coords.indexes.get(self.dim), name)
        try:
            array = np.asarray(value)
        except ValueError:
            raise CokrigeError(f"{name} is ragged; give one value, or one per sample.") from None
        own, sizes = self._own_dims(), {**self.places.obj.sizes, self.dim: self.size}
        spatial = tuple(dim for dim in own if dim in self.places.dims)
        for dims in ((), (self.dim,), own, spatial, (*self.slices.dims, self.dim)):
            if array.shape == tuple(sizes[dim] for dim in dims):
                return xr.DataArray(array, dims=dims)
        raise CokrigeError(
            f"{name} has the shape {array.shape}, but there are {self.size} samples; give one "
            "value, one per sample, or a DataArray like the primary."
        )


def read_points(
    variables: Mapping[str, Places], slices: Slices, crs: Crs | None, optional: bool = False
) -> tuple[list[Points], np.ndarray | None]:
    """Read variables that share their places; give also the rows of `Samples`."""
    tables = {}
    for name, places in variables.items():
        array = places.obj.copy(deep=False, data=decode(places.obj, places.label, optional))
        array = slices.matching(array, places.dims, places.label)
        values = slices.arrange(array, places.dims, places.label)
        tables[name] = values.reshape(len(values) if values.ndim > len(places.dims) else 1, -1)
    measured = np.any([~np.isnan(table).all(axis=0) for table in tables.values()], axis=0)
    rows = np.flatnonzero(measured) if len(places.dims) > 1 else None
    kept = slice(None) if rows is None else rows
    coords, measured = places.points(rows), measured[kept]
    if (lost := measured & ~np.isfinite(coords).all(axis=1)).any():
        raise CokrigeError(
            f"Found {lost.sum()} measured sample(s) without coordinates in {places.label}, the "
            f"first at position {lost.argmax()}. Fill in {places.names}, or drop those samples."
        )
    check_places(coords, measured, places.label)
    coords = to_crs(coords, places, crs)
    placed = np.isfinite(coords).all(axis=1)
    if (lost := measured & ~placed).any():
        raise CokrigeError(
            f"Found {lost.sum()} sample(s) of {places.label} that can't be transformed from "
            f"{places.crs} to {crs}, the first at position {lost.argmax()}. Check both CRSs, and "
            "that x and y aren't swapped."
        )
    coords[~placed] = np.nan
    # Copied, so that a lazy result doesn't change with the user's array.
    return [
        Points(name, coords, np.array(table[:, kept], dtype=np.float64, order="C"))
        for name, table in tables.items()
    ], rows


def to_crs(coords: np.ndarray, places: Places, crs: Crs | None) -> np.ndarray:
    """Move locations from the CRS of `places` to the job's."""
    if places.crs is None or crs is None or places.crs.same(crs, places.probes()):
        return coords
    return places.crs.transform(coords, crs)


def describe_samples(places: Places, slices: Slices, rows: np.ndarray | None) -> Samples:
    """Keep the labels of the primary's samples."""
    coords = own_coords(places, places.crs)
    if rows is None:
        (dim,) = places.dims
        return Samples(dim, places.obj.sizes[dim], coords, slices, places, None)
    dim = "sample"
    while dim in places.obj.dims:
        dim = f"{dim}_"
    index = np.unravel_index(rows, [places.obj.sizes[d] for d in places.dims])
    picks = {d: xr.Variable(dim, i) for d, i in zip(places.dims, index, strict=True)}
    coords = coords.to_dataset().isel(picks, missing_dims="ignore").coords
    return Samples(dim, len(rows), coords, slices, places, rows)
