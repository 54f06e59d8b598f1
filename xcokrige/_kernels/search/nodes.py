"""Raster nodes in a cell's system: the nearest ones, its own, and where they stand."""

import math

import numpy as np

from xcokrige._kernels.arguments import ADDED, NO_DATA, REACH, PackedTile
from xcokrige._kernels.search.selection import choose
from xcokrige._kernels.search.shortlist import bound, offer, sector_of
from xcokrige._kernels.simd.jit import inline, on_demand, step

_FIRST, _LAST, _LOW, _HIGH, _FROM, _TO = range(6)


@inline
def _column(tile: PackedTile, raster: int, i: int, j: int) -> int:
    """Wrap a column at the seam. At a pole, one node stands for the whole row."""
    rasters = tile.rasters
    if not tile.rules.sphere:
        return i
    if rasters.axes[raster, 1, j, 1] < 1e-14:
        return rasters.pole_column[raster]
    return i % rasters.shape[raster, 0]


@inline
def _cell(tile: PackedTile, raster: int, i: int, j: int, k: int) -> int:
    shape = tile.rasters.shape
    return tile.rasters.first_cell[raster] + i + shape[raster, 0] * (j + shape[raster, 1] * k)


@inline
def _position(tile: PackedTile, raster: int, i: int, j: int, k: int) -> tuple[float, float, float]:
    axes, sphere = tile.rasters.axes, tile.rules.sphere
    if sphere:
        ring = sphere * axes[raster, 1, j, 1]
        height = sphere * axes[raster, 1, j, 2]
        return ring * axes[raster, 0, i, 1], ring * axes[raster, 0, i, 2], height
    return axes[raster, 0, i, 0], axes[raster, 1, j, 0], axes[raster, 2, k, 0]


@inline
def cell_at(tile: PackedTile, raster: int, i: int, j: int, k: int) -> int:
    """The cell with these indices, or -1 outside the window."""
    shape = tile.rasters.shape
    inside = 0 <= i < shape[raster, 0] and 0 <= j < shape[raster, 1] and 0 <= k < shape[raster, 2]
    return _cell(tile, raster, i, j, k) if inside else -1


@inline
def _home(tile: PackedTile, raster: int, lane: int) -> tuple[int, int, int, int]:
    """The cell that contains a lane's target, and its indices; -1 outside the raster."""
    home, target = tile.targets.home, tile.choice.target[lane]
    i, j, k = home[raster, 0, target], home[raster, 1, target], home[raster, 2, target]
    if cell_at(tile, raster, i, j, k) < 0:
        return -1, i, j, k
    i = _column(tile, raster, i, j)
    return _cell(tile, raster, i, j, k), i, j, k


@step
def is_on_node(tile: PackedTile, raster: int, lane: int) -> bool:
    """Whether a lane's target is at the centre of a cell."""
    position, target = tile.targets.position, tile.choice.target[lane]
    home, i, j, k = _home(tile, raster, lane)
    if home < 0:
        return False
    x, y, z = _position(tile, raster, i, j, k)
    off = abs(x - position[target, 0]) + abs(y - position[target, 1]) + abs(z - position[target, 2])
    return bool(off <= tile.model.tolerance / 8)


@step
def add_node(tile: PackedTile, raster: int, i: int, j: int, k: int, lane: int) -> int:
    """Make an entry for a node. Unless `lane` is -1, it stands on that lane's target."""
    data, rasters, choice, targets = tile.data, tile.rasters, tile.choice, tile.targets
    entry, at_home = np.uint32(data.stored + choice.counters[ADDED]), lane >= 0
    choice.counters[ADDED] += 1
    place = data.place
    x, y, z = _position(tile, raster, i, j, k)
    place[entry, 0], place[entry, 1], place[entry, 2] = x, y, z
    if at_home:
        x, y, z = choice.anchor[0, lane], choice.anchor[1, lane], choice.anchor[2, lane]
    place[entry, 3], place[entry, 4], place[entry, 5] = x, y, z
    data.variable[entry], data.noise[entry] = rasters.variable[raster], rasters.noise
    if data.features.shape[1]:
        data.features[entry, 0] = rasters.axes[raster, 0, i, 0]
        data.features[entry, 1] = rasters.axes[raster, 1, j, 0]
        data.features[entry, 2] = rasters.axes[raster, 2, k, 0]
    cell, last = _cell(tile, raster, i, j, k), rasters.values.shape[1] - 1
    data.next_site[entry] = cell
    for s in range(data.values.shape[1]):
        value = rasters.values[cell, min(s, last)] - rasters.centre[raster, s]
        if at_home and len(targets.shift):
            value += targets.shift[raster, choice.target[lane], s]
        data.values[entry, s] = value * rasters.scale[raster]
    return int(entry)


@step
def _take_node(tile: PackedTile, raster: int, lane: int, i: int, j: int, k: int, home: int) -> None:
    cell, variable = _cell(tile, raster, i, j, k), tile.rasters.variable[raster]
    entry, at_home = tile.rasters.entry[cell], cell == home
    if entry == NO_DATA:
        return
    if entry < 0:
        entry = add_node(tile, raster, i, j, k, lane if at_home else -1)
    choose(tile, entry, 1 << lane)
    tile.choice.found[variable] |= at_home << lane


@step
def take_by_stencil(tile: PackedTile, lane: int, raster: int) -> bool:
    """Take the nearest nodes without a search, if the target is on a node of an even grid.

    Returns False, having taken nothing, if it isn't, or if the stencil holds too few with data.
    """
    rasters, found, stencil = tile.rasters, tile.choice.listed, tile.rasters.stencil
    if rasters.steps[raster] == 0 or not is_on_node(tile, raster, lane):
        return False
    home, i0, j0, k0 = _home(tile, raster, lane)
    n = 0
    for s in range(rasters.steps[raster]):
        i, j, k = i0 + stencil[raster, s, 0], j0 + stencil[raster, s, 1], k0 + stencil[raster, s, 2]
        cell = cell_at(tile, raster, i, j, k)
        if cell >= 0 and rasters.entry[cell] != NO_DATA:
            found[n, 0], found[n, 1], found[n, 2] = i, j, k
            n += 1
            if n == rasters.k[raster]:
                for row in range(n):
                    _take_node(
                        tile, raster, lane, found[row, 0], found[row, 1], found[row, 2], home
                    )
                return True
    return False


@step
def take_listed_node(tile: PackedTile, lane: int, item: int, key: int) -> None:
    """Take a shortlisted node and, if all rasters share the list, their nodes at that place."""
    rasters, cell, raster = tile.rasters, -1 - item, 0
    while cell >= rasters.first_cell[raster + 1]:
        raster += 1
    rest, i = divmod(cell - rasters.first_cell[raster], rasters.shape[raster, 0])
    k, j = divmod(rest, rasters.shape[raster, 1])
    _take_node(tile, raster, lane, i, j, k, _home(tile, raster, lane)[0])
    index = tile.choice.window[_FROM]
    for other in range(raster + 1, len(rasters.k) if tile.rules.merged else 0):
        matched = 0
        for axis in range(3):
            home = tile.targets.home[other, axis, tile.choice.target[lane]]
            length = rasters.shape[other, axis]
            for n in range(home - REACH, home + REACH + 1):
                at = n % length if axis == 0 and rasters.periodic[other] else n
                if 0 <= at < length and rasters.key[other, axis, at] == (
                    key & rasters.key_fields[axis]
                ):
                    index[axis] = at
                    matched += 1
                    break
        if matched == 3:
            _take_node(tile, other, lane, index[0], index[1], index[2], _home(tile, other, lane)[0])


@inline
def _gap(
    tile: PackedTile, raster: int, axis: int, index: int, x: float, y: float, z: float
) -> float:
    """A distance that no node at this index along an axis, or beyond it, is nearer than."""
    axes, sphere = tile.rasters.axes, tile.rules.sphere
    if not sphere:
        along = x if axis == 0 else y if axis == 1 else z
        return abs(axes[raster, axis, index, 0] - along) * tile.rules.shrink[axis]
    index %= tile.rasters.shape[raster, axis]
    cos, sin = axes[raster, axis, index, 1], axes[raster, axis, index, 2]
    ring = math.sqrt(x * x + y * y)
    if axis == 1:
        return math.sqrt((ring - sphere * cos) ** 2 + (z - sphere * sin) ** 2)
    return abs(x * sin - y * cos) if x * cos + y * sin > 0 else ring


@on_demand
def offer_nodes(tile: PackedTile, lane: int, raster: int, wanted: int) -> None:
    """Offer a raster's nodes, growing a box from the target's cell until none can be nearer.

    Their items are -1 - cell.
    """
    rasters, window, metric = tile.rasters, tile.choice.window, tile.rules.metric
    target, position = tile.choice.target[lane], tile.targets.position
    tx, ty, tz = position[target, 0], position[target, 1], position[target, 2]
    for axis in range(3):
        home, length = tile.targets.home[raster, axis, target], rasters.shape[raster, axis]
        first, last = max(home - REACH, 0), min(home + REACH, length - 1)
        if axis == 0 and rasters.periodic[raster]:
            first, last = home - min(REACH, (length - 1) // 2), home + min(REACH, length // 2)
            if length > 2 * REACH:
                first = home - REACH
        if first > last:
            return
        window[_FIRST, axis], window[_LAST, axis] = first, last
        for row in range(_LOW, _TO + 1):
            window[row, axis] = min(max(home, first), last)

    while True:
        for k in range(window[_FROM, 2], window[_TO, 2] + 1):
            for j in range(window[_FROM, 1], window[_TO, 1] + 1):
                for column in range(window[_FROM, 0], window[_TO, 0] + 1):
                    i = _column(tile, raster, column, j)
                    cell = _cell(tile, raster, i, j, k)
                    px, py, pz = _position(tile, raster, i, j, k)
                    px, py, pz = px - tx, py - ty, pz - tz
                    x = metric[0, 0] * px + metric[0, 1] * py + metric[0, 2] * pz
                    y = metric[1, 0] * px + metric[1, 1] * py + metric[1, 2] * pz
                    z = metric[2, 0] * px + metric[2, 1] * py + metric[2, 2] * pz
                    distance = math.sqrt(x * x + y * y + z * z)
                    if distance <= bound(tile, lane, wanted) and rasters.entry[cell] != NO_DATA:
                        key = rasters.key[raster, 0, i] + rasters.key[raster, 1, j]
                        key += rasters.key[raster, 2, k]
                        sector = sector_of(tile, lane, x, y, z) if tile.rules.sectors > 1 else 0
                        offer(tile, lane, wanted, distance, key, -1 - cell, sector)

        least, grown, index = bound(tile, lane, wanted), -1, 0
        for side in range(2 * tile.rules.ndim):
            axis = side // 2
            beyond = window[_HIGH, axis] + 1 if side % 2 else window[_LOW, axis] - 1
            if window[_FIRST, axis] <= beyond <= window[_LAST, axis]:
                gap = _gap(tile, raster, axis, beyond, tx, ty, tz)
                if gap <= least:
                    least, grown, index = gap, axis, beyond
        if grown < 0:
            return
        for axis in range(3):
            window[_FROM, axis], window[_TO, axis] = window[_LOW, axis], window[_HIGH, axis]
        window[_FROM, grown] = window[_TO, grown] = index
        window[_LOW, grown] = min(window[_LOW, grown], index)
        window[_HIGH, grown] = max(window[_HIGH, grown], index)


@on_demand
def settle_home_nodes(tile: PackedTile, raster: int, cells: int) -> None:
    """Take each target's own node if the search wants it, and stand it where it belongs.

    For the nugget a node stands on a primary sample in its cell, or else on the target. A stored
    entry can't know the target, so the lanes for which it stands wrongly get a copy.
    """
    data, choice, rasters, held = tile.data, tile.choice, tile.rasters, tile.targets.held
    variable = rasters.variable[raster]
    for lane in range(cells if rasters.at_target[raster] else 0):
        cell, i, j, k = _home(tile, raster, lane)
        if cell >= 0 and not choice.found[variable] >> lane & 1:
            _take_node(tile, raster, lane, i, j, k, cell)
    # A loop of its own, since an entry that has lost all its lanes must not be chosen again.
    for lane in range(cells if tile.model.has_nugget else 0):
        cell, i, j, k = _home(tile, raster, lane)
        entry = rasters.entry[cell] if cell >= 0 else NO_DATA
        if entry < 0 or not choice.mask[entry] >> lane & 1:
            continue
        site = data.site[entry]
        if site >= 0 and not (len(held) and held[choice.target[lane]] == site):
            continue
        site = data.next_site[entry]
        moved = 0.0
        for axis in range(3):
            moved += abs(choice.anchor[axis, lane] - data.place[entry, 3 + axis])
        if site < 0 and moved <= tile.model.tolerance:
            continue
        if rasters.lend_place:
            for axis in range(3):
                choice.anchor[axis, lane] = data.place[entry, 3 + axis]
            continue
        choice.mask[entry] ^= 1 << lane
        copy = add_node(tile, raster, i, j, k, lane if site < 0 else -1)
        choose(tile, copy, 1 << lane)
        for axis in range(3 if site >= 0 else 0):
            data.place[copy, 3 + axis] = tile.sites.position[site, axis]
