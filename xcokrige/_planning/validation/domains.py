"""Validation within domains: each sample is estimated from the others of its own."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from xcokrige._core.solver.driver import Arrays
from xcokrige._errors import CokrigeWarning
from xcokrige._folds import Blocks
from xcokrige._inputs.inputs import Inputs
from xcokrige._kernels.arguments import MASKED, TOO_FEW_NEIGHBORS
from xcokrige._planning.domains import each, joined, within
from xcokrige._planning.options.options import Options
from xcokrige._planning.plan import Plan
from xcokrige._planning.stages import Prepared
from xcokrige._planning.validation.held_out import with_folds

_Found = TypeVar("_Found")


def in_domains(
    inputs: Inputs, options: Options, make: Callable[[Prepared], tuple[Plan, _Found]]
) -> tuple[Plan, dict[int, _Found]]:
    """Plan and `make` something of each domain, with folds that are dealt among all samples."""
    domains = options.domains
    assert domains is not None
    with warnings.catch_warnings():  # Samples at one place may be of two domains.
        warnings.simplefilter("ignore", CokrigeWarning)
        whole = with_folds(inputs, replace(options, duplicates="mean"))
    folds = whole.options.folds
    if isinstance(folds, int | Blocks):
        folds = np.append(whole.sites.labels["fold"], -1)[None, whole.site_of_sample]

    def of_domain(own: int) -> tuple[Plan, _Found]:
        part, settings = within(inputs, options, own)
        if isinstance(folds, np.ndarray):
            settings = replace(settings, folds=np.where(domains.numbers[0] == own, folds, -1))
        return make(with_folds(part, settings))

    made = each(domains, of_domain)
    plan = joined(domains, {own: plan for own, (plan, _) in made.items()}, **vars(whole))
    return plan, {own: found for own, (_, found) in made.items()}


def at_all_samples(plan: Plan, parts: Mapping[int, Arrays]) -> Arrays:
    """Join the domains' outputs (..., samples). Those of other domains have too few neighbours."""
    assert plan.options.domains is not None
    numbers, observed = plan.options.domains.numbers[0], plan.inputs.observed
    status = np.where(np.isnan(observed) | (numbers < 0), MASKED, TOO_FEW_NEIGHBORS)
    out = {"observed": observed, "status": status.astype(np.uint8)}
    for own, found in parts.items():
        for name, values in found.items():
            out[name] = np.where(numbers == own, values, out.get(name, np.nan))
    return out
