"""The mean of a block's values, where it is their scores that are Gaussian.

The estimate is the mean of the estimates at the block's points, which share its neighbours. Its
error follows a local discrete Gaussian model: given the block's mean score, the scores within it
are Gaussian, with the spread that those point estimates and their errors have.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from xcokrige._core.job.job import Job
from xcokrige._core.job.steps import Cells, Normal
from xcokrige._core.job.support import modes_of
from xcokrige._core.job.transforms import Transform, Transformed
from xcokrige._core.solver.solving import factorise, solve
from xcokrige._core.solver.system import System
from xcokrige._kernels.arguments import Results
from xcokrige._models import Nugget

_NODES = np.linspace(-6.0, 6.0, 41)  # The trapezoid rule, which a score table's kinks suit.
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_OUTER = np.polynomial.hermite_e.hermegauss(12)  # For a function that the inner rule has smoothed.
_FAR, _HALVINGS = 7.0, 24
_TINY = 1e-150


def nugget_of(job: Job) -> np.ndarray:
    """Each variable's nugget."""
    sills = [sill.diagonal() for shape, sill in job.model.structures if isinstance(shape, Nugget)]
    return sum(sills, np.zeros(job.variables))


def each_point(system: System) -> Iterator[System]:
    """The system, for one of its blocks' points at a time. That has no nugget either."""
    targets = system.targets._replace(pairs=np.zeros((1, 2), np.int32), pair_share=np.ones(1))
    for point in targets.points:
        yield replace(system, targets=targets._replace(points=point[None].copy()))


def expected(
    values: Transformed, mean: np.ndarray, variance: np.ndarray, weights: np.ndarray = _WEIGHTS
) -> np.ndarray:
    """The mean of the values whose scores have some mean and variance."""
    deviation, total = np.sqrt(variance), np.zeros((*weights.shape[1:], len(mean)))
    for node, weight in zip(_NODES, weights, strict=True):
        found = values.transform.backward(mean + node * deviation, values.index)
        total += np.multiply.outer(weight, found)
    return total


@dataclass(frozen=True, eq=False)
class BlockMean:
    """A block whose scores are `centre` + `deviation` × z + ε, with Var ε = `within`.

    z is standard normal and common to the block, and the block's mean is that over all ε.
    """

    values: Transformed
    estimate: np.ndarray
    centre: np.ndarray
    deviation: np.ndarray
    within: np.ndarray

    @property
    def normal(self) -> Normal:
        return self.values.normal

    def _at(self, z: float | np.ndarray) -> np.ndarray:
        return expected(self.values, self.centre + z * self.deviation, self.within)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        found, weights = np.array([self._at(z) for z in _OUTER[0]]), _OUTER[1] / _OUTER[1].sum()
        return self.estimate, weights @ (found - weights @ found) ** 2

    def quantile(self, share: float) -> np.ndarray:
        return self._at(ndtri(share))

    def exceedance(self, threshold: float) -> np.ndarray:
        z = np.zeros(len(self.centre))
        for halving in range(1, _HALVINGS + 1):
            z += np.where(self._at(z) > threshold, -_FAR, _FAR) / 2**halving
        certain = np.abs(z) > _FAR * (1 - 2 / 2**_HALVINGS)
        return np.where(np.isnan(self.centre), np.nan, np.where(certain, z < 0, ndtr(-z)))


def _unknown_pattern(modes: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Half the variance that is left in the scores' mean square about the block's mean.

    The data are taken to show each wave, of variance λ, through a white noise N that leaves
    λN / (λ + N) of it unknown, and `error` in all.
    """
    noise = np.geomspace(1e-9, 1e3, 97)[:, None] * (modes.sum() + _TINY)
    known = modes**2 / (modes + noise)
    return np.interp(error, (modes - known).sum(axis=1), (modes**2 - known**2).sum(axis=1), 0.0)


class Scores(NamedTuple):
    """The mean scores of some blocks, and the transform that is still to be undone."""

    normal: Normal
    transform: Transform
    cells: Cells


class _Sums:
    """Adds up the points of the blocks of one quantity in one slice, in the scores' units.

    Undoing a transform may itself move and stretch a point's scores, as piled values do.
    """

    def __init__(self, scores: Scores, job: Job, block: Results, q: int, row: int) -> None:
        self.scores, self.block, self.q, self.row = scores, block, q, row
        # What the steps that are undone already did to variances.
        self.scale = (scores.normal.sill - scores.normal.spread) / job.model.sill[q, q]
        self.nugget = nugget_of(job)[q] * self.scale
        self.sums = np.zeros((7, len(block.variance[q])))

    def add(self, point: Results, share: float) -> None:
        block, q, (normal, transform, cells) = self.block, self.q, self.scores
        step = (point.estimate[q, self.row] - block.estimate[q, self.row]) * np.sqrt(self.scale)
        error = (point.variance[q] - block.variance[q]) * self.scale
        explained = (point.explained[q] - block.explained[q]) * self.scale
        variance = np.maximum(normal.variance + error + self.nugget + normal.within, 0.0)
        own = Normal(
            normal.mean + step, variance, normal.explained - normal.within + explained, normal.sill
        )
        values = transform.undo(own, cells)
        step, stretched = values.normal.mean - normal.mean, values.normal.variance
        mean = expected(values, values.normal.mean, stretched)
        parts = values.moments()[0], mean, step, step**2, error, variance, stretched
        self.sums += share * np.array(parts)

    def finish(self, modes: np.ndarray) -> BlockMean:
        estimate, true_mean, step, square, error, variance, stretched = self.sums
        normal, transform, cells = self.scores
        values, middle = transform.undo(normal, cells), normal.mean + step
        stretch, spread = stretched / np.maximum(variance, _TINY), np.maximum(square - step**2, 0.0)
        total = stretched + spread
        hermite = _WEIGHTS[:, None] * np.column_stack([_NODES**0, _NODES, _NODES**2 - 1])

        # The point estimates aren't Gaussian. Newton's method moves the centre to their true mean.
        centre, reach = middle, np.sqrt(spread)
        for _ in range(3):
            mean, first, second = expected(values, centre, total, hermite)
            centre = centre + (true_mean - mean) * np.sqrt(total) / np.maximum(first, _TINY)
            centre = np.clip(centre, middle - reach, middle + reach)

        # Where the transform is curved, how much the scores vary within a block moves its mean too.
        curvature = (second / np.maximum(first, _TINY)).clip(-1e6, 1e6) ** 2
        unknown = _unknown_pattern(modes * self.scale, error) * stretch**2
        more = curvature / np.maximum(2 * total, _TINY) * unknown
        more = np.minimum(more, stretch * np.maximum(error, 0.0) + spread)
        common = np.minimum(stretch * normal.variance + more, total)
        return BlockMean(values, estimate, centre, np.sqrt(common), total - common)


def block_means(
    system: System,
    block: Results,
    scores: Mapping[tuple[int, int], Scores],
    factor: np.ndarray | None,
) -> dict[tuple[int, int], BlockMean]:
    """Turn the blocks' mean `scores`, by quantity and row, into their mean values."""
    job, factor = system.job, factorise(system) if factor is None else factor
    sums = {key: _Sums(own, job, block, *key) for key, own in scores.items()}
    for single in each_point(system):
        point = solve(single, factor)
        for own in sums.values():
            own.add(point, 1 / len(system.targets.points))
    assert job.block is not None
    modes = modes_of(job.model, job.space, job.block)
    return {key: own.finish(modes[key[0]]) for key, own in sums.items()}
