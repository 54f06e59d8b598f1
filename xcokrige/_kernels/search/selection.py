"""Choose the k nearest sites of all the cells of a block at once."""

import math

import numpy as np

from xcokrige._kernels.arguments import CHOSEN, PackedTile
from xcokrige._kernels.simd.jit import inline, on_demand, step
from xcokrige._kernels.simd.lanes import (
    LANES,
    STRIP,
    Lanes,
    load,
    load_strip,
    maximum,
    minimum,
    splat_strip,
    sqrt,
    store,
    where,
)

_FEW = 6  # With more places to fill than this, counting narrows the field before sorting does.


@inline
def choose(tile: PackedTile, entry: int, lanes: int) -> None:
    """Put an entry into the systems of some lanes."""
    choice = tile.choice
    if choice.mask[entry] == 0:
        choice.chosen[choice.counters[CHOSEN]] = entry
        choice.counters[CHOSEN] += 1
    choice.mask[entry] |= lanes


@on_demand
def holding(tile: PackedTile, site: int) -> int:
    """The lanes that must do without a site."""
    held, target, lanes = tile.targets.held, tile.choice.target, 0
    for lane in range(LANES):
        lanes |= (held[target[lane]] == site) << lane
    return lanes


@step
def take_site(tile: PackedTile, query: int, site: int, lanes: int) -> None:
    """Give some lanes the data that a query takes from a site."""
    sites = tile.sites
    held = holding(tile, site) if len(tile.targets.held) else 0
    for variable in range(sites.entry.shape[1]):
        entry = sites.entry[site, variable]
        users = lanes & ~held if sites.held_variables[variable] else lanes
        if entry >= 0 and users and sites.takes[query, variable]:
            choose(tile, entry, users)
            if sites.at_target[query]:
                tile.choice.found[variable] |= users


@inline
def squared_distance(tile: PackedTile, query: int, site: int) -> Lanes:
    """From each lane's target to a site; infinite where the site is held out."""
    positions, targets = tile.sites.searched, tile.choice.searched
    x = load(targets, 0) - positions[site, 0]
    y = load(targets, 1) - positions[site, 1]
    z = load(targets, 2) - positions[site, 2]
    squared = x * x + y * y + z * z
    if len(tile.targets.held) and tile.sites.vanishes[query, site]:
        squared = where(holding(tile, site), math.inf, squared)
    return squared


@step
def _sort_by_key(tile: PackedTile, n: int) -> None:
    tied, key = tile.choice.tied, tile.sites.key
    for i in range(1, n):
        site, j = tied[i], i
        while j > 0 and key[tied[j - 1]] > key[site]:
            tied[j] = tied[j - 1]
            j -= 1
        tied[j] = site


@inline
def _squared_strip(tile: PackedTile, query: int, site: int, at: int) -> Lanes:
    """One strip of `squared_distance`."""
    positions, targets = tile.sites.searched, tile.choice.searched
    x = load_strip(targets, 0, at) - positions[site, 0]
    y = load_strip(targets, 1, at) - positions[site, 1]
    z = load_strip(targets, 2, at) - positions[site, 2]
    squared = x * x + y * y + z * z
    if len(tile.targets.held) and tile.sites.vanishes[query, site]:
        squared = where(holding(tile, site) >> at, math.inf, squared)
    return squared


@inline
def _count_within(table: np.ndarray, listed: int, limit: Lanes) -> Lanes:
    count, one = splat_strip(0.0), splat_strip(1.0)
    for i in range(listed):
        count += where(load_strip(table, i) <= limit, one, 0.0)
    return count


@step
def _select(tile: PackedTile, listed: int, k: int, guess: float, at: int) -> bool:
    """Write the k-th least distance in `squared` to `kth`; False if it may be beyond the guess.

    Counting finds each lane a bound with a little under k within it. What lies beyond that bound
    passes through a sorting network, which then needs only a few places.
    """
    table, nearest = tile.choice.squared, tile.choice.nearest
    low, below, places = splat_strip(-1.0), splat_strip(0.0), k
    if k > _FEW and guess < math.inf:
        high = splat_strip(guess)
        within = _count_within(table, listed, high)
        if within < k:
            return False
        for _ in range(3):
            start = maximum(low, 0.0)
            middle = start + (high - start) * ((k - 0.75 - below) / (within - below))
            count = _count_within(table, listed, middle)
            short = count < k
            low, below = where(short, middle, low), where(short, count, below)
            high, within = where(short, high, middle), where(short, within, count)
        places = 1
        while below + places < k:
            places += 1
    for place in range(places):
        store(splat_strip(math.inf), nearest, place)
    for i in range(listed):
        squared = where(load_strip(table, i) > low, load_strip(table, i), math.inf)
        for place in range(min(i + 1, places) if squared < load_strip(nearest, places - 1) else 0):
            held = load_strip(nearest, place)
            store(minimum(held, squared), nearest, place)
            squared = maximum(held, squared)
    kth = load_strip(nearest, 0)
    for place in range(1, places):
        kth = where(below + place < k, load_strip(nearest, place), kth)
    store(sqrt(kth), tile.choice.kth, 0, at)
    return not kth > guess


@step
def _find_kth(tile: PackedTile, query: int, n: int, certain: float, inner: float, r: float) -> None:
    """Write each lane's k-th distance to `kth`, from the candidates within a guess at it."""
    table, from_centre, open_places = tile.choice.squared, tile.tree.distances, tile.sites.k[query]
    for i in range(n):
        open_places -= from_centre[i] < certain
    guess = min(2.5 * inner, (math.sqrt(1.25 * inner) + r) ** 2) if inner > 0 else math.inf
    at = failures = 0
    while at < LANES:
        listed, reach = 0, (math.sqrt(guess) + r) ** 2
        for i in range(n):
            if certain <= from_centre[i] <= reach:
                squared = _squared_strip(tile, query, tile.sites.candidates[query, i], at)
                store(squared, table, listed)
                listed += (squared <= guess) != 0
        if _select(tile, listed, open_places, guess, at):
            at += STRIP
        else:
            failures += 1
            guess = 2 * guess if failures < 4 else math.inf


@step
def _compare(tile: PackedTile, query: int, site: int, room: int, ties: bool) -> tuple[int, int]:
    """Tell the lanes to which a site is nearer than their k-th, and those where it ties with that.

    `buffer[0]` counts the first or, in the turn of the `ties`, those that have `room` for one.
    """
    kth, counts, one = tile.choice.kth, tile.system.buffer, splat_strip(1.0)
    clear = tied = 0
    for at in range(0, LANES, STRIP):
        squared, count = _squared_strip(tile, query, site, at), load_strip(counts, 0, at)
        within = squared <= load_strip(kth, 1, at)
        if within:
            nearer = squared < load_strip(kth, 0, at)
            level = within & ~nearer
            if ties:
                level &= count < room
                count += where(level, one, 0.0)
            else:
                count += where(nearer, one, 0.0)
            store(count, counts, 0, at)
            clear, tied = clear | nearer << at, tied | level << at
    return clear, tied


@step
def choose_nearest_sites(
    tile: PackedTile, query: int, n: int, inner: float, r: float, lanes: int
) -> None:
    """Choose each lane's k nearest among the first n candidates of a query.

    No target is farther than r from the block's centre, which has fewer than k candidates within
    the squared distance `inner`. So those within its root less 2r are certain to be chosen by every
    lane. Of the others, those nearer than a lane's k-th are in, and those tied with it enter in
    order until there are k.
    """
    sites, choice = tile.sites, tile.choice
    candidates, from_centre, k = sites.candidates, tile.tree.distances, sites.k[query]
    radius = 0.0 if sites.at_target[query] else tile.rules.radius
    margin = min(math.sqrt(max(inner, 0.0)), radius) - 2 * r
    certain = margin * margin if margin > 0 and not len(tile.targets.held) else 0.0
    if k < n:
        _find_kth(tile, query, n, certain, inner, r)
    farthest = 0.0
    for lane in range(LANES):
        tolerance, kth = choice.searched[3, lane], choice.kth[0, lane] if k < n else math.inf
        low = min(max(kth - tolerance, 0.0), radius + tolerance, 1e150)
        high = min(kth + tolerance, radius + tolerance, 1e150)
        choice.kth[0, lane], choice.kth[1, lane] = low * low, high * high
        farthest = max(farthest, high)

    reach, taken, ties = (farthest + r) ** 2, 0, 0
    store(0.0, tile.system.buffer, 0)
    for i in range(n):
        if from_centre[i] < certain:
            take_site(tile, query, candidates[query, i], lanes)
            taken += 1
        elif from_centre[i] <= reach:
            clear, tied = _compare(tile, query, candidates[query, i], k, False)
            if clear & lanes:
                take_site(tile, query, candidates[query, i], clear & lanes)
            if tied & lanes:
                choice.tied[ties] = candidates[query, i]
                ties += 1
    _sort_by_key(tile, ties)
    for i in range(ties):
        _, tied = _compare(tile, query, choice.tied[i], k - taken, True)
        take_site(tile, query, choice.tied[i], tied & lanes)
