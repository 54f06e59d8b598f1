"""Curves of single covariates, bumps in all of them, and distances to known samples.

`features` is (blocks, columns, 64), and an output has 64 numbers for each block. Every cell goes
through the same instructions, so its value doesn't depend on which others are computed with it.
"""

import numpy as np

from xcokrige._kernels.simd.jit import bare_entry, inline
from xcokrige._kernels.simd.lanes import LANES, Lanes, load, maximum, minimum, splat, sqrt, store

_SQUARINGS = 8
POWER = 2**_SQUARINGS
"""A bump is Wendland's function of this order: nearly Matérn's 3/2, for half the arithmetic."""


@bare_entry
def trace_curves(
    columns: np.ndarray,
    first: np.ndarray,
    pieces: np.ndarray,
    base: np.ndarray,
    effects: np.ndarray,
    features: np.ndarray,
    total: np.ndarray,
) -> None:
    """Turn columns (columns, cells) into features, and sum their effects.

    Both are piecewise linear. Column j has the pieces from `first[j]` on, each with a lower and
    an upper limit, an origin and the feature's slope; `effects` has the effect's slopes.
    """
    for block in range(len(features)):
        effect = splat(0.0)
        for j in range(len(base)):
            value, feature = load(columns, j, block * LANES), splat(base[j])
            for k in range(first[j], first[j + 1]):
                run = minimum(maximum(value, pieces[k, 0]), pieces[k, 1]) - pieces[k, 2]
                feature += run * pieces[k, 3]
                effect += run * effects[k]
            store(feature, features, block, j)
        store(effect, total, block * LANES)


@inline
def _scale(features: np.ndarray, block: int, weights: np.ndarray, scaled: np.ndarray) -> Lanes:
    """Weigh a block's features, and give their squared lengths."""
    length = splat(0.0)
    for j in range(len(weights)):
        value = load(features, block, j) * weights[j]
        store(value, scaled, j)
        length += value * value
    return length


@inline
def _squares(scaled: np.ndarray, length: Lanes, centres: np.ndarray, c: int) -> tuple[Lanes, Lanes]:
    """|x − c|² for two centres, whose rows hold −2c and |c|²."""
    last = centres.shape[1] - 1
    one, other = length + centres[c, last], length + centres[c + 1, last]
    for j in range(last):
        value = load(scaled, j)
        one += value * centres[c, j]
        other += value * centres[c + 1, j]
    return one, other


@inline
def _bump(square: Lanes) -> Lanes:
    """(1 + d)(1 − d / n)ⁿ, with n = `POWER`. The floor keeps subnormal numbers away."""
    distance = sqrt(maximum(square, 0.0))
    decay = maximum(1.0 - distance * (1 / POWER), 0.5)
    for _ in range(_SQUARINGS):
        decay *= decay
    return decay * distance + decay


@bare_entry
def add_bumps(
    features: np.ndarray,
    weights: np.ndarray,
    centres: np.ndarray,
    heights: np.ndarray,
    scaled: np.ndarray,
    leading: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add bumps of some heights at an even number of centres; keep the first in `leading`."""
    for block in range(len(features)):
        length, value = _scale(features, block, weights, scaled), load(total, block * LANES)
        for c in range(0, len(centres), 2):
            one, other = _squares(scaled, length, centres, c)
            one, other = _bump(one), _bump(other)
            value += one * heights[c]
            value += other * heights[c + 1]
            if c < leading.shape[1]:
                store(one, leading, block, c)
            if c + 1 < leading.shape[1]:
                store(other, leading, block, c + 1)
        store(value, total, block * LANES)


@bare_entry
def multiply_lower(matrix: np.ndarray, vectors: np.ndarray, length: np.ndarray) -> None:
    """Multiply vectors (blocks, rows, 64) by a lower triangle in place, and sum their squares."""
    for block in range(len(vectors)):
        total = splat(0.0)
        for i in range(len(matrix) - 1, -1, -2):
            above = max(i - 1, 0)
            one, other = splat(0.0), splat(0.0)
            for j in range(i + 1):
                value = load(vectors, block, j)
                one += value * matrix[i, j]
                other += value * matrix[above, j]
            store(one, vectors, block, i)
            total += one * one
            if i:
                store(other, vectors, block, above)
                total += other * other
        store(total, length, block * LANES)


@bare_entry
def find_nearest(
    features: np.ndarray,
    weights: np.ndarray,
    centres: np.ndarray,
    scaled: np.ndarray,
    out: np.ndarray,
) -> None:
    """Find the squared distance to the nearest of an even number of centres."""
    for block in range(len(features)):
        length, least = _scale(features, block, weights, scaled), splat(np.inf)
        for c in range(0, len(centres), 2):
            one, other = _squares(scaled, length, centres, c)
            least = minimum(least, minimum(one, other))
        store(least, out, block * LANES)
