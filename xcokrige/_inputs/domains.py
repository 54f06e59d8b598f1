"""Domains: in which one each sample lies, and each target."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from xcokrige._core.data.variables import GridTarget, Points, Raster
from xcokrige._errors import CokrigeError
from xcokrige._graph.reading import read_cells
from xcokrige._inputs.coords.places import Places
from xcokrige._inputs.covariates import find_covariates, read_covariates
from xcokrige._inputs.decoding import read_decoder
from xcokrige._inputs.frame import Frame
from xcokrige._inputs.inputs import Inputs
from xcokrige._inputs.polygons import is_geometric, read_outlines
from xcokrige._inputs.rasters import as_slice, select, unloaded

_AT_ONCE = 1 << 20  # The domains of up to this many places are looked up at the call.


def as_label(value: Any) -> Hashable:
    """Spell a domain one way: 3.0 in a raster is 3 in a table. None is no domain."""
    value = value.item() if isinstance(value, np.generic) else value
    value = value.decode() if isinstance(value, bytes) else value
    if isinstance(value, Real) and float(value).is_integer() and not isinstance(value, bool):
        return int(value)  # type: ignore[call-overload, no-any-return]
    value = value.strip() if isinstance(value, str) else value
    return None if pd.isna(value) is True or value == "" else value


class Zoning(ABC):
    """A way to tell domains. Its arrays hold their labels, or else codes that `names` explains."""

    names: dict[float, Any] | None = None

    @abstractmethod
    def at(self, coords: np.ndarray) -> np.ndarray:
        """Tell the domain of places (n, ndim)."""

    @abstractmethod
    def on(self, frame: Frame) -> Any:
        """Tell the domain of every target, in a NumPy or Dask array that broadcasts to it."""

    def of_samples(self, inputs: Inputs, variable: int) -> np.ndarray:
        """Tell the domain of each sample of a point variable."""
        points = inputs.data.variables[variable]
        assert isinstance(points, Points)
        return self.at(points.coords)


def _decoded(array: xr.DataArray) -> Any:
    """Give a coordinate's values, with its declared nodata as NaN."""
    if not isinstance(array.dtype, np.dtype):
        return np.asarray(array.values, dtype=object)
    decoder = read_decoder(array, repr(array.name)) if array.dtype.kind in "iuf" else None
    if decoder is None or not decoder.markers:
        return array.data
    lazy = isinstance(array.data, da.Array)
    return array.data.map_blocks(decoder, dtype=decoder.dtype) if lazy else decoder(array.values)


@dataclass(eq=False)
class Named(Zoning):
    """A coordinate that samples and target both carry."""

    name: Hashable
    frame: Frame | None

    def _find(self, places: Places) -> xr.DataArray:
        obj = places.obj
        is_target = self.frame is not None and places is self.frame.places
        if self.name in (
            obj.variables if is_target and isinstance(obj, xr.Dataset) else obj.coords
        ):
            array = obj[self.name]
        elif is_target and isinstance(obj, xr.DataArray) and obj.name == self.name:
            array = obj
        else:
            raise CokrigeError(
                f"domains={self.name!r} names no coordinate of {places.label}, which has "
                f"{list(obj.coords)}; give it one with .assign_coords or .set_coords."
            )
        if extra := [dim for dim in array.dims if dim not in places.dims]:
            raise CokrigeError(
                f"{self.name!r} of {places.label} changes along {extra[0]!r}; a place has one "
                "domain in all slices."
            )
        array = unloaded(array, tuple(dim for dim in places.dims if dim in array.dims))
        return xr.DataArray(_decoded(array), dims=array.dims)

    def of_samples(self, inputs: Inputs, variable: int) -> np.ndarray:
        samples = inputs.secondary_samples.get(variable, inputs.samples)
        return np.asarray(samples.spread(self._find(samples.places), "domains")[0])

    def on(self, frame: Frame) -> Any:
        return self._find(frame.places).variable.set_dims(frame.dims).data

    def at(self, coords: np.ndarray) -> np.ndarray:
        if self.frame is None:
            raise CokrigeError(
                f"The domain of that place is unknown; give a target= that carries {self.name!r}."
            )
        target, labels = self.frame.target, self.on(self.frame)
        if isinstance(target, GridTarget):
            pairs = zip(target.axes[::-1], coords.T[::-1], labels.shape, strict=True)
            index = [np.abs(axis - own[:, None]).argmin(axis=1) % n for axis, own, n in pairs]
        else:
            embed = self.frame.space.embed
            index = [KDTree(embed(target.coords())).query(embed(coords))[1] % len(labels)]
        return np.array([np.asarray(labels[cell]) for cell in zip(*index, strict=True)])


class ClassRaster(Zoning):
    """A raster of classes, on any grid. One without a z holds at all z."""

    def __init__(self, raster: xr.DataArray, inputs: Inputs, coords: Any) -> None:
        space = inputs.data.space
        ((name, places),) = find_covariates([("domains", raster)], coords, space.ndim, [])
        if not places.gridded:
            raise CokrigeError(
                "domains is a list of points, which says nothing of other places; make it a "
                "coordinate of the samples and of the target, and give its name."
            )
        (found,) = read_covariates([(name, places)], {name}, inputs.slices, inputs.crs, space)
        if len(found.values) > 1:
            raise CokrigeError("domains changes from slice to slice; select one of them.")
        self.lookup, self.raster = found.lookup, Raster(name, found.lookup.lattice, found.values)
        self.names = None if raster.dtype.kind in "iuf" else dict(found.labels)

    def at(self, coords: np.ndarray) -> np.ndarray:
        return np.asarray(read_cells(self.raster, self.lookup.locate(coords))[0])

    def on(self, frame: Frame) -> Any:
        target, lattice, values = frame.target, self.raster.lattice, self.raster.values[0]
        if not isinstance(target, GridTarget):
            return self.at(target.coords())
        if self.lookup.projection:
            target = GridTarget(target.axes[: len(lattice.axes)])
            if np.prod(target.shape, dtype=float) <= 16 * _AT_ONCE:
                return self.at(target.coords()).reshape(target.shape)
            raise CokrigeError(
                "domains is in another CRS than this large target; put it on the target's grid, "
                "with .rio.reproject_match(target)."
            )
        values = da.asarray(values) if np.prod(target.shape, dtype=float) > _AT_ONCE else values
        index = [lattice.index(axis, target.axes[axis]) for axis in range(len(lattice.axes))][::-1]
        inside = [np.clip(own, 0, n - 1) for own, n in zip(index, values.shape, strict=True)]
        values = select(values, [as_slice(own) for own in inside])
        for axis, (own, kept) in enumerate(zip(index, inside, strict=True)):
            if (own != kept).any():
                covered = (own == kept).reshape(-1, *[1] * (len(index) - axis - 1))
                values = np.where(covered, values, np.nan)
        return values


class Outlined(Zoning):
    """Polygons, which hold at all z. Their column "domain" labels them, or else their index."""

    def __init__(self, polygons: Any, inputs: Inputs) -> None:
        primary = inputs.data.variables[0]
        assert isinstance(primary, Points)
        box = np.array([end(primary.coords, axis=0) for end in (np.nanmin, np.nanmax)])
        self.outlines = read_outlines(polygons, "domains", inputs.crs, box)
        labels = polygons.index if hasattr(polygons, "iloc") else range(len(self.outlines.wkb))
        if "domain" in getattr(polygons, "columns", ()) and polygons.index.name is None:
            labels = polygons["domain"]
        self.names = dict(enumerate(labels))

    def at(self, coords: np.ndarray) -> np.ndarray:
        return self.outlines.locate(coords)

    def on(self, frame: Frame) -> Any:
        if not isinstance(target := frame.target, GridTarget):
            return self.at(target.coords())
        plane = GridTarget(target.axes[:2])
        found = self.outlines.burn(plane)
        return found if found.size > _AT_ONCE else self.at(plane.coords()).reshape(plane.shape)


def read_zoning(given: Any, inputs: Inputs, coords: Any) -> Zoning:
    """Tell which kind of `domains` was given."""
    if is_geometric(given):
        return Outlined(given, inputs)
    if isinstance(given, xr.DataArray):
        own = inputs.samples.places.obj.coords.get(given.name)
        if own is None or not own.variable.equals(given.variable):
            return ClassRaster(given, inputs, coords)
        given = given.name
    if not isinstance(given, str):
        raise CokrigeError(
            f"domains is a {type(given).__name__}; give the name of a coordinate that samples and "
            "target carry, a raster of classes as a DataArray, or polygons as a GeoDataFrame."
        )
    return Named(given, inputs.frame)
