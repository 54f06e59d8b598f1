"""The baselines that ignore where samples are: least squares, and the mean."""

from typing import NamedTuple

import numpy as np

_BATCH = 1 << 22  # Elements of the folds' normal equations that are held at once.


class Prediction(NamedTuple):
    """For each sample: its estimate, that estimate's variance, and the residuals' variance."""

    value: np.ndarray
    uncertainty: np.ndarray
    residual: np.ndarray


def _standardized(columns: np.ndarray) -> np.ndarray:
    shifted = columns - columns[:1]
    spread = shifted.std(axis=0)
    return (shifted - shifted.mean(axis=0)) / np.where(spread > 0, spread, 1.0)


def regress(predictors: np.ndarray, values: np.ndarray, fold: np.ndarray) -> Prediction:
    """Predict values (n,) from predictors (n, p) and a constant, fitted on the other folds.

    A fold's normal equations are those of all samples, less its own. NaN marks samples for
    which too few others are left.
    """
    out = np.full((3, len(values)), np.nan)
    if not len(values):
        return Prediction(*out)
    centre = values.mean()
    table = np.column_stack([np.ones(len(values)), _standardized(predictors), values - centre])
    total, order = table.T @ table, np.argsort(fold, kind="stable")
    starts = np.flatnonzero(np.diff(fold[order], prepend=-np.inf))
    # Whole folds make up a batch.
    cuts = np.unique(starts // max(_BATCH // total.size, 1), return_index=True)[1]
    for rows in np.split(order, starts[cuts][1:]):
        _, first, member = np.unique(fold[rows], return_index=True, return_inverse=True)
        own = table[rows]
        sums = [np.add.reduceat(own * column[:, None], first) for column in own.T]
        rest = total - np.stack(sums, axis=1)
        levels, axes = np.linalg.eigh(rest[:, :-1, :-1])
        kept = levels > 1e-10 * len(values)
        inverse = (axes * (kept / np.where(kept, levels, 1.0))[:, None]) @ axes.mT
        slopes = np.einsum("fij,fj->fi", inverse, rest[:, :-1, -1])
        freedom = rest[:, 0, 0].round() - kept.sum(axis=1)
        squares = np.maximum(rest[:, -1, -1] - (slopes * rest[:, :-1, -1]).sum(axis=1), 0.0)
        residual = (squares / np.where(freedom > 0, freedom, np.nan))[member]
        x = own[:, :-1]
        leverage = sum(x[:, i] * (inverse[member, i] * x).sum(axis=1) for i in range(x.shape[1]))
        value = np.where(np.isnan(residual), np.nan, centre + (slopes[member] * x).sum(axis=1))
        out[:, rows] = value, residual * leverage, residual
    return Prediction(*out)


def regress_or_average(predictors: np.ndarray, values: np.ndarray, fold: np.ndarray) -> Prediction:
    """Like `regress`, with NaN allowed: a sample that lacks a predictor gets the mean."""
    out = np.full((3, len(values)), np.nan)
    measured = ~np.isnan(values)
    out[:, measured] = regress(predictors[measured, :0], values[measured], fold[measured])
    if predictors.shape[1]:
        complete = np.flatnonzero(measured & ~np.isnan(predictors).any(axis=1))
        found = np.array(regress(predictors[complete], values[complete], fold[complete]))
        out[:, complete] = np.where(np.isnan(found), out[:, complete], found)
    return Prediction(*out)
