"""What `cross_validate` and `compare` share: the folds, and each sample against its estimate."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from xcokrige._core.data.variables import PointTarget
from xcokrige._core.job.parts import parts_of
from xcokrige._core.job.piles import Piled
from xcokrige._core.job.transforms import Transform
from xcokrige._core.slices.censoring import expected_scores
from xcokrige._core.solver.driver import Arrays
from xcokrige._core.validation.crps import crps
from xcokrige._core.validation.folds import by_block, by_label, deal
from xcokrige._errors import CokrigeError, CokrigeWarning, warn
from xcokrige._folds import Blocks
from xcokrige._graph.validation import Validation
from xcokrige._inputs.inputs import Inputs
from xcokrige._kernels.arguments import MASKED
from xcokrige._models import Model
from xcokrige._planning.options.options import Options
from xcokrige._planning.plan import Plan, make_plan
from xcokrige._planning.stages import Prepared, merge
from xcokrige._planning.unused import warn_of_unused
from xcokrige._planning.validation.copies import plan_copies

MOST_REFITS = 200
_FOLDS = 10  # With covariates, unless others are given.
# Under a model that follows the slices, so many folds each get their own factors, if that makes
# no more slices than this. Otherwise they share them in a few groups.
_OWN_FACTORS, _COPIED, _GROUPS = 50, 3_000, 5


def with_folds(inputs: Inputs, options: Options) -> Prepared:
    """Merge the samples of a cross-validation, and label each site with its fold."""
    merged, folds = merge(inputs, options), options.folds
    sites, sampled = merged.sites, merged.sites.used(range(inputs.data.primaries))
    if inputs.data.covariates:  # A trend that has seen a sample says nothing of how good it is.
        folds = min(_FOLDS, int(sampled.sum())) if folds is None else folds
        merged = merged.choosing(refit=True, folds=folds)
    if folds is None and not options.refit:
        return merged
    if folds is None:
        fold = np.where(sampled, sampled.cumsum() - 1, -1)
    elif isinstance(folds, int):
        fold = deal(sampled, folds)
    elif isinstance(folds, Blocks):
        fold = by_block(sampled, sites.coords, inputs.data.space, folds)
    else:
        fold = by_label(folds, merged.site_of_sample, sites.coords)
    if merged.options.refit and (count := len(np.unique(fold[sampled]))) > MOST_REFITS:
        raise CokrigeError(
            f"Fitting again in each fold would make {count:,} models, and the limit is "
            f"{MOST_REFITS}; give fewer folds, such as folds=10."
        )
    return merged.on(replace(sites, labels={**sites.labels, "fold": fold}))


def held(prepared: Prepared, variable: int = 0) -> tuple[int, ...]:
    """Name the variables that leave with a variable's sample."""
    points = tuple(v for v, values in enumerate(prepared.sites.values) if values is not None)
    parts = tuple(range(len(parts_of(prepared.steps))))  # The others would give a part away.
    return (parts or (variable,)) if prepared.options.keep_secondary else points


def warn_if_unused(plan: Plan) -> None:
    """Warn of a secondary that has no part in the estimates of held-out samples."""
    job, sampled = plan.job, plan.sites.used(range(plan.data.primaries))
    warn_of_unused(plan, PointTarget(plan.sites.coords[sampled]))
    for variable in (v for v in held(plan) if v not in job.primaries):
        queries = [query for query in job.neighborhood.queries if variable in query.takes]
        shared = (plan.sites.measured((variable,)) & sampled).any()
        if shared and all(query.at_target for query in queries):
            warn(
                f"The secondary {job.names[variable]!r} is left unused: this search takes it "
                "only at the target, where it is held out; use search='multiple', or "
                "keep_secondary=True if it is known wherever you will estimate."
            )


def validate(merged: Prepared, plan: Plan, fitted: dict[tuple, Model] | None = None) -> Arrays:
    """Estimate every sample without itself: outputs (variables, ..., slices, samples).

    `plan` is that of all the `merged` data. With `refit`, each fold gets a plan of its own
    instead, and `fitted` keeps their models for further calls.
    """
    variables = range(plan.data.primaries)
    out: Arrays = {}
    for leaving in dict.fromkeys(held(plan, variable) for variable in variables):
        scored = [variable for variable in variables if variable in leaving]
        if merged.options.refit:
            parts = _refitted(merged, leaving, {} if fitted is None else fitted)
        elif plan.model.per_slice:
            parts = _followed(merged, plan, leaving)
        else:
            job = Validation(plan.job, plan.sites, plan.rasters, plan.data.slices, leaving)
            parts = iter([(slice(None), at_samples(plan, job.run(), plan.site_of_sample))])
        for samples, found in parts:
            for name, values in found.items():
                shape = (*values.shape[:-1], plan.inputs.samples.size)
                if name not in out:
                    out[name] = np.full(shape, MASKED if name == "status" else np.nan, values.dtype)
                for variable in scored:
                    out[name][variable][..., samples] = values[variable]
    return out


def _followed(
    merged: Prepared, plan: Plan, leaving: tuple[int, ...]
) -> Iterator[tuple[Any, Arrays]]:
    """Keep a plan's choices, but take each slice's factors and transform from other folds."""
    merged = merged.choosing(
        model=plan.model, search=plan.options.search, transform=plan.options.transform
    )
    sampled, fold = merged.sites.used(range(plan.data.primaries)), merged.sites.labels.get("fold")
    if fold is not None and len(np.unique(fold[sampled])) <= _OWN_FACTORS:
        yield from _refitted(merged, leaving, {})
        return
    group = np.where(sampled, sampled.cumsum() - 1, -1) if fold is None else fold
    count = int(group.max()) + 1
    most = max(_COPIED // plan.data.slices, _GROUPS) if count <= _OWN_FACTORS else _GROUPS
    count = min(count, most)
    group = np.where(group < 0, -1, group % count)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CokrigeWarning)
        copies = plan_copies(merged, group, leaving) if count > 1 else plan
    found = Validation(copies.job, copies.sites, copies.rasters, copies.data.slices, leaving).run()
    for number in range(count):
        samples = np.flatnonzero(np.append(group, -1)[merged.site_of_sample] == number)
        own = {name: values[..., number::count, :] for name, values in found.items()}
        yield samples, at_samples(copies, own, merged.site_of_sample[samples], samples, number)


def _refitted(
    merged: Prepared, leaving: tuple[int, ...], fitted: dict[tuple, Model]
) -> Iterator[tuple[Any, Arrays]]:
    """Plan each fold from the others alone, and yield its samples with their outputs."""
    fold, site = merged.sites.labels["fold"], merged.site_of_sample
    for number in np.unique(fold[fold >= 0]).tolist():
        rest = merged.on(merged.sites.without(fold == number, leaving))
        model = merged.options.model or fitted.get((leaving, number))
        with warnings.catch_warnings():  # The plan of all the data has said what there is to say.
            warnings.simplefilter("ignore", CokrigeWarning)
            try:
                plan = make_plan(rest.choosing(model=model))
            except CokrigeError as error:
                raise type(error)(f"Without fold {number}: {error}") from error
        fitted[leaving, number] = plan.model
        samples = np.flatnonzero(np.append(fold, -1)[site] == number)
        places, own = np.unique(site[samples], return_inverse=True)
        job = Validation(plan.job, plan.sites, plan.rasters, plan.data.slices, leaving)
        yield samples, at_samples(plan, job.at(merged.sites.coords[places]), own, samples)


def at_samples(
    plan: Plan, found: Arrays, place: np.ndarray, samples: Any = slice(None), copy: int = 0
) -> Arrays:
    """Hand outputs (variables, ..., slices, places) to samples, by `place`, and score them.

    If the plan has several copies of each slice, the outputs are those of one `copy`.
    """
    observed = plan.inputs.observed[..., samples]
    out = {name: values[..., place] for name, values in found.items()}
    for name, values in out.items():
        missing = np.expand_dims(np.isnan(observed), tuple(range(1, values.ndim - 2)))
        np.copyto(values, MASKED if name == "status" else np.nan, where=missing)
    errors = plan.options.error_variance
    score, spread = (
        out.pop("score"),
        out.pop("spread") + (0.0 if errors is None else errors[:, samples]),
    )
    out |= {"observed": observed, "zscore": observed.copy(), "crps": np.empty(observed.shape)}
    for at in np.ndindex(observed.shape[:2]):
        transform = transform_of(plan, at[0])
        index = at[1] * (plan.data.slices // observed.shape[1]) + copy
        if transform:
            out["zscore"][at] = transform.forward(observed[at], index)
        if isinstance(transform, Piled) and plan.model.per_slice:
            out["zscore"][at] = expected_scores(
                transform, index, observed[at], score[at], spread[at]
            )
        out["crps"][at] = crps(observed[at], score[at], spread[at], transform, index)
    with np.errstate(divide="ignore", invalid="ignore"):
        out["zscore"] = (out["zscore"] - score) / np.sqrt(spread)
    return out


def transform_of(plan: Plan, variable: int = 0) -> Transform | None:
    """Find a variable's transform."""
    return next((step for step in plan.steps[variable] if isinstance(step, Transform)), None)
