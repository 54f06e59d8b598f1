"""A call with domains is one job for each of them, as if it had had no other samples."""

import hashlib
import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from xcokrige._core.data.variables import Points
from xcokrige._errors import CokrigeError, CokrigeWarning, TooFewError, warn
from xcokrige._inputs.inputs import Inputs
from xcokrige._planning.options.domains import Domains, labels_in, number
from xcokrige._planning.options.options import Options
from xcokrige._planning.plan import Plan

Made = TypeVar("Made")
_EMPTY = "no estimates, and the status 2 ('too_few_neighbors')"


class Call(NamedTuple):
    """The inputs and options of a call without domains."""

    inputs: Inputs
    options: Options


@dataclass(frozen=True, eq=False, kw_only=True)
class DomainPlan(Plan):
    """The whole call, with the `plans` of its domains. Its job is one of theirs."""

    plans: Mapping[Hashable, Plan]


def joined(domains: Domains, plans: Mapping[int, Plan], **whole: Any) -> DomainPlan:
    """Gather the plans of some domains, by their numbers, under the fields of the `whole` call."""
    lead = max(plans.values(), key=lambda plan: bool(plan.job.neighborhood.passes))
    labelled = {domains.labels[own]: plan for own, plan in plans.items()}
    return DomainPlan(**vars(lead) | whole, plans=labelled)


def within(inputs: Inputs, options: Options, own: int) -> Call:
    """Keep the samples and the options of one domain. Its random numbers are its own too."""
    domains, data = options.domains, inputs.data
    assert domains is not None
    variables = tuple(
        replace(v, values=np.where(domains.numbers[i] == own, v.values, np.nan))
        if isinstance(v, Points)
        else v
        for i, v in enumerate(data.variables)
    )
    options = replace(options, domains=None, **domains.own[own])
    if options.seed is not None:
        digest = hashlib.sha256(f"{options.seed} {domains.labels[own]}".encode()).digest()
        options = replace(options, seed=int.from_bytes(digest[:6]))
    return Call(replace(inputs, data=replace(data, variables=variables)), options)


def _named(labels: list[Hashable]) -> str:
    more = f" and {len(labels) - 8} more" * (len(labels) > 8)
    return f"the domain{'s' * (len(labels) > 1)} {', '.join(map(repr, labels[:8]))}{more}"


def each(
    domains: Domains, make: Callable[[int], Made], among: Any = None, lacks: str = _EMPTY
) -> dict[int, Made]:
    """Make something for each domain, or those `among` some, and name it in what is said.

    A domain with too few data is left out, with a warning of what it `lacks`.
    """
    made: dict[int, Made] = {}
    failed: dict[str, list[Hashable]] = {}
    said: dict[str, dict[Hashable, None]] = {}
    for own in range(len(domains.labels)) if among is None else among:
        label = domains.labels[own]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CokrigeWarning)
            try:
                made[own] = make(own)
            except TooFewError as error:
                failed.setdefault(str(error), []).append(label)
            except CokrigeError as error:
                raise CokrigeError(f"In the domain {label!r}: {error}") from None
        for note in caught:
            if not issubclass(note.category, CokrigeWarning):
                warnings.warn_explicit(note.message, note.category, note.filename, note.lineno)
            elif own in made:
                said.setdefault(str(note.message), {})[label] = None
    if not made:
        reason, labels = next(iter(failed.items()))
        raise CokrigeError(f"No domain has enough data. In {_named(labels)}: {reason}")
    for message, concerned in said.items():
        everywhere = len(concerned) == len(made) > 1
        warn(message if everywhere else f"{message} This concerns {_named(list(concerned))}.")
    for reason, labels in failed.items():
        warn(f"There are too few data in {_named(labels)}, which will have {lacks}: {reason}")
    return made


def call_at(inputs: Inputs, options: Options, place: np.ndarray) -> Call:
    """Keep only the domain that holds one place, if there are domains."""
    if (domains := options.domains) is None:
        return Call(inputs, options)
    codes, found = labels_in(domains.zoning.at(place[None]), domains.zoning.names)
    label = found[codes[0]]
    if 0 <= (own := int(number([label], domains.labels)[0])) < len(domains.labels):
        return within(inputs, options, own)
    where = "no domain" if label is None else f"the domain {label!r}, which has no samples"
    raise CokrigeError(f"{tuple(place.tolist())} lies in {where}; choose another place.")
