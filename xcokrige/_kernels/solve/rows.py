"""The part of the system that differs by lane: each lane's own rows, factorised side by side."""

import numpy as np

from xcokrige._kernels.arguments import PRIVATE, PackedTile
from xcokrige._kernels.simd.jit import inline, on_demand, step
from xcokrige._kernels.simd.lanes import LANES, STRIP, load, load_strip, sqrt, store, where
from xcokrige._kernels.solve.covariance import covariance_row, covariances
from xcokrige._kernels.solve.pool import LEAST_PIVOT, eliminate, load_entries


@inline
def start_of(row: int) -> int:
    """Where a row begins in a packed lower triangle."""
    return row * (row + 1) >> 1


@step
def _subtract_core(
    tile: PackedTile,
    core: int,
    private: int,
    column: int,
    own: np.ndarray,
    offset: int,
    at: int,
) -> None:
    """From one strip of `own[offset:]`, take what the core explains of a column's covariances."""
    columns = tile.system.columns
    for row in range(0, private, 2):
        second = min(row + 1, private - 1)
        a, b = load_strip(own, offset + row, at), load_strip(own, offset + second, at)
        for i in range(core):
            u = load_strip(columns, column, i, at)
            a -= u * load_strip(columns, row, i, at)
            b -= u * load_strip(columns, second, i, at)
        store(a, own, offset + row, at)
        store(b, own, offset + second, at)


@inline
def _pick_fringe(
    tile: PackedTile, fringe: int, column: np.ndarray, own: np.ndarray, offset: int
) -> None:
    members = tile.system.member
    for row in range(fringe):
        for lane in range(LANES):
            own[offset + row, lane] = column[members[row, lane], lane]


@step
def reduce_target(tile: PackedTile, core: int, size: int, fringe: int, rows: int) -> None:
    """Eliminate the core from the target's column, and leave what remains on the rows of `own`.

    `own[fringe:]` comes holding its covariances with the private rows.
    """
    columns, own = tile.system.columns, tile.system.own
    eliminate(tile, core, size, columns[-1], LANES)
    _pick_fringe(tile, fringe, columns[-1], own, 0)
    for at in range(0, LANES if core else 0, STRIP):
        _subtract_core(tile, core, rows - fringe, len(columns) - 1, own, fringe, at)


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
def _tabulate(tile: PackedTile, core: int, size: int) -> None:
    """Find each private datum's column once, and eliminate the core from it."""
    system, count = tile.system, tile.choice.counters[PRIVATE]
    for start in range(0, count, LANES):
        width = load_entries(tile, system.private, start, count)
        table, slot = system.table[start >> 6], len(system.geometry) - 1
        for row in range(size):
            covariance_row(tile, slot, system.sills, 0, row, 0, 0, width, table, row, 0)
        eliminate(tile, core, size, table, width)


@step
def _fetch_column(tile: PackedTile, size: int, fringe: int, row: int) -> None:
    members, table = tile.system.member, tile.system.table
    column = tile.system.columns[row - fringe]
    for lane in range(0, LANES, 4):
        a, b = members[row, lane], members[row, lane + 1]
        c, d = members[row, lane + 2], members[row, lane + 3]
        for i in range(size):
            column[i, lane], column[i, lane + 1] = (
                table[a >> 6, i, a & 63],
                table[b >> 6, i, b & 63],
            )
            column[i, lane + 2] = table[c >> 6, i, c & 63]
            column[i, lane + 3] = table[d >> 6, i, d & 63]


@on_demand
def add_private_rows(tile: PackedTile, core: int, size: int, fringe: int, rows: int) -> None:
    """Compute each private row's covariances with all before it, less what the core explains.

    Where the lanes share these data, as with the nodes around them, each datum's covariances with
    the pool are computed once.
    """
    data, system, sills = tile.data, tile.system, tile.model.sills
    place, noise, geometry, lower = data.place, data.noise, system.geometry, system.lower
    room = LANES * min(len(system.table), (rows - fringe) // 2)
    shared = size > 0 and tile.choice.counters[PRIVATE] <= room
    if shared:
        _tabulate(tile, core, size)
    for row in range(fringe, rows):
        for lane in range(LANES):
            entry = system.entry[row, lane]
            system.buffer[1, lane] = noise[entry]
            geometry[row, 0, lane], geometry[row, 1, lane] = place[entry, 0], place[entry, 1]
            geometry[row, 2, lane], geometry[row, 3, lane] = place[entry, 2], place[entry, 3]
            geometry[row, 4, lane], geometry[row, 5, lane] = place[entry, 4], place[entry, 5]
        column, start, kind = system.columns[row - fringe], start_of(row), system.variable[row]
        pooled = 0 if shared else size
        covariances(
            tile, row, sills, kind, pooled, column, 0, fringe, row + 1, lower, start + fringe
        )
        store(load(lower, start + row) + load(system.buffer, 1), lower, start + row)
        if shared:
            _fetch_column(tile, size, fringe, row)
        else:
            eliminate(tile, core, size, column, LANES)
        _pick_fringe(tile, fringe, column, lower, start)
    for at in range(0, LANES if core else 0, STRIP):
        for row in range(rows - fringe):
            _subtract_core(tile, core, row + 1, row, lower, start_of(fringe + row) + fringe, at)


@step
def forward_substitute(tile: PackedTile, rows: int, vector: np.ndarray, offset: int) -> None:
    """Solve L u = c in every lane, in place. Unfilled rows come out 0."""
    lower, reciprocal = tile.system.lower, tile.system.reciprocal
    for row in range(rows):
        start = start_of(row)
        for at in range(0, LANES, STRIP):
            total = load_strip(vector, offset + row, at)
            for i in range(row):
                total -= load_strip(lower, start + i, at) * load_strip(vector, offset + i, at)
            store(total * load_strip(reciprocal, row, at), vector, offset + row, at)


@step
def factorise_rows(tile: PackedTile, rows: int) -> int:
    """Cholesky in every lane, two rows at a time. Returns the lanes that are singular."""
    lower, reciprocal, singular = tile.system.lower, tile.system.reciprocal, 0
    for at in range(0, LANES, STRIP):
        for row in range(0, rows, 2):
            second = min(row + 1, rows - 1)
            one, other = start_of(row), start_of(second)
            for column in range(second + 1):
                start = start_of(column)
                a, b = load_strip(lower, one + column, at), load_strip(lower, other + column, at)
                for i in range(column):
                    u = load_strip(lower, start + i, at)
                    a -= u * load_strip(lower, one + i, at)
                    b -= u * load_strip(lower, other + i, at)
                if column < row:
                    scale = load_strip(reciprocal, column, at)
                    store(a * scale, lower, one + column, at)
                else:
                    pivot = a if column == row else b
                    filled = tile.system.filled[column] >> at & (1 << STRIP) - 1
                    sound = pivot > LEAST_PIVOT
                    singular |= (filled & ~sound) << at
                    scale = where(filled & sound, 1.0 / sqrt(pivot), 0.0)
                    store(scale, reciprocal, column, at)
                store(b * scale, lower, other + column, at)
    return singular


@step
def back_substitute_rows(tile: PackedTile, rows: int, vector: np.ndarray) -> None:
    """Solve Lᵀ λ = y in every lane, in place."""
    lower, reciprocal = tile.system.lower, tile.system.reciprocal
    for row in range(rows - 1, -1, -1):
        for at in range(0, LANES, STRIP):
            total = load_strip(vector, row, at)
            for i in range(row + 1, rows):
                total -= load_strip(lower, start_of(i) + row, at) * load_strip(vector, i, at)
            store(total * load_strip(reciprocal, row, at), vector, row, at)
