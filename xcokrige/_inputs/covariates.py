"""Labelled covariates as `Covariate`s: numbers or classes, each with its way of being looked up."""

import hashlib
from collections.abc import Hashable, Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcokrige._core.data.covariates import Covariate, Lookup
from xcokrige._core.data.lattice import Lattice
from xcokrige._core.data.sites import rank_places
from xcokrige._core.data.space import ROUNDING, Space
from xcokrige._core.data.variables import Raster
from xcokrige._errors import CokrigeError, check_choice, warn
from xcokrige._inputs.coords import plausibility
from xcokrige._inputs.coords.axes import find_axes
from xcokrige._inputs.coords.crs import Crs
from xcokrige._inputs.coords.places import Places
from xcokrige._inputs.rasters import read_raster
from xcokrige._inputs.samples import read_points
from xcokrige._inputs.slices import Slices
from xcokrige._inputs.variables import NamedObject, check_unique, read_variables

_SAME_PLACE = 1000 * ROUNDING  # Of the coordinates' size: enough for a trip through text or a CRS.


def find_covariates(
    objects: list[NamedObject], coords: tuple[Hashable, ...] | None, ndim: int, primaries: list[str]
) -> list[tuple[str, Places]]:
    """Split objects into named covariates. In a 3-D job, one without a z is the same at all z."""
    found: list[tuple[str, Places]] = []
    for key, obj in objects:
        try:
            own = len(find_axes(obj, "a covariate", coords, ndim))
        except CokrigeError:
            own = 2
        found += read_variables([(key, obj)], f"covariate_{len(found) + 1}", coords, own)
    check_unique(names := [name for name, _ in found], "covariates")
    if own_name := [name for name in primaries if name in names]:
        raise CokrigeError(
            f"{own_name[0]!r} is among its own covariates, and would explain itself; leave it out "
            "with .drop_vars, or rename the covariate if it is something else."
        )
    return found


def read_categorical(given: Any, names: list[str]) -> set[str]:
    """Read the names of the covariates whose numbers are classes."""
    several = isinstance(given, Iterable) and not isinstance(given, str | xr.DataArray)
    listed = [] if given is None else list(given) if several else [given]
    if listed and not names:
        raise CokrigeError("categorical names covariates, but there are none; give covariates=.")
    return {check_choice("categorical", name, names) for name in listed}


def _code(label: Any) -> float:
    """A number for a class, the same in every input and every call. Blank text is no class."""
    if isinstance(label, Real | np.bool_):
        return float(label)
    digest = hashlib.sha256(str(label).encode()).digest()
    return float(int.from_bytes(digest[:6], "big")) if str(label).strip() else np.nan


def _as_numbers(array: xr.DataArray, label: str) -> tuple[xr.DataArray, dict[float, str] | None]:
    """Give a covariate as numbers, with the labels of its classes if it has any by itself."""
    dtype = array.dtype
    if isinstance(dtype, np.dtype) and dtype.kind == "b":
        return array, {0.0: "False", 1.0: "True"}
    if isinstance(dtype, np.dtype) and dtype.kind in "iuf":
        if not {"flag_values", "flag_masks"} & set(array.attrs):
            return array, None
        codes = np.ravel(array.attrs.get("flag_values", [])).tolist()
        meanings = str(array.attrs.get("flag_meanings", "")).split()
        numbered = len(codes) == len(meanings) and not any(isinstance(c, str) for c in codes)
        return array, dict(zip(map(float, codes), meanings, strict=True)) if numbered else {}
    if dtype.kind not in "OSUT":
        raise CokrigeError(
            f"The covariate {label} is of type {dtype}; convert it to numbers, or to text if it "
            "holds classes."
        )
    index, classes = pd.factorize(np.asarray(array.values, dtype=object).ravel())
    texts = [item.decode() if isinstance(item, bytes) else item for item in classes]
    codes = [_code(text) for text in texts]
    numbers = np.array([*codes, np.nan])[index].reshape(array.shape)
    coded = xr.DataArray(numbers, array.coords, array.dims)
    return coded, {c: str(text) for c, text in zip(codes, texts, strict=True) if not np.isnan(c)}


def _of_points(
    name: str, places: Places, slices: Slices, crs: Crs | None, space: Space, is_class: bool
) -> tuple[Lookup, np.ndarray]:
    """List each place once, in an order that doesn't depend on the input's."""
    (points,), _ = read_points({name: places}, slices, crs)
    placed = np.isfinite(points.coords).all(axis=1)
    coords, values = space.canonical(points.coords[placed]), points.values[:, placed]
    tolerance = _SAME_PLACE * (360.0 if space.spherical else max(np.abs(coords).max(), 1e-100))
    rank = rank_places(coords, tolerance)
    groups = pd.DataFrame(values.T).groupby(rank)
    low, high = groups.min().to_numpy().T, groups.max().to_numpy().T
    if (differ := (low < high).any(axis=0)).any():
        warn(
            f"The covariate {places.label} has several values at {differ.sum()} place(s); each "
            + ("counts as having no class." if is_class else "gets their mean.")
        )
        low = np.where(low < high, np.nan if is_class else groups.mean().to_numpy().T, low)
    coords = pd.DataFrame(coords).groupby(rank).min().to_numpy()
    counted = Lattice((np.arange(float(len(coords))),))
    return Lookup(counted, space, None, coords, space.as_distance(tolerance)), np.array(
        low, order="C"
    )


def _alike(one: Lookup, other: Lookup) -> bool:
    arrays = [
        [*own.lattice.axes, np.empty(0) if own.places is None else own.places]
        for own in (one, other)
    ]
    return (one.space, one.projection) == (other.space, other.projection) and all(
        map(np.array_equal, *arrays)
    )


def read_covariates(
    found: list[tuple[str, Places]],
    categorical: set[str],
    slices: Slices,
    crs: Crs | None,
    space: Space,
    optional: bool = False,
) -> tuple[Covariate, ...]:
    """Lay out covariates for a job in a CRS, reading no raster that isn't in memory already."""
    covariates: list[Covariate] = []
    lookups: list[Lookup] = []
    for name, places in found:
        array, labels = _as_numbers(places.obj, places.label)
        places, is_class = replace(places, obj=array), labels is not None or name in categorical
        own = replace(space, ndim=len(places.axes))
        if not places.gridded:
            lookup, values = _of_points(name, places, slices, crs, own, is_class)
        else:
            places.check_complete()
            projection = None
            if crs and places.crs and not places.crs.same(crs, places.probes()):
                projection, own = (
                    (crs.wkt, places.crs.wkt),
                    replace(own, spherical=places.crs.geographic),
                )
            if own.spherical:
                plausibility.check_degrees(places)
            earlier = [
                Raster("", other.lattice, None)
                for other in lookups
                if other.places is None and (other.space, other.projection) == (own, projection)
            ]
            raster = read_raster(name, places, slices, own.spherical, earlier, optional)
            lookup, values = Lookup(raster.lattice, own, projection), raster.values
        if (shared := next((other for other in lookups if _alike(lookup, other)), None)) is None:
            lookups.append(shared := lookup)
        covariates.append(Covariate(name, shared, values, is_class, labels or {}))
    return tuple(sorted(covariates, key=lambda covariate: covariate.name))
