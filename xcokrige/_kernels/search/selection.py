"""Choose the k nearest sites of all the cells of a block at once."""

import math

from xcokrige._kernels.arguments import CHOSEN, PackedTile
from xcokrige._kernels.simd.jit import inline, step
from xcokrige._kernels.simd.lanes import (
    LANES,
    Lanes,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    where,
)


@inline
def choose(tile: PackedTile, entry: int, lanes: int) -> None:
    """Put an entry into the systems of some lanes."""
    choice = tile.choice
    if choice.mask[entry] == 0:
        choice.chosen[choice.counters[CHOSEN]] = entry
        choice.counters[CHOSEN] += 1
    choice.mask[entry] |= lanes


@step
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


@step
def choose_nearest_sites(tile: PackedTile, query: int, n: int, certain: float, lanes: int) -> None:
    """Choose each lane's k nearest among the first n candidates of a query.

    A candidate whose squared distance from the block's centre is below `certain` is among the k
    nearest of every lane. The others pass through a sorting network that finds each lane's k-th
    distance. Sites nearer than that are in; those tied with it enter in order until there are k.
    """
    sites, choice = tile.sites, tile.choice
    candidates, from_centre, nearest = sites.candidates, tile.tree.distances, choice.nearest
    k = sites.k[query]
    tolerance = load(choice.searched, 3)
    radius = tolerance + (0.0 if sites.at_target[query] else tile.rules.radius)
    below = above = minimum(radius * radius, 1e300)
    if k < n:
        open_places = k
        for i in range(n):
            open_places -= from_centre[i] < certain
        for place in range(open_places):
            store(math.inf, nearest, place)
        seen = 0
        for i in range(n):
            if from_centre[i] < certain:
                continue
            squared = squared_distance(tile, query, candidates[query, i])
            if squared < load(nearest, open_places - 1):
                seen += 1
                for place in range(min(seen, open_places)):
                    held = load(nearest, place)
                    store(minimum(held, squared), nearest, place)
                    squared = maximum(held, squared)
        kth = sqrt(load(nearest, open_places - 1))
        low, high = maximum(kth - tolerance, 0.0), kth + tolerance
        below, above = minimum(below, low * low), minimum(above, high * high)

    count, ties = splat(0.0), 0
    for i in range(n):
        site = candidates[query, i]
        squared = squared_distance(tile, query, site)
        within = (squared <= above) & lanes
        if within:
            clear = (squared < below) & lanes
            if clear:
                count += where(clear, 1.0, 0.0)
                take_site(tile, query, site, clear)
            if within != clear:
                choice.tied[ties] = site
                ties += 1
    _sort_by_key(tile, ties)
    for i in range(ties):
        squared = squared_distance(tile, query, choice.tied[i])
        tied = (squared <= above) & ~(squared < below) & (count < k) & lanes
        count += where(tied, 1.0, 0.0)
        take_site(tile, query, choice.tied[i], tied)
