"""Scores for the samples on a pile, each as far beyond its bound as its neighbours suggest.

A dry gauge beside a shower lies just under the threshold of rain, and one among dry gauges far
under it. This is the mean-field form of the EM algorithm for a censored Gaussian field.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from xcokrige._core.job.piles import Piled

_ROUNDS, _STEP = 8, 0.6


class Censored(NamedTuple):
    """The `side` of the `edge` on which each score lies: -1 under it, 1 over it, 0 if known."""

    side: np.ndarray
    edge: np.ndarray

    @classmethod
    def in_slice(
        cls, piled: Piled, index: int, values: np.ndarray, scores: np.ndarray
    ) -> "Censored":
        """Find the piles among one slice's values, whose `scores` may have lost a trend.

        A slice that lies all on one bound has nothing to tell its samples apart.
        """
        own, side, edge = piled.of(index), np.zeros(len(values), np.int8), np.zeros(len(values))
        for sign, bound in zip((-1, 1), own[:2], strict=True):
            if np.isfinite(bound.score) and not own.beyond and (on := values == bound.value).any():
                side[on] = sign
                edge[on] = scores[on] - piled.forward(values[on], index) + bound.score
        return cls(side, edge)

    @classmethod
    def of(cls, piled: Piled, values: np.ndarray, scores: np.ndarray) -> "Censored":
        """The same for values (slices, n)."""
        rows = enumerate(zip(np.broadcast_to(values, scores.shape), scores, strict=True))
        return cls(
            *map(np.array, zip(*(cls.in_slice(piled, i, *row) for i, row in rows), strict=True))
        )

    def at(self, index: object) -> "Censored":
        return Censored(self.side[index], self.edge[index])  # type: ignore[call-overload]


def truncated(
    mean: np.ndarray, deviation: np.ndarray, own: Censored
) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean of normal scores that lie beyond their edges, and their share of variance."""
    inside = np.clip(own.side * (mean - own.edge) / deviation, -1e3, 25)
    ratio = np.sqrt(2 / np.pi) / erfcx(-inside / np.sqrt(2))
    beyond = np.maximum(own.side * (mean - own.edge) + deviation * ratio, 1e-3 * deviation)
    return own.edge + own.side * beyond, np.clip(1 - ratio * (ratio + inside), 0, 1)


def expected_scores(
    piled: Piled, index: int, values: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """Score predicted values. One on a pile gets the mean of its prediction beyond the edge."""
    scores, deviation = piled.forward(values, index), np.sqrt(np.maximum(variance, 1e-200))
    for sign, bound in zip((-1, 1), piled.bounds(index), strict=True):
        if np.isfinite(bound.score):
            beyond = truncated(mean, deviation, Censored(np.array(sign), np.array(bound.score)))[0]
            scores = np.where(values == bound.value, beyond, scores)
    return scores


def impute(
    scores: np.ndarray,
    censored: Censored,
    errors: Callable[[np.ndarray], np.ndarray],
    own_weight: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Move one slice's piled scores to their means, given the others.

    `errors` gives each score's error from the others at unit variance, in which it has its
    `own_weight`. Returns the scores, the share of each error's variance that stays unseen, and
    that variance.
    """
    scores, unseen = scores.copy(), np.zeros(len(scores))
    piled, variance = np.flatnonzero(censored.side), 0.0
    censored, weight = censored.at(piled), own_weight[piled]
    for _ in range(_ROUNDS):
        error = errors(scores)
        variance = max((error @ error + variance * unseen.sum()) / len(error), 1e-200)
        expected = scores[piled] - error[piled] / weight
        mean, unseen[piled] = truncated(expected, np.sqrt(variance) / weight, censored)
        scores[piled] += _STEP * (mean - scores[piled])
    return scores, unseen, variance
