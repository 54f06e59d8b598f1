"""What a target stands for, a point or the points of a block, and its covariances."""

import math

from xcokrige._kernels.arguments import PackedTile
from xcokrige._kernels.simd.jit import inline, on_demand, step
from xcokrige._kernels.simd.lanes import LANES, Lanes, load, splat, store
from xcokrige._kernels.solve.covariance import correlate, covariances

_LOOK_BACK = 512  # Rows in which to look for another variable's datum at the same place.


@on_demand
def _place_points(tile: PackedTile, first: int) -> None:
    targets, geometry, sphere = tile.targets, tile.system.geometry, tile.rules.sphere
    for point in range(len(targets.points)):
        slot = first + point
        for lane in range(LANES):
            target = tile.choice.target[lane]
            x = targets.block[target, 0] * targets.points[point, 0]
            y = targets.block[target, 1] * targets.points[point, 1]
            z = targets.block[target, 2] * targets.points[point, 2]
            if sphere:
                lon = math.radians(targets.features[target, 0] + x)
                lat = math.radians(targets.features[target, 1] + y)
                ring = sphere * math.cos(lat)
                x, y, z = ring * math.cos(lon), ring * math.sin(lon), sphere * math.sin(lat)
            else:
                x += targets.position[target, 0]
                y += targets.position[target, 1]
                z += targets.position[target, 2]
            geometry[slot, 0, lane], geometry[slot, 1, lane], geometry[slot, 2, lane] = x, y, z


@step
def place_targets(tile: PackedTile, first: int) -> None:
    """Put the points that stand for each target into `geometry[first:]`."""
    geometry = tile.system.geometry
    for axis in range(3):
        store(load(tile.choice.anchor, axis), geometry, first, 3 + axis)
        for lane in range(LANES):
            geometry[first, axis, lane] = tile.targets.position[tile.choice.target[lane], axis]
    if len(tile.targets.block):
        _place_points(tile, first)


@step
def _add_correlations(
    tile: PackedTile, row: int, slot: int, first: int, end: int, weight: float
) -> None:
    """Add to `averaged[row]` the correlations of `geometry[slot]` with `geometry[first:end]`."""
    averaged, correlations = tile.system.averaged, tile.system.correlations
    for point in range(first, end):
        correlate(tile, slot, -1, point, 0, LANES)
        for s in range(len(correlations)):
            store(load(averaged, row, s) + weight * load(correlations, s), averaged, row, s)


@step
def _twin(tile: PackedTile, row: int, size: int, fringe: int) -> int:
    """An earlier row whose data are at the same places in every lane, or -1."""
    place, pool, geometry = tile.data.place, tile.system.pool, tile.system.geometry
    for other in range(max(row - _LOOK_BACK, 0) if row < size else size, row):
        for axis in range(3):
            if row < size:
                if place[pool[row], axis] != place[pool[other], axis]:
                    break
            else:
                own = load(geometry, row - size + fringe, axis)
                gap = own - load(geometry, other - size + fringe, axis)
                if gap * gap > 0.0:
                    break
        else:
            return other
    return -1


@on_demand
def average_over_blocks(tile: PackedTile, size: int, fringe: int, rows: int) -> None:
    """Average each structure's correlation over the blocks, once for all variables.

    `averaged` gets a row for each datum of the pool, for each private row, and for the block
    with itself. The nugget averages out.
    """
    system, targets = tile.system, tile.targets
    averaged, geometry, points = system.averaged, system.geometry, len(targets.points)
    data, spare = size + rows - fringe, len(geometry) - 1
    for row in range(data + 1):
        twin = _twin(tile, row, size, fringe) if row < data and points > 1 else -1
        for s in range(averaged.shape[1]):
            store(load(averaged, twin, s) if twin >= 0 else splat(0.0), averaged, row, s)
        if twin < 0 and row < data:
            for axis in range(3 if row < size else 0):
                store(tile.data.place[system.pool[row], axis], geometry, spare, axis)
            slot = spare if row < size else row - size + fringe
            _add_correlations(tile, row, slot, rows, rows + points, 1 / points)
    for pair in range(len(targets.pairs)):
        one, other = rows + targets.pairs[pair, 0], rows + targets.pairs[pair, 1]
        _add_correlations(tile, data, one, other, other + 1, targets.pair_share[pair])


@inline
def _mixed(tile: PackedTile, row: int, variable: int, other: int) -> Lanes:
    total = splat(0.0)
    for s in range(tile.system.averaged.shape[1]):
        total += tile.model.sills[variable, other, s, 0] * load(tile.system.averaged, row, s)
    return total


@on_demand
def _mix_averages(tile: PackedTile, variable: int, size: int, fringe: int, rows: int) -> None:
    system = tile.system
    for i in range(size):
        total = _mixed(tile, i, variable, tile.data.variable[system.pool[i]])
        store(total, system.columns[-1], i)
    for i in range(fringe, rows + 1):
        store(_mixed(tile, size + i - fringe, variable, system.variable[i]), system.own, i)


@step
def right_hand_side(tile: PackedTile, quantity: int, size: int, fringe: int, rows: int) -> None:
    """Find the target's covariances c with the data, and C₀ with itself.

    c is left in `columns[-1]` and `own`, and C₀ in `buffer[1]`.
    """
    system, sills = tile.system, tile.model.sills
    variable = len(system.counts) - 1 + quantity
    column, own = system.columns[-1], system.own
    system.variable[rows] = variable
    if len(tile.targets.block):
        _mix_averages(tile, variable, size, fringe, rows)
    else:
        covariances(tile, rows, sills, variable, size, column, 0, fringe, rows + 1, own, fringe)
    store(load(own, rows), system.buffer, 1)
    for lane in range(LANES if len(tile.results.prior) else 0):
        tile.results.prior[quantity, tile.choice.target[lane]] = own[rows, lane]
