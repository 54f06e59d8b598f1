"""Condition the prior on the samples, in time and memory that grow only as their number does.

The trend is Φβ, with independent standard normal β. Its bumps sit on some of the samples;
what they miss is taken as noise. The residual's covariance R is kept within compact groups, so
that β has the precision I + Σ ΦᵀR⁻¹Φ. A small survey is one group, and all its samples are
centres, which is exact.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular

from xcokrige._core.trend.centres import CANDIDATES, LEADING, choose_centres, prune
from xcokrige._core.trend.encoding import Encoding
from xcokrige._core.trend.prior import Encoded, Prior, Steps, bump, distances
from xcokrige._core.trend.rows import compact_parts
from xcokrige._core.trend.surface import Surface, pack_centres

_NEGLIGIBLE = 1e-2  # Of the nugget: the variance that the choice of centres may give up.
_ONE_GROUP, _GROUP = 3200, 512


def _inverse_factor(matrix: np.ndarray) -> np.ndarray:
    """The lower triangle W with W·matrix·Wᵀ = I."""
    return lapack.dtrtri(cholesky(matrix, lower=True), lower=1)[0] if len(matrix) else matrix


def _whitening(centres: np.ndarray) -> np.ndarray:
    return _inverse_factor(bump(distances(centres, centres)) + 1e-11 * np.eye(len(centres)))


@dataclass(frozen=True, eq=False)
class _Basis:
    """The columns of Φ: a constant, the features, the whitened bumps, and the curves' steps."""

    encoding: Encoding
    prior: Prior
    centres: np.ndarray
    whitening: np.ndarray
    sizes: np.ndarray
    middle: np.ndarray

    @classmethod
    def of(cls, design: Encoded, encoding: Encoding, prior: Prior) -> "_Basis":
        enough = _NEGLIGIBLE * prior.nugget / prior.bumps if prior.bumps else 1.0
        centres = choose_centres(design.features * prior.weights, enough)
        whitening = _whitening(centres)
        curves = prior.curves[Steps.of(encoding).column]
        sizes = np.r_[1.0, prior.linear, np.full(len(centres), np.sqrt(prior.bumps)), curves]
        basis = cls(encoding, prior, centres, whitening, np.ones(len(sizes)), np.zeros(len(sizes)))
        some = design.take(np.arange(0, len(design), -(-len(design) // CANDIDATES)))
        return replace(basis, sizes=sizes, middle=np.r_[0.0, basis.at(some)[0].mean(axis=0)[1:]])

    def at(self, rows: Encoded) -> tuple[np.ndarray, np.ndarray]:
        """Give Φ, and the shares of the bumps' variance that the leading ones and all miss."""
        bumps = bump(distances(rows.features * self.prior.weights, self.centres)) @ self.whitening.T
        steps = Steps.of(self.encoding).at(self.encoding, rows.columns)
        terms = np.hstack([np.ones((len(rows), 1)), rows.features, bumps, steps])
        rest = [1 - (bumps[:, :k] ** 2).sum(axis=1) for k in (LEADING, None)]
        return (terms - self.middle) * self.sizes, np.maximum(rest, 0.0)

    def whitened(self, rows: Encoded) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give Φ, what its bumps miss, and the inverse factor of the rows' other covariance."""
        terms, rest = self.at(rows)
        matrix = self.prior.residual(rows)
        matrix.flat[:: len(rows) + 1] += self.prior.bumps * rest[1]
        return terms, rest, _inverse_factor(matrix)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The surface, and its values at the samples: `fitted`, and `held_out` each without its own.

    `typical` is the mean variance of the latter.
    """

    surface: Surface
    fitted: np.ndarray
    held_out: np.ndarray
    typical: float


def _left_out(
    own: np.ndarray, through: np.ndarray, alone: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each row: how the trend there moves with (Py)ᵢ, and its variance without that row."""
    diagonal = np.maximum(alone - (through**2).sum(axis=0), 1e-12)
    leverage = (own * through).sum(axis=0)
    return leverage / diagonal, (own**2).sum(axis=0) + leverage**2 / diagonal


def condition(design: Encoded, encoding: Encoding, prior: Prior) -> Posterior:
    """Find the trend's mean and error, given the samples."""
    basis = _Basis.of(design, encoding, prior)
    groups = compact_parts(design.places, _ONE_GROUP if len(design) <= _ONE_GROUP else _GROUP)
    precision, pull = np.eye(len(basis.sizes)), np.zeros(len(basis.sizes))
    for group in groups:
        last = terms, _, whitening = basis.whitened(design.take(group))
        white = whitening @ terms
        precision += white.T @ white
        pull += white.T @ (whitening @ design.values[group])
    factor = cholesky(precision, lower=True)
    beta = cho_solve((factor, True), pull)

    # The leading terms' error is taken as if the others were known, and those make up the rest.
    leading = 1 + len(encoding.owner) + min(LEADING, len(basis.centres))
    covariance = cho_solve((factor[:leading, :leading], True), np.eye(leading))[1:, 1:]
    loadings = cholesky(covariance[::-1, ::-1], lower=False)[::-1, ::-1]
    fitted, held_out, variance, resolved, missed = np.empty((5, len(design)))
    for group in groups:
        terms, rest, whitening = last if len(groups) == 1 else basis.whitened(design.take(group))
        # With P the inverse of the whole covariance, leaving out row i takes from β the change
        # ΦᵀPeᵢ·(Py)ᵢ / Pᵢᵢ.
        errors = whitening.T @ (whitening @ (design.values[group] - terms @ beta))
        through = solve_triangular(factor, (whitening.T @ (whitening @ terms)).T, lower=True)
        terms[:, 0] = 0.0  # The mean is left to kriging.
        own = solve_triangular(factor, terms.T, lower=True)
        fitted[group], missed[group] = terms @ beta, rest[0]
        alone = (whitening**2).sum(axis=0)
        resolved[group] = _left_out(own[:leading], through[:leading], alone)[1]
        gain, variance[group] = _left_out(own, through, alone)
        held_out[group] = fitted[group] - gain * errors
        variance[group] += prior.bumps * rest[1]

    beyond = max(float((variance - resolved).mean()), 0.0)
    expected = prior.bumps * float(missed.mean())
    share = min(beyond / expected, 1.0) if expected > 1e-6 else 1.0
    surface = _surface(basis, beta, loadings, share, beyond - share * expected)
    return Posterior(surface, fitted, held_out, float(variance.mean()))


def _surface(
    basis: _Basis, beta: np.ndarray, loadings: np.ndarray, missed: float, floor: float
) -> Surface:
    """Rewrite Φβ in the form that is quickest to evaluate."""
    encoding, steps, leading = basis.encoding, Steps.of(basis.encoding), len(loadings)
    slopes = beta * basis.sizes
    _, linear, bumps, rises = np.split(
        slopes, np.cumsum([1, len(encoding.owner), len(basis.centres)])
    )
    effects = np.repeat(linear, np.diff(encoding.first)) * encoding.pieces[:, 3]
    effects[steps.piece] += rises * steps.slope
    first = leading - len(linear)
    values = solve_triangular(basis.whitening, bumps, lower=True) if len(bumps) else bumps
    kept = prune(basis.centres, values, _NEGLIGIBLE * basis.prior.nugget)
    whitening = _whitening(basis.centres[kept])
    heights = whitening.T @ (whitening @ values[kept])
    return Surface(
        level=float(linear @ encoding.base - slopes @ basis.middle),
        effects=effects,
        weights=basis.prior.weights,
        centres=pack_centres(basis.centres[kept]),
        heights=np.pad(heights, (0, len(kept) % 2)),
        whitening=np.ascontiguousarray(basis.whitening[:first, :first]),
        middle=basis.middle[1 : 1 + leading],
        spread=np.ascontiguousarray(loadings * basis.sizes[1 : 1 + leading]),
        sill=float(basis.prior.bumps),
        missed=missed,
        floor=max(floor, 0.0),
    )
