"""Swaths: the means of a map and of its samples, in slabs across each axis."""

from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any

import dask
import numpy as np
import xarray as xr

from xcokrige._core.data.space import wrap_longitude
from xcokrige._errors import CokrigeError, check_choice
from xcokrige._inputs.coords.places import Places, check_labeled, read_places
from xcokrige._inputs.decoding import decode
from xcokrige._inputs.frame import read_frame
from xcokrige._inputs.samples import to_crs
from xcokrige.plot._figure import Figure, check_dataset, matplotlib_module, panels, titled
from xcokrige.plot._maps import Coords


def _one_field(array: xr.DataArray, places: Places, label: str) -> xr.DataArray:
    if several := [dim for dim, n in array.sizes.items() if n > 1 and dim not in places.dims]:
        raise CokrigeError(f"{label} runs along {several[0]!r} too; choose one with .sel or .isel.")
    return array.squeeze([dim for dim in array.dims if dim not in places.dims])


def _edges(along: np.ndarray, gridded: bool, count: int) -> np.ndarray:
    """Cut an axis into slabs: on a grid, of whole cells."""
    levels = np.unique(along)
    if not gridded:
        return np.linspace(levels[0], levels[-1], count + 1)
    outer = np.pad(levels, 1, "reflect", reflect_type="odd")
    borders = (outer[1:] + outer[:-1]) / 2
    return np.asarray(np.union1d(borders[:: -(-len(levels) // count)], borders[-1]))


def _means(along: np.ndarray, sums: np.ndarray, weights: np.ndarray, edges: np.ndarray) -> Any:
    above, below = (np.histogram(along, edges, weights=own * 1.0)[0] for own in (sums, weights))
    return above / np.where(below > 0, below, np.nan)


def _table(
    samples: xr.DataArray, weights: Any, coords: Coords, ground: Places
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the measured samples' places in the map's CRS, their values and their weights."""
    check_labeled(samples, "samples")
    if not isinstance(samples, xr.DataArray):
        raise CokrigeError("samples is a Dataset; give the variable that the result estimates.")
    places = read_places(samples, "samples", tuple(coords) if coords else None, len(ground.names))
    own = _one_field(places.obj, places, "samples").transpose(*places.dims)
    values = decode(own, "samples").ravel()
    measured, weights = ~np.isnan(values), np.ones(own.shape) if weights is None else weights
    weights = np.ravel(weights)
    usable = weights.shape == values.shape and weights.dtype.kind in "iuf"
    if not (usable and (weights[measured] >= 0).all()):
        raise CokrigeError(f"weights must be {len(values)} numbers of 0 or more, one per sample.")
    points = to_crs(places.points()[measured], places, ground.crs)
    return points, values[measured], weights[measured]


def swath(
    result: xr.Dataset,
    samples: xr.DataArray,
    along: Hashable | Sequence[Hashable] | None = None,
    slabs: int = 20,
    *,
    weights: Any = None,
    coords: Coords = None,
    ax: Any = None,
    fig: Any = None,
) -> Figure:
    """Draw the mean estimate and the mean of the samples, slab by slab along each axis.

    A sound map follows the samples' trends, with less noise. Grey bars count the samples; those
    beyond the result's extent are left out. A lazy result is computed once, tile by tile.

    Parameters
    ----------
    result : Dataset
        From `cokrige` or `open_result`, of one slice and variable. For one domain, select it with
        ``.where`` from both the result and the samples.
    samples : DataArray
    along : name or list of names, optional
        The axes. By default, all that the result varies along.
    slabs : int
        The most slabs on an axis.
    weights : array_like, optional
        One per sample, such as its length or its declustering weight.
    coords : tuple of names, optional
        Of x, y and perhaps z, where they have unusual ones.
    ax, fig : optional
        Where to draw: axes for the panels, one subplot to divide, or an empty (sub)figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import xarray as xr, xcokrige as xck
    >>> places = {"x": ("sample", [5.0, 35.0]), "y": ("sample", [5.0, 25.0])}
    >>> zinc = xr.DataArray([100.0, 400.0], dims="sample", coords=places, name="zinc")
    >>> model = xck.Model([(xck.Exponential(60), 1.0)])
    >>> result = zinc.cokrige(target=xck.grid((0, 0, 40, 30), 2), model=model)
    >>> xck.plot.swath(result, zinc, "x").axes[0].get_ylabel()
    'estimate of zinc'
    """
    matplotlib_module("figure")  # Before any cell is solved.
    check_dataset(result, ("estimate",), ".cokrige()")
    if not isinstance(slabs, Integral) or not 1 <= int(slabs) <= 10_000:
        raise CokrigeError(f"slabs={slabs!r} must be a whole number from 1 to 10,000.")
    ground = read_frame(result["estimate"], coords=coords).places
    estimate = _one_field(ground.obj, ground, "The result")
    axes = {str(n): i for i, n in enumerate(ground.names) if np.ptp(ground.axes[i].values) > 0}
    wanted = list(along) if isinstance(along, list | tuple) else [along] if along else list(axes)
    if not (chosen := [axes[check_choice("along", name, axes)] for name in wanted]):
        raise CokrigeError("There is no axis to cut into slabs; give a result with more places.")
    points, values, weights = _table(samples, weights, coords, ground)
    positions = [axis.values for axis in ground.axes]
    if ground.crs and ground.crs.geographic:
        positions[0] = (
            wrap_longitude(positions[0], positions[0].flat[0] - 180.0)
            if not ground.gridded
            else np.unwrap(positions[0], period=360)
        )
        points[:, 0] = wrap_longitude(points[:, 0], positions[0].mean() - 180.0)
    edges = {i: _edges(positions[i], ground.gridded, slabs) for i in axes.values()}
    inside = [(points[:, i] >= e[0]) & (points[:, i] <= e[-1]) for i, e in edges.items()]
    points, values, weights = (own[np.all(inside, axis=0)] for own in (points, values, weights))

    figure, (row,) = panels(fig, ax, 1, len(chosen))
    totals = [
        [own.sum([d for d in own.dims if d not in ground.axes[i].dims]).data for own in parts]
        for parts in [(estimate.astype(float), estimate.notnull())]
        for i in chosen
    ]
    for own, i, (sums, cells) in zip(row, chosen, dask.compute(*totals), strict=True):
        middles, counts = (
            (edges[i][1:] + edges[i][:-1]) / 2,
            np.histogram(points[:, i], edges[i])[0],
        )
        own.plot(middles, _means(positions[i], sums, cells, edges[i]), label="estimates")
        means = _means(points[:, i], values * weights, weights, edges[i])
        own.plot(middles, means, "o--", markersize=4, linewidth=1, label="samples")
        heights, style = 0.2 * counts / max(counts.max(), 1), {"color": "0.88", "zorder": 0}
        own.bar(
            middles, heights, 0.9 * np.diff(edges[i]), transform=own.get_xaxis_transform(), **style
        )
        own.set_xlabel(titled(estimate[ground.names[i]], ground.names[i]))
        own.ticklabel_format(useOffset=False, style="plain")
        own.locator_params(axis="x", nbins=4)
    row[0].set_ylabel(titled(estimate))
    row[0].legend(fontsize="small", frameon=False)
    return figure
