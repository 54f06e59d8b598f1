"""`.cokrige` on DataArrays and Datasets: each function, with the object as its first argument."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from xcokrige._api.cokrige import cokrige
from xcokrige._api.compare import compare
from xcokrige._api.coregionalization import coregionalization
from xcokrige._api.cross_validate import cross_validate
from xcokrige._api.factors import factors
from xcokrige._api.fitting.fit import fit
from xcokrige._api.fitting.fit_trend import fit_trend
from xcokrige._api.fitting.variogram import variogram
from xcokrige._api.probabilities import probabilities
from xcokrige._api.sampling_study import sampling_study
from xcokrige._api.simulate import simulate
from xcokrige._api.weights import weights

P = ParamSpec("P")
R = TypeVar("R")


def _method(function: Callable[Concatenate[Any, P], R]) -> Callable[Concatenate[Any, P], R]:
    @wraps(function)
    def method(self: "CokrigeAccessor", /, *args: P.args, **kwargs: P.kwargs) -> R:
        return function(self._obj, *args, **kwargs)

    return method


@xr.register_dataarray_accessor("cokrige")
@xr.register_dataset_accessor("cokrige")
class CokrigeAccessor:
    """Call it to cokrige, or use its methods; each is a function of `xcokrige`."""

    def __init__(self, obj: xr.DataArray | xr.Dataset) -> None:
        self._obj = obj

    __call__ = _method(cokrige)
    compare = _method(compare)
    coregionalization = _method(coregionalization)
    cross_validate = _method(cross_validate)
    factors = _method(factors)
    fit = _method(fit)
    fit_trend = _method(fit_trend)
    probabilities = _method(probabilities)
    sampling_study = _method(sampling_study)
    simulate = _method(simulate)
    variogram = _method(variogram)
    weights = _method(weights)
