"""Make a tile's state from outlines, and put data's true covariances in place of those.

With d = c less its outline, a form gains its vector times d, and a product gains 2 d·K⁻¹c + dᵀK⁻¹d.
K⁻¹ is huge where a variable is smooth, but there d is tiny, so little is lost to rounding.
"""

import math

from xcokrige._kernels.arguments import PackedTile
from xcokrige._kernels.shared.arguments import ENTRIES, ESTIMATES, POINTS, PRODUCTS, Shortcut
from xcokrige._kernels.shared.chebyshev import both_ways
from xcokrige._kernels.shared.places import load_geometry
from xcokrige._kernels.shared.products import add_product, address, substitute
from xcokrige._kernels.shared.states import count_forms, stand_apart
from xcokrige._kernels.simd.jit import step
from xcokrige._kernels.simd.lanes import LANES, load, maximum, splat, store
from xcokrige._kernels.solve.covariance import covariances

_PANEL = 48  # Rows of a triangle that are multiplied as a rectangle.
_ROUNDING = 4 * 2.0**-52  # Of the sum of the terms on the diagonal of dᵀK⁻¹d.


@step
def _evaluate(tile: PackedTile, cut: Shortcut, a: int, count: int, cells: bool) -> None:
    """Find a column's covariances with the first data of the pool."""
    sills, variable, out = tile.model.sills, cut.columns.variable[a], cut.boxes.covariances[a]
    for start in range(0, POINTS, LANES):
        load_geometry(tile, cut, a, start, cells)
        covariances(tile, a, sills, variable, count, out, start, 0, 0, tile.system.own, 0)


@step
def _add_products(cut: Shortcut, level: int, skipped: int, count: int, cells: bool) -> None:
    """Add to each product cₐ·hᵦ + cᵦ·hₐ, where h is a state's rows from `skipped` near data on."""
    boxes, columns, state, c = cut.boxes, cut.columns, cut.boxes.state, cut.boxes.covariances
    first, shape = level * len(columns.variable), (POINTS, count, POINTS)
    for a in range(len(columns.variable)):
        for b in range(a + 1):
            row, before = columns.product[a, b], count_forms(cut) + skipped
            of_a, of_b = columns.forms[a] + before, columns.forms[b] + before
            if stand_apart(cut, a, b) and not cells:
                out = address(state, row, POINTS, first + a)
                h = address(state, of_a, count, first + a)
                add_product(boxes.gemm, True, shape, address(c, 0, count, b), h, out)
                h = address(state, of_b, count, first + b)
                add_product(boxes.gemm, True, shape, h, address(c, 0, count, a), out)
            elif row >= 0:
                for start in range(0, POINTS, LANES):
                    total = splat(0.0)
                    for i in range(count):
                        total += load(c, a, i, start) * load(state, first + b, of_b + i, start)
                        total += load(c, b, i, start) * load(state, first + a, of_a + i, start)
                    store(total + load(state, first + a, row, start), state, first + a, row, start)


@step
def outline(tile: PackedTile, cut: Shortcut) -> None:
    """Make the state of level 0."""
    boxes, columns, patterns, state = cut.boxes, cut.columns, cut.patterns, cut.boxes.state
    c, n, forms, factor = boxes.covariances, len(boxes.source), count_forms(cut), patterns.factor
    x, y = address(boxes.filters, 2, 1), address(boxes.filters, 3, 1)
    for i in range(n):
        tile.system.pool[i] = i
    for a in range(len(columns.variable)):
        _evaluate(tile, cut, a, n, False)
        fixed = columns.forms[a] + forms
        for row in range(fixed):
            for start in range(0, POINTS, LANES):
                store(0.0, state, a, row, start)
        for i in range(n):
            both_ways(cut, x, y, address(c, i, 1, a), address(c, i, 1, a))
        for i in range(n):
            for start in range(0, POINTS, LANES):
                store(load(c, a, boxes.near[0, i], start), state, a, fixed + n + i, start)
        out, own = address(state, columns.forms[a], forms, a), address(c, 0, n, a)
        add_product(boxes.gemm, False, (forms, n, n), address(patterns.table, 0, forms), own, out)
        substitute(boxes.trsm, False, n, factor.shape[1], address(factor, 0, n), own)
        for i in range(n):
            for start in range(0, POINTS, LANES):
                store(0.5 * load(c, a, i, start), state, a, fixed + i, start)
    _add_products(cut, 0, 0, n, False)
    for a in range(len(columns.variable)):
        substitute(boxes.trsm, True, n, factor.shape[1], address(factor, 0, n), address(c, 0, n, a))
        fixed = columns.forms[a] + forms
        for i in range(n):
            for start in range(0, POINTS, LANES):
                store(load(c, a, boxes.near[0, i], start), state, a, fixed + i, start)
    for i in range(ENTRIES + n):
        boxes.error[0, i] = 0.0


@step
def gather(cut: Shortcut, level: int, n: int, staying: int) -> None:
    """Copy the part of the table that takes `near[level, staying:n]` to a state's rows.

    Among those data themselves it holds only half of K⁻¹: a lower triangle T with T + Tᵀ = K⁻¹.
    """
    table, near, mixing = cut.patterns.table, cut.boxes.near, cut.boxes.mixing
    forms, new = count_forms(cut), n - staying
    for row in range(forms + n):
        line = table[row if row < forms else forms + near[level, row - forms]]
        out, own = mixing[0, row * new : (row + 1) * new], row - forms - staying
        for i in range(new if own < 0 else own + 1):
            out[i] = line[near[level, staying + i]]
        if own >= 0:
            out[own] *= 0.5
            for i in range(own + 1, min(new, own + _PANEL)):
                out[i] = 0.0


@step
def _subtract_outlines(tile: PackedTile, cut: Shortcut, level: int, n: int, staying: int) -> None:
    """Turn c into d, and add to the level's errors what rounding and those of K⁻¹c make of it."""
    boxes, columns, table, c = cut.boxes, cut.columns, cut.patterns.table, cut.boxes.covariances
    forms, count, largest = count_forms(cut), len(columns.variable), boxes.square
    rounded, handed = splat(0.0), splat(0.0)
    for i in range(n - staying):
        most, entry = splat(0.0), tile.system.pool[i]
        for a in range(count):
            row = columns.forms[a] + forms + len(boxes.source) + staying + i
            for start in range(0, POINTS, LANES):
                d = load(c, a, i, start) - load(boxes.state, level * count + a, row, start)
                store(d, c, a, i, start)
                most = maximum(most, d * d)
        rounded += most * table[forms + entry, entry]
        handed += most * boxes.error[level, ENTRIES + entry] ** 2
    store(rounded, largest, 0)
    store(handed, largest, 1)
    diagonal = squares = 0.0
    for lane in range(LANES):
        diagonal, squares = max(diagonal, largest[0, lane]), max(squares, largest[1, lane])
    boxes.error[level, PRODUCTS] += _ROUNDING * diagonal + 2 * math.sqrt(squares)
    boxes.error[level, ESTIMATES] += _ROUNDING * math.sqrt(diagonal)


@step
def absorb(tile: PackedTile, cut: Shortcut, level: int, listed: int, n: int, staying: int) -> None:
    """Add to a level's state the data `near[listed, staying:n]`, whose table is gathered.

    The points are cells if that list is the parent's.
    """
    boxes, columns, new, cells = cut.boxes, cut.columns, n - staying, listed < level
    if not new:
        return
    first, before = level * len(columns.variable), count_forms(cut) + staying
    for i in range(new):
        tile.system.pool[i] = boxes.near[listed, staying + i]
    for a in range(len(columns.variable)):
        _evaluate(tile, cut, a, new, cells)
    _subtract_outlines(tile, cut, level, n, staying)
    for a in range(len(columns.variable)):
        row, d = 0, address(boxes.covariances, 0, new, a)
        while row < before + new:
            end = min(max(row, before) + _PANEL, before + new) if row or new <= _PANEL else before
            shape = (end - row, new if end == before else end - before, new)
            left = address(boxes.mixing, row * new, (end - row) * new, 0)
            out = address(boxes.state, columns.forms[a] + row, end - row, first + a)
            add_product(boxes.gemm, False, shape, left, d, out)
            row = end
    _add_products(cut, level, staying, new, cells)
