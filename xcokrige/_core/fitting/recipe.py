"""Which fits are made, and how they are combined. Variables and distances are standardised."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from xcokrige._core.fitting.estimation import NUGGET, Estimator, Slot
from xcokrige._core.fitting.objective.likelihood import Likelihood
from xcokrige._core.fitting.objective.mixture import Mixture
from xcokrige._core.fitting.objective.parameters import Geometry
from xcokrige._core.fitting.regression import Regression, extended
from xcokrige._core.fitting.simplify import simplify
from xcokrige._core.fitting.vector import DataVector, spacing
from xcokrige._models import Cubic, Exponential, Gaussian, Matern, Spherical, Structure

ROUGH = (Spherical(1.0), Exponential(1.0))
SMOOTH = (Cubic(1.0), Matern(1.0, nu=1.5))
SMOOTH_EVIDENCE = 6.0  # The deviance that smooth structures must gain over rough ones.
STRETCH_EVIDENCE = 6.0  # That which a vertical stretch must gain over none.
PLAINLY = 3.0  # Standard errors by which one model must predict better to outweigh the other.


def _nested(kind: Structure) -> list[Slot]:
    return [NUGGET, Slot(kind), Slot(kind)]


def find_geometry(vectors: Sequence[DataVector], deformations: tuple[str, ...]) -> Geometry:
    """In 3-D, find roughly how much shorter the primary's vertical range is than the others.

    Ratios of hundreds are common in layered ground, and decide which data are neighbours.
    """
    if "vertical" not in deformations:
        return Geometry(deformations, spacing(vectors))
    primary, scores = _first(vectors), {}
    for stretch in (1.0, 1 / 4, 4.0, 16.0, 64.0, 256.0, 1024.0):
        geometry = Geometry((), spacing(primary, stretch), stretch)
        _, value = Estimator(primary, np.eye(1), geometry).fit([NUGGET, Slot(ROUGH[1])])
        scores[geometry] = value + (stretch != 1) * STRETCH_EVIDENCE
        if stretch > 4 and scores[geometry] > min(scores.values()) + 3 * STRETCH_EVIDENCE:
            break
    return replace(min(scores, key=scores.__getitem__), deformations=deformations)


def _first(vectors: Sequence[DataVector]) -> list[DataVector]:
    return [vector.only([0]) for vector in vectors if (vector.variable == 0).any()]


def _others(vectors: Sequence[DataVector], count: int) -> list[DataVector]:
    return [vector.only(range(1, count)) for vector in vectors if vector.variable.any()]


def choose_family(estimator: Estimator) -> tuple[Structure, Structure]:
    """Take rough structures, unless the variables are plainly smooth."""
    rough, smooth = (estimator.fit(_nested(family[1]))[1] for family in (ROUGH, SMOOTH))
    return SMOOTH if smooth < rough - SMOOTH_EVIDENCE else ROUGH


def _fit_level(estimator: Estimator, slots: Sequence[Slot]) -> Mixture:
    """Fit some structures. If smooth ones press on the ceiling, try a Gaussian as the last.

    It alone can be very smooth at short lags and yet level off soon after.
    """
    fits = [estimator.fit(slots)]
    highest = np.diag(fits[0][0].sills.sum(axis=0)).max()
    if slots[-1].kind.is_smooth and highest > estimator.geometry.ceiling:
        fits.append(estimator.fit([*slots[:-1], Slot(Gaussian(1.0))]))
    return min(fits, key=lambda found: found[1])[0]


def fit_once(estimator: Estimator, slots: Sequence[Slot], kind: str, shared: bool) -> Mixture:
    """Fit one model.

    If few sites are `shared`, the data's own correlations are a poor guide, so the fit is
    repeated with the correlations that it found.
    """
    mixture, _ = estimator.fit(slots, kind)
    if not shared:
        total = mixture.sills.sum(axis=0)
        size = np.sqrt(np.diag(total))
        estimator.reference = 0.99 * total / np.outer(size, size) + 0.01 * np.eye(len(size))
        mixture, _ = estimator.fit(slots, kind)
    return mixture


def fit_best(
    estimator: Estimator, trials: Sequence[Sequence[Slot]], kind: str, shared: bool
) -> Mixture:
    """Fit each list of structures, and take the likeliest model."""
    fits = [fit_once(estimator, slots, kind, shared) for slots in trials]
    return min(fits, key=estimator.likelihood.deviance)


def fit_default(
    vectors: Sequence[DataVector], estimator: Estimator, kind: str, primaries: int, shared: bool
) -> Mixture:
    """Fit a model whose structures are not given."""
    geometry = estimator.geometry
    compact, decaying = family = choose_family(Estimator(_first(vectors), np.eye(1), geometry))
    if estimator.nuggets is not None:
        return fit_best(estimator, [_nested(compact), _nested(decaying)], kind, shared)
    if kind != "lmc":
        return fit_once(estimator, _nested(decaying), kind, shared)
    # Two fits that err in different ways, averaged, are safer than the better of them.
    reference, choices = estimator.reference, [[compact], [decaying]]
    if primaries == 1 and shared and len(reference) > 1:
        # Terrain and distances are often far smoother than what is sampled.
        others = Estimator(_others(vectors, len(reference)), reference[1:, 1:], geometry)
        theirs = SMOOTH if family is SMOOTH else choose_family(others)
        first = _fit_level(estimator, [NUGGET, Slot(compact), Slot(theirs[0])])
        secondaries = _fit_level(others, _nested(theirs[1]))
        second = _regression_form(vectors, geometry, decaying, secondaries)
        choices = choices if theirs is family else [[decaying, theirs[1]]]
        if Gaussian(1.0) in secondaries.kinds:
            choices = [[decaying, Gaussian(1.0)]]
    else:
        first = fit_once(estimator, _nested(compact), kind, shared)
        second = _fit_level(estimator, _nested(decaying))
        if Gaussian(1.0) in second.kinds:
            return second  # Fewer structures would match its variogram, but not its smoothness.
    share = _share_of_first(first, second, estimator.likelihood) if primaries == 1 else 0.5
    average = replace(first, sills=share * first.sills)
    average += replace(second, sills=(1 - share) * second.sills)
    if primaries == 1 and len(estimator.reference) > 1:
        average = _shrink_cross_sills(average, estimator.likelihood)
    return simplify(average, choices, geometry)


def _share_of_first(first: Mixture, second: Mixture, likelihood: Likelihood) -> float:
    """Give about a half, unless one model plainly predicts the primary better.

    A very smooth secondary, such as a distance, can bend shared ranges to its own needs.
    """
    gain = likelihood.held_out_errors(second) ** 2 - likelihood.held_out_errors(first) ** 2
    score = gain.sum() / np.sqrt(gain @ gain + 1e-12)
    return float(np.clip(expit((score / PLAINLY) ** 3), 0.02, 0.98))


def _regression_form(
    vectors: Sequence[DataVector], geometry: Geometry, kind: Structure, secondaries: Mixture
) -> Mixture:
    """Fit primary = β · secondaries + an independent residual, given the secondaries' own model."""
    count = 1 + secondaries.sills.shape[1]
    regression = Regression(vectors, 0, range(1, count), count)
    slopes, errors, residual = regression.fit(_nested(kind), geometry)
    own = np.eye(count)[:, :1]
    return replace(secondaries, sills=extended(secondaries.sills, slopes, errors)) + replace(
        residual, sills=own @ residual.sills @ own.T
    )


def cross_evidence(mixture: Mixture, likelihood: Likelihood, variable: int) -> float:
    """Find how much the deviance rises if one variable is made independent of the others."""
    alone = np.arange(likelihood.count) == variable
    apart = replace(mixture, sills=mixture.sills * (alone[:, None] == alone))
    return max(likelihood.deviance(apart) - likelihood.deviance(mixture), 0.0)


def _shrink_cross_sills(mixture: Mixture, likelihood: Likelihood) -> Mixture:
    """Trust the primary's cross sills as far as they beat what chance alone would gain."""
    evidence = cross_evidence(mixture, likelihood, 0)
    trust = (evidence + 0.1) / (evidence + 0.1 + likelihood.count - 1)
    primary = np.arange(likelihood.count) == 0
    return replace(mixture, sills=mixture.sills * np.where(primary[:, None] == primary, 1, trust))
