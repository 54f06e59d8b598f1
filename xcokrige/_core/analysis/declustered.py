"""Sills that describe the whole area, where the samples crowd into a part of it.

The likelihood knows that close samples repeat each other. It doesn't know that clusters are often
drilled where values are high, and vary more than elsewhere.
"""

import numpy as np

from xcokrige._core.fitting.table import SiteTable, without_drift
from xcokrige._models import Model

_PAIRS = 100_000


def _variance(values: np.ndarray, weights: np.ndarray) -> float:
    """Pool the weighted variances of slices."""
    weights = np.where(np.isnan(values), 0.0, weights)
    weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    means = np.nansum(weights * values, axis=1, keepdims=True)
    return float(np.nansum(weights * (values - means) ** 2))


def _factor(model: Model, table: SiteTable, variable: int, weights: np.ndarray) -> float:
    """How much the weights change a variable's variance, beyond what the model expects."""
    values = without_drift(table, variable)
    sites = np.flatnonzero(~np.isnan(values).all(axis=0))
    one, other = np.random.RandomState(0).choice(sites, (2, _PAIRS))
    positions = table.space.embed(table.coords[variable])[:, : table.space.model_ndim]
    gamma = (
        model.subset(variable).variogram(positions[one] - positions[other], vectors=True).ravel()
    )
    both = weights[one] * weights[other]
    plain, expected = _variance(values, np.ones(1)) / gamma.mean(), both @ gamma
    return _variance(values, weights) * both.sum() / expected / plain if expected * plain else 1.0


def sill_factors(model: Model, table: SiteTable, weights: list[np.ndarray | None]) -> np.ndarray:
    """Give a factor for each variable's sills, from its sites' weights. Equal weights give 1."""
    pairs = enumerate(weights)
    return np.array([1.0 if w is None else _factor(model, table, v, w) or 1.0 for v, w in pairs])
