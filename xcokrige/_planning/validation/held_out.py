"""What `cross_validate` and `compare` share: the folds, and each sample against its estimate."""

from dataclasses import replace

import numpy as np

from xcokrige._core.data.variables import PointTarget
from xcokrige._core.job.transforms import Transform
from xcokrige._core.solver.driver import Arrays
from xcokrige._core.validation.folds import by_label, deal
from xcokrige._errors import CokrigeError, warn
from xcokrige._graph.validation import Validation
from xcokrige._inputs.inputs import Inputs
from xcokrige._kernels.arguments import MASKED
from xcokrige._planning.options.options import Options
from xcokrige._planning.plan import Plan
from xcokrige._planning.stages import Prepared, merge
from xcokrige._planning.unused import warn_of_unused


def with_folds(inputs: Inputs, options: Options) -> Prepared:
    """Merge the samples of a cross-validation, and label each site with its fold."""
    if inputs.multivariate:
        first, *others = inputs.data.names[: inputs.data.primaries]
        raise CokrigeError(
            "Cross-validation scores one variable, but this is a Dataset; call it on "
            f"ds[{first!r}]{f', with ds[{others}] as the secondary' if others else ''}."
        )
    merged, folds = merge(inputs, options), options.folds
    if folds is None:
        return merged
    sites, measured = merged.sites, ~np.isnan(inputs.observed)
    if isinstance(folds, int):
        fold = deal(sites.used((0,)), folds)
    else:
        site = np.broadcast_to(merged.site_of_sample, measured.shape)
        fold = by_label(folds[measured], site[measured], sites.coords)
    return merged.on(replace(sites, labels={**sites.labels, "fold": fold}))


def held(prepared: Prepared) -> tuple[int, ...]:
    """Name the variables that leave with a site."""
    points = tuple(v for v, values in enumerate(prepared.sites.values) if values is not None)
    return (0,) if prepared.options.keep_secondary else points


def warn_if_unused(plan: Plan) -> None:
    """Warn of a secondary that has no part in the estimates of held-out samples."""
    job, sampled = plan.job, plan.sites.used((0,))
    warn_of_unused(plan, PointTarget(plan.sites.coords[sampled]))
    for variable in held(plan)[1:]:
        queries = [query for query in job.neighborhood.queries if variable in query.takes]
        shared = (plan.sites.measured((variable,)) & sampled).any()
        if shared and all(query.at_target for query in queries):
            warn(
                f"The secondary {job.names[variable]!r} is left unused: this search takes it "
                "only at the target, where it is held out; use search='multiple', or "
                "keep_secondary=True if it is known wherever you will estimate."
            )


def validate(plan: Plan) -> Arrays:
    """Estimate every sample without itself."""
    job = Validation(plan.job, plan.sites, plan.rasters, plan.data.slices, held(plan))
    return at_samples(plan, job.run())


def at_samples(plan: Plan, at_sites: Arrays) -> Arrays:
    """Hand the outputs (slices, sites) to the samples, and turn the scores into z-scores."""
    scores = observed = plan.inputs.observed.copy()
    out = {name: values[:, plan.site_of_sample] for name, values in at_sites.items()}
    for name, values in out.items():
        values[np.isnan(observed)] = MASKED if name == "status" else np.nan
    if transform := transform_of(plan):
        scores = np.array([transform.forward(row, i) for i, row in enumerate(scores)])
    errors = 0.0 if plan.options.error_variance is None else plan.options.error_variance
    with np.errstate(divide="ignore", invalid="ignore"):
        zscore = (scores - out.pop("score")) / np.sqrt(out.pop("spread") + errors)
    return {"observed": observed, **out, "zscore": zscore}


def transform_of(plan: Plan) -> Transform | None:
    """Find the primary's transform."""
    return next((step for step in plan.steps[0] if isinstance(step, Transform)), None)
