"""Hand a box's state down to a part of it, and add the data that are far from that part."""

import math

from xcokrige._kernels.arguments import PackedTile
from xcokrige._kernels.shared.arguments import POINTS, SIDE, Shortcut
from xcokrige._kernels.shared.chebyshev import NODES, resample, roughness, transpose
from xcokrige._kernels.shared.products import add_product, address
from xcokrige._kernels.simd.jit import inline, step
from xcokrige._kernels.simd.lanes import LANES, load, store
from xcokrige._kernels.solve.covariance import covariances

_PANEL = 48  # Rows of a triangle that are multiplied as a rectangle.
_MARGIN = 1.02  # On the sphere, a box's farthest place may lie between its points.


@step
def place(tile: PackedTile, cut: Shortcut, top: int, z: int, level: int) -> None:
    """Lay points on the box `stack[top]`: its cells, or the Chebyshev points of a new `level`."""
    boxes, axes, sphere = cut.boxes, cut.columns.axes, tile.rules.sphere
    along, points = boxes.along, boxes.points
    for placement in range(len(axes)):
        for axis in range(2):
            first = SIDE * boxes.stack[top, 2 * axis]
            end = min(SIDE * boxes.stack[top, 2 * axis + 1], cut.columns.shape[axis])
            low, high = math.inf, -math.inf
            for i in range(first, end if level else first):
                low, high = min(low, axes[placement, axis, i]), max(high, axes[placement, axis, i])
            if level:
                boxes.bounds[level * len(axes) + placement, axis, 0] = low
                boxes.bounds[level * len(axes) + placement, axis, 1] = high
            for i in range(SIDE):
                cell = axes[placement, axis, min(first + i, end - 1)]
                along[placement, axis, i] = (
                    low + (high - low) * (1 + NODES[i]) / 2 if level else cell
                )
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
    boxes, structures, n = cut.boxes, len(tile.model.metric), cut.boxes.count[level]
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


@inline
def count_forms(cut: Shortcut) -> int:
    """How many rows of a state lie between its products and its near data."""
    return cut.patterns.table.shape[0] - cut.patterns.table.shape[1]


@inline
def stand_apart(cut: Shortcut, a: int, b: int) -> bool:
    """Whether two columns have a product, and it depends on two places."""
    columns = cut.columns
    return columns.product[a, b] >= 0 and columns.placement[a] != columns.placement[b]


@step
def hand_down(cut: Shortcut, level: int, in_order: bool) -> None:
    """Interpolate a level's state to the points at hand, as the next level's."""
    boxes, columns = cut.boxes, cut.columns
    for a in range(len(columns.variable)):
        parent, fixed = level * len(columns.variable) + a, columns.forms[a] + count_forms(cut)
        for row in range(fixed + boxes.count[level]):
            source = row if in_order or row < fixed else fixed + boxes.source[row - fixed]
            if level:
                resample(
                    cut, columns.placement[a], parent, source, parent + len(columns.forms), row
                )
            for start in range(0, 0 if level else POINTS, LANES):
                store(0.0, boxes.state, parent + len(columns.forms), row, start)


@step
def gather(cut: Shortcut, level: int, n: int, staying: int) -> None:
    """Copy the part of the table that takes `near[level, staying:n]` to a state's rows.

    Among those data themselves it holds only half of K⁻¹: a lower triangle T with T + Tᵀ = K⁻¹.
    """
    table, near, mixing = cut.patterns.table, cut.boxes.near, cut.boxes.mixing
    forms, new = count_forms(cut), n - staying
    for row in range(forms + n):
        source, own = (
            row if row < forms else forms + near[level, row - forms],
            row - forms - staying,
        )
        line, out = table[source], mixing[0, row * new : (row + 1) * new]
        for i in range(new if own < 0 else own + 1):
            out[i] = line[near[level, staying + i]]
        if own >= 0:
            out[own] *= 0.5
            for i in range(own + 1, min(new, own + _PANEL)):
                out[i] = 0.0


@step
def load_geometry(tile: PackedTile, cut: Shortcut, a: int, start: int, cells: bool) -> None:
    """Put 64 of a column's points into `geometry[a]`. Only cells have a place for the nugget."""
    points, geometry = cut.boxes.points, tile.system.geometry
    for axis in range(3):
        store(load(points, cut.columns.placement[a], axis, start), geometry, a, axis)
        store(load(points, 0, axis, start) + (0.0 if cells else math.inf), geometry, a, 3 + axis)


@step
def absorb(tile: PackedTile, cut: Shortcut, level: int, listed: int, n: int, staying: int) -> None:
    """Add to a level's state the data `near[listed, staying:n]`, whose table is gathered.

    The points are cells if that list is the parent's.
    """
    boxes, columns, system = cut.boxes, cut.columns, tile.system
    state, c, new, cells = boxes.state, boxes.covariances, n - staying, listed < level
    first, before = level * len(columns.variable), count_forms(cut) + staying
    for i in range(new):
        system.pool[i] = boxes.near[listed, staying + i]
    for a in range(len(columns.variable) if new else 0):
        sills, variable, own = tile.model.sills, columns.variable[a], system.own
        for start in range(0, POINTS, LANES):
            load_geometry(tile, cut, a, start, cells)
            covariances(tile, a, sills, variable, new, c[a], start, 0, 0, own, 0)
        row = 0
        while row < before + new:
            end = min(max(row, before) + _PANEL, before + new) if row or new <= _PANEL else before
            rows, width = end - row, new if end == before else end - before
            left = address(boxes.mixing, row * new, rows * new, 0)
            out = address(state, columns.forms[a] + row, rows, first + a)
            add_product(
                boxes.gemm, False, (rows, POINTS, width, new), left, address(c, 0, new, a), out
            )
            row = end
        for b in range(a + 1):
            row, of_a, of_b = (
                columns.product[a, b],
                columns.forms[a] + before,
                columns.forms[b] + before,
            )
            if stand_apart(cut, a, b) and not cells:
                out, shape = address(state, row, POINTS, first + a), (POINTS, POINTS, new, POINTS)
                h_a, h_b = (
                    address(state, of_a, new, first + a),
                    address(state, of_b, new, first + b),
                )
                add_product(boxes.gemm, True, shape, address(c, 0, new, b), h_a, out)
                add_product(boxes.gemm, True, shape, h_b, address(c, 0, new, a), out)
            elif row >= 0:
                for start in range(0, POINTS, LANES):
                    total = load(state, first + a, row, start)
                    for i in range(new):
                        total += load(c, a, i, start) * load(state, first + b, of_b + i, start)
                        total += load(c, b, i, start) * load(state, first + a, of_a + i, start)
                    store(total, state, first + a, row, start)


@step
def move_second_places(cut: Shortcut, level: int, cells: bool) -> None:
    """Interpolate products in their other column's place too. A cell needs only its own."""
    columns, state = cut.columns, cut.boxes.state
    for a in range(len(columns.variable)):
        for b in range(a):
            if not stand_apart(cut, a, b):
                continue
            own, first = level * len(columns.variable) + a, columns.product[a, b]
            weights, placement = cut.boxes.weights, columns.placement[b]
            if not cells:
                transpose(cut, own, first)
                for row in range(first, first + POINTS):
                    resample(cut, placement, own, row, own, row)
                transpose(cut, own, first)
                continue
            total = cut.boxes.square
            for at in range(POINTS):
                total[1, at] = 0.0
            for k in range(POINTS):
                for j in range(SIDE):
                    factor = weights[placement, 1, j * SIDE + (k >> 4)]
                    for i in range(SIDE):
                        weight = factor * weights[placement, 0, (k & 15) * SIDE + i]
                        total[1, j * SIDE + i] += weight * state[own, first + k, j * SIDE + i]
            for start in range(0, POINTS, LANES):
                store(load(total, 1, start), state, own, first, start)


@step
def measure(cut: Shortcut, level: int, staying: int) -> float:
    """Estimate the error of interpolating a level's state."""
    columns, most = cut.columns, 0.0
    for a in range(len(columns.variable)):
        own = level * len(columns.variable) + a
        most = max(most, roughness(cut, own, 0, columns.forms[a] + count_forms(cut) + staying))
        for b in range(a):
            if stand_apart(cut, a, b):
                first = columns.product[a, b]
                transpose(cut, own, first)
                most = max(most, roughness(cut, own, first, first + POINTS))
                transpose(cut, own, first)
    return most
