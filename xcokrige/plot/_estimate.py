"""A result: its estimate and its standard deviation."""

from typing import Any

import numpy as np
import xarray as xr

from xcokrige.plot._figure import Figure, check_dataset, matplotlib_module, panels, plain
from xcokrige.plot._maps import Coords, draw_map, draw_samples, one_map, preview, samples_on


def estimate(
    result: xr.Dataset,
    samples: xr.DataArray | None = None,
    *,
    thickness: float | None = None,
    coords: Coords = None,
    ax: Any = None,
    fig: Any = None,
) -> Figure:
    """Draw the estimate and the standard deviation of its error, side by side.

    Of a map with more than 160,000 cells, every n-th row and column is drawn, and only those
    cells of a lazy result are solved.

    Parameters
    ----------
    result : Dataset
        From `cokrige` or `open_result`. Choose one slice, variable or level with ``.sel``; one
        ``x`` or ``y`` of a 3-D result gives a vertical section.
    samples : DataArray, optional
        Drawn on the estimate in its colours, and on the standard deviation as dots.
    thickness : float, optional
        A level of a 3-D result shows only the samples in a slab of this thickness about it. By
        default that is their spacing down a hole, or else just enough for the nearest.
    coords : tuple of names, optional
        Of x and y, where they have unusual ones.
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
    >>> [ax.get_title() for ax in xck.plot.estimate(result, zinc).axes]
    ['estimate of zinc', 'standard deviation']
    """
    matplotlib_module("figure")  # Before any cell is solved.
    check_dataset(result, ("estimate", "variance"), ".cokrige()")
    maps = one_map(result[["estimate", "variance"]], coords)
    found = None if samples is None else samples_on(maps["estimate"], samples, coords, thickness)
    maps = preview(maps, coords)
    mean, units = maps["estimate"], str(maps["estimate"].attrs.get("units", ""))
    deviation = maps["variance"].copy(data=np.sqrt(maps["variance"].values))

    figure, ((left, right),) = panels(fig, ax, 1, 2, (5.2, 4.6), shared=True)
    colours = draw_map(left, mean, coords, label=units, cmap="viridis")
    draw_map(right, deviation, coords, label=units, cmap="magma_r")
    title = mean.attrs.get("long_name", "estimate")
    if "variable" in mean.coords:
        title = f"{title} of {mean['variable'].item()}"
    left.set_title(plain(title))
    right.set(title="standard deviation", ylabel="")
    if found is not None:
        points, values = found
        edge = 0.5 if len(points) < 2000 else 0.0
        style = {"cmap": colours.cmap, "norm": colours.norm, "edgecolors": "white"}
        draw_samples(left, points, c=values, linewidths=edge, **style)
        draw_samples(right, points, c="black", marker=".", linewidths=0)
    return figure
