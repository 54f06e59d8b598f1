"""The option `domains`, and the options that may differ from one domain to the next."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from xcokrige._core.data.variables import Points
from xcokrige._errors import CokrigeError, warn
from xcokrige._inputs.domains import Zoning, as_label, read_zoning
from xcokrige._inputs.inputs import Inputs

MOST_DOMAINS = 500
BY_DOMAIN = ("model", "search", "means", "decluster")


def labels_in(values: np.ndarray, names: Mapping[float, Any] | None) -> tuple[np.ndarray, list]:
    """Give each value's position among the distinct labels, the last of which is None."""
    codes, distinct = pd.factorize(np.ravel(values))
    labels = [as_label(value if names is None else names.get(value)) for value in distinct]
    return codes.reshape(np.shape(values)), [*labels, None]


def number(found: Sequence[Hashable], labels: Sequence[Hashable]) -> np.ndarray:
    """Number some labels among `labels`, by their text. None is -1, and any other comes last."""
    known = {str(label): index for index, label in enumerate(labels)}
    return np.array([-1 if f is None else known.get(str(f), len(labels)) for f in found], np.int16)


@dataclass(frozen=True, eq=False)
class Domains:
    """The `labels` of the domains that hold primary samples, and each point variable's `numbers`.

    `own` has, for the number of a domain, the options that were given for it alone.
    """

    zoning: Zoning
    labels: tuple[Hashable, ...]
    numbers: Mapping[int, np.ndarray]
    own: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)


def _check_classes(labels: list[Hashable], samples: int, name: str) -> None:
    if not labels:
        raise CokrigeError(
            f"No sample of {name!r} lies in any domain; check the labels, or the extent and the "
            "CRS of the domains."
        )
    fractions = sum(isinstance(label, float) for label in labels)
    if len(labels) > MOST_DOMAINS or fractions > max(samples / 4, 8):
        raise CokrigeError(
            f"domains puts the {samples:,} samples into {len(labels):,} domains, such as "
            f"{labels[:3]}; give classes, and at most {MOST_DOMAINS}. What varies smoothly "
            "belongs in covariates."
        )


def read_domains(given: Any, inputs: Inputs, coords: Any) -> Domains:
    """Find the domain of every sample."""
    zoning, data = read_zoning(given, inputs, coords), inputs.data
    points = {i: v for i, v in enumerate(data.variables) if isinstance(v, Points)}
    measured = {i: ~np.isnan(v.values).all(axis=0) for i, v in points.items()}
    tables = [0, *inputs.secondary_samples]
    measured[0] = np.any([measured[i] for i in range(data.primaries)], axis=0)
    found = {i: labels_in(zoning.of_samples(inputs, i), zoning.names) for i in tables}
    codes, distinct = found[0]
    sampled = (distinct[code] for code in np.unique(codes[measured[0]]))
    labels = list({str(label): label for label in sampled if label is not None}.values())
    _check_classes(labels, int(measured[0].sum()), data.names[0])
    labels.sort(key=lambda label: (1, label) if isinstance(label, int) else (2, str(label)))
    numbers = {i: number(own, labels)[codes] for i, (codes, own) in found.items()}
    for i in tables:
        if lost := int((measured[i] & (numbers[i] < 0)).sum()):
            warn(
                f"{lost:,} of the {measured[i].sum():,} samples of {data.names[i]!r} lie in no "
                "domain, and are not used; label them, or leave them out."
            )
    return Domains(zoning, tuple(labels), {i: numbers.get(i, numbers[0]) for i in points})


def _by_number(name: str, given: Mapping[Any, Any], domains: Domains) -> dict[int, Any]:
    """Number the keys of an option. Spare ones are fine, unless they look like slips."""
    numbers = number([as_label(key) for key in given], domains.labels).tolist()
    known = range(len(domains.labels))
    spare = [key for key, own in zip(given, numbers, strict=True) if own not in known]
    if spare and (lacking := [domains.labels[own] for own in known if own not in numbers]):
        raise CokrigeError(
            f"{name} names the domain {spare[0]!r}, which no sample has, and lacks {lacking}; "
            f"use the labels {list(domains.labels)}."
        )
    pairs = zip(numbers, given.values(), strict=True)
    return {own: value for own, value in pairs if own in known and value is not None}


def take_own(given: dict[str, Any], domains: Domains, inputs: Inputs) -> dict[int, dict[str, Any]]:
    """Take from a call's arguments those that map domains to values, and sort them by domain."""
    own: dict[int, dict[str, Any]] = {index: {} for index in range(len(domains.labels))}
    for name in (name for name in BY_DOMAIN if isinstance(given.get(name), Mapping)):
        if name != "means" or set(given[name]) != set(inputs.data.names):
            for index, value in _by_number(name, given.pop(name), domains).items():
                own[index][name] = value
    return own
