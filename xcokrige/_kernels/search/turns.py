"""Choose sites in turns, where a site that is taken can bar others: of its group, or near it.

In each turn, every lane of a block takes its nearest site that nothing bars.
"""

import math

from xcokrige._kernels.arguments import PackedTile
from xcokrige._kernels.search.selection import squared_distance, take_site
from xcokrige._kernels.search.shortlist import sector_of
from xcokrige._kernels.simd.jit import inline, on_demand, step
from xcokrige._kernels.simd.lanes import (
    LANES,
    Lanes,
    first_lane,
    load,
    splat,
    sqrt,
    store,
    where,
)

# Of a candidate: the lanes that may take it, those that did, and the turns that were held
# against it so far, for its group and for its distance.
_OPEN, _TAKEN, _GROUP_TURNS, _APART_TURNS = range(4)
# Of a turn, after the position of the site taken: its distance, its group, and the same if that
# is now full.
_DISTANCE, _GROUP, _FULL = 3, 4, 5
_FAR = 1e300


@inline
def _equal(a: Lanes, b: Lanes | float) -> int:
    return (a <= b) & ~(a < b)


@step
def _line_up(tile: PackedTile, query: int, n: int) -> None:
    """List the candidates by their distance from the block's centre, with Shell's sort."""
    order, distances = tile.choice.tied, tile.tree.distances
    for i in range(n):
        order[i], distances[i] = tile.sites.candidates[query, i], math.sqrt(distances[i])
    gap = n
    while gap > 1:
        gap = max(gap * 5 // 11, 1)
        for i in range(gap, n):
            site, distance, j = order[i], distances[i], i
            while j >= gap and distances[j - gap] > distance:
                order[j], distances[j] = order[j - gap], distances[j - gap]
                j -= gap
            order[j], distances[j] = site, distance


@step
def _meet(tile: PackedTile, query: int, i: int, lanes: int) -> None:
    """Measure a candidate when a turn first gets to it."""
    turns = tile.turns
    distance = sqrt(squared_distance(tile, query, tile.choice.tied[i]))
    store(distance, turns.distance, i)
    limit = load(tile.choice.searched, 3) + min(tile.rules.radius, _FAR)
    turns.state[i, _OPEN] = (distance <= limit) & lanes
    turns.state[i, _TAKEN] = turns.state[i, _GROUP_TURNS] = turns.state[i, _APART_TURNS] = 0


@inline
def _sector(tile: PackedTile, lane: int, site: int) -> int:
    positions, targets = tile.sites.searched, tile.choice.searched
    x, y = positions[site, 0] - targets[0, lane], positions[site, 1] - targets[1, lane]
    return sector_of(tile, lane, x, y, positions[site, 2] - targets[2, lane])


@step
def _bar(tile: PackedTile, i: int, turn: int, k: int, asking: int) -> int:
    """Close a candidate to the lanes whose earlier turns bar it; return those that are left."""
    rules, state, taken = tile.rules, tile.turns.state, tile.turns.taken
    site, left = tile.choice.tied[i], state[i, _OPEN]
    if rules.per_group:
        for earlier in range(state[i, _GROUP_TURNS], turn):
            left &= ~_equal(load(taken, earlier, _FULL), tile.sites.group[site])
        state[i, _GROUP_TURNS] = turn
    if rules.separation > 0 and 2 * turn >= k:
        positions, least = tile.sites.searched, max(rules.separation - rules.tolerance, 0.0)
        inner = load(tile.turns.distance, i) - rules.separation - 4 * load(tile.choice.searched, 3)
        for earlier in range(turn - 1, state[i, _APART_TURNS] - 1, -1):
            # Sites are taken outwards, so those still earlier are too near the target to bar it.
            if not (load(taken, earlier, _DISTANCE) > inner) & left:
                break
            x = load(taken, earlier, 0) - positions[site, 0]
            y = load(taken, earlier, 1) - positions[site, 1]
            z = load(taken, earlier, 2) - positions[site, 2]
            left &= ~(x * x + y * y + z * z < least * least)
        state[i, _APART_TURNS] = turn
    asking &= left if rules.sectors > 1 else 0
    while asking:
        lane = first_lane(asking)
        asking ^= 1 << lane
        if tile.turns.in_sector[_sector(tile, lane, site), lane] * rules.sectors >= k:
            left ^= 1 << lane
    state[i, _OPEN] = left
    return left


@step
def _take(tile: PackedTile, turn: int, lanes: int) -> None:
    """Note the candidate that each of some lanes has won in a turn."""
    sites, rules, turns, taken = tile.sites, tile.rules, tile.turns, tile.turns.taken
    for axis in range(3):
        store(0.0, taken, turn, axis)
    store(-1.0, taken, turn, _GROUP)
    while lanes:
        lane = first_lane(lanes)
        lanes ^= 1 << lane
        i = int(turns.winner[lane])
        site = tile.choice.tied[i]
        turns.state[i, _OPEN] ^= 1 << lane
        turns.state[i, _TAKEN] |= 1 << lane
        for axis in range(3):
            taken[turn, axis, lane] = sites.searched[site, axis]
        if rules.per_group:
            taken[turn, _GROUP, lane] = sites.group[site]
        if rules.sectors > 1:
            turns.in_sector[_sector(tile, lane, site), lane] += 1
    if rules.per_group:
        group, count = load(taken, turn, _GROUP), splat(1.0)
        for earlier in range(turn):
            count += where(_equal(load(taken, earlier, _GROUP), group), 1.0, 0.0)
        store(where(count < rules.per_group, -1.0, group), taken, turn, _FULL)


@on_demand
def choose_in_turns(tile: PackedTile, query: int, n: int, slack: float, lanes: int) -> None:
    """Choose each lane's k sites among the first n candidates of a query. Ties go by key."""
    turns, targets, box = tile.turns, tile.choice.searched, tile.tree.box
    order, state, k = tile.choice.tied, turns.state, tile.sites.k[query]
    _line_up(tile, query, n)
    for sector in range(tile.rules.sectors):
        for lane in range(LANES):
            turns.in_sector[sector, lane] = 0
    x = load(targets, 0) - (box[0] + box[3]) / 2
    y = load(targets, 1) - (box[1] + box[4]) / 2
    z = load(targets, 2) - (box[2] + box[5]) / 2
    off_centre, tolerance = sqrt(x * x + y * y + z * z) + slack, load(targets, 3)
    met = start = 0
    for turn in range(k):
        best, first, winner = splat(_FAR), splat(_FAR), splat(-1.0)
        while start < met and not state[start, _OPEN] & lanes:
            start += 1
        for i in range(start, n):
            if i < met and not state[i, _OPEN] & lanes:
                continue
            if not (best + off_centre > tile.tree.distances[i]) & lanes:
                break
            if i == met:
                _meet(tile, query, i, lanes)
                met += 1
            distance, key = load(turns.distance, i), tile.sites.key[order[i]]
            near = (distance <= best + tolerance) & state[i, _OPEN] & lanes
            if near:
                wins = near & ((distance < best - tolerance) | (first > key))
                wins &= _bar(tile, i, turn, k, wins)
                if wins:
                    best, first = where(wins, distance, best), where(wins, key, first)
                    winner = where(wins, i, winner)
        lanes &= winner > -1.0
        if not lanes:
            break
        store(winner, turns.winner, 0)
        store(best, turns.taken, turn, _DISTANCE)
        _take(tile, turn, lanes)
    for i in range(met):
        if state[i, _TAKEN]:
            take_site(tile, query, order[i], state[i, _TAKEN])
