"""Whether a cell's covariates are unlike any sample's, in the ways that matter to the trend."""

from dataclasses import dataclass

import numpy as np

from xcokrige._core.trend.encoding import Encoding
from xcokrige._core.trend.surface import pack_centres
from xcokrige._kernels.simd.lanes import LANES
from xcokrige._kernels.trend.smooth import find_nearest

_LANDMARKS = 63
_MARGIN = 0.5  # In deviations of the covariates, averaged by their importance.
_BEYOND, _MATTERS = 0.5, 0.05  # Half its range beyond the samples, for a twentieth of the trend.


@dataclass(frozen=True, eq=False)
class Novelty:
    """A cell is novel outside the `limits` (2, columns), or beyond `reach` of every landmark.

    The landmarks are samples that cover the others. A combination of ordinary values that no
    sample has, such as high and flat, is far from them all.
    """

    limits: np.ndarray
    weights: np.ndarray
    landmarks: np.ndarray
    reach: float

    def of(self, columns: np.ndarray, features: np.ndarray, whole: np.ndarray) -> np.ndarray:
        """Tell the novel cells. One that isn't `whole` has no combination to be judged by."""
        squares = np.empty(len(features) * LANES)
        scratch = np.empty((len(self.weights), LANES))
        find_nearest(features, self.weights, self.landmarks, scratch, squares)
        novel = whole & (squares[: len(whole)] > self.reach**2)
        low, high = self.limits
        for j in np.flatnonzero((columns.min(axis=1) < low) | (columns.max(axis=1) > high)):
            novel |= (columns[j] < low[j]) | (columns[j] > high[j])
        return novel


def find_novelty(encoding: Encoding, features: np.ndarray, shares: np.ndarray) -> Novelty:
    """Describe the samples' features (rows, columns), given each covariate's share of the trend."""
    weights = np.sqrt(np.r_[shares, 0.0, 0.0])[encoding.owner]
    limits = np.full((2, len(weights)), [[-np.inf], [np.inf]])
    for j in encoding.numeric:
        low, high = encoding.curve(j)[0][[0, -1]]
        if weights[j]:  # The less a covariate matters, the further it may stray.
            margin = _BEYOND * (high - low) * max(np.sqrt(_MATTERS) / weights[j], 1.0)
            limits[:, j] = low - margin, high + margin
    scaled, chosen, nearest = features * weights, [0], np.full(len(features), np.inf)
    for _ in range(min(_LANDMARKS, max(len(scaled) * 9 // 10, 1))):
        nearest = np.minimum(nearest, ((scaled - scaled[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(nearest.argmax()))
    reach = float(np.sqrt(nearest.max())) + _MARGIN
    return Novelty(limits, weights, pack_centres(scaled[chosen]), reach)
