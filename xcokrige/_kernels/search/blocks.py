"""Cut a tile into blocks of up to 64 nearby targets, by halving it again and again."""

import math

from xcokrige._kernels.arguments import PackedTile
from xcokrige._kernels.simd.jit import step

COUNT = 6
"""Where a box keeps its number of targets, after its least and greatest position."""

DEPTH = 96
_BALANCED_BELOW = 56  # From here on, groups are split by count, so that `DEPTH` is enough.


@step
def measure_groups(tile: PackedTile) -> int:
    """Box each group's wanted targets; list the groups that have any, and count them."""
    targets, tree = tile.targets, tile.tree
    groups, searched, boxes, n = targets.groups, targets.searched, tree.boxes, 0
    for group in range(len(groups)):
        x0, y0, z0, x1, y1, z1 = math.inf, math.inf, math.inf, -math.inf, -math.inf, -math.inf
        count = 0
        for i in range(groups.shape[1]):
            target = groups[group, i]
            if target >= 0 and targets.wanted[target]:
                x, y, z = searched[target, 0], searched[target, 1], searched[target, 2]
                x0, y0, z0 = min(x0, x), min(y0, y), min(z0, z)
                x1, y1, z1 = max(x1, x), max(y1, y), max(z1, z)
                count += 1
        boxes[group, 0], boxes[group, 1], boxes[group, 2] = x0, y0, z0
        boxes[group, 3], boxes[group, 4], boxes[group, 5] = x1, y1, z1
        boxes[group, COUNT] = count
        tree.order[n] = group
        n += count > 0
    return n


@step
def enclose(tile: PackedTile, first: int, end: int) -> None:
    """Set `tree.box` around a run of groups."""
    order, boxes, box = tile.tree.order, tile.tree.boxes, tile.tree.box
    for i in range(COUNT + 1):
        box[i] = boxes[order[first], i]
    for n in range(first + 1, end):
        for axis in range(3):
            box[axis] = min(box[axis], boxes[order[n], axis])
            box[3 + axis] = max(box[3 + axis], boxes[order[n], 3 + axis])
        box[COUNT] += boxes[order[n], COUNT]


@step
def halve(tile: PackedTile, first: int, end: int, depth: int) -> int:
    """Part a run of groups across the longest side of its box; return where the second starts."""
    order, boxes, box = tile.tree.order, tile.tree.boxes, tile.tree.box
    axis = 0
    for other in range(1, 3):
        if box[3 + other] - box[other] > box[3 + axis] - box[axis]:
            axis = other
    middle = first
    for n in range(first, end):
        group = order[n]
        if boxes[group, axis] + boxes[group, 3 + axis] < box[axis] + box[3 + axis]:
            order[n], order[middle] = order[middle], group
            middle += 1
    return middle if first < middle < end and depth < _BALANCED_BELOW else (first + end) // 2


@step
def fill_lanes(tile: PackedTile, first: int, end: int) -> int:
    """Give each wanted target of a run of groups a lane, and count them."""
    groups, cells = tile.targets.groups, 0
    for n in range(first, end):
        for i in range(groups.shape[1]):
            target = groups[tile.tree.order[n], i]
            if target >= 0 and tile.targets.wanted[target]:
                tile.choice.target[cells] = target
                cells += 1
    return cells
