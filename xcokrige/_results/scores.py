"""The Dataset that `cross_validate` returns."""

from typing import Any

import numpy as np
import xarray as xr

from xcokrige._core.solver.driver import Arrays
from xcokrige._errors import CokrigeError
from xcokrige._folds import Blocks
from xcokrige._planning.plan import Plan
from xcokrige._results.attributes import chosen, describe

_ORDER = ("observed", "estimate", "variance", "zscore", "status", "crps", "quantiles", "exceedance")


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
    flags = {"keep_secondary": int(options.keep_secondary), "refit": int(options.refit)}
    result = xr.Dataset(arrays, attrs=chosen(plan) | flags)
    if isinstance(options.folds, int | Blocks):
        fold = np.append(plan.sites.labels["fold"], -1)[plan.site_of_sample]
        result = result.drop_vars("fold", errors="ignore").assign(fold=(inputs.samples.dim, fold))
    return result
