"""The option that says how covariates explain the mean."""

from dataclasses import replace
from typing import Any

import numpy as np

from xcokrige._core.data.variables import Points, Raster
from xcokrige._errors import CokrigeError, check_choice, warn
from xcokrige._inputs.coords.crs import Crs
from xcokrige._inputs.inputs import Inputs
from xcokrige._planning.trend import Trend

_FEW = 4


def warn_of_many_rasters(inputs: Inputs) -> None:
    """Point to covariates, where rasters are too many to be secondaries or drifts."""
    data = inputs.data
    if (count := sum(isinstance(own, Raster) for own in (*data.variables, *data.drift))) > _FEW:
        warn(
            f"So many rasters as secondaries or drifts ({count}) each enter the map only "
            "linearly, and make it slow; as covariates= they usually give a better one."
        )


def with_classes_of(trend: Any, inputs: Inputs) -> Inputs:
    """A fitted trend knows which covariates hold classes, so they need no naming again."""
    if not isinstance(trend, Trend):
        return inputs
    covariates = tuple(
        replace(own, categorical=own.categorical or own.name in trend.categorical)
        for own in inputs.data.covariates
    )
    return replace(inputs, data=replace(inputs.data, covariates=covariates))


def read_trend(given: Any, inputs: Inputs) -> Any:
    """Read the `trend` option. A fitted one must be for these covariates, in this CRS."""
    covariates = inputs.data.covariates
    if not covariates:
        raise CokrigeError(
            "trend says how covariates explain the mean, but there are none; give covariates=. "
            "For a trend in the coordinates, use drift='linear'."
        )
    if isinstance(given, str):
        return check_choice("trend", given, ("auto", "linear"))
    if isinstance(given, Trend):
        _check_fitted(given, inputs)
    elif isinstance(given, type) or not all(hasattr(given, name) for name in ("fit", "predict")):
        raise CokrigeError(
            f"trend={given!r} must be None, 'linear', a Trend from fit_trend or Trend.load, or a "
            "scikit-learn regressor such as RandomForestRegressor()."
        )
    elif hasattr(given, "predict_proba") or type(given).__name__.endswith("Classifier"):
        raise CokrigeError(f"trend={type(given).__name__}(...) predicts classes; give a regressor.")
    return given


def _check_fitted(trend: Trend, inputs: Inputs) -> None:
    data = inputs.data
    names = {covariate.name for covariate in data.covariates}
    if data.primaries > 1:
        raise CokrigeError(
            "A fitted trend describes one variable, but the Dataset has several; leave trend out, "
            "and each gets its own."
        )
    if len({trend.variable, data.names[0]} - {"primary"}) > 1:  # That stands for no name.
        raise CokrigeError(
            f"The trend describes {trend.variable!r}, not {data.names[0]!r}; fit one for that, or "
            f"if they are the same thing, .rename({trend.variable!r})."
        )
    if names != set(trend.covariates):
        missing, extra = (
            sorted(set(trend.covariates) - names),
            sorted(names - set(trend.covariates)),
        )
        found = f"{missing} are missing" if missing else f"it doesn't know {extra}"
        raise CokrigeError(
            f"The trend was fitted with other covariates: {found}. Give just "
            f"{list(trend.covariates)}, or fit it again."
        )
    for covariate in data.covariates:
        if covariate.categorical and covariate.name not in trend.categorical:
            raise CokrigeError(
                f"{covariate.name!r} holds classes here, but the trend took it for a number; fit "
                "it again, with the same categorical=."
            )
    assert isinstance(data.variables[0], Points)
    coords = data.variables[0].coords
    probes = coords[np.isfinite(coords).all(axis=1)][:9, :2]
    moved = trend._crs and inputs.crs and not Crs(trend._crs).same(inputs.crs, probes)
    if moved or trend._learned.space != data.space:
        was = f"{trend._learned.space.ndim}-D, {Crs(trend._crs) if trend._crs else 'no CRS'}"
        raise CokrigeError(
            f"The trend was fitted in other coordinates ({was}) than this job's "
            f"({data.space.ndim}-D, {inputs.crs or 'no CRS'}); give fit_trend this job's target=."
        )
