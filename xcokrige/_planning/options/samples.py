"""The options that give each sample something: arrays (slices or 1, samples)."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from xcokrige._errors import CokrigeError, as_floats, check_choice
from xcokrige._folds import Blocks
from xcokrige._inputs.inputs import Inputs


def read_error_variance(given: Any, inputs: Inputs) -> np.ndarray:
    """Give the variance of each measurement of the primary."""
    if inputs.data.primaries > 1:
        raise CokrigeError(
            "error_variance describes one primary variable, but the Dataset has several; call "
            "this on that variable, with the others as its secondaries."
        )
    errors = inputs.per_sample(given, "error_variance")
    wrong = ~(np.isfinite(errors) & (errors >= 0)) & ~np.isnan(inputs.data.variables[0].values)
    if wrong.any():
        raise CokrigeError(
            f"error_variance is negative, infinite or missing for {wrong.sum()} measured "
            "sample(s); give a variance of 0 or more for each."
        )
    return errors


def read_decluster(given: Any, inputs: Inputs) -> bool | tuple[float, ...] | np.ndarray:
    """Give a cell's size along each axis, or each sample's weight. True leaves the size open."""
    if given is None or isinstance(given, bool | np.bool_):
        return bool(given)
    ndim, coords = inputs.data.space.ndim, inputs.samples.places.obj.coords
    if isinstance(given, str):
        given = coords[check_choice("decluster", given, list(map(str, coords)))]
    size = as_floats(given)
    per_axis = size.shape == (ndim,) and (ndim != inputs.samples.size or isinstance(given, tuple))
    if (per_axis or size.shape == (1,)) and size.min() > 0:
        return tuple(np.resize(size, ndim).tolist())
    if per_axis or not np.iterable(given):
        raise CokrigeError(
            f"decluster={given!r} must be True, a positive cell size, {ndim} of them, or a weight "
            "for each sample."
        )
    weights, measured = (
        inputs.per_sample(given, "decluster"),
        ~np.isnan(inputs.observed).all(axis=0),
    )
    if (wrong := ~(np.isfinite(weights) & (weights > 0)) & measured).any():
        raise CokrigeError(
            f"decluster has no positive weight for {wrong.sum()} measured sample(s); give each one."
        )
    return np.where(weights > 0, weights, 0.0)


def read_folds(folds: Any, inputs: Inputs) -> int | Blocks | np.ndarray:
    """Give a count of folds, or number each measured sample's."""
    if isinstance(folds, Blocks):
        return folds
    if isinstance(folds, Integral) and int(folds) >= 2:
        return int(folds)
    if np.isscalar(folds) or getattr(folds, "ndim", 1) == 0 or hasattr(folds, "get_n_splits"):
        raise CokrigeError(
            f"folds={folds!r}; give None to leave out one sample at a time, a whole number of at "
            "least 2, xcokrige.Blocks(size), or a label for each sample."
        )
    measured = ~np.isnan(inputs.observed).all(axis=0)
    labels = np.broadcast_to(inputs.samples.spread(folds, "folds"), measured.shape)
    codes = np.full(measured.shape, -1)
    codes[measured] = pd.factorize(labels[measured])[0]
    if lacking := int((codes[measured] < 0).sum()):
        raise CokrigeError(f"folds has no label for {lacking} measured sample(s); give each one.")
    return codes
