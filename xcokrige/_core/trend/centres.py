"""Which samples get a bump: many while the trend is learned, and few once it is known."""

import numpy as np

from xcokrige._core.trend.prior import bump

CANDIDATES = 4096
LEADING = 48
"""The first centres, on which the trend's error is described."""

_LEARNED, _KEPT = 1024, 512
_SINGULAR = 1e-7


class _Pivoted:
    """A Cholesky factor of the bumps' covariance that grows by one chosen pivot at a time.

    `left` is the variance that the pivots leave at each point.
    """

    def __init__(self, points: np.ndarray, most: int) -> None:
        self.points, self.left = points, np.ones(len(points))
        self.factor = np.empty((min(most, len(points)), len(points)))
        self.pivots: list[int] = []

    @property
    def full(self) -> bool:
        return len(self.pivots) == len(self.factor) or not self.left.any()

    def add(self, pivot: int) -> np.ndarray:
        k, distance = len(self.pivots), np.linalg.norm(self.points - self.points[pivot], axis=1)
        row = bump(distance) - self.factor[:k, pivot] @ self.factor[:k]
        self.factor[k] = row / np.sqrt(self.left[pivot])
        self.left -= self.factor[k] ** 2
        self.left[self.left < _SINGULAR] = 0.0
        self.pivots.append(pivot)
        return self.factor[k]


def choose_centres(scaled: np.ndarray, enough: float) -> np.ndarray:
    """Draw each centre in proportion to the variance that the earlier ones leave at it.

    This is randomly pivoted Cholesky. It stops once the mean of that variance is small `enough`.
    """
    random = np.random.default_rng(0)
    found = _Pivoted(scaled[random.permutation(len(scaled))[:CANDIDATES]], _LEARNED)
    while not found.full and found.left.mean() > enough:
        found.add(int(np.argmax(found.left / random.exponential(size=len(found.left)))))
    return found.points[found.pivots]


def prune(centres: np.ndarray, values: np.ndarray, enough: float) -> list[int]:
    """Choose the centres through which a sum of bumps with these values there is drawn anew.

    After the leading ones, each is the one that mends most. It stops once the mean squared miss
    at the others is small `enough`. A cell then costs what the trend's detail is worth.
    """
    found, miss = _Pivoted(centres, _KEPT), values.copy()
    while not found.full:
        pivot, others = len(found.pivots), found.left > 0
        if pivot >= LEADING:
            if np.mean(miss[others] ** 2) <= enough:
                break
            pivot = int(np.argmax(others * miss**2 / (found.left + _SINGULAR)))
        row = found.add(pivot)
        miss -= row * miss[pivot] / row[pivot]
    return found.pivots
