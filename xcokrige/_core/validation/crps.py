"""The continuous ranked probability score: the mean absolute error of a whole distribution."""

import numpy as np
from scipy.special import ndtr

from xcokrige._core.job.transforms import Transform, density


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
    for z, weight in zip(levels, density(levels) / density(levels).sum(), strict=True):
        error = observed - transform.backward(score + z * deviation, index)
        total += 2 * weight * error * (ndtr(z) - (error < 0))
    return total
