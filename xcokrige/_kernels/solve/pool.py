"""The part of the system that a block's lanes share: eliminate the core once."""

import math

import numpy as np

from xcokrige._kernels.arguments import PackedTile
from xcokrige._kernels.simd.jit import inline, step
from xcokrige._kernels.simd.lanes import LANES, STRIP, load, load_strip, store
from xcokrige._kernels.solve.covariance import covariance_row

LEAST_PIVOT = 1e-12
"""A datum that the others fix to this share of its sill makes the system singular."""

_PANEL = 48  # Rows of a lane column that stay in the first-level cache.


@inline
def _whole_strips(lanes: int) -> int:
    return (lanes + STRIP - 1) & -STRIP


@step
def load_entries(tile: PackedTile, entries: np.ndarray, start: int, end: int) -> int:
    """Put up to 64 entries into the last slot of `geometry`, with their `sills`; give the width."""
    data, geometry, sills = tile.data, tile.system.geometry, tile.system.sills
    slot, width = len(geometry) - 1, min(_whole_strips(end - start), LANES)
    for lane in range(width):
        entry = entries[min(start + lane, end - 1)]
        variable = data.variable[entry]
        for axis in range(6):
            geometry[slot, axis, lane] = data.place[entry, axis]
        for other in range(sills.shape[1]):
            for s in range(sills.shape[2]):
                sills[0, other, s, lane] = tile.model.sills[variable, other, s, 0]
    return width


@step
def fill_pool(tile: PackedTile, size: int, whole: bool) -> None:
    """Write the pool's covariance matrix: its upper triangle, or all of it."""
    data, system = tile.data, tile.system
    sills, slot = system.sills, len(system.geometry) - 1
    for start in range(0, size, LANES):
        width = load_entries(tile, system.pool, start, size)
        for row in range(size if whole else min(size, start + LANES)):
            low = 0 if whole or row < start else (row - start) & -STRIP
            covariance_row(tile, slot, sills, 0, row, 0, low, width, system.matrix, row, start)
    for row in range(size):
        system.matrix[row, row] += data.noise[system.pool[row]]


@step
def factorise_pool(tile: PackedTile, core: int, size: int) -> bool:
    """Take the Cholesky factorisation as far as the core; False if that is singular.

        [K₁₁ K₁₂]   [L₁₁  ] [I  ] [L₁₁ᵀ L₂₁ᵀ]
        [K₂₁ K₂₂] = [L₂₁ I] [  S] [      I  ]

    L is left in the lower triangle, and the fringe's Schur complement S in the upper.
    """
    matrix, inverse = tile.system.matrix, tile.system.inverse
    last = _whole_strips(size) - STRIP
    for row in range(size):
        first, scale = row & -STRIP, 1.0
        for start in range(first, size, 2 * STRIP):
            second = min(start + STRIP, last)
            a, b = load_strip(matrix, row, start), load_strip(matrix, row, second)
            for i in range(min(row, core)):
                a -= matrix[i, row] * load_strip(matrix, i, start)
                b -= matrix[i, row] * load_strip(matrix, i, second)
            if row < core and start == first:
                store(a, matrix, row, start)
                if not matrix[row, row] > LEAST_PIVOT:
                    return False
                scale = inverse[row] = 1 / math.sqrt(matrix[row, row])
            store(a * scale, matrix, row, start)
            store(b * scale, matrix, row, second)
    for row in range(size):
        for i in range(min(row, core)):
            matrix[row, i] = matrix[i, row]
    return True


@step
def eliminate(tile: PackedTile, core: int, size: int, column: np.ndarray, lanes: int) -> None:
    """Forward substitution, in the first lanes: u₁ = L₁₁⁻¹ c₁, and c₂ - L₂₁ u₁ on the fringe."""
    factor, inverse = tile.system.matrix, tile.system.inverse
    for first in range(0, core, _PANEL):
        end = min(first + _PANEL, core)
        # Two rows at a time make each load of u serve two products.
        for row in range(first, size, 2):
            second, done = min(row + 1, size - 1), min(row, end)
            for at in range(0, lanes, STRIP):
                a, b = load_strip(column, row, at), load_strip(column, second, at)
                for i in range(first, done):
                    u = load_strip(column, i, at)
                    a -= factor[np.uint64(row), np.uint64(i)] * u
                    b -= factor[np.uint64(second), np.uint64(i)] * u
                if row < end:
                    a *= inverse[row]
                    b -= factor[second, row] * a
                if second < end:
                    b *= inverse[second]
                store(b, column, second, at)
                store(a, column, row, at)


@step
def back_substitute(tile: PackedTile, core: int, size: int, column: np.ndarray) -> None:
    """The core's weights λ₁ = L₁₁⁻ᵀ (y₁ - L₂₁ᵀ λ₂), given the fringe's."""
    factor, inverse = tile.system.matrix, tile.system.inverse
    for row in range(core - 1, -1, -1):
        total = load(column, row)
        for i in range(row + 1, size):
            total -= factor[i, row] * load(column, i)
        store(total * inverse[row], column, row)
