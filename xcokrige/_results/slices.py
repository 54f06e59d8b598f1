"""What was used for each slice, as small variables of a result."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._planning.domains import DomainPlan
from xcokrige._planning.plan import Plan

_SILL = {"long_name": "factor on the model's sills"}
_LINK = {"long_name": "factor on the weights of a secondary or a drift; 0 if it was left out"}


def _of_job(plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """Give the factors on the sills (slices, primaries), and the links (slices, other sources)."""
    count, shape = plan.data.primaries, (plan.data.slices, len(plan.job.names))
    gains, idle = np.ones(shape), np.zeros(shape, dtype=bool)
    if slicing := plan.job.slicing:
        gains[:, : plan.job.variables], idle = slicing.gains, slicing.idle
    sills = gains[:, :count] ** -2
    gains[:, count : plan.job.variables] /= gains[:, :1]
    return sills, np.where(idle, 0.0, gains)[:, count:]


def slice_factors(plan: Plan) -> dict[str, xr.DataArray]:
    """Give `sill_factor` and `link`, if a model follows the slices."""
    inputs, slices = plan.inputs, plan.inputs.slices
    plans: dict[Any, Plan] = dict(plan.plans) if isinstance(plan, DomainPlan) else {None: plan}
    if not any(own.model.per_slice for own in plans.values()):
        return {}
    # All domains are listed, so that a result's shape doesn't depend on which had enough data.
    labels = plan.options.domains.labels if plan.options.domains else (None,)
    sills, links = (
        np.full((*a.shape, len(labels)), np.nan) for a in _of_job(next(iter(plans.values())))
    )
    for label, own in plans.items():
        sills[..., labels.index(label)], links[..., labels.index(label)] = _of_job(own)
    zones = {"sample_domain": list(map(str, labels))} if plan.options.domains else {}

    def labelled(values: np.ndarray, own: dict[str, Any], attrs: dict[str, str]) -> xr.DataArray:
        names: dict[Hashable, Any] = {d: np.array(n, object) for d, n in (own | zones).items()}
        values = values.reshape((*slices.shape, *map(len, names.values())))
        found = xr.DataArray(values, dims=(*slices.dims, *names), attrs=attrs)
        return found.assign_coords(slices.coords).assign_coords(names)

    names, count = plan.job.names, inputs.data.primaries
    estimated = [*names[:count], *(plan.options.combinations or ())]
    weights = np.array(
        [*np.eye(count), *(w[:count] for w in (plan.options.combinations or {}).values())]
    )
    sills = sills[:, np.abs(weights).argmax(axis=1)]
    found = {
        "sill_factor": labelled(
            sills, {"variable": estimated} if inputs.multivariate else {}, _SILL
        )
    }
    if inputs.multivariate:
        found["sill_factor"] = found["sill_factor"].transpose("variable", ...)
    elif names[count:]:
        found["link"] = labelled(links, {"secondary": names[count:]}, _LINK)
    return found
