"""From a table of data to a model in the user's units."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from xcokrige._core.fitting import recipe
from xcokrige._core.fitting.chain import Chain
from xcokrige._core.fitting.dependence import Overlap
from xcokrige._core.fitting.estimation import Estimator, frozen
from xcokrige._core.fitting.objective.mixture import Mixture
from xcokrige._core.fitting.outliers import Taming
from xcokrige._core.fitting.selection import MOST_JOINT
from xcokrige._core.fitting.steering import Steering
from xcokrige._core.fitting.table import SiteTable, standardize
from xcokrige._core.fitting.vector import DataVector, rounded
from xcokrige._core.solver.blas import one_thread
from xcokrige._errors import CokrigeError, TooFewError, warn
from xcokrige._models import Model

_FEW = 10  # Samples, or shared sites.
_NEAR = 0.2  # Of the primary's extent.
_CEILING = 1.05  # The sill that normal scores may have without penalty.
_OWN_SHARE = 1e-4  # What a variable that repeats others gets to itself, to keep systems solvable.


def fit_table(table: SiteTable, steering: Steering) -> Model:
    """Fit a valid model to every variable of a table."""
    # The matrices are small, so more threads only slow it down and change the rounding.
    with one_thread():
        return _fit(table, steering)


def _fit(table: SiteTable, steering: Steering) -> Model:
    vectors, length, deviations = standardize(table)
    overlap = Overlap(vectors, len(table.names))
    _check_support(overlap, table)
    kept, spread = overlap.basis()
    _warn_of_repeats(table.names, kept, spread)
    repeats = np.setdiff1d(np.arange(len(spread)), kept)
    axes = steering.axes(table.space)
    vectors = [
        replace(part, positions=rounded(part.positions @ axes.T))
        for vector in vectors
        if len((part := vector.only(kept)).site)
    ]
    nuggets = _nuggets(steering, table, deviations, kept)

    mixture = _fit_standardized(vectors, table, kept, steering, length, nuggets)
    sills = spread @ mixture.sills @ spread.T
    sills[:, repeats, repeats] *= 1 + _OWN_SHARE
    mixture = replace(mixture, sills=sills * np.outer(deviations, deviations))
    return steering.model(mixture, length, table.space, table.names)


def _fit_standardized(
    raw: Sequence[DataVector],
    table: SiteTable,
    kept: list[int],
    steering: Steering,
    length: float,
    nuggets: np.ndarray | None,
) -> Mixture:
    """Fit the ranges to tamed data, and then the sills to the data as they are."""
    count, kind, names = len(kept), steering.kind, [table.names[index] for index in kept]
    primaries = sum(index < table.primaries for index in kept)
    taming = Taming(raw, np.array([_is_rare_event(table.values[index]) for index in kept]))
    vectors, trials = taming.vectors, steering.trials(length, table.space)
    overlap = Overlap(vectors, count)
    geometry = recipe.find_geometry(vectors, steering.deformations(table.space))
    if table.scores:
        geometry = replace(geometry, ceiling=_CEILING)
    if len(table.names) > MOST_JOINT:
        slots = Chain(vectors, primaries, kind).structures(trials, geometry)
        _warn_of_weak_links(overlap, names, overlap.evidence)
        return Chain(raw, primaries, kind).fit(slots, geometry)

    first = overlap.sites([0])
    shared = overlap.sites(range(count)) >= max(first / 2, min(_FEW, first))
    estimator = Estimator(vectors, overlap.correlations(), geometry, nuggets)
    if trials:
        mixture = recipe.fit_best(estimator, trials, kind, shared)
    else:
        mixture = recipe.fit_default(vectors, estimator, kind, primaries, shared)
    _warn_of_weak_links(
        overlap, names, lambda index: recipe.cross_evidence(mixture, estimator.likelihood, index)
    )
    if not taming.changed:
        return mixture
    whole = Estimator(raw, Overlap(raw, count).correlations(), geometry, nuggets)
    refitted = recipe.fit_once(whole, frozen(mixture), kind, shared)
    if kind != "lmc" or nuggets is not None:
        return refitted  # Nothing can be added to sills that are tied or fixed.
    return taming.restore(mixture, refitted)


def _nuggets(
    steering: Steering, table: SiteTable, deviations: np.ndarray, kept: list[int]
) -> np.ndarray | None:
    """Standardise the fixed nuggets of the `kept` variables."""
    if steering.nuggets is None:
        return None
    if len(table.names) > MOST_JOINT:
        raise CokrigeError(
            f"nugget can be fixed for up to {MOST_JOINT} variables, and there are "
            f"{len(table.names)}; leave it out, or use fit_variogram, which takes any number."
        )
    for index in np.flatnonzero(~np.isnan(steering.nuggets)):
        name, nugget, variance = table.names[index], steering.nuggets[index], deviations[index] ** 2
        if index not in kept:
            raise CokrigeError(
                f"{name!r} is a linear function of other variables, so its nugget follows from "
                "theirs; fix theirs instead."
            )
        if nugget > 2 * variance:
            raise CokrigeError(
                f"The nugget of {nugget:g} for {name!r} is far above its variance of "
                f"{variance:.3g}; give it as a variance, of the transformed values if there is a "
                "transform."
            )
    return (steering.nuggets / deviations**2)[kept]


def _is_rare_event(values: np.ndarray) -> bool:
    """Tell whether nearly all values are one, so that the rest are the signal and no outliers."""
    known = values[~np.isnan(values)]
    return bool(np.mean(known == np.median(known)) > 0.9)


def _check_support(overlap: Overlap, table: SiteTable) -> None:
    """Refuse a variable whose cross-covariances nothing in the data could show."""
    first = table.names[0]
    for index, name in enumerate(table.names[1:], start=1):
        distances = np.concatenate([overlap.nearest(*pair)[1] for pair in ((0, index), (index, 0))])
        if np.count_nonzero(distances < _NEAR) < 6:
            raise TooFewError(
                f"{name!r} is measured at hardly any place near those of {first!r}, so their "
                "cross-covariance can't be estimated; measure both at some of the same places, "
                f"leave {name!r} out, or give model=, such as xck.Model.markov1(...)."
            )
    if (count := overlap.sites([0])) < _FEW:
        warn(
            f"{first!r} has only {count} usable samples, so its fitted model is little more than "
            "a guess; give model= if you know one."
        )


def _warn_of_repeats(names: tuple[str, ...], kept: list[int], spread: np.ndarray) -> None:
    for index, name in enumerate(names):
        if index not in kept:
            sources = [
                repr(names[k]) for k, s in zip(kept, spread[index], strict=True) if abs(s) > 1e-3
            ]
            warn(
                f"{name!r} is a linear function of {' and '.join(sources)} at the samples, and is "
                "modelled as one; unless it is known at other places, it adds nothing and can be "
                "left out."
            )


def _warn_of_weak_links(
    overlap: Overlap, names: list[str], evidence: Callable[[int], float]
) -> None:
    for index, name in enumerate(names[1:], start=1):
        count = overlap.sites([0, index])
        if count < min(_FEW, overlap.sites([0])) and evidence(index) < 4:
            warn(
                f"{name!r} shares {count} site(s) with {names[0]!r}, and nearby sites show no "
                "clear link, so the fitted cross sills are small and uncertain; measure "
                "both at more of the same places, or give model=."
            )
