"""Cross-validation: how near the estimates come, and whether their error bars hold."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from xcokrige._errors import CokrigeError
from xcokrige.plot._classes import class_validation
from xcokrige.plot._figure import Figure, check_dataset, panels, titled
from xcokrige.plot._maps import marker_size

_GUIDE: dict[str, Any] = {"color": "0.3", "linewidth": 1}


def cross_validation(cv: xr.Dataset, *, ax: Any = None, fig: Any = None) -> Figure:
    """Draw observed against estimated values, the z-scores, and the intervals' coverage.

    With a good model each panel follows its grey line. Slices are pooled. For classes, it
    draws which are taken for which, and how often the stated probabilities come true.

    Parameters
    ----------
    cv : Dataset
        From `cross_validate`.
    ax, fig : optional
        Where to draw: axes for the panels, one subplot to divide, or an empty (sub)figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import xarray as xr, xcokrige as xck
    >>> cv = xr.Dataset({"observed": ("sample", [1.0, 2.0]), "estimate": ("sample", [1.5, 1.5])})
    >>> cv["zscore"] = (cv.observed - cv.estimate) / 0.5
    >>> xck.plot.cross_validation(cv).axes[0].get_title()
    'RMSE 0.5, 2 samples'
    """
    if isinstance(cv, xr.Dataset) and "brier" in cv:
        return class_validation(cv, ax, fig)
    names = ("observed", "estimate", "zscore")
    check_dataset(cv, names, ".cokrige.cross_validate()")
    if cv.sizes.get("variable", 1) > 1:
        raise CokrigeError("cv holds several variables; choose one with .sel(variable=...).")
    table = np.array([a.values.ravel() for a in xr.broadcast(*(cv[name] for name in names))])
    observed, estimate, z = table[:, ~np.isnan(table[:2]).any(axis=0)]
    if not len(z):
        raise CokrigeError(
            "No sample has an estimate; see cv.status for why, and widen the search."
        )
    z = z[~np.isnan(z)]
    figure, ((scatter, histogram, coverage),) = panels(fig, ax, 1, 3, (3.9, 3.8))

    size, many = marker_size(len(observed)), len(observed) > 5000
    scatter.scatter(estimate, observed, size, alpha=0.7, linewidths=0, rasterized=many)
    ends = [min(observed.min(), estimate.min()), max(observed.max(), estimate.max())]
    scatter.plot(ends, ends, **_GUIDE)
    error = np.sqrt(np.mean((estimate - observed) ** 2))
    scatter.set(title=f"RMSE {error:.4g}, {len(observed):,} samples", aspect="equal")
    scatter.set(
        xlabel=titled(cv["observed"], "estimate"), ylabel=titled(cv["observed"], "observed")
    )

    # The outermost bars hold whatever lies beyond, so that one outlier can't flatten the rest.
    reach = float(np.clip(np.abs(z).max(initial=0), 3.5, 6))
    bins = np.linspace(-reach, reach, int(np.clip(1.5 * np.sqrt(len(z)), 10, 60)))
    histogram.hist(np.clip(z, -reach, reach), bins, density=True, alpha=0.7)
    line = np.linspace(-reach, reach, 200)
    histogram.plot(line, np.exp(-(line**2) / 2) / np.sqrt(2 * np.pi), **_GUIDE)
    histogram.set(title=f"mean z² {np.mean(z**2):.2f}", xlabel="z-score", ylabel="density")

    stated = np.linspace(0, 1, 101)
    held = np.searchsorted(np.sort(np.abs(z)), ndtri(0.5 + stated / 2), "right") / max(len(z), 1)
    coverage.plot(100 * stated, 100 * held)
    coverage.plot([0, 100], [0, 100], **_GUIDE)
    coverage.set(title=f"90% intervals hold {held[90]:.0%}", aspect="equal")
    coverage.set(xlabel="interval [%]", ylabel="samples inside [%]")
    return figure


def slice_scores(cv: xr.Dataset, *, ax: Any = None, fig: Any = None) -> Figure:
    """Draw each slice's errors, and the share of its samples that their 90% intervals hold.

    Parameters
    ----------
    cv : Dataset
        From `cross_validate` of a stack.
    ax, fig : optional
        Where to draw: axes for the panels, one subplot to divide, or an empty (sub)figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import xarray as xr, xcokrige as xck
    >>> places = {"x": ("gauge", [0.0, 10.0, 20.0]), "y": ("gauge", [0.0, 0.0, 0.0])}
    >>> rain = xr.DataArray([[1.0, 2, 4], [0, 9, 7]], places, ("day", "gauge"), name="rain")
    >>> cv = rain.cokrige.cross_validate(model=xck.Model([(xck.Exponential(60), 20.0)]))
    >>> xck.plot.slice_scores(cv).axes[1].get_xlabel()
    'day'
    """
    errors = {"slice_rmse": "RMSE", "slice_crps": "CRPS", "slice_bias": "bias"}
    check_dataset(cv, (*errors, "slice_coverage90"), ".cokrige.cross_validate() of a stack")
    cv = cv.squeeze("variable") if cv.sizes.get("variable") == 1 else cv
    if len(dims := cv["slice_rmse"].dims) != 1:
        remedy = "choose along all but one with .sel" if dims else "use plot.cross_validation"
        raise CokrigeError(f"The scores of cv lie along {list(dims)}, and not one; {remedy}.")
    labels = cv[dims[0]].values
    along = labels if labels.dtype.kind in "Mfiu" else np.arange(len(labels))
    figure, ((upper,), (lower,)) = panels(fig, ax, 2, 1, (9.0, 2.7))
    order, size = np.argsort(along), 6 if len(along) < 60 else 3
    for name, label in errors.items():
        upper.plot(along[order], cv[name].values[order], ".-", ms=size, lw=0.8, label=label)
    upper.set(ylabel=titled(cv["slice_rmse"], "error"))
    upper.legend(ncols=len(errors), loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    lower.sharex(upper)
    upper.tick_params(labelbottom=False)
    lower.plot(along, 100 * cv["slice_coverage90"].values, ".", ms=size + 1)
    lower.axhline(90, **_GUIDE)
    lower.set(xlabel=str(dims[0]), ylabel="inside 90% interval [%]")
    if along.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        lower.xaxis.set_major_formatter(ConciseDateFormatter(lower.xaxis.get_major_locator()))
    elif along is not labels:
        ticks = along[:: len(along) // 8 + 1]
        lower.set_xticks(ticks, [str(label) for label in labels[ticks]])
    return figure
