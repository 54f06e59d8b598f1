"""The weights of one target's system."""

from typing import Any

import numpy as np
import xarray as xr

from xcokrige.plot._figure import Figure, check_dataset, matplotlib_module, panels, plain
from xcokrige.plot._maps import frame_axes

_LABELLED = 8
_SIGNS = {"positive": "C3", "negative": "C0"}


def _labelled(x: np.ndarray, y: np.ndarray, share: np.ndarray, extent: float) -> list[int]:
    """Choose the largest weights, except those whose label would cover a larger one's."""
    chosen: list[int] = []
    for i in np.argsort(-share)[: min(_LABELLED, int((share > 0.1).sum()))].tolist():
        if all(max(abs(x[i] - x[j]) / 3, abs(y[i] - y[j])) > extent / 20 for j in chosen):
            chosen.append(i)
    return chosen


def weights(weights: xr.Dataset, *, ax: Any = None, fig: Any = None) -> Figure:
    """Draw the data that estimate one place, with a panel for each variable.

    A dot's area shows the size of its weight among those of its variable, and the largest are
    labelled. Data in 3-D are seen from above.

    Parameters
    ----------
    weights : Dataset
        From `xcokrige.weights`.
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
    >>> xck.plot.weights(zinc.cokrige.weights(at=(15, 5), model=model)).axes[0].get_title()
    'zinc: 2 data, sum 1'
    """
    check_dataset(weights, ("weight", "variable", "x", "y"), ".cokrige.weights()")
    names = list(dict.fromkeys(weights["variable"].values.tolist()))
    columns = min(max(len(names), 1), 3)
    rows = max(-(-len(names) // columns), 1)
    figure, axes = panels(fig, ax, rows, columns, (4.6, 4.4), shared=True)
    extent = max(float(np.ptp(weights[axis].values)) for axis in "xy") if names else 0.0
    for name, ax in zip(names, axes.flat, strict=False):
        own = weights.isel(datum=weights["variable"].values == name)
        x, y, weight = (own[column].values for column in ("x", "y", "weight"))
        share = np.abs(weight) / (np.abs(weight).max() or 1.0)
        colours = np.where(weight < 0, _SIGNS["negative"], _SIGNS["positive"]).tolist()
        ax.scatter(x, y, 3 + 300 * share, colours, alpha=0.7, linewidths=0)
        for i in _labelled(x, y, share, extent):
            ax.annotate(
                f"{weight[i]:.2g}", (x[i], y[i]), (5, 5), textcoords="offset points", size="small"
            )
        if "at" in weights.attrs:
            ax.plot(*weights.attrs["at"][:2], "k+", markersize=10)
        total = weight.sum() if abs(weight.sum()) > 1e-9 * np.abs(weight).sum() else 0.0
        ax.set_title(plain(f"{name}: {len(weight)} data, sum {total:.3g}"))
        ax.margins(0.1)
        frame_axes(ax, own["x"], own["y"])
        ax.set_ylabel(ax.get_ylabel() if ax in axes[:, 0] else "")
    for ax in axes.flat[max(len(names), 1) :]:
        ax.remove()
    line = matplotlib_module("lines").Line2D
    keys = [line([], [], ls="", marker="o", color=c, label=sign) for sign, c in _SIGNS.items()]
    keys.append(line([], [], ls="", marker="+", color="k", label="target"))
    axes[0, 0].legend(handles=keys, fontsize="small")
    return figure
