"""From a factorised system to one estimated quantity: its weights, estimates and variance."""

from xcokrige._kernels.arguments import PackedTile
from xcokrige._kernels.simd.jit import inline, on_demand, step
from xcokrige._kernels.simd.lanes import (
    LANES,
    first_lane,
    load,
    maximum,
    minimum,
    splat,
    store,
    where,
)
from xcokrige._kernels.solve.drift import term_at_targets
from xcokrige._kernels.solve.extrapolation import INFLATION
from xcokrige._kernels.solve.pool import back_substitute
from xcokrige._kernels.solve.rows import back_substitute_rows

_NEEDED = 1e-12  # A dropped term may be missed by this share of its size, both squared.


@step
def constrain(tile: PackedTile, quantity: int, core: int, rows: int) -> tuple[int, int]:
    """Turn u = L⁻¹c into the whitened weights y = u + Q (t - Qᵀu), where Rᵀt = f₀.

    The error variance C₀ - u·u + |t - Qᵀu|² replaces C₀ in `buffer[1]`, and the estimator's own
    variance y·y goes to `buffer[0]`. A term that the data can't tell from earlier ones has been
    dropped, which is harmless if those meet its constraint too. Returns the lanes where they
    don't, and those where the drift inflates the variance too far.
    """
    system = tile.system
    column, own, basis, triangle = system.columns[-1], system.own, system.basis, system.triangle
    terms, unsupported = len(basis), 0
    explained = splat(0.0)
    for i in range(core):
        explained += load(column, i) * load(column, i)
    for i in range(rows):
        explained += load(own, i) * load(own, i)
    variance = load(system.buffer, 1) - explained
    sill = tile.model.sills[len(system.counts) - 1 + quantity, len(system.counts) - 1 + quantity]
    plain, length = splat(0.0), splat(0.0)
    for s in range(len(sill)):
        plain += sill[s, 0]
    for term in range(terms):
        if term and tile.drift.factors[term - 1, 0] < 0 <= tile.drift.factors[term, 0]:
            plain = maximum(plain, variance)
        coefficient, t, size = tile.drift.coefficient[quantity, term], splat(0.0), splat(0.0)
        if coefficient != 0:
            term_at_targets(tile, term)
            t = coefficient * load(system.buffer, 0)
        for other in range(term):
            share = load(triangle, other, term)
            t -= share * load(triangle, terms, other)
            size += share * share
        if coefficient != 0:
            unsupported |= (load(triangle, term, term) <= 0.0) & (t * t > _NEEDED * size * length)
        t *= load(triangle, term, term)
        length += t * t
        store(t, triangle, terms, term)

        along = splat(0.0)
        for i in range(core):
            along += load(basis, term, i) * load(column, i)
        for i in range(rows):
            along += load(basis, term, core + i) * load(own, i)
        excess = t - along
        variance += excess * excess
        explained += excess * (t + along)
        for i in range(core):
            store(load(column, i) + excess * load(basis, term, i), column, i)
        for i in range(rows):
            store(load(own, i) + excess * load(basis, term, core + i), own, i)
    store(explained, system.buffer, 0)
    store(maximum(variance, 0.0), system.buffer, 1)
    has_drift = terms > 0 and tile.drift.factors[terms - 1, 0] >= 0
    return unsupported, variance > INFLATION * plain if has_drift else 0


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
        total = load(column, i)
        for row in range(fringe, rows):
            total -= load(own, row) * load(system.columns, row - fringe, i)
        store(total, column, i)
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
        at, total = len(system.basis) + s, splat(0.0)
        for i in range(size):
            total += load(column, i) * shared[at >> 6, i, at & 63]
        store(total, buffer, 0)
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
