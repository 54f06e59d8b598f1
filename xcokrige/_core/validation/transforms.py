"""Which transform predicts held-out samples best.

A fit for each would cost several times the job's own. So each gets the best of a small family of
isotropic models, whose eigenvectors all share, and is scored by leave-one-out in the data's units.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from xcokrige._core.job.piles import Piled
from xcokrige._core.job.steps import Normal
from xcokrige._core.job.transforms import Transform
from xcokrige._core.slices.censoring import Censored, impute
from xcokrige._core.solver.blas import one_thread
from xcokrige._core.validation.crps import crps

FEWEST = 8
"""Samples in a slice, for their errors to say anything."""

_SITES, _SITES_IN_A_STACK, _SLICES = 500, 120, 40
_RANGES = np.array([0.02, 0.06, 0.2, 0.6, 2.0])  # As shares of the samples' extent.
_NUGGETS = np.array([0.01, 0.05, 0.2, 0.6, 2.0, 10.0])  # As shares of the structure's sill.


class _Misses(NamedTuple):
    """Errors (models, candidates, n), and their variances (models, n) at unit sill."""

    error: np.ndarray
    variance: np.ndarray


def _leave_one_out(positions: np.ndarray, scores: np.ndarray, extent: float) -> _Misses:
    """Krige each of scores (candidates, n) from the others: e = A z / diag A."""
    distance, errors, variances = cdist(positions, positions), [], []
    for share in _RANGES:
        levels, axes = np.linalg.eigh(np.exp(-3 * distance / (share * extent)))
        for nugget in _NUGGETS:
            weighted = axes / (levels + nugget)
            ones = weighted @ axes.sum(axis=0)
            diagonal = (weighted * axes).sum(axis=1) - ones**2 / ones.sum()
            product = scores @ axes @ weighted.T - np.outer(scores @ ones, ones / ones.sum())
            errors.append(product / diagonal)
            variances.append(1 / diagonal)
    return _Misses(np.array(errors), np.array(variances))


def _imputed(
    positions: np.ndarray, scores: np.ndarray, censored: Censored, extent: float, model: int
) -> Normal:
    """Leave one out, where piled samples have scores of their own, as in a stack they will."""
    share, nugget = _RANGES[model // len(_NUGGETS)], _NUGGETS[model % len(_NUGGETS)]
    covariance = np.exp(-3 * cdist(positions, positions) / (share * extent))
    inverse = np.linalg.inv(covariance + nugget * np.eye(len(scores)))
    inverse -= np.outer(inverse.sum(axis=0), inverse.sum(axis=0)) / inverse.sum()
    weight = np.sqrt(inverse.diagonal())
    scores, _, scale = impute(scores, censored, lambda own: inverse @ own / weight, weight)
    return Normal(scores - inverse @ scores / weight**2, scale / weight**2, np.zeros(1), 0.0)


def _some(values: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Choose a bounded number of the slices that vary, and of the sites of each."""
    rows = [row[~np.isnan(row)] for row in values]
    usable = [i for i, row in enumerate(rows) if len(row) >= FEWEST and np.ptp(row) > 0]
    usable = usable[:: -(-len(usable) // _SLICES) or 1]
    # Sites come in the order of their places, and NumPy never changes this generator's stream.
    order = np.random.RandomState(0).permutation(values.shape[1])
    most = _SITES if len(usable) < 4 else _SITES_IN_A_STACK
    return [(i, order[~np.isnan(values[i, order])][:most]) for i in usable]


@one_thread()
def losses(
    positions: np.ndarray, values: np.ndarray, candidates: Sequence[Transform | None]
) -> np.ndarray | None:
    """Give the CRPS and RMSE (2, candidates) on values (slices, n), if there are enough."""
    runs, extent = [], float(np.linalg.norm(np.ptp(np.percentile(positions, [2, 98], axis=0), 0)))
    for index, sites in _some(values):
        own = values[index, sites]
        scores = np.array([t.forward(own, index) if t else own for t in candidates])
        runs.append(
            (index, sites, own, scores, _leave_one_out(positions[sites], scores, extent or 1.0))
        )
    if not runs:
        return None
    deviance = sum(
        np.log(np.mean(e**2 / v[:, None], axis=2)) * e.shape[2] + np.log(v).sum(axis=1)[:, None]
        for *_, (e, v) in runs
    )
    total = np.zeros((2, len(candidates)))
    for number, (transform, model) in enumerate(
        zip(candidates, np.argmin(deviance, 0), strict=True)
    ):
        for index, sites, own, scores, (errors, variances) in runs:
            error, variance = errors[model, number], variances[model]
            variance = variance * np.mean(error**2 / variance)
            sill = max(float(scores[number].var()), float(variance.max()))
            normal = Normal(scores[number] - error, variance, sill - variance, sill)
            if isinstance(transform, Piled):
                censored = Censored.in_slice(transform, index, own, scores[number])
                if len(values) > 1 and censored.side.any():
                    normal = _imputed(
                        positions[sites], scores[number], censored, extent or 1.0, model
                    )
                else:
                    normal = transform.behind(normal, index)
            estimate = transform.moments(normal, index)[0] if transform else normal.mean
            total[0, number] += crps(own, normal.mean, normal.variance, transform, index, 41).sum()
            total[1, number] += np.sum((estimate - own) ** 2)
    return total ** np.array([[1.0], [0.5]])
