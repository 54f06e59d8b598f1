"""One cell's nearest locations, with a quota per sector: for searches that go cell by cell."""

import math

from xcokrige._kernels.arguments import LISTED, PackedTile
from xcokrige._kernels.simd.jit import inline, on_demand, step

KEY, ITEM, SECTOR = range(3)


@step
def sector_of(tile: PackedTile, lane: int, x: float, y: float, z: float) -> int:
    """Number the sector of a lag in the search's metric, clockwise from its major axis.

    A sector includes the boundary at which it starts. On the sphere the axes are east and north.
    """
    rules, targets = tile.rules, tile.choice.searched
    tolerance = targets[3, lane]
    if rules.sphere:
        px, py, pz = targets[0, lane], targets[1, lane], targets[2, lane]
        ring = math.sqrt(px * px + py * py)
        cos, sin = (px / ring, py / ring) if ring > tolerance else (1.0, 0.0)
        x, y = y * cos - x * sin, (z * ring - (x * cos + y * sin) * pz) / rules.sphere
    x = x if abs(x) > tolerance else 0.0
    y = y if abs(y) > tolerance else 0.0
    quadrant = 0
    while not (x >= 0 and y > 0) and (x != 0 or y != 0):
        x, y = -y, x
        quadrant += 1
    if rules.sectors == 4:
        return quadrant
    if rules.ndim == 3:
        return 2 * quadrant + (z < -tolerance)
    return 2 * quadrant + (x > 0 and x >= y - tolerance)


@inline
def bound(tile: PackedTile, lane: int, k: int) -> float:
    """No location farther than this can still enter the shortlist."""
    choice = tile.choice
    radius = tile.rules.radius
    if choice.counters[LISTED] == k:
        radius = min(radius, choice.distance[k - 1])
    return radius + choice.searched[3, lane]


@step
def offer(
    tile: PackedTile, lane: int, k: int, distance: float, key: int, item: int, sector: int
) -> None:
    """Insert a location by distance, then key. One with a listed key is that same location."""
    choice, sectors = tile.choice, tile.rules.sectors
    listed, distances = choice.listed, choice.distance
    tolerance, n = choice.searched[3, lane], choice.counters[LISTED]
    place = n
    while place > 0 and distance <= distances[place - 1] + tolerance:
        if key == listed[place - 1, KEY]:
            return
        if distance >= distances[place - 1] - tolerance and key > listed[place - 1, KEY]:
            break
        place -= 1

    dropped = min(n, k - 1)
    if sectors > 1:
        quota = (k + sectors - 1) // sectors
        for i in range(n):
            quota -= listed[i, SECTOR] == sector
            if quota == 0:
                dropped = i
                break
    if place > dropped:
        return
    for i in range(dropped, place, -1):
        distances[i] = distances[i - 1]
        listed[i, KEY], listed[i, ITEM] = listed[i - 1, KEY], listed[i - 1, ITEM]
        listed[i, SECTOR] = listed[i - 1, SECTOR]
    distances[place] = distance
    listed[place, KEY], listed[place, ITEM], listed[place, SECTOR] = key, item, sector
    choice.counters[LISTED] = n + (dropped == n)


@on_demand
def offer_sites(tile: PackedTile, lane: int, query: int, n: int) -> None:
    """Offer the first n candidates of a query. Their items are their site numbers."""
    sites, targets, held = tile.sites, tile.choice.searched, tile.targets.held
    k = sites.k[query]
    absent = held[tile.choice.target[lane]] if len(held) else -1
    for i in range(n):
        site = sites.candidates[query, i]
        x = sites.searched[site, 0] - targets[0, lane]
        y = sites.searched[site, 1] - targets[1, lane]
        z = sites.searched[site, 2] - targets[2, lane]
        distance = math.sqrt(x * x + y * y + z * z)
        if distance <= bound(tile, lane, k) and not (
            site == absent and sites.vanishes[query, site]
        ):
            sector = sector_of(tile, lane, x, y, z) if tile.rules.sectors > 1 else 0
            offer(tile, lane, k, distance, sites.key[site], site, sector)
