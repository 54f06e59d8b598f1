"""The part of the system that differs by lane: each lane's own rows, factorised side by side."""

import numpy as np

from xcokrige._kernels.arguments import PackedTile
from xcokrige._kernels.simd.jit import inline, step
from xcokrige._kernels.simd.lanes import LANES, load, sqrt, store, where
from xcokrige._kernels.solve.covariance import covariances
from xcokrige._kernels.solve.pool import LEAST_PIVOT, eliminate


@inline
def start_of(row: int) -> int:
    """Where a row begins in a packed lower triangle."""
    return row * (row + 1) >> 1


@step
def reduce_column(
    tile: PackedTile,
    core: int,
    size: int,
    fringe: int,
    end: int,
    column: np.ndarray,
    own: np.ndarray,
    offset: int,
) -> None:
    """Eliminate the core from a lane column, and leave what remains on own rows up to `end`.

    `own[offset + fringe:]` comes holding its covariances with the private rows.
    """
    members, columns = tile.system.member, tile.system.columns
    eliminate(tile, core, size, column)
    for row in range(fringe):
        for lane in range(LANES):
            own[offset + row, lane] = column[members[row, lane], lane]
    for row in range(fringe, end if core else 0):
        total = load(own, offset + row)
        for i in range(core):
            total -= load(column, i) * load(columns, row - fringe, i)
        store(total, own, offset + row)


@step
def fetch_fringe(tile: PackedTile, fringe: int) -> None:
    """Copy each lane's rows and columns of the Schur complement. They ascend in the pool."""
    matrix, members, lower = tile.system.matrix, tile.system.member, tile.system.lower
    for row in range(fringe):
        for column in range(row + 1):
            at = start_of(row) + column
            for lane in range(LANES):
                lower[at, lane] = matrix[members[column, lane], members[row, lane]]


@step
def add_private_row(tile: PackedTile, core: int, size: int, fringe: int, row: int) -> None:
    """Compute one private row's covariances with all before it, less what the core explains."""
    data, system = tile.data, tile.system
    place, noise, geometry, lower = data.place, data.noise, system.geometry, system.lower
    for lane in range(LANES):
        entry = system.entry[row, lane]
        system.buffer[1, lane] = noise[entry]
        for axis in range(6):
            geometry[row, axis, lane] = place[entry, axis]
    column, start, variable = system.columns[row - fringe], start_of(row), system.variable[row]
    sills = tile.model.sills
    covariances(tile, row, sills, variable, size, column, 0, fringe, row + 1, lower, start + fringe)
    store(load(lower, start + row) + load(system.buffer, 1), lower, start + row)
    reduce_column(tile, core, size, fringe, row + 1, column, lower, start)


@step
def forward_substitute(tile: PackedTile, rows: int, vector: np.ndarray, offset: int) -> None:
    """Solve L u = c in every lane, in place. Unfilled rows come out 0."""
    lower, reciprocal = tile.system.lower, tile.system.reciprocal
    for row in range(rows):
        total, start = load(vector, offset + row), start_of(row)
        for i in range(row):
            total -= load(lower, start + i) * load(vector, offset + i)
        store(total * load(reciprocal, row), vector, offset + row)


@step
def factorise_rows(tile: PackedTile, rows: int) -> int:
    """Cholesky in every lane, row by row. Returns the lanes that are singular."""
    lower, reciprocal, singular = tile.system.lower, tile.system.reciprocal, 0
    for row in range(rows):
        start = start_of(row)
        forward_substitute(tile, row, lower, start)
        pivot = load(lower, start + row)
        for i in range(row):
            pivot -= load(lower, start + i) * load(lower, start + i)
        filled, sound = tile.system.filled[row], pivot > LEAST_PIVOT
        singular |= filled & ~sound
        store(where(filled & sound, 1.0 / sqrt(pivot), 0.0), reciprocal, row)
    return singular


@step
def back_substitute_rows(tile: PackedTile, rows: int, vector: np.ndarray) -> None:
    """Solve Lᵀ λ = y in every lane, in place."""
    lower, reciprocal = tile.system.lower, tile.system.reciprocal
    for row in range(rows - 1, -1, -1):
        total = load(vector, row)
        for i in range(row + 1, rows):
            total -= load(lower, start_of(i) + row) * load(vector, i)
        store(total * load(reciprocal, row), vector, row)
