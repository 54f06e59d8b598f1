"""Which covariates matter to a trend, and how."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xcokrige._errors import CokrigeError
from xcokrige._planning.trend import Trend
from xcokrige.plot._figure import Figure, panels, plain

_EFFECTS, _BARS, _CLASSES = 5, 15, 12


def trend(
    trend: Trend, covariates: str | Sequence[str] | None = None, *, ax: Any = None, fig: Any = None
) -> Figure:
    """Draw the importance of the covariates, and the effects of some, all on one scale.

    A curve has a dot at each of up to 25 quantiles, so it is best known where the dots crowd.

    Parameters
    ----------
    trend : Trend
        From `xcokrige.fit_trend`.
    covariates : str or list of str, optional
        Those whose effects to draw. By default, the five most important.
    ax, fig : optional
        Where to draw: axes for the panels, one subplot to divide, or an empty (sub)figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np, xarray as xr, xcokrige as xck
    >>> x, y, clay, noise = np.random.default_rng(0).random((4, 60))
    >>> clay = xr.DataArray(clay, {"x": ("s", x), "y": ("s", y)}, "s", name="clay")
    >>> fitted = (4 * clay**2 + noise).rename("carbon").cokrige.fit_trend(clay)
    >>> [ax.get_xlabel() for ax in xck.plot.trend(fitted).axes]
    ['importance [%]', 'clay']
    """
    if not isinstance(trend, Trend):
        raise CokrigeError(
            f"This plot was given a {type(trend).__name__}, but needs a Trend; pass what "
            ".cokrige.fit_trend() returns."
        )
    importance = trend.importance
    names = importance.index[:_EFFECTS] if covariates is None else np.atleast_1d(covariates)
    effects = [trend.effect(str(name)) for name in names]
    columns = min(len(effects) + 1, 3)
    figure, axes = panels(fig, ax, len(effects) // columns + 1, columns, (3.8, 3.2))
    first, *others = axes.flat
    shown = importance.iloc[:_BARS][::-1]
    first.barh([plain(name) for name in shown.index], 100 * shown)
    first.set(xlabel="importance [%]", xlim=(0, max(105 * shown.max(), 1)))
    first.tick_params(axis="y", labelsize="small")
    label = plain(trend.variable + ", transformed" * bool(trend._transform))
    for panel, effect in zip(others, effects, strict=False):
        if effect.index.name in trend.categorical:
            if len(effect) > _CLASSES:  # The lowest and the highest.
                effect = effect.iloc[np.r_[: _CLASSES // 2, -_CLASSES // 2 : 0]]
            panel.plot(effect.to_numpy(), "o")
            texts = [plain(text) for text in effect.index]
            turned = {"rotation": 45, "ha": "right"} if sum(map(len, texts)) > 30 else {}
            panel.set_xticks(range(len(effect)), texts, **turned)
        else:
            panel.plot(effect.index, effect, ".-")
        panel.set(xlabel=plain(effect.index.name), ylabel=label)
        if panel is not others[0]:
            panel.sharey(others[0])
    for panel in others[: len(effects)]:
        panel.autoscale(axis="y")
    for panel in others[len(effects) :]:
        panel.remove()
    return figure
