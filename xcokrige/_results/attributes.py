"""The attributes of results and of their variables."""

import json
from typing import Any

from xcokrige._inputs.inputs import Inputs
from xcokrige._kernels import arguments as kernel
from xcokrige._planning.domains import DomainPlan
from xcokrige._planning.options.domains import BY_DOMAIN
from xcokrige._planning.plan import Plan
from xcokrige._planning.trend import describe_recipe, recipe_of
from xcokrige._search import search_arguments
from xcokrige._version import __version__

STATUSES = {
    kernel.OK: "ok",
    kernel.MASKED: "masked",
    kernel.TOO_FEW_NEIGHBORS: "too_few_neighbors",
    kernel.NO_SECONDARY: "no_secondary",
    kernel.REGULARIZED: "regularized",
    kernel.SINGULAR: "singular",
    kernel.EXTRAPOLATED: "extrapolated",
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
        "n_groups": {"long_name": "number of groups that the primary data come from"},
        "search_pass": {"long_name": "pass that found enough data, from 1; 0 for none"},
        "nearest_distance": {"long_name": "distance to the nearest primary sample"},
        "slope": {"long_name": "slope of the regression of the truth on the estimate"},
        "efficiency": {"long_name": "kriging efficiency"},
        "block_variance": {"long_name": "variance of what is estimated, under the model"},
    }


def _by_domain(plan: DomainPlan) -> dict[str, Any]:
    """Give as JSON that maps the domains what may be given for each, and whatever else differs."""
    records = {str(label): chosen(own) for label, own in plan.plans.items()}
    attrs: dict[str, Any] = {"domains": json.dumps(list(records))}
    for name in dict.fromkeys(name for record in records.values() for name in record):
        values = {label: record.get(name) for label, record in records.items()}
        attrs[name], *others = values.values()
        if name in BY_DOMAIN or any(other != attrs[name] for other in others):
            nested = {
                label: json.loads(own) if isinstance(own, str) and own[:1] in "[{" else own
                for label, own in values.items()
            }
            attrs[name] = json.dumps(nested)
    return attrs


def chosen(plan: Plan) -> dict[str, Any]:
    """Record what a job was given or chose, so that passing it back gives the same map."""
    if isinstance(plan, DomainPlan):
        return _by_domain(plan)
    options, drifts = plan.options, [drift.name for drift in plan.data.drift]
    attrs: dict[str, Any] = {
        "model": plan.model.to_json(),
        "search": json.dumps(search_arguments(options.search)),
        "method": options.method,
    }
    if options.means is not None:
        means = options.means.tolist()
        attrs["means"] = (
            json.dumps(means).replace("NaN", "null") if options.means.ndim > 1 else means
        )
    if (cell := options.decluster) is not False:
        attrs["decluster"] = list(cell) if isinstance(cell, tuple) else "weights"
    if options.drift or drifts:
        attrs["drift"] = ", ".join(filter(None, [options.drift, *drifts]))
    if plan.job.block:
        attrs["discretization"] = list(plan.job.block.discretization)
    if covariates := plan.data.covariates:
        attrs["covariates"] = ", ".join(covariate.name for covariate in covariates)
        attrs["trend"] = describe_recipe(recipe_of(options.trend))
    if options.transform:
        attrs["transform"] = json.dumps(options.transform)
    return attrs | {"xcokrige_version": __version__}
