"""Learning how a variable's mean follows its covariates."""

from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr

from xcokrige._errors import CokrigeError
from xcokrige._inputs.coords.axes import Labeled
from xcokrige._inputs.variables import Variables
from xcokrige._planning.options.options import read_call
from xcokrige._planning.stages import learn, merge
from xcokrige._planning.trend import Trend
from xcokrige._transforms import TransformArgument


def fit_trend(
    primary: xr.DataArray,
    covariates: Variables,
    categorical: str | Sequence[str] | None = None,
    *,
    trend: Any = None,
    transform: TransformArgument = None,
    error_variance: Any = None,
    duplicates: str = "mean",
    coords: Sequence[Hashable] | None = None,
    target: Labeled | None = None,
) -> Trend:
    """Learn the trend that `cokrige` would, to look at it, save it, or map with it many times.

    Also available as ``primary.cokrige.fit_trend(...)``. A raster is read only at the samples.

    Parameters
    ----------
    primary : DataArray
        The samples. Slices share one trend.
    covariates, categorical, transform, error_variance, duplicates, coords
        As for `cokrige`, where all but `categorical` should be given again.
    trend : None, "linear" or a scikit-learn regressor
        How to learn it. By default it is automatic and nonlinear.
    target : optional
        Only its CRS counts: the trend is for jobs in that CRS.

    Returns
    -------
    Trend

    Examples
    --------
    >>> import numpy as np, xarray as xr, xcokrige as xck
    >>> x, y, height = np.random.default_rng(0).random((3, 40))
    >>> place = {"x": ("station", x), "y": ("station", y)}
    >>> dem = xr.DataArray(2000 * height, place, "station", name="dem")
    >>> trend = (15 - 0.0065 * dem).rename("temperature").cokrige.fit_trend(dem, trend="linear")
    >>> effect = trend.effect("dem")
    >>> np.polyfit(effect.index, effect, 1).round(4).tolist()
    [-0.0065, 15.0]
    """
    inputs, options = read_call(locals() | {"secondary": None, "drift": None})
    if inputs.multivariate:
        raise CokrigeError(
            "A trend describes one variable, but this is a Dataset; call fit_trend on "
            f"ds[{inputs.data.names[0]!r}]."
        )
    if not inputs.data.covariates:
        raise CokrigeError("fit_trend needs covariates; give a raster, or a mapping of them.")
    found = learn(merge(inputs, options)).options.trend
    assert isinstance(found, Trend)
    return found
