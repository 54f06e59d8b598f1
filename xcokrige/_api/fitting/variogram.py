"""Experimental variograms of labelled data."""

import json
from collections.abc import Hashable, Sequence
from itertools import cycle
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xcokrige._core.analysis.variogram import Bins, experimental
from xcokrige._core.data.extent import bulk
from xcokrige._core.data.groups import label_sites, number_groups
from xcokrige._core.data.space import Space
from xcokrige._core.fitting.table import SiteTable, without_drift
from xcokrige._errors import CokrigeError, as_floats, check_choice, warn
from xcokrige._models import rotation
from xcokrige._planning.fitting import transform_note
from xcokrige._planning.options.options import read_call
from xcokrige._planning.stages import Prepared, learn, merge
from xcokrige._planning.tables import tabulate
from xcokrige._transforms import TransformArgument

_MOST_LAGS = 10_000
_OWN = ("lags", "directions", "tolerance", "bandwidth", "estimator")
_ENDS = (slice(None, -1), slice(1, None))


def variogram(
    primary: xr.DataArray | xr.Dataset,
    secondary: Any = None,
    lags: int | ArrayLike | Sequence[ArrayLike] | None = None,
    directions: ArrayLike | None = None,
    *,
    tolerance: float = 22.5,
    bandwidth: float | Sequence[float] | None = None,
    groups: Any = None,
    estimator: str = "classical",
    drift: Any = None,
    covariates: Any = None,
    categorical: str | Sequence[str] | None = None,
    trend: Any = None,
    transform: TransformArgument = None,
    error_variance: Any = None,
    duplicates: str = "mean",
    coords: Sequence[Hashable] | None = None,
    target: xr.DataArray | xr.Dataset | None = None,
) -> xr.Dataset:
    """Compute the experimental direct and cross variograms.

    A cross variogram uses only pairs of sites that both carry both variables, so it is NaN for
    variables that share no sites. A raster counts at the primary's samples. Slices are pooled.

    Parameters
    ----------
    primary : xarray.DataArray or xarray.Dataset
        The samples.
    secondary : optional
        Points or rasters, as for `cokrige`.
    lags : int or array_like, optional
        The number of equal bins up to a third of the diagonal of the samples' box (15 by
        default), or the bins' edges. A bin includes its upper edge. A list of edges for each
        direction numbers the ``lag``, and gives ``lag_start`` and ``lag_end`` by direction.
    directions : array_like, optional
        Azimuths in degrees, clockwise from +y. In 3-D, also pairs of (azimuth, dip).
    tolerance : float
        The greatest angle, in degrees, between a pair of sites and a direction.
    bandwidth : float or one per direction, optional
        The greatest distance of a pair's far end from the line along a direction.
    groups : name of a coordinate, or a label per sample, optional
        Take only pairs within a group: the variogram along holes, which shows the nugget. Default
        lags then go by the longest group.
    estimator : {"classical", "robust"}
        The robust one is Cressie and Hawkins's, on which outliers have less effect.
    covariates, categorical, trend
        As for `cokrige`. The variogram is then that of what they leave.
    drift, transform, error_variance, duplicates, coords
        As for `cokrige`. A drift is removed by least squares, and the error variance subtracted.
    target : optional
        Only its CRS counts: distances are in its units.

    Returns
    -------
    xarray.Dataset
        ``gamma``, ``pairs`` and their mean ``distance``, along ``lag``, ``first``, ``second`` and,
        if asked for, ``direction``. The attribute ``sampled`` is 1 if a huge input was thinned.

    Examples
    --------
    >>> import xarray as xr, xcokrige as xck
    >>> place = {"x": ("sample", [0, 1, 2, 3]), "y": ("sample", [0, 0, 0, 0])}
    >>> zinc = xr.DataArray([1.0, 3.0, 5.0, 7.0], place, "sample", name="zinc")
    >>> zinc.cokrige.variogram(lags=[0, 1, 2]).gamma.sel(first="zinc", second="zinc").values
    array([2., 8.])
    """
    inputs, options = read_call(locals(), own=_OWN)
    data = inputs.data
    robust = check_choice("estimator", estimator, ("classical", "robust")) == "robust"
    if not (isinstance(tolerance, Real) and 0 <= float(tolerance) <= 90):
        raise CokrigeError(f"tolerance={tolerance!r}; give an angle from 0 to 90 degrees.")
    angles = np.zeros((1, 2)) if directions is None else _check_directions(directions, data.space)
    axes = np.array([rotation((azimuth, dip, 0.0), 3)[0] for azimuth, dip in angles])
    widths = _check_bandwidth(bandwidth, directions is not None and len(angles), data.space)
    prepared = learn(merge(inputs, options))
    table, sampled = tabulate(prepared, for_fit=False)
    positions = data.space.embed(table.coords[0])
    within = _groups_of(prepared, table)
    by_direction = directions is not None and _is_nested(lags, len(angles))
    places = ~np.isnan(table.values[0]).all(axis=0)
    limits = [
        check_lags(
            own, positions[places] if within is None else _longest(positions, places, within)
        )
        for own in (lags if by_direction else [lags])  # type: ignore[union-attr]
    ]
    cone = 90.0 if directions is None else tolerance
    if by_direction or bandwidth is not None:
        ways = zip(cycle(limits), axes, widths)
        bins = [Bins(own, axis[None], cone, data.space.spherical, w) for own, axis, w in ways]
    else:
        bins = [Bins(limits[0], axes, cone, data.space.spherical)]
    values = [without_drift(table, index) for index in range(len(table.names))]
    *found, thinned = zip(
        *(experimental(positions, values, own, robust, table.noise, within) for own in bins),
        strict=True,
    )
    count = max(map(len, limits)) - 1
    gamma, pairs, distance = (np.concatenate([_padded(a, count) for a in own], -1) for own in found)
    _warn_of_gaps(table, pairs, np.sort(np.concatenate(limits)))

    dims = ("lag", "first", "second", "direction")
    units = {"units": "km"} if data.space.spherical else {}
    start, end = (np.transpose([_padded(own[cut], count) for own in limits]) for cut in _ENDS)
    edges: dict[str, Any] = {
        "lag": ("lag", (start + end)[:, 0] / 2, units),
        "lag_start": ("lag", start[:, 0], units),
        "lag_end": ("lag", end[:, 0], units),
    }
    if by_direction:
        both = ("lag", "direction")
        edges = {
            "lag": range(count),
            "lag_start": (both, start, units),
            "lag_end": (both, end, units),
        }
    result = xr.Dataset(
        {"gamma": (dims, gamma), "pairs": (dims, pairs), "distance": (dims, distance, units)},
        {
            **edges,
            "first": list(data.names),
            "second": list(data.names),
        },
        {
            "estimator": estimator,
            "sampled": int(sampled or any(thinned)),
            "ndim": data.space.ndim,
            "transform": json.dumps(transform_note(prepared)),
        },
    )
    if directions is None:
        return result.squeeze("direction")
    return result.assign_coords(
        direction=np.arange(len(angles)) if np.ndim(directions) == 2 else angles[:, 0],
        azimuth=("direction", angles[:, 0]),
        dip=("direction", angles[:, 1]),
    )


def _is_nested(lags: Any, directions: int) -> bool:
    """Tell whether each direction has its own lags."""
    listed = isinstance(lags, list | tuple) or (isinstance(lags, np.ndarray) and lags.ndim > 0)
    if not listed or not any(np.iterable(own) for own in lags):
        return False
    if len(lags) != directions:
        raise CokrigeError(
            f"lags has {len(lags)} lists of edges for {directions} direction(s); give one for each."
        )
    return True


def _padded(array: np.ndarray, lags: int) -> np.ndarray:
    more = [(0, lags - len(array)), *[(0, 0)] * (array.ndim - 1)]
    return np.pad(array, more, constant_values=np.nan if array.dtype.kind == "f" else 0)


def _groups_of(prepared: Prepared, table: SiteTable) -> np.ndarray | None:
    if prepared.options.groups is None:
        return None
    sites = prepared.sites
    return label_sites(table.coords[0], sites.coords, number_groups(sites).astype(int), 0.0)


def _longest(positions: np.ndarray, measured: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Give the places of the group that spans the most."""
    by_group = pd.DataFrame(positions[measured]).groupby(groups[measured])
    if not (spans := ((by_group.max() - by_group.min()) ** 2).sum(axis=1)).any():
        raise CokrigeError("No two samples share a group; check groups, or leave it out.")
    return np.asarray(positions[measured & (groups == spans.idxmax())])


def _check_bandwidth(given: Any, directions: int, space: Space) -> np.ndarray:
    if given is None:
        return np.full(max(directions, 1), np.inf)
    if space.spherical or not directions:
        raise CokrigeError(
            "bandwidth is a distance from a straight line; give directions, on projected "
            "coordinates, or leave it out."
        )
    widths = as_floats(given)
    if widths.shape not in ((1,), (directions,)) or widths.min() <= 0:
        raise CokrigeError(f"bandwidth={given!r}; give a positive distance, or one per direction.")
    return np.resize(widths, directions)


def check_lags(lags: Any, places: np.ndarray) -> np.ndarray:
    if len(places) < 2:
        raise CokrigeError(
            f"The primary has {len(places)} sample place(s), and a variogram needs pairs of them; "
            "add samples."
        )
    lags = 15 if lags is None else lags
    if isinstance(lags, Integral) and 1 <= int(lags) <= _MOST_LAGS:
        return np.linspace(
            0, np.linalg.norm(np.ptp(places[bulk(places)], axis=0)) / 3, int(lags) + 1
        )
    edges = as_floats(lags)
    usable = edges.ndim == 1 and 2 <= len(edges) <= _MOST_LAGS + 1
    if not (usable and edges[0] >= 0 and (np.diff(edges) > 0).all()):
        raise CokrigeError(
            f"lags={lags!r}; give a number of bins from 1 to {_MOST_LAGS}, or their edges as "
            "ascending distances, such as [0, 100, 200, 400]."
        )
    return edges


def _check_directions(directions: Any, space: Space) -> np.ndarray:
    """Give (azimuth, dip) for each direction."""
    angles = as_floats(directions)
    if angles.ndim == 1:
        angles = np.column_stack([angles, np.zeros(len(angles))])
    elif space.ndim != 3:
        angles = np.empty(0)
    if angles.shape[1:] != (2,) or not angles.size:
        raise CokrigeError(
            f"directions={directions!r}; give azimuths in degrees, such as [0, 45, 90, 135], "
            "or for 3-D data pairs of (azimuth, dip), such as [(0, 0), (0, 90)]."
        )
    return angles


def _warn_of_gaps(table: SiteTable, pairs: np.ndarray, edges: np.ndarray) -> None:
    empty = np.triu(pairs.sum(axis=(0, 3)) == 0)
    for i in np.flatnonzero(np.diag(empty)):
        warn(
            f"{table.names[i]!r} has no pair of samples from {edges[0]:g} to {edges[-1]:g} apart "
            "in the directions asked for, so its variogram is NaN; check lags and their units."
        )
    for i, j in np.argwhere(empty):
        if not empty[i, i] and not empty[j, j]:
            warn(
                f"{table.names[i]!r} and {table.names[j]!r} share no pair of sites in any lag, "
                "so their cross variogram is NaN; fit() can still estimate it from nearby sites."
            )
