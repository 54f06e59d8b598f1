"""What all plots share: their figure and axes, their text, and the check of their input."""

from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import xarray as xr

from xcokrige._errors import CokrigeError, require

if TYPE_CHECKING:
    import matplotlib.axes
    import matplotlib.figure

Axes: TypeAlias = "matplotlib.axes.Axes"
Figure: TypeAlias = "matplotlib.figure.Figure"


def matplotlib_module(name: str) -> ModuleType:
    """Import a part of Matplotlib, such as "colors", or name the extra that brings it."""
    return require(f"matplotlib.{name}", "plot", "Plotting")


def _root(figure: Any) -> Figure:
    while figure.figure is not figure:
        figure = figure.figure
    return figure


def _own_axes(ax: Any, rows: int, columns: int, shared: bool) -> np.ndarray:
    """Take an axes for each panel, or else share out the place of one, which stays the first."""
    axes = np.array(ax, dtype=object).ravel().tolist()
    if not axes or not all(isinstance(one, matplotlib_module("axes").Axes) for one in axes):
        raise CokrigeError(
            f"ax is a {type(ax).__name__}; give a Matplotlib Axes, several of them, or None."
        )
    first, count = axes[0], rows * columns
    if len(axes) == 1 < count and first.get_subplotspec() is not None:
        places = first.get_subplotspec().subgridspec(rows, columns)
        first.set_subplotspec(places[0])
        share = {"sharex": first, "sharey": first} if shared else {}
        axes += [first.figure.add_subplot(places[i], **share) for i in range(1, count)]
    if len(axes) != count:
        raise CokrigeError(
            f"ax holds {len(axes)} axes, but this plot has {rows} × {columns} panels; give one for "
            "each, or a single subplot to divide."
        )
    return np.array(axes, dtype=object).reshape(rows, columns)


def panels(
    fig: Any,
    ax: Any,
    rows: int,
    columns: int,
    size: tuple[float, float] = (4.2, 3.6),
    *,
    shared: bool = False,
) -> tuple[Figure, np.ndarray]:
    """Give axes (rows, columns): the user's, or new ones in their empty figure or a new one.

    `size` is that of one panel, in inches. New axes that are `shared` have the same limits.
    """
    if ax is not None:
        if fig is not None:
            raise CokrigeError("Both ax and fig are given; give one of them.")
        axes = _own_axes(ax, rows, columns, shared)
        return _root(axes[0, 0].figure), axes
    if fig is None:
        whole = (size[0] * columns, size[1] * rows)
        fig = matplotlib_module("pyplot").figure(figsize=whole, layout="constrained")
    if not isinstance(fig, matplotlib_module("figure").FigureBase):
        raise CokrigeError(
            f"fig is a {type(fig).__name__}; give a Matplotlib Figure or SubFigure, or None."
        )
    if fig.axes:
        raise CokrigeError(
            "fig already has axes, which this plot would cover; give an empty figure, or one of "
            "fig.subfigures(...)."
        )
    return _root(fig), fig.subplots(rows, columns, squeeze=False, sharex=shared, sharey=shared)


def plain(text: object) -> str:
    """Keep Matplotlib from reading a user's name as mathematics."""
    return str(text).replace("$", r"\$")


def titled(array: xr.DataArray, text: object = None) -> str:
    """Label an array by `text`, or else by its own name, and add its units."""
    name = array.attrs.get("long_name", array.name or "") if text is None else text
    units = array.attrs.get("units")
    return plain(f"{name} [{units}]" if units else name)


def check_dataset(given: object, needed: Sequence[str], maker: str) -> xr.Dataset:
    """Refuse anything but a Dataset with the `needed` variables, which `maker` returns."""
    if isinstance(given, xr.Dataset) and all(name in given.variables for name in needed):
        return given
    found = f"a {type(given).__name__}"
    if isinstance(given, xr.Dataset):
        found += f" of {list(given.data_vars)}"
    raise CokrigeError(
        f"This plot was given {found}, but needs a Dataset with {list(needed)}; pass what "
        f"{maker} returns."
    )
