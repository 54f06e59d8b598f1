"""Flag values that are kept, but that the user should know something about."""

from typing import Any

import numpy as np

from xcokrige._kernels.arguments import EXTRAPOLATED, NO_SECONDARY, OK, REGULARIZED, Results

_KEPT = (OK, REGULARIZED, NO_SECONDARY, EXTRAPOLATED)
"""The statuses that come with a value. Each gives way to those after it."""


def flag(status: np.ndarray, where: Any, code: int) -> None:
    """Set a status in place, `where` a cell has a value and no graver status. That broadcasts."""
    if np.any(where):
        status[where & np.isin(status, _KEPT[: _KEPT.index(code)])] = code


def statuses(results: Results) -> np.ndarray:
    """The kernel's statuses, as (quantities, slices or 1, targets)."""
    status = results.status[:, None]
    if results.beyond.any():
        status = np.repeat(status, len(results.beyond), axis=1)
        flag(status, results.beyond, EXTRAPOLATED)
    return status
