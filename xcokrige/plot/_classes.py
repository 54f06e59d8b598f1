"""Classes: the most likely one and its probability, and how those fare at held-out samples."""

from typing import Any

import numpy as np
import xarray as xr

from xcokrige._errors import CokrigeError
from xcokrige._inputs.classes import read_classes
from xcokrige.plot._figure import Figure, check_dataset, matplotlib_module, panels, plain
from xcokrige.plot._maps import Coords, draw_map, draw_samples, one_map, preview, samples_on

_BINS = 10


def _positions(result: xr.Dataset, codes: np.ndarray) -> np.ndarray:
    """Turn the classes' codes into their positions along `category`."""
    known = np.ravel(result["most_likely"].attrs.get("flag_values", ())).astype(float)
    if len(known) != result.sizes.get("category"):
        raise CokrigeError(
            "This plot needs all classes, and the flag_values of most_likely; pass the result as "
            "it came. For one class, use result.probability.sel(category=...).plot()."
        )
    order = np.argsort(known)
    found = order[np.searchsorted(known[order], codes).clip(max=len(known) - 1)]
    return np.where(np.isnan(codes), np.nan, found)


def _colours(count: int) -> Any:
    pairs = matplotlib_module("cm").tab20(np.r_[0:20:2, 1:20:2])
    many = matplotlib_module("cm").turbo(np.linspace(0, 1, count))
    return matplotlib_module("colors").ListedColormap(pairs[:count] if count <= 20 else many)


def probabilities(
    result: xr.Dataset,
    samples: xr.DataArray | None = None,
    *,
    coords: Coords = None,
    ax: Any = None,
    fig: Any = None,
) -> Figure:
    """Draw the most likely class, and beside it how likely that is.

    Parameters
    ----------
    result : Dataset
        From `probabilities` or `open_result`. A lazy one is solved whole.
    samples : DataArray, optional
        Drawn in the colours of their classes.
    coords, ax, fig : optional
        As for `estimate`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import xarray as xr, xcokrige as xck
    >>> places = {"x": ("sample", [5.0, 35.0]), "y": ("sample", [5.0, 25.0])}
    >>> soil = xr.DataArray(["loam", "peat"], dims="sample", coords=places, name="soil")
    >>> model = xck.Model([(xck.Exponential(60), 0.25)])
    >>> result = soil.cokrige.probabilities(target=xck.grid((0, 0, 40, 30), 2), model=model)
    >>> [ax.get_title() for ax in xck.plot.probabilities(result, soil).axes]
    ['most likely soil', 'its probability']
    """
    matplotlib_module("figure")  # Before any cell is solved.
    check_dataset(result, ("probability", "most_likely"), ".cokrige.probabilities()")
    _positions(result, np.empty(0))
    labels = [str(label) for label in result["category"].values]
    maps = result[["most_likely"]].assign(
        chance=result["probability"].max("category", skipna=False)
    )
    maps = preview(one_map(maps, coords), coords)
    best = maps["most_likely"].copy(data=_positions(result, maps["most_likely"].values))

    figure, ((left, right),) = panels(fig, ax, 1, 2, (5.8, 4.6), shared=True)
    style = {"cmap": _colours(len(labels)), "vmin": -0.5, "vmax": len(labels) - 0.5}
    artist = draw_map(left, best, coords, colorbar=False, **style)
    bar = left.figure.colorbar(artist, cax=left.inset_axes((1.04, 0, 0.05, 1)))
    bar.set_ticks(range(len(labels)), labels=list(map(plain, labels)), fontsize="small")
    bar.ax.invert_yaxis()
    draw_map(right, maps["chance"], coords, label="", cmap="magma", vmin=0, vmax=1)
    left.set_title(plain(best.attrs.get("long_name", "most likely class")))
    right.set(title="its probability", ylabel="")
    if samples is not None:
        classes = read_classes(samples, least=1)
        points, numbers = samples_on(best, classes.numbers, coords)
        own = [labels.index(str(c)) if str(c) in labels else np.nan for c in classes.labels]
        edge = {"edgecolors": "black", "linewidths": 0.4 if len(points) < 2000 else 0.15}
        draw_samples(left, points, c=np.array(own)[numbers.astype(int)], **edge, **style)
    return figure


def class_validation(cv: xr.Dataset, ax: Any, fig: Any) -> Figure:
    """Draw which classes are taken for which, and how often stated probabilities come true."""
    check_dataset(cv, ("probability", "most_likely", "observed", "brier"), ".cross_validate()")
    scored, count = ~np.isnan(cv["brier"].values), cv.sizes.get("category", 1)
    if not scored.any():
        raise CokrigeError(
            "No sample has an estimate; see cv.status for why, and widen the search."
        )
    observed, best = (
        _positions(cv, cv[name].values[scored]).astype(int) for name in ("observed", "most_likely")
    )
    stated = cv["probability"].transpose(*cv["brier"].dims, "category").values[scored].ravel()
    figure, ((confusion, reliability),) = panels(fig, ax, 1, 2, (5.2, 4.8))

    table = np.bincount(observed * count + best, minlength=count**2).reshape(count, count)
    shares = table / np.maximum(table.sum(axis=1, keepdims=True), 1)
    confusion.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for row, column in np.argwhere(table) if count <= 16 else ():
        colour = "white" if shares[row, column] > 0.5 else "black"
        size = "small" if count <= 8 else "xx-small"
        confusion.text(
            column, row, table[row, column], ha="center", va="center", c=colour, size=size
        )
    labels = list(map(plain, cv["category"].values))
    confusion.set_xticks(range(count), labels, rotation=45, ha="right", size="small")
    confusion.set_yticks(range(count), labels, size="small")
    right = f"{np.mean(observed == best):.0%} right, {len(best):,} samples"
    confusion.set(title=right, xlabel="most likely", ylabel="observed")

    bins = np.minimum(stated * _BINS, _BINS - 1).astype(int)
    sizes, truth = np.bincount(bins), np.eye(count)[observed].ravel()
    said, held = (np.bincount(bins, own)[sizes > 0] / sizes[sizes > 0] for own in (stated, truth))
    error = np.sqrt(said * (1 - said) / sizes[sizes > 0])
    reliability.plot([0, 1], [0, 1], color="0.3", linewidth=1)
    reliability.errorbar(said, held, error, marker="o", clip_on=True)
    reliability.set(title=f"Brier score {cv['brier'].values[scored].mean():.3f}", aspect="equal")
    reliability.set(xlabel="probability", ylabel="share that came true", ylim=(-0.03, 1.03))
    return figure
