"""Curves of single covariates, bumps in all of them, and distances to known samples.

`features` is (blocks, columns, 64), and an output has 64 numbers for each block. Every cell goes
through the same instructions, so its value doesn't depend on which others are computed with it.
"""

import numpy as np

from xcokrige._kernels.simd.jit import bare_entry, inline
from xcokrige._kernels.simd.lanes import (
    LANES,
    STRIP,
    Lanes,
    load_strip,
    maximum,
    minimum,
    splat_strip,
    sqrt,
    store,
)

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
    for cell in range(0, len(total), STRIP):
        effect = splat_strip(0.0)
        for j in range(len(base)):
            value, feature = load_strip(columns, j, cell), splat_strip(base[j])
            for k in range(first[j], first[j + 1]):
                run = minimum(maximum(value, pieces[k, 0]), pieces[k, 1]) - pieces[k, 2]
                feature += run * pieces[k, 3]
                effect += run * effects[k]
            store(feature, features, cell // LANES, j, cell % LANES)
        store(effect, total, cell)


@inline
def _scale(features: np.ndarray, cell: int, weights: np.ndarray, scaled: np.ndarray) -> Lanes:
    """Weigh the features of the strip from a cell on, and give their squared lengths."""
    length = splat_strip(0.0)
    for j in range(len(weights)):
        value = load_strip(features, cell // LANES, j, cell % LANES) * weights[j]
        store(value, scaled, j)
        length += value * value
    return length


@inline
def _squares(scaled: np.ndarray, length: Lanes, centres: np.ndarray, c: int) -> tuple[Lanes, Lanes]:
    """|x − c|² for two centres, whose rows hold −2c and |c|²."""
    last = centres.shape[1] - 1
    one, other = length + centres[c, last], length + centres[c + 1, last]
    for j in range(last):
        value = load_strip(scaled, j)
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
    terms: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add bumps of some heights at an even number of centres.

    `terms` gets the features, and then as many of the first bumps as it has room for.
    """
    for cell in range(0, len(total), STRIP):
        block, lane, first = cell // LANES, cell % LANES, len(weights)
        for j in range(first):
            store(load_strip(features, block, j, lane), terms, block, j, lane)
        length, value = _scale(features, cell, weights, scaled), load_strip(total, cell)
        for c in range(0, len(centres), 2):
            one, other = _squares(scaled, length, centres, c)
            one, other = _bump(one), _bump(other)
            value += one * heights[c]
            value += other * heights[c + 1]
            if first + c < terms.shape[1]:
                store(one, terms, block, first + c, lane)
            if first + c + 1 < terms.shape[1]:
                store(other, terms, block, first + c + 1, lane)
        store(value, total, cell)


@bare_entry
def multiply_lower(
    matrix: np.ndarray, middle: np.ndarray, vectors: np.ndarray, length: np.ndarray
) -> None:
    """Multiply the last rows of vectors (blocks, rows, 64), less `middle`, by a lower triangle.

    The products take their place, and `length` gets the sum of their squares.
    """
    first = vectors.shape[1] - len(matrix)
    for cell in range(0, len(length), STRIP):
        block, lane, total = cell // LANES, cell % LANES, splat_strip(0.0)
        for j in range(len(middle)):
            value = load_strip(vectors, block, first + j, lane)
            store(value - middle[j], vectors, block, first + j, lane)
        for i in range(len(matrix) - 1, -1, -2):
            above = max(i - 1, 0)
            one, other = splat_strip(0.0), splat_strip(0.0)
            for j in range(i + 1):
                value = load_strip(vectors, block, first + j, lane)
                one += value * matrix[i, j]
                other += value * matrix[above, j]
            store(one, vectors, block, first + i, lane)
            total += one * one
            if i:
                store(other, vectors, block, first + above, lane)
                total += other * other
        store(total, length, cell)


@bare_entry
def find_nearest(
    features: np.ndarray,
    weights: np.ndarray,
    centres: np.ndarray,
    scaled: np.ndarray,
    out: np.ndarray,
) -> None:
    """Find the squared distance to the nearest of an even number of centres."""
    for cell in range(0, len(out), STRIP):
        length, least = _scale(features, cell, weights, scaled), splat_strip(np.inf)
        for c in range(0, len(centres), 2):
            one, other = _squares(scaled, length, centres, c)
            least = minimum(least, minimum(one, other))
        store(least, out, cell)
