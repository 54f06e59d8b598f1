"""Figures of a coregionalization, of factors, of realisations and of a sampling study."""

import itertools
import math
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._errors import CokrigeError
from xcokrige.plot._figure import Axes, Figure, check_dataset, panels, plain, titled
from xcokrige.plot._maps import CELLS, Coords, draw_map, map_dims, preview

_MOST_CURVES = 10
_MOST_MAPS = 16


def _curves(ax: Axes, analysis: xr.Dataset, name: str, pairs: dict[str, tuple[int, int]]) -> None:
    """Draw a coefficient by lag, with two deviations of noise about what intrinsic data give."""
    known = analysis.distance.notnull().values
    distance = analysis.distance.values[known]
    values, noise = (analysis[own].values[known] for own in (name, f"{name}_noise"))
    for text, (i, j) in pairs.items():
        weights = 1 / np.maximum(noise[:, i, j], 1e-100) ** 2
        level = 0.0 if name == "component_gamma" else np.average(values[:, i, j], weights=weights)
        (line,) = ax.plot(distance, values[:, i, j], "o-", markersize=3, label=plain(text))
        band = level - 2 * noise[:, i, j], level + 2 * noise[:, i, j]
        ax.fill_between(distance, *band, color=line.get_color(), alpha=0.15, linewidth=0)
    ax.set(xlabel=titled(analysis.lag, "distance"), xlim=(0, None))
    if len(pairs) <= _MOST_CURVES:
        ax.legend(fontsize="small")


def coregionalization(analysis: xr.Dataset, *, ax: Any = None, fig: Any = None) -> Figure:
    """Draw the coefficients by lag, each with the band in which sampling noise would keep it.

    The panels show the codispersion coefficients, the first variable's autokrigeability
    coefficients, and the cross variograms of the principal components.

    Parameters
    ----------
    analysis : Dataset
        From `xcokrige.coregionalization`.
    ax, fig : optional
        Where to draw: axes for the panels, one subplot to divide, or an empty (sub)figure.
    """
    check_dataset(analysis, ("codispersion", "p_value"), "coregionalization()")
    names = analysis["first"].values.tolist()
    couples = list(itertools.combinations(range(len(names)), 2))
    figure, ((left, middle, right),) = panels(fig, ax, 1, 3)
    _curves(left, analysis, "codispersion", {f"{names[i]}, {names[j]}": (i, j) for i, j in couples})
    _curves(middle, analysis, "autokrigeability", {n: (0, j) for j, n in enumerate(names) if j})
    _curves(right, analysis, "component_gamma", {f"{i} with {j}": (i, j) for i, j in couples})
    for ax, criterion in ((left, "codispersion"), (right, "components")):
        test = analysis.sel(criterion=criterion)
        verdict = "may be intrinsic" if test.intrinsic else "not intrinsic"
        ax.set_title(f"{verdict} (p = {float(test.p_value):.3f})")
    verdict = "may be autokrigeable" if analysis.autokrigeable[0] else "not autokrigeable"
    middle.set_title(f"{verdict} (p = {float(analysis.autokrigeable_p_value[0]):.3f})")
    left.set_ylabel("codispersion coefficient")
    middle.set_ylabel(plain(f"autokrigeability coefficient of {names[0]}"))
    right.set_ylabel("cross variogram of the components")
    return figure


def correlation_circles(analysis: xr.Dataset, *, ax: Any = None, fig: Any = None) -> Figure:
    """Draw each variable's correlations with the first two factors, structure by structure.

    Under intrinsic correlation the circles are alike, up to a mirroring.

    Parameters
    ----------
    analysis : Dataset
        From `xcokrige.coregionalization`.
    ax, fig : optional
        Where to draw: axes for the panels, one subplot to divide, or an empty (sub)figure.
    """
    check_dataset(analysis, ("correlation", "explained"), "coregionalization()")
    if "structure" not in analysis.dims:
        analysis = analysis.expand_dims("structure")
    figure, (axes,) = panels(fig, ax, 1, analysis.sizes["structure"], (3.8, 3.8))
    turn = np.linspace(0, 2 * np.pi, 200)
    for index, ax in enumerate(axes):
        own = analysis.isel(structure=index, factor=[0, 1])
        ax.plot(np.cos(turn), np.sin(turn), color="0.6", linewidth=0.8)
        ax.plot([-1, 1, np.nan, 0, 0], [0, 0, np.nan, -1, 1], color="0.85", linewidth=0.8)
        tips = own.correlation.transpose("variable", "factor").values
        for number, (name, (x, y)) in enumerate(zip(own["variable"].values, tips, strict=True)):
            ax.plot([0, x], [0, y], "o-", markevery=[1], color=f"C{number}", label=plain(name))
        across, up = (f"factor {i} ({share:.0%})" for i, share in enumerate(own.explained.values))
        ax.set(title=own.structure_name.item(), xlabel=across, ylabel=up, aspect="equal")
        ax.set(xlim=(-1.1, 1.1), ylim=(-1.1, 1.1), xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    axes[-1].legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _stack(array: xr.DataArray, dims: tuple[str, ...], coords: Coords) -> xr.DataArray:
    """Preview all maps along `dims` at once, since they come from the same tasks."""
    spatial = map_dims(array, coords)
    if extra := [d for d in array.dims if d not in (*dims, *spatial) and array.sizes[d] > 1]:
        raise CokrigeError(
            f"There are maps along {extra} as well; choose one with .isel({extra[0]}=...)."
        )
    count = math.prod(array.sizes.get(dim, 1) for dim in dims)
    if count > _MOST_MAPS:
        raise CokrigeError(
            f"There are {count} maps, and a figure holds {_MOST_MAPS}; choose some, as in "
            f".isel({dims[0]}=[0, 1])."
        )
    shown = preview(array, coords, CELLS // 2)
    return shown.expand_dims([dim for dim in dims if dim not in shown.dims])


def _inner_labels(axes: np.ndarray) -> None:
    for ax in axes.flat:
        ax.label_outer()


def factors(
    result: xr.Dataset, *, coords: Coords = None, ax: Any = None, fig: Any = None
) -> Figure:
    """Map the factors, with a row per structure, on one colour scale.

    Parameters
    ----------
    result : Dataset
        From `xcokrige.factors`, or a selection from it. Beyond 16 maps, each structure shows
        only its leading factors. A large map is previewed.
    coords : tuple of names, optional
        Of x and y, where they have unusual ones.
    ax, fig : optional
        Where to draw: axes for the panels, one subplot to divide, or an empty (sub)figure.
    """
    maps = check_dataset(result, ("estimate", "loadings"), "factors()").estimate
    if "factor" in maps.dims:
        maps = maps.isel(factor=slice(max(_MOST_MAPS // maps.sizes.get("structure", 1), 1)))
    maps = _stack(maps, ("structure", "factor"), coords)
    figure, axes = panels(fig, ax, maps.sizes["structure"], maps.sizes["factor"], (3.8, 3.2))
    limit = float(abs(maps).fillna(0).max()) or 1.0
    for (row, column), ax in np.ndenumerate(axes):
        own, last = maps.isel(structure=row, factor=column), column == axes.shape[1] - 1
        style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
        draw_map(ax, own, coords, label="factor", colorbar=last, **style)
        ax.set_title(f"{own.structure_name.item()}, factor {own.factor.item()}", fontsize="medium")
    _inner_labels(axes)
    return figure


def realizations(
    fields: xr.DataArray, *, coords: Coords = None, ax: Any = None, fig: Any = None
) -> Figure:
    """Map the first four realisations side by side. Each variable has its own colour scale.

    The scale spans 99% of the values, so that a long tail doesn't hide the rest.

    Parameters
    ----------
    fields : DataArray
        From `xcokrige.simulate` or `xcokrige.random_field`, or a selection from one. A large
        map is previewed.
    coords : tuple of names, optional
        Of x and y, where they have unusual ones.
    ax, fig : optional
        Where to draw: axes for the panels, one subplot to divide, or an empty (sub)figure.
    """
    if not isinstance(fields, xr.DataArray):
        raise CokrigeError(
            f"This plot was given a {type(fields).__name__}, but needs a DataArray; pass what "
            "simulate() or random_field() returns."
        )
    numbered, named = "realization" in fields.coords, "variable" in fields.coords
    if "realization" in fields.dims:
        fields = fields.isel(realization=slice(4))
    maps = _stack(fields, ("variable", "realization"), coords)
    shape = maps.sizes["variable"], maps.sizes["realization"]
    figure, grid = panels(fig, ax, *(shape if shape[1] > 1 else shape[::-1]), (4.0, 3.4))
    for (row, column), ax in np.ndenumerate(grid.reshape(shape)):
        own = maps.isel(variable=row)
        known = own.values[np.isfinite(own.values)]
        low, high = np.percentile(known, [0.5, 99.5]) if known.size else (0.0, 0.0)
        style = {"vmin": low, "vmax": high} if low < high else {}
        text = str(own["variable"].item()) if named else None
        last = column == shape[1] - 1
        draw_map(ax, own.isel(realization=column), coords, label=text, colorbar=last, **style)
        if numbered:
            ax.set_title(f"realisation {maps.realization.values[column]}", fontsize="medium")
    _inner_labels(grid)
    return figure


def sampling_study(study: xr.Dataset, *, ax: Any = None, fig: Any = None) -> Figure:
    """Draw the error against the number of samples, and against the cokriging deviation.

    Parameters
    ----------
    study : Dataset
        From `xcokrige.sampling_study`.
    ax, fig : optional
        Where to draw: axes for the panels, one subplot to divide, or an empty (sub)figure.
    """
    check_dataset(study, ("error", "deviation", "exponent"), "sampling_study()")
    figure, ((left, right),) = panels(fig, ax, 1, 2, (5.0, 4.0))
    counts = study.samples.values
    for number, design in enumerate(np.atleast_1d(study.design.values)):
        own, color = study.sel(design=design) if study.design.ndim else study, f"C{number}"
        dots = {"color": color, "markersize": 4, "alpha": 0.5, "markeredgewidth": 0}
        a, b, slope, cut = (
            float(own[n]) for n in ("coefficient", "exponent", "slope", "intercept")
        )
        left.plot(counts, own.error.values, "o", **dots)
        left.plot(counts, a * counts**b, color=color, label=f"{design}: {a:.3g} $n^{{{b:.3f}}}$")
        left.fill_between(counts, *own.law_interval.values.T, color=color, alpha=0.12, linewidth=0)
        if "needed" in own and counts[0] <= own.needed <= counts[-1]:
            left.axvline(float(own.needed), color=color, linestyle=":", linewidth=1)
        ends = np.array([own.deviation.min(), own.deviation.max()])
        right.plot(own.deviation.values.ravel(), own.error.values.ravel(), "o", **dots)
        right.plot(ends, slope * ends + cut, color=color, label=f"{slope:.3g} σ {cut:+.3g}")
    if "wanted_error" in study.attrs:
        left.axhline(study.attrs["wanted_error"], color="0.4", linestyle=":", label="wanted")
    middle = float(study.deviation.mean())
    right.axline((middle, middle), slope=1, color="0.6", linewidth=0.8, label="error = deviation")
    left.set(xscale="log", xlabel="number of samples, n", ylabel=titled(study.error))
    left.set_xticks(ticks := counts[:: -(-len(counts) // 8)], map(str, ticks))
    left.set_xticks([], minor=True)
    right.set(xlabel=titled(study.deviation, "cokriging deviation, σ"), ylabel=titled(study.error))
    left.legend(fontsize="small")
    right.legend(fontsize="small")
    return figure
