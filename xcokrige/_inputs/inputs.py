"""The way in: a job's xarray objects, checked and turned into plain arrays."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._core.data.space import Space
from xcokrige._core.data.variables import Data, Points, Raster
from xcokrige._errors import CokrigeError, as_floats, warn
from xcokrige._inputs.coords import plausibility
from xcokrige._inputs.coords.axes import check_coords, vertical_name
from xcokrige._inputs.coords.crs import Crs, mapping_name
from xcokrige._inputs.coords.places import Places, check_labeled, read_places
from xcokrige._inputs.covariates import find_covariates, read_categorical, read_covariates
from xcokrige._inputs.decoding import STORAGE_KEYS, read_decoder
from xcokrige._inputs.features import Features
from xcokrige._inputs.frame import Frame, build_frame
from xcokrige._inputs.polygons import is_geometric
from xcokrige._inputs.rasters import at_height, read_raster
from xcokrige._inputs.samples import Samples, describe_samples, read_points, to_crs
from xcokrige._inputs.slices import Slices, read_slices
from xcokrige._inputs.variables import check_unique, named_objects, read_variables, split


@dataclass(frozen=True, eq=False)
class Inputs:
    """A job's data, and the labels for its results.

    `frame` is that of the target, or else (`default_target`) of the first raster among the
    secondaries and then the drifts. `multivariate` says that the receiver was a Dataset.
    `attrs` are the primary's, less those on how it was stored. `secondary_samples` has the
    point secondaries, by their number among the variables.
    """

    data: Data
    frame: Frame | None
    default_target: bool
    slices: Slices
    samples: Samples
    secondary_samples: dict[int, Samples]
    multivariate: bool
    attrs: dict[Any, Any]
    crs: Crs | None = None

    @property
    def target(self) -> Frame:
        """The frame of a job that must have one."""
        if self.frame is None:
            flat = ' The samples have a z; to map in 2-D instead, pass coords=("x", "y").'
            flat *= self.data.space.ndim == 3
            raise CokrigeError(
                "There is no raster whose cells could be the target; give target=, such as "
                "xcokrige.grid(samples, resolution)." + flat
            )
        return self.frame

    @property
    def observed(self) -> np.ndarray:
        """The values (variables, slices, n) of the variables that are estimated."""
        shape, own = (self.slices.size, self.samples.size), self.data.variables
        return np.array([np.broadcast_to(v.values, shape) for v in own[: self.data.primaries]])

    def per_sample(self, value: Any, name: str) -> np.ndarray:
        """Give a number, an array or a DataArray as floats (slices or 1, n)."""
        values = self.samples.spread(value, name)
        attrs = value.attrs if isinstance(value, xr.DataArray) else None
        decoder = read_decoder(xr.Variable(("slice", "sample"), values, attrs), name)
        return decoder(values).astype(np.float64)

    def location(self, at: Any) -> np.ndarray:
        """Check one location, which is in the job's CRS, and give it as (ndim,)."""
        space, location = self.data.space, as_floats(at)
        if location.shape != (space.ndim,):
            form = "(x, y, z)" if space.ndim == 3 else "(x, y)"
            raise CokrigeError(f"at={at!r} must be {space.ndim} finite numbers, {form}.")
        if space.spherical and abs(location[1]) > 90:
            raise CokrigeError(f"at={at!r} has a latitude beyond 90°; give (longitude, latitude).")
        return location


def read_inputs(
    primary: Any,
    secondary: Any = None,
    *,
    target: Any = None,
    coords: Any = None,
    drift: Any = None,
    covariates: Any = None,
    categorical: Any = None,
    optional: bool = False,
) -> Inputs:
    """Check and convert the data of a job. Samples are read; lazy rasters are not.

    Secondaries, drifts and covariates that are `optional` may have no data at all.
    """
    check_labeled(primary, "the primary")
    # Geometries are moved to the CRS that the job would have without them.
    shapes, target = (target, None) if is_geometric(target) else (None, target)
    if target is not None:
        check_labeled(target, "target")
    given, given_drift = (
        list(named_objects(secondary, "secondary")),
        list(named_objects(drift, "drift")),
    )
    given_covariates = list(named_objects(covariates, "covariates"))
    if covariates is not None and not given_covariates:
        raise CokrigeError("covariates is empty; check how they were listed, or leave it out.")
    objects = [obj for _, obj in given + given_drift + given_covariates]
    objects += [primary] + [target] * (target is not None)
    coords = check_coords(coords, objects)
    ndim = len(coords) if coords else 2 if vertical_name(primary) is None else 3

    if isinstance(primary, xr.Dataset):
        receiver = read_places(primary, "the Dataset", coords, ndim)
        primaries = split(receiver)
    else:
        primaries = read_variables([(None, primary)], "primary", coords, ndim)
        receiver = primaries[0][1]
    secondaries = read_variables(given, "secondary", coords, ndim)
    drifts = read_variables(given_drift, "drift", coords, ndim)
    layers = find_covariates(given_covariates, coords, ndim, [name for name, _ in primaries])
    classes = read_categorical(categorical, [name for name, _ in layers])
    goals = [] if target is None else [read_places(target, "the target", coords, ndim)]
    if not goals and not any(places.gridded for _, places in secondaries):
        goals = [places for _, places in layers[:1] if len(places.axes) == ndim]
    check_unique([name for name, _ in primaries + secondaries], "secondary")
    check_unique([name for name, _ in drifts], "drift")
    for _, places in drifts:
        if not places.gridded:
            raise CokrigeError(
                f"The drift {places.label} is a list of points, but a drift must be known "
                "everywhere; give a raster, or pass the points as a secondary."
            )

    others = (dim for _, places in primaries for dim in places.obj.dims)
    slices = read_slices(receiver.obj, dict.fromkeys(d for d in others if d not in receiver.dims))
    grids = [places for _, places in secondaries + drifts if places.gridded]
    tables = [receiver] + [places for _, places in secondaries if not places.gridded]
    last = [places for _, places in layers]
    if features := None if shapes is None else Features.of(shapes, "the target", ndim):
        last.append(features.places(features.own, ndim))
    crs, space = _common_space(goals + grids, tables, ndim, last)
    if features:
        goals = [features.places(crs, ndim, (*slices.dims, *slices.coords))]

    points, rows = read_points(dict(primaries), slices, crs)
    variables: list[Points | Raster] = [*points]
    rasters: list[Raster] = []
    secondary_samples = {}
    for name, places in secondaries + drifts:
        if places.gridded:
            rasters.append(read_raster(name, places, slices, space.spherical, rasters, optional))
            if len(places.axes) < ndim:
                rasters[-1] = at_height(rasters[-1], np.vstack([_measured(p) for p in points]))
            variables.append(rasters[-1])
        else:
            own, own_rows = read_points({name: places}, slices, crs, optional)
            secondary_samples[len(variables)] = describe_samples(places, slices, own_rows)
            variables += own

    frame = None
    if goals or (grids and len(grids[0].axes) == ndim):
        frame = build_frame((goals + grids)[0], space, crs, rasters if goals else [])
        _check_dimensions(frame, slices, coords)
        frame = replace(frame, edges=features.edges(goals[0])) if features else frame
    _check_extents(receiver, variables, len(points), goals, crs, space)
    maps = grids + [places for _, places in layers if places.gridded]
    if receiver.crs is None and maps and maps[0].crs and not space.spherical:
        plausibility.warn_if_degrees(receiver.label, _measured(points[0]), maps[0])

    data = Data(
        space,
        tuple(variables[: len(variables) - len(drifts)]),
        len(points),
        slices.size,
        tuple(rasters[len(rasters) - len(drifts) :]),
        read_covariates(layers, classes, slices, crs, space, optional),
    )
    dropped = (*STORAGE_KEYS, "grid_mapping", "coordinates")
    return Inputs(
        data,
        frame,
        default_target=bool(frame and not goals),
        slices=slices,
        samples=describe_samples(receiver, slices, rows),
        secondary_samples=secondary_samples,
        multivariate=isinstance(primary, xr.Dataset),
        attrs={key: value for key, value in primary.attrs.items() if key not in dropped},
        crs=crs,
    )


def _common_space(
    fixed: list[Places], movable: list[Places], ndim: int, last: list[Places]
) -> tuple[Crs | None, Space]:
    """Take the CRS of the first input that has one. Of the others, `fixed` ones must agree."""
    everything = fixed + movable
    plausibility.check_units(everything)
    lender = next((places for places in everything + last if places.crs), None)
    if lender is None:
        return None, Space(ndim)
    crs = lender.crs
    assert crs is not None
    for places in everything:
        if (places.crs or crs).geographic:
            plausibility.check_degrees(places, None if places.crs else lender.label)
        if places.crs is None and (name := mapping_name(places.obj)):
            warn(
                f"The CRS of {places.label} was left behind in the variable {name!r} of its file, "
                f'so it is taken to be {crs}. Open the file with decode_coords="all" to keep it.'
            )
    for places in fixed:
        places.check_complete()
        if places.crs and not places.crs.same(crs, places.probes()):
            raise CokrigeError(
                f"The raster {places.label} is in {places.crs} but {lender.label} is in {crs}; "
                "reproject one of them, with .rio.reproject(...)."
            )
    return crs, plausibility.space_of(crs, ndim)


def _check_dimensions(frame: Frame, slices: Slices, coords: tuple[Hashable, ...] | None) -> None:
    if shared := [dim for dim in frame.dims if dim in slices.dims]:
        raise CokrigeError(
            f"The target's places lie along {shared[0]!r}, and so do the primary's slices; rename "
            "that dimension in the target."
        )
    obj = frame.places.obj
    z = vertical_name(obj)
    if frame.space.ndim == 2 and not coords and z not in slices.dims and obj.sizes.get(z, 1) > 1:
        raise CokrigeError(
            f"The target has the vertical axis {z!r}, but the primary has none. Give it one, as "
            'read_samples(..., z=...) does, or pass coords=("x", "y") to work in 2-D.'
        )


def _measured(points: Points) -> np.ndarray:
    measured = ~np.isnan(points.values).all(axis=0)
    return points.coords if measured.all() else points.coords[measured]


def _check_extents(
    receiver: Places,
    variables: list[Points | Raster],
    primaries: int,
    goals: list[Places],
    crs: Crs | None,
    space: Space,
) -> None:
    def swapped() -> np.ndarray:
        return to_crs(receiver.points()[:, 1::-1], receiver, crs)

    boxes = [
        (repr(v.name), np.array([edges[[0, -1]] for edges in v.lattice.edges]).T)
        for v in variables
        if isinstance(v, Raster)
    ]
    boxes += [
        (repr(v.name), plausibility.box_of(_measured(v)))
        for v in variables[primaries:]
        if isinstance(v, Points) and len(_measured(v))
    ]
    boxes += [(places.label, places.box()) for places in goals]
    samples = np.concatenate([_measured(v) for v in variables[:primaries] if isinstance(v, Points)])
    plausibility.check_extents(receiver.label, samples, swapped, boxes, space.spherical)
