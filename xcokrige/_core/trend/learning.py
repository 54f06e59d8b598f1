"""From samples with their covariates to a trend, and what it says of each covariate."""

from dataclasses import replace
from typing import Any

import numpy as np

from xcokrige._core.data.space import Space
from xcokrige._core.solver.blas import one_thread
from xcokrige._core.trend.encoding import Encoding, encode
from xcokrige._core.trend.learned import Learned
from xcokrige._core.trend.learners import Blend, Cancelling, Regressor, learn_blend
from xcokrige._core.trend.novelty import find_novelty
from xcokrige._core.trend.prior import Encoded, design_of
from xcokrige._core.trend.rows import Rows, axes_of
from xcokrige._errors import TooFewError, require
from xcokrige._progress import counting, step

FEWEST = 8
_STACK, _REGRESSOR_STACK = 3000, 100_000  # Rows that are taken from slices.
_REFERENCE, _SHUFFLES, _LEVELS = 400, 3, 25
_FOLDS = 10


def learn_trend(
    samples: Rows, categorical: list[bool], space: Space, how: Any, stacked: bool = False
) -> Learned:
    """Learn a trend. `how` is "auto", "linear", or a regressor of scikit-learn's kind."""
    ours = isinstance(how, str)
    covered = samples.take(~np.isnan(samples.covariates).all(axis=1)).ordered()
    if len(covered) < FEWEST:
        raise TooFewError(
            f"Only {len(covered)} sample(s) have covariates, and a trend needs at least {FEWEST}; "
            "check that the covariates cover the samples, or leave covariates out."
        )
    varied = covered.thinned(_STACK if ours else _REGRESSOR_STACK)
    samples = varied if len(varied) else covered
    positions, random = space.embed(samples.coords), np.random.default_rng(0)
    learner: Blend | Regressor | None = None
    offsets, cancelling = np.zeros(len(samples)), Cancelling()
    # More threads would change the rounding, and with it the job's identity.
    with counting("Learning a trend"), one_thread():
        linear = ours and how == "linear"
        encoding = encode(samples.covariates.T, categorical, positions, axes_of(space), linear)
        if len(varied):
            design, unit = design_of(samples, positions, encoding)
            if ours:
                learner, offsets, cancelling = learn_blend(design, encoding, unit, linear, stacked)
            else:
                learner, offsets = _fit_regressor(how, design, encoding, samples.values)
        keys, first = np.unique(samples.keys()[: len(samples) * offsets.any()], return_index=True)
        learned = Learned(
            space=space,
            encoding=encoding,
            learner=learner,
            cancelling=cancelling,
            novelty=None,
            level=float(samples.values.mean()),
            spread=0.0,
            effects=np.zeros(len(categorical)),
            keys=keys,
            offsets=offsets[first],
            reference=samples.take(np.sort(random.permutation(len(samples))[:_REFERENCE])),
            stacked=stacked,
            samples=len(samples),
        )
        if learner is None:
            return learned
        spread, effects = _shuffle(learned)
        novelty = find_novelty(encoding, design.features, shares_of(effects))
    return replace(learned, novelty=novelty, spread=spread, effects=effects)


def _fit_regressor(
    regressor: Any, design: Encoded, encoding: Encoding, values: np.ndarray
) -> tuple[Regressor, np.ndarray]:
    """Fit copies of a regressor: one to all samples, and one without each fold of the sites."""
    blank = require("sklearn.base", "sklearn", "A regressor as the trend").clone(
        regressor, safe=False
    )
    settings = blank.get_params() if hasattr(blank, "get_params") else {}
    if unseeded := [k for k, v in settings.items() if k.endswith("random_state") and v is None]:
        blank.set_params(**dict.fromkeys(unseeded, 0))  # Or no two calls would be one job.
    table = np.ascontiguousarray(design.columns[:, encoding.owner < len(encoding.classes)])

    def fitted(rows: np.ndarray) -> Regressor:
        copy = require("sklearn.base", "sklearn", "A regressor").clone(blank, safe=False)
        copy.fit(table[rows], values[rows])
        step()
        return Regressor(copy, float(values.mean()))

    site = np.unique(design.places, axis=0, return_inverse=True)[1].ravel()
    folds = np.random.default_rng(0).permutation(site.max() + 1)[site] % _FOLDS
    whole = fitted(folds >= 0)
    offsets = -whole.predict(encoding, design.columns.T).mean
    for fold in np.unique(folds):
        held = folds == fold
        offsets[held] += fitted(~held).predict(encoding, design.columns[held].T).mean
    return whole, offsets


def _shuffle(learned: Learned) -> tuple[float, np.ndarray]:
    """Give the trend's variance, and how far it moves when each covariate is shuffled."""
    reference, random = learned.reference, np.random.default_rng(0)
    values, coords = (
        np.tile(reference.covariates.T, _SHUFFLES),
        np.tile(reference.coords, (_SHUFFLES, 1)),
    )
    trend, order, effects = learned.at(values, coords).mean, random.permutation(len(coords)), []
    for i in range(len(values)):
        shuffled = values.copy()
        shuffled[i] = values[i, order]
        effects.append(np.sqrt(np.mean((learned.at(shuffled, coords).mean - trend) ** 2) / 2))
    return float(trend.var()), np.array(effects)


def shares_of(effects: np.ndarray) -> np.ndarray:
    """Each covariate's share of the variance of all effects; 0 if there are none."""
    return effects**2 / ((effects**2).sum() or 1.0)


def effect_of(learned: Learned, covariate: int) -> tuple[np.ndarray, np.ndarray]:
    """Give values of a covariate, and the trend's mean if all samples had each."""
    reference, levels = learned.reference, learned.encoding.classes[covariate]
    if not len(levels):
        own = reference.covariates[:, covariate]
        own = np.sort(own[~np.isnan(own)])
        levels = np.unique(own[np.linspace(0, len(own) - 1, min(_LEVELS, len(own))).astype(int)])
    values = np.tile(reference.covariates.T, len(levels))
    values[covariate] = np.repeat(levels, len(reference))
    trend = learned.at(values, np.tile(reference.coords, (len(levels), 1))).mean
    return levels, learned.level + trend.reshape(len(levels), len(reference)).mean(axis=1)
