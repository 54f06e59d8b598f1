"""The continuous ranked probability score: the mean absolute error of a whole distribution."""

import numpy as np
from scipy.special import ndtr

from xcokrige._core.job.transforms import Transform, density

_VALUES = 1 << 14  # That are turned back at once.


def crps(
    observed: np.ndarray,
    score: np.ndarray,
    variance: np.ndarray,
    transform: Transform | None,
    index: int,
    nodes: int = 401,
) -> np.ndarray:
    """Score normal distributions of the transformed values of one slice, in the data's units.

    Under a transform it is twice the mean, over all levels, of the quantile's pinball loss.
    """
    deviation = np.sqrt(variance)
    if transform is None:
        z = (observed - score) / np.maximum(deviation, 1e-150)
        spread = 2 * density(z) - 1 / np.sqrt(np.pi)
        return (observed - score) * (2 * ndtr(z) - 1) + deviation * spread
    total, levels = np.zeros(np.shape(score)), np.linspace(-5.0, 5.0, nodes)
    weights, step = 2 * density(levels) / density(levels).sum(), _VALUES // max(total.size, 1) + 1
    for start in range(0, nodes, step):
        z = levels[start : start + step, None]
        error = observed - transform.backward(score + z * deviation, index)
        total += weights[start : start + step] @ (error * (ndtr(z) - (error < 0)))
    return total
