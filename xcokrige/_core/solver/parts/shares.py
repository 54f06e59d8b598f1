"""Undo the log-ratios of a system's estimates, all parts together.

A block's estimate is the mean of the estimates at its points, which share its neighbours.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xcokrige._core.job.job import Job, Quantities
from xcokrige._core.job.parts import parts_of
from xcokrige._core.job.steps import Normal, undo
from xcokrige._core.solver.block_means import each_point
from xcokrige._core.solver.parts.logistic import marginals, of_a_mean, share_moments, slopes_of
from xcokrige._core.solver.solving import factorise, solve
from xcokrige._core.solver.system import System
from xcokrige._kernels.arguments import Results
from xcokrige._models import Nugget


class _Ratios(NamedTuple):
    """The `mean` (parts, cells) of log-ratios, and the `covariance` (parts, parts, cells)."""

    mean: np.ndarray
    covariance: np.ndarray

    def take(self, order: np.ndarray, cells: np.ndarray) -> "_Ratios":
        return _Ratios(
            self.mean[np.ix_(order, cells)], self.covariance[np.ix_(order, order, cells)]
        )


@dataclass(frozen=True, eq=False)
class _Whole:
    """The parts at those `cells` that have an estimate, in the order of their names."""

    job: Job
    total: float
    cells: np.ndarray
    ratios: _Ratios
    moments: tuple[np.ndarray, np.ndarray]

    @cached_property
    def marginals(self) -> dict[str, np.ndarray]:
        thresholds = tuple(level / self.total for level in self.job.outputs.thresholds)
        return marginals(*self.ratios, self.job.outputs.quantiles, thresholds)


@dataclass(frozen=True, eq=False)
class Share:
    """The distribution of one part of a whole, whose log-ratio is `ratio`."""

    whole: _Whole
    rank: int
    ratio: Normal

    def _everywhere(self, values: np.ndarray) -> np.ndarray:
        found = np.full(len(self.ratio.mean), np.nan)
        found[self.whole.cells] = values
        return found

    @property
    def normal(self) -> Normal:
        return self.ratio

    def log_odds(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of ln(part / rest)."""
        mean, variance = (self.whole.marginals[name][self.rank] for name in ("score", "spread"))
        return self._everywhere(mean), self._everywhere(variance)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        (first, second), total, own = self.whole.moments, self.whole.total, self.rank
        return self._everywhere(total * first[own]), self._everywhere(total**2 * second[own, own])

    def quantile(self, share: float) -> np.ndarray:
        index = self.whole.job.outputs.quantiles.index(share)
        return self.whole.total * self._everywhere(
            self.whole.marginals["quantiles"][self.rank, index]
        )

    def exceedance(self, threshold: float) -> np.ndarray:
        index = self.whole.job.outputs.thresholds.index(threshold)
        return self._everywhere(self.whole.marginals["exceedance"][self.rank, index])


def _covariance(system: System, results: Results, factor: np.ndarray | None) -> np.ndarray:
    """That of the log-ratios' errors. Since those sum to 0, up to three variances tell it."""
    job, own = system.job, results.variance
    first, second = np.triu_indices(len(own), 1)
    if len(own) <= 3:
        ratios = 2 * (own[first] + own[second]) - (len(own) == 3) * own[::-1][: len(first)]
    else:
        weights = np.eye(job.variables)[first] - np.eye(job.variables)[second]
        pairs = replace(job, quantities=Quantities.combining(weights, job.model))
        ratios = solve(replace(system, job=pairs), factor).variance
    found = np.zeros((len(own), *own.shape))
    found[first, second] = found[second, first] = -ratios / 2
    found -= found.mean(axis=0)
    return found - found.mean(axis=1, keepdims=True)


def _diagonal(variances: list[np.ndarray]) -> np.ndarray:
    return np.eye(len(variances))[..., None] * np.array(variances)


def within_a_block(job: Job, trends: list[np.ndarray]) -> np.ndarray:
    """The covariance that a block's points lack: the nugget, and how its `trends` vary in it."""
    nuggets = [sill for shape, sill in job.model.structures if isinstance(shape, Nugget)]
    nugget, count = sum(nuggets, np.zeros_like(job.model.sill)), len(trends)
    return nugget[:count, :count, None] + _diagonal(trends) * count / (count - 1)


def _with_trends(system: System, results: Results, row: int) -> list[Normal]:
    """Undo all that was done to each log-ratio."""
    job, cells, found = system.job, system.tile.cells(system.rows[row]), []
    for q, weights in enumerate(job.quantities.means):
        sill = weights @ job.model.sill @ weights
        normal = Normal(results.estimate[q, row], results.variance[q], results.explained[q], sill)
        found.append(undo(job.steps[q][1:], normal, cells).normal)
    return found


def shares(
    system: System, results: Results, factor: np.ndarray | None
) -> Iterator[tuple[tuple[int, int], Share]]:
    """Give the distribution of each part, in each of the system's slices."""
    job, parts = system.job, parts_of(system.job.steps)
    count, rows = len(parts), range(len(system.rows))
    if factor is None and (job.block or count > 3):
        factor = factorise(system)
    order = np.argsort([part.rank for part in parts])
    errors, normals = (
        _covariance(system, results, factor),
        [_with_trends(system, results, i) for i in rows],
    )
    means = np.array([[normal.mean for normal in own] for own in normals])
    # Each part has its own trend, and their errors are taken to be independent.
    trends = [
        _diagonal([n.variance - results.variance[q] for q, n in enumerate(own)]) for own in normals
    ]
    cells = [
        np.flatnonzero(np.isfinite(means[i] + errors[0] + trends[i][0]).all(axis=0)) for i in rows
    ]
    ratios = [_Ratios(means[i], errors + trends[i]).take(order, cells[i]) for i in rows]
    if job.block:
        for i, own in enumerate(normals):
            trends[i] += within_a_block(job, [n.within + np.zeros(len(n.mean)) for n in own])
        sums = [np.zeros((count + 1, count, len(own))) for own in cells]
        for single in each_point(system):
            point = solve(single, factor)
            steps, errors = point.estimate - results.estimate, _covariance(single, point, factor)
            for i in rows:
                at = _Ratios(means[i] + steps[:, i], errors + trends[i]).take(order, cells[i])
                first, second = share_moments(*at)
                sums[i] += np.vstack([first[None], slopes_of(first, second)]) / len(
                    system.targets.points
                )
        ratios = [_Ratios(*of_a_mean(*ratios[i], sums[i][0], sums[i][1:])) for i in rows]
    for i in rows:
        first, second = share_moments(*ratios[i])
        moments = sums[i][0] if job.block else first, second
        whole = _Whole(job, parts[0].high, cells[i], ratios[i], moments)
        for q, part in enumerate(parts):
            yield (q, i), Share(whole, part.rank, normals[i][q])
