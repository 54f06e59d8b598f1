"""The Dataset that `.cokrige()` returns."""

from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr

from xcokrige._graph.build import Tiles
from xcokrige._inputs.inputs import Inputs
from xcokrige._kernels import arguments as kernel
from xcokrige._planning.maps import label
from xcokrige._planning.plan import Plan

STATUSES = {
    kernel.OK: "ok",
    kernel.MASKED: "masked",
    kernel.TOO_FEW_NEIGHBORS: "too_few_neighbors",
    kernel.NO_SECONDARY: "no_secondary",
    kernel.REGULARIZED: "regularized",
    kernel.SINGULAR: "singular",
    kernel.NOT_WRITTEN: "not_written",
}


def describe(inputs: Inputs) -> dict[str, dict[str, Any]]:
    """The attributes of every output."""
    name = "" if inputs.multivariate else f" of {inputs.data.names[0]}"
    units = None if inputs.multivariate else inputs.attrs.get("units")
    plain, squared = ({"units": units}, {"units": f"({units})^2"}) if units else ({}, {})
    return {
        "estimate": {"long_name": f"estimate{name}", **plain},
        "variance": {"long_name": f"error variance{name}", **squared},
        "status": {
            "long_name": "status",
            "flag_values": list(STATUSES),
            "flag_meanings": " ".join(STATUSES.values()),
        },
        "quantiles": {"long_name": f"quantiles{name}", **plain},
        "exceedance": {"long_name": "probability of exceeding the threshold"},
        "weight_sum": {"long_name": "sum of the weights"},
        "n_neighbors": {"long_name": "number of data used"},
        "negative_weight": {"long_name": "sum of the negative primary weights"},
        "nearest_distance": {"long_name": "distance to the nearest primary sample"},
    }


def to_dataset(inputs: Inputs, plan: Plan, tiles: Tiles, estimated: Sequence[str]) -> xr.Dataset:
    """Label a graph's outputs. Where `variable` is what is estimated, `source` is from what."""
    outputs, several = plan.job.outputs, inputs.multivariate
    sources: dict[Hashable, Sequence[Any]] = {
        "source" if several else "variable": inputs.data.names
    }
    own: dict[str, dict[Hashable, Sequence[Any]]] = {
        "quantiles": {"quantile": outputs.quantiles},
        "exceedance": {"threshold": outputs.thresholds},
        "weight_sum": sources,
        "n_neighbors": sources,
    }
    attrs, maps = describe(inputs), {}
    for name in tiles.spec.layout:
        per_estimate = name not in ("n_neighbors", "nearest_distance")
        leading: dict[Hashable, Sequence[Any]] = (
            {"variable": estimated} if per_estimate and several else {}
        )
        array = tiles.array(name, (0,) if per_estimate and not several else ())
        maps[name] = label(inputs, array, {**leading, **own.get(name, {})}, attrs[name])
    return xr.Dataset(maps, attrs=plan.attrs())
