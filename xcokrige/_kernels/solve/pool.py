"""The part of the system that a block's lanes share: eliminate the core once."""

import math

import numpy as np

from xcokrige._kernels.arguments import PackedTile
from xcokrige._kernels.simd.jit import step
from xcokrige._kernels.simd.lanes import LANES, load, store
from xcokrige._kernels.solve.covariance import covariances

LEAST_PIVOT = 1e-12
"""A datum that the others fix to this share of its sill makes the system singular."""

_PANEL = 64  # Rows of a lane column that stay in the first-level cache.


@step
def fill_pool(tile: PackedTile, size: int, whole: bool) -> None:
    """Write the pool's covariance matrix: its upper triangle, or all of it."""
    data, system, model = tile.data, tile.system, tile.model
    geometry, sills, slot = system.geometry, system.sills, len(system.geometry) - 1
    place, model_sills = data.place, model.sills
    for start in range(0, size, LANES):
        for lane in range(LANES):
            entry = system.pool[min(start + lane, size - 1)]
            variable = data.variable[entry]
            for axis in range(6):
                geometry[slot, axis, lane] = place[entry, axis]
            for other in range(sills.shape[1]):
                for s in range(sills.shape[2]):
                    sills[0, other, s, lane] = model_sills[variable, other, s, 0]
        rows = size if whole else min(size, start + LANES)
        covariances(tile, slot, sills, 0, rows, system.matrix, start, 0, 0, system.own, 0)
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
    for row in range(size):
        first, scale = row - row % LANES, 1.0
        for start in range(first, size, LANES):
            total = load(matrix, row, start)
            for i in range(min(row, core)):
                total -= matrix[i, row] * load(matrix, i, start)
            if row < core and start == first:
                store(total, matrix, row, start)
                if not matrix[row, row] > LEAST_PIVOT:
                    return False
                scale = inverse[row] = 1 / math.sqrt(matrix[row, row])
            store(total * scale, matrix, row, start)
    for row in range(size):
        for i in range(min(row, core)):
            matrix[row, i] = matrix[i, row]
    return True


@step
def eliminate(tile: PackedTile, core: int, size: int, column: np.ndarray) -> None:
    """Forward substitution: u₁ = L₁₁⁻¹ c₁ on the core, and c₂ - L₂₁ u₁ on the fringe."""
    factor, inverse = tile.system.matrix, tile.system.inverse
    for first in range(0, core, _PANEL):
        end, done = min(first + _PANEL, core), first
        for row in range(first, size):
            if (row - first) % 2 == 0:
                # Two rows at a time make each load of u serve two products.
                done = min(row, end) if row + 2 <= size else first
                if done > first:
                    a, b = load(column, row), load(column, row + 1)
                    for i in range(first, done):
                        u = load(column, i)
                        a -= factor[row, i] * u
                        b -= factor[row + 1, i] * u
                    store(a, column, row)
                    store(b, column, row + 1)
            if done < end:
                total = load(column, row)
                for i in range(done, min(row, end)):
                    total -= factor[row, i] * load(column, i)
                store(total * inverse[row] if row < end else total, column, row)


@step
def back_substitute(tile: PackedTile, core: int, size: int, column: np.ndarray) -> None:
    """The core's weights λ₁ = L₁₁⁻ᵀ (y₁ - L₂₁ᵀ λ₂), given the fringe's."""
    factor, inverse = tile.system.matrix, tile.system.inverse
    for row in range(core - 1, -1, -1):
        total = load(column, row)
        for i in range(row + 1, size):
            total -= factor[i, row] * load(column, i)
        store(total * inverse[row], column, row)
