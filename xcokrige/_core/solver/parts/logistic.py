"""The logistic-normal law, of shares whose log-ratios are Gaussian. Cells are the last axis."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert
from scipy.special import expit, logit, ndtr, ndtri

from xcokrige._core.job.parts import shares_of
from xcokrige._core.job.transforms import density

_PER_AXIS = {0: 1, 1: 15, 2: 9, 3: 7, 4: 5}
_SCATTERED = 1024  # Nodes, in more dimensions than a grid suits.
_CACHED = 1 << 16  # Values that are worked on at once.
_BLUR = 0.25  # The share of the variance that each node of a mixture stands for.
_STEPS, _EXACT = 6, 1e-6


@cache
def _nodes(ndim: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes (n, ndim) and weights for a standard normal law, with its very mean and covariance."""
    if ndim in _PER_AXIS:
        axis, own = np.polynomial.hermite_e.hermegauss(_PER_AXIS[ndim])
        index = np.array(list(product(range(len(axis)), repeat=ndim)), dtype=int)
        nodes, weights = axis[index], (own / own.sum())[index].prod(axis=1)
        nodes, weights = nodes[weights > 1e-6], weights[weights > 1e-6]
    else:
        from scipy.stats.qmc import Sobol  # Slow to import, and seldom needed.

        shift = np.random.RandomState(0).random(ndim)  # NumPy never changes this stream.
        cube = (Sobol(ndim, scramble=False).random(_SCATTERED // 2) + shift) % 1
        half = ndtri((cube.argsort(axis=0).argsort(axis=0) + 0.5) / len(cube))
        nodes, weights = np.vstack([half, -half]), np.ones(_SCATTERED)
    weights = weights / weights.sum()
    return nodes @ np.linalg.inv(np.linalg.cholesky(nodes.T * weights @ nodes)).T, weights


def _root(basis: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Cholesky's factor in another basis, also where rounding has spoilt a singular matrix."""
    left = np.einsum("ai,ijn,bj->abn", basis, covariance, basis, optimize=True)
    root = np.zeros_like(left)
    for k in range(len(basis)):
        most = np.sqrt(np.maximum(np.diagonal(left).T[k:], 0.0))
        root[k:, k] = np.clip(left[k:, k] / np.maximum(most[0], 1e-150), -most, most)
        left = left - root[:, None, k] * root[None, :, k]
    return root


def _runs(cells: int, depth: int) -> list[slice]:
    size = max(_CACHED // depth, 1)
    return [slice(start, start + size) for start in range(0, cells, size)]


def share_moments(mean: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the shares' mean (parts, cells) and covariance, from those of their log-ratios."""
    basis, (nodes, weights) = helmert(len(mean)), _nodes(len(mean) - 1)
    root = np.tensordot(basis.T, _root(basis, covariance), 1)
    first, second = np.empty(mean.shape), np.empty(covariance.shape)
    for run in _runs(mean.shape[1], len(mean) * len(weights)):
        shares = shares_of(mean[:, None, run] + nodes @ root[..., run])
        first[:, run] = weights @ shares
        shares -= first[:, None, run]
        for i in range(len(mean)):
            second[i, i:, run] = second[i:, i, run] = weights @ (shares[i] * shares[i:])
    return first, second


def slopes_of(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The mean derivative of the shares by their log-ratios, from the shares' moments."""
    return np.eye(len(first))[..., None] * first - first[:, None] * first - second


def of_a_mean(
    mean: np.ndarray, covariance: np.ndarray, shares: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Turn the law of a block's mean log-ratios into that of the log-ratios of its mean.

    It gets the mean `shares` of the block's points, and follows the error by their mean `slopes`.
    """
    own, small = covariance, 1e-9 * np.eye(len(mean))[..., None]
    for _ in range(_STEPS):
        first, second = share_moments(mean, own)
        # Relative to the shares, the slopes stay regular however small a part is.
        ours = slopes_of(first, second) / first[:, None] + first + small
        wanted = np.concatenate([slopes / shares[:, None], np.log(shares / first)[:, None]], axis=1)
        found = np.linalg.solve(np.moveaxis(ours, 2, 0), np.moveaxis(wanted, 2, 0))
        gain, mean = found[..., :-1], mean + found[..., -1].T.clip(-2, 2)
        own = np.moveaxis(gain @ np.moveaxis(covariance, 2, 0) @ gain.mT, 0, 2)
    return mean, own


class _Normals(NamedTuple):
    """Normal laws (components, cells), and their weights."""

    centres: np.ndarray
    deviations: np.ndarray
    weights: np.ndarray

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        mean = self.weights @ self.centres
        return mean, self.weights @ ((self.centres - mean) ** 2 + self.deviations**2)

    def above(self, level: float) -> np.ndarray:
        """A datum equal to the level doesn't exceed it."""
        excess, exact = self.centres - level, self.deviations.max(axis=0) < _EXACT
        chance = self.weights @ ndtr(excess / self.deviations)
        return np.where(exact, self.weights @ excess > 1e-9, np.minimum(chance, 1.0))

    def quantile(self, share: float) -> np.ndarray:
        """Newton's method on the probit of the distribution function, which is nearly a line."""
        if share > 0.5:  # Small chances are the precise ones.
            return -self._replace(centres=-self.centres).quantile(1 - share)
        ends, (mean, variance) = self.centres + ndtri(share) * self.deviations, self.moments()
        low, high = ends.min(axis=0), ends.max(axis=0)
        level = np.clip(mean + ndtri(share) * np.sqrt(variance), low, high)
        for _ in range(_STEPS):
            z = (level - self.centres) / self.deviations
            probit = ndtri(np.clip(self.weights @ ndtr(z), 1e-300, 1 - 1e-16))
            slope = self.weights @ (density(z) / self.deviations) / density(probit)
            over = probit > ndtri(share)
            low, high = np.where(over, low, level), np.where(over, level, high)
            level = level - (probit - ndtri(share)) / np.maximum(slope, 1e-100)
            level = np.where((level >= low) & (level <= high), level, (low + high) / 2)
        return level


def _log_odds(mean: np.ndarray, covariance: np.ndarray, part: int) -> _Normals:
    """Give the law of ln(part / rest), which is normal once the ratios within the rest are given.

    Each node of those is blurred, so that the mixture is smooth even if little else varies.
    """
    count = len(mean) - 1
    within, (nodes, weights) = helmert(count), _nodes(count - 1)
    basis = np.vstack(
        [np.insert(within, part, 0.0, 1), np.insert(np.full(count, -1 / count), part, 1)]
    )
    root, nodes = _root(basis, covariance), nodes * np.sqrt(1 - _BLUR)
    # The log-ratio of each other part to this one, by the nodes' coordinates.
    rates = np.tensordot(within.T, root[:-1, :-1], 1) - root[-1, :-1]
    ratios = (np.delete(mean, part, 0) - mean[part])[:, None] + nodes @ rates
    shares = shares_of(ratios)
    steepness = (np.einsum("jkn,jan->kan", shares, rates) ** 2).sum(axis=1)
    curvature = np.einsum("jkn,jn->kn", shares, (rates**2).sum(axis=1)) - steepness
    centres = np.log(shares.max(axis=0)) - ratios.max(axis=0) - _BLUR * curvature / 2
    deviations = np.sqrt(root[-1, -1] ** 2 + _BLUR * steepness)
    return _Normals(centres, np.maximum(deviations, 1e-12), weights)


def marginals(
    mean: np.ndarray,
    covariance: np.ndarray,
    quantiles: tuple[float, ...],
    thresholds: tuple[float, ...],
) -> dict[str, np.ndarray]:
    """Give each share's quantiles and exceedance, and the mean and variance of its logit."""
    count, cells = mean.shape
    out = {name: np.empty((count, cells)) for name in ("score", "spread")}
    out["quantiles"] = np.empty((count, len(quantiles), cells))
    out["exceedance"] = np.empty((count, len(thresholds), cells))
    runs = _runs(cells, count * len(_nodes(count - 2)[1]))
    for run, part in product(runs, range(count)):
        law = _log_odds(mean[:, run], covariance[..., run], part)
        out["score"][part, run], out["spread"][part, run] = law.moments()
        for k, share in enumerate(quantiles):
            out["quantiles"][part, k, run] = expit(law.quantile(share))
        for k, level in enumerate(logit(np.clip(thresholds, 0, 1))):
            out["exceedance"][part, k, run] = law.above(level)
    return out
