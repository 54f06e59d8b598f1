"""The matrix of direct and cross variograms."""

from typing import Any

import numpy as np
import xarray as xr

from xcokrige._errors import CokrigeError
from xcokrige._models import Model, is_isotropic, prepare, rotation
from xcokrige._models.checks import fixed_ndim
from xcokrige.plot._figure import Axes, Figure, check_dataset, panels, plain, titled


def _matched(model: Model, names: list[str]) -> Model:
    """Order a model's variables as the variogram's. A named model may have more of them."""
    if isinstance(model, Model) and set(names) < set(model.variables or ()):
        model = model.subset(names)
    ndim = fixed_ndim(model.structures) if isinstance(model, Model) else None
    return prepare(model, names, ndim or 2, False)


def _along(model: Model, distances: np.ndarray, axis: np.ndarray) -> np.ndarray:
    if all(is_isotropic(structure) for structure, _ in model.structures):
        return model.variogram(distances)
    ndim = fixed_ndim(model.structures) or 2
    return model.variogram(distances[:, None] * axis[:ndim], vectors=True)


def _all_round(model: Model, distances: np.ndarray) -> np.ndarray:
    """The model (directions, distances, ...) in directions that cover the circle or sphere."""
    turn = np.arange(180)
    solid = fixed_ndim(model.structures) == 3
    up = (turn + 0.5) / len(turn) * solid
    azimuth = turn * (np.pi * (3 - np.sqrt(5)) if solid else np.pi / len(turn))
    ring = np.sqrt(1 - up**2)
    axes = np.column_stack([ring * np.sin(azimuth), ring * np.cos(azimuth), up])
    return np.array([_along(model, distances, axis) for axis in axes])


def _directions(variogram: xr.Dataset) -> list[tuple[xr.Dataset, np.ndarray | None, str | None]]:
    """List each direction's part of the variogram, its unit vector and its label."""
    if "azimuth" not in variogram.coords:
        return [(variogram, None, None)]
    parts = [variogram]
    if "direction" in variogram.dims:
        parts = [variogram.isel(direction=i) for i in range(variogram.sizes["direction"])]
    found: list[tuple[xr.Dataset, np.ndarray | None, str | None]] = []
    for part in parts:
        azimuth, dip = float(part["azimuth"]), float(part["dip"])
        label = f"{azimuth:g}°, dip {dip:g}°" if variogram["dip"].any() else f"{azimuth:g}°"
        found.append((part, rotation((azimuth, dip, 0.0), 3)[0], label))
    return found


def _finish(ax: Axes, first: str, second: str, reach: float) -> None:
    ax.set(title=plain(first if first == second else f"{second} × {first}"), xlim=(0, reach))
    if first == second:
        ax.update_datalim([(0, 0)])
        ax.autoscale_view(scalex=False)
        ax.set_ylim(bottom=min(ax.dataLim.y0, 0))
    else:
        ax.axhline(0, color="0.6", linewidth=0.6)


def variogram(
    variogram: xr.Dataset, model: Model | None = None, *, ax: Any = None, fig: Any = None
) -> Figure:
    """Draw the direct and cross variograms, with a model over them.

    A dot's area shows its number of pairs, and each direction has a colour. Without directions,
    an anisotropic model is drawn as its mean over all of them, in a band from least to greatest.

    Parameters
    ----------
    variogram : Dataset
        From `xcokrige.variogram`, with the `transform` and `drift` that the model was fitted with.
    model : Model, optional
    ax, fig : optional
        Where to draw: axes for the panels, one subplot to divide, or an empty (sub)figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import xarray as xr, xcokrige as xck
    >>> place = {"x": ("sample", [0, 1, 2, 3]), "y": ("sample", [0, 0, 0, 0])}
    >>> zinc = xr.DataArray([1.0, 3.0, 2.0, 5.0], place, "sample", name="zinc")
    >>> model = xck.Model([(xck.Spherical(2), 2.5)])
    >>> xck.plot.variogram(zinc.cokrige.variogram(lags=[0, 1, 2]), model).axes[0].get_title()
    'zinc'
    """
    needed = ("gamma", "pairs", "distance", "lag_end", "first", "second")
    check_dataset(variogram, needed, ".cokrige.variogram()")
    names = np.ravel(variogram["first"]).tolist()
    if names != np.ravel(variogram["second"]).tolist():
        raise CokrigeError(
            "The variogram has different variables along 'first' and 'second'; select the same "
            "list on both."
        )
    variogram = variogram.expand_dims([d for d in ("first", "second") if d not in variogram.dims])
    model = None if model is None else _matched(model, names)
    reach = float(variogram["lag_end"].max())
    distances = np.linspace(1e-6, 1, 200) * reach
    figure, axes = panels(fig, ax, len(names), len(names), (4.0, 3.0))
    lower = list(zip(*np.tril_indices(len(names)), strict=True))
    for number, (part, axis, label) in enumerate(_directions(variogram)):
        colour, curves = f"C{number}", None
        if model is not None:
            curves = (
                _all_round(model, distances)
                if axis is None
                else _along(model, distances, axis)[None]
            )
        for i, j in lower:
            own, ax = part.isel(first=i, second=j), axes[i, j]
            most = max(int(variogram["pairs"].isel(first=i, second=j).max()), 1)
            area = 6 + 44 * own["pairs"].values / most
            ax.scatter(own["distance"], own["gamma"], area, colour, label=label, linewidths=0)
            if curves is not None:
                values = curves[..., i, j]
                ax.plot(distances, values.mean(axis=0), color=colour)
                if np.ptp(values, axis=0).any():
                    limits = values.min(axis=0), values.max(axis=0)
                    ax.fill_between(distances, *limits, color=colour, alpha=0.15, linewidth=0)
    for i, j in lower:
        _finish(axes[i, j], names[i], names[j], reach)
        axes[-1, j].set_xlabel(titled(variogram["distance"], "distance"))
        axes[i, 0].set_ylabel("semivariance")
    for ax in axes[np.triu_indices(len(names), 1)]:
        ax.remove()
    if "azimuth" in variogram.coords:
        axes[0, 0].legend(title="azimuth", fontsize="small", frameon=False)
    return figure
