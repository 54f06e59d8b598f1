"""The constraints on the weights: Fᵀλ = f₀, with one column of F per drift term."""

from xcokrige._kernels.arguments import ROUNDING, PackedTile
from xcokrige._kernels.simd.jit import inline, on_demand, step
from xcokrige._kernels.simd.lanes import LANES, STRIP, load_strip, splat_strip, sqrt, store, where
from xcokrige._kernels.solve.pool import eliminate
from xcokrige._kernels.solve.rows import forward_substitute

_DEPENDENT = 1e-14  # A term with this little of its squared norm left repeats earlier ones.


@inline
def _measured(value: float, origin: float) -> float:
    """A feature from its origin. Rounding must not pass for a spread that supports a trend."""
    return value - origin if abs(value - origin) > ROUNDING * abs(origin) else 0.0


@inline
def _level(tile: PackedTile, term: int, kind: int) -> float:
    """F for a datum of some variable, but for the term's features."""
    variable = tile.drift.variable[term]
    return float(tile.drift.sign[kind] if variable < 0 else 1.0 * (variable == kind))


@step
def _term_at(tile: PackedTile, term: int, entry: int, lane: int) -> float:
    """F for one datum. Features count from a datum of the lane, which keeps F well conditioned."""
    variable, factors, features = tile.drift.variable[term], tile.drift.factors, tile.data.features
    product = _level(tile, term, tile.data.variable[entry])
    for i in range(2 if product else 0):
        feature = factors[term, i]
        if feature >= 0:
            origin = features[tile.system.origin[variable, lane], feature]
            product *= _measured(features[entry, feature], origin)
    return product


@step
def _mean_over_points(tile: PackedTile, one: int, other: int) -> float:
    """Average a block's offsets along one axis, or their products along two."""
    points, total = tile.targets.points, 0.0
    for point in range(len(points)):
        total += points[point, one] * (points[point, other] if other >= 0 else 1.0)
    return total / len(points) if abs(total) > ROUNDING * len(points) else 0.0


@on_demand
def term_at_targets(tile: PackedTile, term: int) -> None:
    """Leave f₀ of a term with features in `buffer[0]`, averaged over the points of a block."""
    targets, system, features = tile.targets, tile.system, tile.data.features
    one, other = tile.drift.factors[term, 0], tile.drift.factors[term, 1]
    blocks, first, second, both = len(targets.block) > 0 and one < 3, 0.0, 0.0, 0.0
    if blocks:
        first = _mean_over_points(tile, one, -1)
    if blocks and other >= 0:
        second = _mean_over_points(tile, other, -1)
        both = _mean_over_points(tile, one, other) - first * second
    for lane in range(LANES):
        target, origin = tile.choice.target[lane], system.origin[tile.drift.variable[term], lane]
        width = targets.block[target, one] if blocks else 0.0
        value = _measured(targets.features[target, one], features[origin, one]) + first * width
        if other >= 0:
            height = targets.block[target, other] if blocks else 0.0
            factor = _measured(targets.features[target, other], features[origin, other])
            value = value * (factor + second * height) + both * width * height
        system.buffer[0, lane] = value


@on_demand
def choose_origins(tile: PackedTile, core: int, rows: int) -> None:
    """Measure each variable's features from its first datum: in the core, if it has one there."""
    system, variables = tile.system, tile.data.variable
    for variable in range(len(system.origin) - 1):
        shared = -1
        for i in range(core - 1, -1, -1):
            if variables[system.pool[i]] == variable:
                shared = system.pool[i]
        for lane in range(LANES):
            system.origin[variable, lane] = max(shared, 0)
            for row in range(rows if shared < 0 else 0):
                entry = system.entry[row, lane]
                if system.filled[row] >> lane & 1 and variables[entry] == variable:
                    system.origin[variable, lane] = entry
                    break


@on_demand
def _fill_core_term(tile: PackedTile, term: int, core: int) -> None:
    for row in range(core):
        value = _term_at(tile, term, tile.system.pool[row], 0)
        tile.system.shared[term >> 6, row, term & 63] = value


@on_demand
def _add_own_term(tile: PackedTile, term: int, core: int, rows: int) -> None:
    system = tile.system
    for row in range(rows):
        for lane in range(LANES):
            value = _term_at(tile, term, system.entry[row, lane], lane)
            system.basis[term, core + row, lane] += value


@step
def reduce_shared(tile: PackedTile, core: int, size: int) -> None:
    """Eliminate the core from the drift terms and from every slice's values.

    A term that has an origin is left out of the fringe, because its origin may differ by lane.
    """
    system, values, factors = tile.system, tile.data.values, tile.drift.factors
    shared, terms = system.shared, len(factors)
    for row in range(size):
        entry = system.pool[row]
        for term in range(terms):
            value = _level(tile, term, tile.data.variable[entry]) if factors[term, 0] < 0 else 0.0
            shared[term >> 6, row, term & 63] = value
        for s in range(values.shape[1]):
            shared[(terms + s) >> 6, row, (terms + s) & 63] = values[entry, s]
    for term in range(terms):
        if factors[term, 0] >= 0:
            _fill_core_term(tile, term, core)
    for chunk in range(len(shared)):
        eliminate(
            tile, core, size, shared[chunk], min(terms + values.shape[1] - chunk * LANES, LANES)
        )


@step
def _whiten_term(tile: PackedTile, term: int, core: int, fringe: int, rows: int) -> None:
    """G = L⁻¹F, on the core and then on each lane's own rows."""
    system = tile.system
    vector, shared, at = system.basis[term], system.shared[term >> 6], term & 63
    constant, members = tile.drift.factors[term, 0] < 0, system.member
    for row in range(core):
        store(shared[row, at], vector, row)
    for row in range(fringe):
        for lane in range(LANES):
            vector[core + row, lane] = shared[members[row, lane], at]
    for row in range(fringe, rows):
        level = _level(tile, term, system.variable[row]) if constant else 0.0
        for first in range(0, LANES, STRIP):
            total = splat_strip(level)
            for i in range(core):
                total -= shared[i, at] * load_strip(system.columns, row - fringe, i, first)
            store(total, vector, core + row, first)
    if not constant:
        _add_own_term(tile, term, core, rows)
    forward_substitute(tile, rows, vector, core)


@step
def orthonormalise(tile: PackedTile, core: int, fringe: int, rows: int) -> None:
    """Factor G = QR in every lane, by modified Gram-Schmidt.

    R's diagonal is stored as reciprocals. Where the data can't tell a term from the earlier
    ones, as when its variable is absent, that reciprocal and the term's column of Q are 0.
    """
    basis, triangle, length = tile.system.basis, tile.system.triangle, core + rows
    for term in range(len(basis)):
        _whiten_term(tile, term, core, fringe, rows)
    for at in range(0, LANES, STRIP):
        for term in range(len(basis)):
            removed = product = splat_strip(0.0)
            for other in range(term + 1):
                product = splat_strip(0.0)
                for i in range(length):
                    product += load_strip(basis, other, i, at) * load_strip(basis, term, i, at)
                if other < term:
                    store(product, triangle, other, term, at)
                    removed += product * product
                    for i in range(length):
                        along = product * load_strip(basis, other, i, at)
                        store(load_strip(basis, term, i, at) - along, basis, term, i, at)
            scale = where(product > removed * _DEPENDENT, 1.0 / sqrt(product), 0.0)
            store(scale, triangle, term, term, at)
            for i in range(length):
                store(load_strip(basis, term, i, at) * scale, basis, term, i, at)
