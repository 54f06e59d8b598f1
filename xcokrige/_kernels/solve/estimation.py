"""From a factorised system to one estimated quantity: its weights, estimates and variance."""

from xcokrige._kernels.arguments import PackedTile
from xcokrige._kernels.simd.jit import inline, on_demand, step
from xcokrige._kernels.simd.lanes import (
    LANES,
    STRIP,
    first_lane,
    load,
    load_strip,
    maximum,
    minimum,
    splat,
    splat_strip,
    store,
    where,
)
from xcokrige._kernels.solve.drift import term_at_targets
from xcokrige._kernels.solve.extrapolation import INFLATION
from xcokrige._kernels.solve.pool import back_substitute
from xcokrige._kernels.solve.rows import back_substitute_rows

_NEEDED = 1e-12  # A dropped term may be missed by this share of its size, both squared.


@inline
def _constrain_strip(
    tile: PackedTile, quantity: int, core: int, rows: int, at: int
) -> tuple[int, int]:
    """Do `constrain` for one strip. The last row of `triangle` comes holding f₀."""
    system = tile.system
    column, own, basis, triangle = system.columns[-1], system.own, system.basis, system.triangle
    terms, unsupported = len(basis), 0
    explained = plain = length = splat_strip(0.0)
    for i in range(core):
        explained += load_strip(column, i, at) * load_strip(column, i, at)
    for i in range(rows):
        explained += load_strip(own, i, at) * load_strip(own, i, at)
    variance = load_strip(system.buffer, 1, at) - explained
    variable = len(system.counts) - 1 + quantity
    for s in range(tile.model.sills.shape[2]):
        plain += tile.model.sills[variable, variable, s, 0]
    for term in range(terms):
        if term and tile.drift.factors[term - 1, 0] < 0 <= tile.drift.factors[term, 0]:
            plain = maximum(plain, variance)
        t, size = load_strip(triangle, terms, term, at), splat_strip(0.0)
        for other in range(term):
            share = load_strip(triangle, other, term, at)
            t -= share * load_strip(triangle, terms, other, at)
            size += share * share
        scale = load_strip(triangle, term, term, at)
        if tile.drift.coefficient[quantity, term] != 0:
            unsupported |= (scale <= 0.0) & (t * t > _NEEDED * size * length)
        t *= scale
        length += t * t
        store(t, triangle, terms, term, at)

        along = splat_strip(0.0)
        for i in range(core):
            along += load_strip(basis, term, i, at) * load_strip(column, i, at)
        for i in range(rows):
            along += load_strip(basis, term, core + i, at) * load_strip(own, i, at)
        excess = t - along
        variance += excess * excess
        explained += excess * (t + along)
        for i in range(core):
            added = excess * load_strip(basis, term, i, at)
            store(load_strip(column, i, at) + added, column, i, at)
        for i in range(rows):
            added = excess * load_strip(basis, term, core + i, at)
            store(load_strip(own, i, at) + added, own, i, at)
    store(explained, system.buffer, 0, at)
    store(maximum(variance, 0.0), system.buffer, 1, at)
    has_drift = terms > 0 and tile.drift.factors[terms - 1, 0] >= 0
    return unsupported, variance > INFLATION * plain if has_drift else 0


@step
def constrain(tile: PackedTile, quantity: int, core: int, rows: int) -> tuple[int, int]:
    """Turn u = L⁻¹c into the whitened weights y = u + Q (t - Qᵀu), where Rᵀt = f₀.

    The error variance C₀ - u·u + |t - Qᵀu|² replaces C₀ in `buffer[1]`, and the estimator's own
    variance y·y goes to `buffer[0]`. A term that the data can't tell from earlier ones has been
    dropped, which is harmless if those meet its constraint too. Returns the lanes where they
    don't, and those where the drift inflates the variance too far.
    """
    triangle, terms = tile.system.triangle, len(tile.system.basis)
    for term in range(terms):
        coefficient = tile.drift.coefficient[quantity, term]
        store(coefficient, triangle, terms, term)
        if coefficient != 0 and tile.drift.factors[term, 0] >= 0:
            term_at_targets(tile, term)
            store(coefficient * load(tile.system.buffer, 0), triangle, terms, term)
    unsupported = inflated = 0
    for at in range(0, LANES, STRIP):
        missed, far = _constrain_strip(tile, quantity, core, rows, at)
        unsupported, inflated = unsupported | missed << at, inflated | far << at
    return unsupported, inflated


@step
def weigh_pool(tile: PackedTile, core: int, size: int, fringe: int, rows: int) -> None:
    """Find the weights λ of each lane's own rows, and the factors that multiply `shared`.

    Those are λ on the fringe and y less the private rows' part on the core. The core's own
    weights aren't needed for an estimate.
    """
    system = tile.system
    column, own, members = system.columns[-1], system.own, system.member
    back_substitute_rows(tile, rows, own)
    for i in range(core if rows > fringe else 0):
        for at in range(0, LANES, STRIP):
            total = load_strip(column, i, at)
            for row in range(fringe, rows):
                total -= load_strip(own, row, at) * load_strip(system.columns, row - fringe, i, at)
            store(total, column, i, at)
    for i in range(core, size):
        store(0.0, column, i)
    for row in range(fringe - 1, -1, -1):  # Unfilled rows come last in a lane, and are overwritten.
        for lane in range(LANES):
            column[members[row, lane], lane] = own[row, lane]


@step
def write_estimates(
    tile: PackedTile, quantity: int, size: int, fringe: int, rows: int, lanes: int
) -> None:
    """Write Z* = λ·z for every slice, with the variances that `constrain` left."""
    system, results, target = tile.system, tile.results, tile.choice.target
    column, own, shared, buffer = system.columns[-1], system.own, system.shared, system.buffer
    values, entries, estimate = tile.data.values, system.entry, results.estimate
    for lane in range(LANES):
        if lanes >> lane & 1:
            results.variance[quantity, target[lane]] = buffer[1, lane]
            if len(results.explained):
                results.explained[quantity, target[lane]] = buffer[0, lane]
    for s in range(values.shape[1]):
        at = len(system.basis) + s
        for first in range(0, LANES, 2 * STRIP):
            a = b = splat_strip(0.0)
            for i in range(size):
                value = shared[at >> 6, i, at & 63]
                a += load_strip(column, i, first) * value
                b += load_strip(column, i, first + STRIP) * value
            store(a, buffer, 0, first)
            store(b, buffer, 0, first + STRIP)
        for row in range(fringe, rows):
            for lane in range(LANES):
                buffer[0, lane] += own[row, lane] * values[entries[row, lane], s]
        for lane in range(LANES):
            if lanes >> lane & 1:
                estimate[quantity, s, target[lane]] = buffer[0, lane]


@inline
def _scatter(tile: PackedTile, lanes: int, quantity: int, variable: int) -> None:
    results, buffer = tile.results, tile.system.buffer
    while lanes:
        lane = first_lane(lanes)
        lanes ^= 1 << lane
        results.weight_sum[quantity, variable, tile.choice.target[lane]] = buffer[0, lane]
        results.negative_weight[quantity, variable, tile.choice.target[lane]] = buffer[1, lane]


@on_demand
def _list_weights(
    tile: PackedTile, quantity: int, size: int, fringe: int, rows: int, lanes: int
) -> None:
    system, data, results = tile.system, tile.data, tile.results
    column, weights, used = system.columns[-1], results.weights, results.used
    while lanes:
        lane = first_lane(lanes)
        lanes ^= 1 << lane
        target, count = tile.choice.target[lane], 0
        for i in range(size + rows - fringe):
            row = i - size + fringe
            weight = column[i, lane] if i < size else system.own[row, lane]
            if weight != 0:
                entry = system.pool[i] if i < size else system.entry[row, lane]
                weights[quantity, count, target] = weight
                added = entry >= data.stored
                used[quantity, count, target] = (
                    data.stored + data.next_site[entry] if added else entry
                )
                count += 1


@on_demand
def write_weight_sums(
    tile: PackedTile, quantity: int, core: int, size: int, fringe: int, rows: int, lanes: int
) -> None:
    """Find every weight, and write their sums by variable; if asked, list them too."""
    system = tile.system
    column = system.columns[-1]
    back_substitute(tile, core, size, column)
    if len(tile.results.weights):
        _list_weights(tile, quantity, size, fringe, rows, lanes)
    for variable in range(tile.results.weight_sum.shape[1]):
        total, negative = splat(0.0), splat(0.0)
        for i in range(size + rows - fringe):
            if i < size:
                kind, weight = tile.data.variable[system.pool[i]], load(column, i)
            else:
                kind, weight = (
                    system.variable[i - size + fringe],
                    load(system.own, i - size + fringe),
                )
            if kind == variable:
                total += weight
                negative += minimum(weight, 0.0)
        store(total, system.buffer, 0)
        store(where(lanes, negative, 0.0), system.buffer, 1)
        _scatter(tile, lanes, quantity, variable)
