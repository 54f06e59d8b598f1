"""Solve 64 cells from their products and forms: first the drift, and then their own nodes.

With r = f - FᵀK⁻¹c, two columns' errors have the covariance C - cᵀK⁻¹c + rᵀ(FᵀK⁻¹F)⁻¹r. A cell
is left to the kernel if it may deserve a flag, or if its solution would magnify errors too much.
"""

import numpy as np

from xcokrige._kernels.arguments import NO_SECONDARY, OK, PackedTile
from xcokrige._kernels.shared.arguments import ESTIMATES, PRESENT, PRODUCTS, SIDE, UNUSUAL, Shortcut
from xcokrige._kernels.shared.places import load_geometry
from xcokrige._kernels.shared.states import count_forms
from xcokrige._kernels.shared.weights import write_weight_sums
from xcokrige._kernels.simd.jit import step
from xcokrige._kernels.simd.lanes import LANES, load, maximum, splat, store, where
from xcokrige._kernels.solve.covariance import covariances
from xcokrige._kernels.solve.extrapolation import INFLATION

_ACCURACY = 5e-10  # Of a standard deviation: what a cell's estimated error may reach.


@step
def _find_cells(tile: PackedTile, cut: Shortcut, top: int, z: int, start: int) -> int:
    """Note each lane's target and nodes. Returns the lanes that lie in the tile."""
    columns, cells, rasters, lanes = cut.columns, cut.cells, tile.rasters, 0
    for lane in range(LANES):
        i = SIDE * cut.boxes.stack[top, 0] + (lane & 15)
        j = SIDE * cut.boxes.stack[top, 2] + (start + lane >> 4)
        lanes |= (i < columns.shape[0] and j < columns.shape[1]) << lane
        i, j = min(i, columns.shape[0] - 1), min(j, columns.shape[1] - 1)
        cells.target[lane] = i + columns.shape[0] * (j + columns.shape[1] * z)
        for v in range(len(cells.node)):
            x, y, level = columns.home[v, 0, i], columns.home[v, 1, j], columns.home[v, 2, z]
            node = (
                rasters.first_cell[v] + x + rasters.shape[v, 0] * (y + rasters.shape[v, 1] * level)
            )
            cells.node[v, lane] = node if min(x, y, level) >= 0 else -1
    return lanes


@step
def _fill_terms(tile: PackedTile, cut: Shortcut, a: int, top: int, z: int, start: int) -> None:
    """Evaluate the drift at a column: at the target, or at its node."""
    cells, columns, factors = cut.cells, cut.columns, tile.drift.factors
    for term in range(len(factors)):
        store(columns.share[a, term] * cut.patterns.scale[term], cells.terms, a, term)
        for k in range(2 if columns.share[a, term] else 0):
            feature = factors[term, k]
            for lane in range(LANES if feature >= 0 else 0):
                if a < len(cells.node):
                    index = z
                    if feature < 2:
                        index = lane & 15 if feature == 0 else start + lane >> 4
                        index += SIDE * cut.boxes.stack[top, 2 * feature]
                    index = columns.home[a, feature, min(index, columns.shape[feature] - 1)]
                    value = tile.rasters.axes[a, feature, max(index, 0), 0]
                else:
                    value = tile.targets.features[cells.target[lane], feature]
                cells.terms[a, term, lane] *= value - cut.patterns.origin[term, k]


@step
def _prepare(tile: PackedTile, cut: Shortcut, first: int, top: int, z: int, start: int) -> None:
    """Find what all patterns share: the covariances given all data, and r for the drift."""
    cells, columns, state, system = cut.cells, cut.columns, cut.boxes.state, tile.system
    for a in range(len(columns.variable)):
        load_geometry(tile, cut, a, start, True)
        variable = system.variable[a] = columns.variable[a]
        sills, own = tile.model.sills, cells.simple[a]
        covariances(tile, a, sills, variable, 0, own, 0, 0, a + 1, own, 0)
        for b in range(a + 1):
            if columns.product[a, b] >= 0:
                known = load(state, first + a, columns.product[a, b], start)
                noise = tile.rasters.noise if a == b < len(cells.node) else 0.0
                store(load(own, b) + noise - known, own, b)
        _fill_terms(tile, cut, a, top, z, start)
        for term in range(len(tile.drift.factors)):
            row = columns.forms[a] + term
            rest = load(cells.terms, a, term) + load(state, first + a, row, start)
            store(rest, state, first + a, row, start)


@step
def _add_drift(cut: Shortcut, pattern: int, first: int, start: int) -> None:
    cells, columns, patterns, state = cut.cells, cut.columns, cut.patterns, cut.boxes.state
    white, begin = cells.white, patterns.first_term[pattern]
    terms = patterns.first_term[pattern + 1] - begin
    for a in range(len(columns.variable)):
        for i in range(terms):
            row = columns.forms[a] + patterns.form[begin + i]
            store(load(state, first + a, row, start), white, a, i)
        for i in range(terms - 1, -1, -1):
            total = splat(0.0)
            for k in range(i + 1):
                total += patterns.whitening[begin + i, k] * load(white, a, k)
            store(total, white, a, i)
        for b in range(a + 1):
            if columns.product[a, b] >= 0:
                total = load(cells.simple, a, b)
                for i in range(terms):
                    total += load(white, a, i) * load(white, b, i)
                store(total, cells.joint, a, b)
        store(1.0, cells.growth, a)


@step
def _choose_nodes(tile: PackedTile, cut: Shortcut, pattern: int) -> tuple[int, int]:
    """Note which nodes are extra data. Returns the lanes that lack one, and the unusual."""
    cells, patterns, values = cut.cells, cut.patterns, tile.rasters.values
    s = min(patterns.slices[patterns.first_slice[pattern]], values.shape[1] - 1)
    lacking = unusual = 0
    for v in range(len(cells.node)):
        absent = present = 0
        for lane in range(LANES):
            node = cells.node[v, lane]
            if node < 0 or values[node, s] != values[node, s]:
                absent |= 1 << lane
            elif tile.rasters.entry[node] >= 0:
                role = patterns.role[pattern, tile.rasters.entry[node]]
                present |= (role == PRESENT) << lane
                unusual |= (role == UNUSUAL) << lane
        cells.used[v] = ~(absent | present)
        lacking |= absent
    return lacking, unusual


@step
def _eliminate_nodes(cut: Shortcut, pattern: int, error: float) -> int:
    """Condition each column on the nodes before it, as LDLᵀ. Returns the lanes that can't be."""
    cells, product, joint, unsound = cut.cells, cut.columns.product, cut.cells.joint, 0
    end = cut.patterns.first_term[pattern + 1] - cut.patterns.first_term[pattern]
    for v in range(len(cells.node)):
        growth = load(cells.growth, v)
        sound = load(joint, v, v) > 1e3 * error * growth * growth + 1e-9
        unsound |= cells.used[v] & ~sound
        store(where(cells.used[v] & sound, 1.0 / load(joint, v, v), 0.0), joint, v, v)
        for a in range(len(product) - 1, v, -1):
            factor = load(joint, a, v) * load(joint, v, v)
            for b in range(v + 1, a + 1):
                if product[a, b] >= 0:
                    store(load(joint, a, b) - factor * load(joint, b, v), joint, a, b)
            for i in range(end - cells.terms.shape[1] if len(cut.solved.explained) else end, end):
                store(load(cells.white, a, i) - factor * load(cells.white, v, i), cells.white, a, i)
            more = maximum(factor, 0.0 - factor) * load(cells.growth, v)
            store(load(cells.growth, a) + more, cells.growth, a)
            store(factor, joint, a, v)
    return unsound


@step
def _write(cut: Shortcut, out: np.ndarray, a: int, row: int, scale: float, lanes: int) -> None:
    """Scatter `miss[a]`, for a quantity's column."""
    cells, quantity = cut.cells, a - len(cut.cells.node)
    for lane in range(LANES):
        if lanes >> lane & 1:
            out[quantity, row, cells.target[lane]] = scale * cells.miss[a, lane]


@step
def _estimate(tile: PackedTile, cut: Shortcut, s: int, first: int, start: int, lanes: int) -> int:
    """Write one slice, and raise `miss[-1]` to its weight on errors. Returns doubtful lanes."""
    cells, columns, rasters, shift = cut.cells, cut.columns, tile.rasters, tile.targets.shift
    miss, nodes, doubtful = cells.miss, len(cells.node), 0
    row, risk = count_forms(cut) - len(cut.patterns.slices) + s, splat(1.0)
    for a in range(len(columns.variable)):
        store(0.0, miss, a)
        if a < nodes:
            own = min(s, rasters.values.shape[1] - 1)
            for lane in range(LANES):
                if cells.used[a] >> lane & 1:
                    value = rasters.values[cells.node[a, lane], own] - rasters.centre[a, s]
                    value += shift[a, cells.target[lane], s] if len(shift) else 0.0
                    miss[a, lane] = value * rasters.scale[a]
            usual = cut.patterns.usual
            outside = (load(miss, a) < usual[a, s, 0]) | (load(miss, a) > usual[a, s, 1])
            doubtful |= outside & cells.used[a]
        total = load(miss, a) - load(cut.boxes.state, first + a, columns.forms[a] + row, start)
        for term in range(cells.terms.shape[1]):
            total -= cut.patterns.drift[s, term] * load(cells.terms, a, term)
        for v in range(min(a, nodes)):
            total -= load(cells.joint, a, v) * load(miss, v)
        store(total, miss, a)
        if a < nodes:
            risk += maximum(total, 0.0 - total) * load(cells.joint, a, a) * load(cells.growth, a)
        else:
            _write(cut, cut.solved.estimate, a, s, -columns.unit[a], lanes)
    store(maximum(risk, load(miss, len(miss) - 1)), miss, len(miss) - 1)
    return doubtful


@step
def _write_variances(tile: PackedTile, cut: Shortcut, pattern: int, level: int, lanes: int) -> int:
    """Also write the estimators' own. Returns the lanes that are inaccurate or may be inflated."""
    cells, patterns, solved, factors = cut.cells, cut.patterns, cut.solved, tile.drift.factors
    terms, end, doubtful = len(factors), patterns.first_term[pattern + 1], 0
    error = cut.boxes.error[level, PRODUCTS] * patterns.gain[pattern]
    gaps = end - patterns.first_term[pattern] - terms
    for a in range(len(cells.node), len(cells.growth)):
        growth, variance = load(cells.growth, a), load(cells.joint, a, a)
        bound = error * growth * growth
        off = error * load(cells.miss, len(cells.miss) - 1) + cut.boxes.error[level, ESTIMATES]
        doubtful |= ~(maximum(growth * off, bound) < _ACCURACY)
        if terms and factors[terms - 1, 0] >= 0:
            doubtful |= variance > INFLATION * (1 - 1e-6)
        store(where(variance > bound, variance, 0.0), cells.miss, a)
        _write(cut, solved.variance, a, pattern, cut.columns.unit[a] ** 2, lanes)
        if len(solved.explained):
            total = 1.0 - load(cells.miss, a)
            for i in range(terms):
                for k in range(i + 1):
                    share = 2 * patterns.whitening[end - terms + i, gaps + k]
                    total += share * load(cells.terms, a, k) * load(cells.white, a, gaps + i)
            store(total, cells.miss, a)
            _write(cut, solved.explained, a, pattern, cut.columns.unit[a] ** 2, lanes)
    return doubtful


@step
def solve_cells(tile: PackedTile, cut: Shortcut, level: int, top: int, z: int, start: int) -> None:
    """Solve the 64 cells from `start` on, of a patch whose finished state is at `level`."""
    cells, patterns, solved = cut.cells, cut.patterns, cut.solved
    first, inside = level * len(cells.growth), _find_cells(tile, cut, top, z, start)
    if inside:
        _prepare(tile, cut, first, top, z, start)
    for pattern in range(len(patterns.gain) if inside else 0):
        lanes, error = 0, cut.boxes.error[level, PRODUCTS] * patterns.gain[pattern]
        for lane in range(LANES):
            lanes |= solved.left[pattern, cells.target[lane]] << lane
        lacking, doubtful = _choose_nodes(tile, cut, pattern)
        lanes &= inside
        _add_drift(cut, pattern, first, start)
        doubtful |= _eliminate_nodes(cut, pattern, error)
        store(0.0, cells.miss, len(cells.miss) - 1)
        for i in range(patterns.first_slice[pattern], patterns.first_slice[pattern + 1]):
            doubtful |= _estimate(tile, cut, patterns.slices[i], first, start, lanes)
        doubtful |= _write_variances(tile, cut, pattern, level, lanes)
        if len(patterns.pull):
            write_weight_sums(tile, cut, first, start, lanes)
        for lane in range(LANES):
            if (lanes & ~doubtful) >> lane & 1:
                solved.left[pattern, cells.target[lane]] = False
                status = NO_SECONDARY if lacking >> lane & 1 else OK
                for quantity in range(len(solved.status)):
                    solved.status[quantity, pattern, cells.target[lane]] = status
