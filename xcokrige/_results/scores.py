"""The Dataset that `cross_validate` returns."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from xcokrige._core.solver.driver import Arrays
from xcokrige._errors import CokrigeError
from xcokrige._folds import Blocks
from xcokrige._planning.plan import Plan
from xcokrige._results.attributes import chosen, describe

_ORDER = ("observed", "estimate", "variance", "zscore", "status", "crps", "quantiles", "exceedance")


def _by_slice(arrays: dict[str, xr.DataArray], over: list[Hashable]) -> dict[str, xr.DataArray]:
    """Sum up each slice, over those of its samples that have an estimate."""
    error, z = arrays["estimate"] - arrays["observed"], arrays["zscore"]
    units = {key: own for key, own in arrays["estimate"].attrs.items() if key == "units"}

    def mean(values: xr.DataArray) -> xr.DataArray:
        return values.sum(over) / values.count(over).where(lambda count: count > 0)

    inside = (abs(z) <= ndtri(0.95)).where(z.notnull())
    found = {
        "slice_rmse": (mean(error**2) ** 0.5, "root mean squared error", units),
        "slice_bias": (mean(error), "mean of estimate − observed", units),
        "slice_crps": (mean(arrays["crps"]), "mean CRPS", units),
        "slice_coverage90": (mean(inside), "share of samples in their 90% intervals", {}),
    }
    return {
        name: values.drop_attrs(deep=False).assign_attrs(long_name=text, **more)
        for name, (values, text, more) in found.items()
    }


def to_scores(plan: Plan, found: Arrays) -> xr.Dataset:
    """Label outputs (variables, ..., slices, samples) like the primary."""
    inputs, options, attrs = plan.inputs, plan.options, describe(plan.inputs)
    attrs["observed"] = attrs["estimate"] | {"long_name": "observed"}
    if not inputs.multivariate:
        attrs["observed"]["long_name"] = inputs.data.names[0]
    attrs["zscore"] = {"long_name": "standardized error"}
    attrs["crps"] = attrs["estimate"] | {"long_name": "continuous ranked probability score"}
    own: dict[str, dict[str, Any]] = {
        "quantiles": {"quantile": list(options.quantiles)},
        "exceedance": {"threshold": list(options.thresholds)},
    }
    names, arrays = np.array(inputs.data.names[: inputs.data.primaries], object), {}
    for name in (name for name in _ORDER if name in found):
        leading = ({"variable": names} if inputs.multivariate else {}) | own.get(name, {})
        if clash := set(leading) & {*inputs.slices.dims, inputs.samples.dim}:
            raise CokrigeError(f"The result needs the dimension {clash.pop()!r}; rename yours.")
        arrays[name] = inputs.samples.label(found[name], attrs[name], leading)
    if inputs.slices.dims:
        kept = (*inputs.slices.dims, "variable")
        arrays |= _by_slice(arrays, [dim for dim in arrays["observed"].dims if dim not in kept])
    flags = {"keep_secondary": int(options.keep_secondary), "refit": int(options.refit)}
    result = xr.Dataset(arrays, attrs=chosen(plan) | flags)
    if isinstance(options.folds, int | Blocks):
        fold = np.append(plan.sites.labels["fold"], -1)[plan.site_of_sample]
        result = result.drop_vars("fold", errors="ignore").assign(fold=(inputs.samples.dim, fold))
    return result
