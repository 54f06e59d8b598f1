"""From the estimates of the classes' indicators to their probabilities."""

import numpy as np

from xcokrige._kernels import arguments as kernel

# Each status gives way to those after it.
_GRAVITY = np.array(
    [
        kernel.OK,
        kernel.REGULARIZED,
        kernel.NO_SECONDARY,
        kernel.EXTRAPOLATED,
        kernel.SINGULAR,
        kernel.TOO_FEW_NEIGHBORS,
        kernel.MASKED,
    ],
    dtype=np.uint8,
)
_ROUNDING = 1e-9


def probabilities_of(*estimates: np.ndarray) -> np.ndarray:
    """Cut estimates to between 0 and 1, and scale them to sum to 1.

    If none is positive, the greatest wins.
    """
    raw = np.array(estimates)
    found = np.where(raw < _ROUNDING, 0, np.minimum(raw, 1))
    found += (found.sum(axis=0) == 0) & (raw == raw.max(axis=0))
    return found / found.sum(axis=0)


def likeliest(probabilities: np.ndarray, codes: tuple[float, ...], dtype: str) -> np.ndarray:
    """Give the code of the most likely class; of several that only rounding parts, the first."""
    best = probabilities.max(axis=0)
    first = (probabilities >= best - _ROUNDING).argmax(axis=0)
    return np.array([*codes, np.nan], dtype)[np.where(np.isnan(best), -1, first)]


def gravest(*statuses: np.ndarray) -> np.ndarray:
    """Give each cell the gravest status that any class has there."""
    rank = np.zeros(256, dtype=np.uint8)
    rank[_GRAVITY] = np.arange(len(_GRAVITY))
    return _GRAVITY[np.max([rank[own] for own in statuses], axis=0)]


def brier(probabilities: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Sum the squared errors over the classes, given the position of the `observed` one."""
    truth = np.equal.outer(np.arange(len(probabilities)), observed)
    return np.where(np.isnan(observed), np.nan, ((probabilities - truth) ** 2).sum(axis=0))
