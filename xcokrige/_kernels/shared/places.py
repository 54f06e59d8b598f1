"""Lay points on a box, and tell which data are near it."""

import math

from xcokrige._kernels.arguments import PackedTile
from xcokrige._kernels.shared.arguments import POINTS, SIDE, Shortcut
from xcokrige._kernels.shared.chebyshev import NODES
from xcokrige._kernels.simd.jit import step
from xcokrige._kernels.simd.lanes import load, store

_MARGIN = 1.02  # On the sphere, a box's farthest place may lie between its points.


@step
def place(tile: PackedTile, cut: Shortcut, top: int, z: int, level: int) -> None:
    """Lay points on the box `stack[top]`: a `level`'s Chebyshev points or, for -1, its cells."""
    boxes, axes, sphere = cut.boxes, cut.columns.axes, tile.rules.sphere
    along, points = boxes.along, boxes.points
    for placement in range(len(axes)):
        for axis in range(2):
            first = SIDE * boxes.stack[top, 2 * axis]
            end = min(SIDE * boxes.stack[top, 2 * axis + 1], cut.columns.shape[axis])
            low, high = math.inf, -math.inf
            for i in range(first, end if level >= 0 else first):
                low, high = min(low, axes[placement, axis, i]), max(high, axes[placement, axis, i])
            if level >= 0:
                boxes.bounds[level * len(axes) + placement, axis, 0] = low
                boxes.bounds[level * len(axes) + placement, axis, 1] = high
            for i in range(SIDE):
                along[placement, axis, i] = axes[placement, axis, min(first + i, end - 1)]
                if level >= 0:
                    along[placement, axis, i] = low + (high - low) * (1 + NODES[i]) / 2
        for j in range(SIDE):
            y = along[placement, 1, j]
            ring = sphere * math.cos(math.radians(y)) if sphere else 0.0
            height = sphere * math.sin(math.radians(y)) if sphere else axes[placement, 2, z]
            for i in range(SIDE):
                x = along[placement, 0, i]
                if sphere:
                    x, y = ring * math.cos(math.radians(x)), ring * math.sin(math.radians(x))
                at = j * SIDE + i
                points[placement, 0, at], points[placement, 1, at] = x, y
                points[placement, 2, at] = height


@step
def _reduced(tile: PackedTile, s: int, x: float, y: float, z: float) -> float:
    """A lag's length in the ranges of a structure or, past the last one, as it is."""
    if s == len(tile.model.metric):
        return math.sqrt(x * x + y * y + z * z)
    metric, total = tile.model.metric, 0.0
    for axis in range(3):
        total += (metric[s, axis, 0] * x + metric[s, axis, 1] * y + metric[s, axis, 2] * z) ** 2
    return math.sqrt(total)


@step
def sort_out(tile: PackedTile, cut: Shortcut, level: int, separation: float) -> int:
    """List a level's near data in the next, those first that stay near the points; count those.

    A covariance isn't smooth at its datum, at a compact structure's range, and at the nugget.
    """
    boxes, structures, n = cut.boxes, len(tile.model.metric), cut.boxes.listed[level]
    points, where, middle = boxes.points, tile.data.place, SIDE // 2 * (SIDE + 1)
    for i in range(n):
        boxes.is_near[i] = False
    for placement in range(len(points)):
        x = (points[placement, 0, middle] + points[placement, 0, middle - SIDE - 1]) / 2
        y = (points[placement, 1, middle] + points[placement, 1, middle - SIDE - 1]) / 2
        z = (points[placement, 2, middle] + points[placement, 2, middle - SIDE - 1]) / 2
        for s in range(structures + (placement == 0)):
            radius, axis = 0.0, 3 if s == structures else 0
            for at in range(0, POINTS, 1 if tile.rules.sphere else SIDE - 1):
                dx, dy = points[placement, 0, at] - x, points[placement, 1, at] - y
                radius = max(radius, _reduced(tile, s, dx, dy, points[placement, 2, at] - z))
            radius *= _MARGIN
            for i in range(n):
                entry = boxes.near[level, i]
                dx, dy = where[entry, axis] - x, where[entry, axis + 1] - y
                r = _reduced(tile, s, dx, dy, where[entry, axis + 2] - z)
                if s == structures:
                    boxes.is_near[i] |= r <= radius + 2 * tile.model.tolerance
                elif cut.columns.compact[s]:
                    rough = r <= separation * radius or r >= 1 - radius
                    boxes.is_near[i] |= rough and r < 1 + radius
                else:
                    boxes.is_near[i] |= r <= separation * radius
    staying, end = 0, n
    for i in range(n):
        end -= not boxes.is_near[i]
        at = staying if boxes.is_near[i] else end
        staying += boxes.is_near[i]
        boxes.near[level + 1, at], boxes.source[at] = boxes.near[level, i], i
    return staying


@step
def load_geometry(tile: PackedTile, cut: Shortcut, a: int, start: int, cells: bool) -> None:
    """Put 64 of a column's points into `geometry[a]`. Only cells have a place for the nugget."""
    points, geometry = cut.boxes.points, tile.system.geometry
    for axis in range(3):
        store(load(points, cut.columns.placement[a], axis, start), geometry, a, axis)
        store(load(points, 0, axis, start) + (0.0 if cells else math.inf), geometry, a, 3 + axis)
