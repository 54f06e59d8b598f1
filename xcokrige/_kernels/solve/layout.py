"""Sort the data that a block's lanes chose into core, fringe and private rows.

The *core* is used by every lane, and is eliminated once. With the *fringe*, which only some
lanes use, it forms the *pool*, whose covariances are computed once. Each lane's own rows are its
part of the fringe, followed by its *private* data, whose covariances are computed in the lanes.
A private row holds one variable in all lanes. Lanes with fewer data leave rows unfilled.
"""

from xcokrige._kernels.arguments import CHOSEN, PRIVATE, PackedTile
from xcokrige._kernels.simd.jit import inline, step
from xcokrige._kernels.simd.lanes import LANES, count_lanes, first_lane, load, store, where

# In multiply-adds, as measured: evaluating a covariance, and fetching a number lane by lane.
_COVARIANCE, _FETCH = 24.0, 16.0


@step
def count_neighbors(tile: PackedTile) -> None:
    """Count each lane's data by variable and, in the last row, its sites with primary data."""
    data, choice, count = tile.data, tile.choice, tile.system.counts
    last = len(count) - 1
    for variable in range(last + 1):
        store(0.0, count, variable)
    for i in range(choice.counters[CHOSEN]):
        entry = choice.chosen[i]
        lanes, variable = choice.mask[entry], data.variable[entry]
        if entry >= data.stored and count_lanes(lanes) == 1:
            count[variable, first_lane(lanes)] += 1
            continue
        store(load(count, variable) + where(lanes, 1.0, 0.0), count, variable)
        if entry < data.stored and tile.rules.primary[variable]:
            for earlier in range(variable):
                other = tile.sites.entry[data.site[entry], earlier]
                lanes &= ~choice.mask[other] if other >= 0 and tile.rules.primary[earlier] else -1
            store(load(count, last) + where(lanes, 1.0, 0.0), count, last)


@inline
def _pooling_pays(core: int, pool: int, fringe: int, private: int) -> bool:
    """Compare the work per cell of a pooled fringe with that of making it private."""
    pair = _COVARIANCE + core
    pooled = (pool - core) * pair * (pool / LANES + 1 + private) + _FETCH * fringe * fringe / 2
    apart = fringe * (core * (_COVARIANCE + core / 2) + pair * (fringe / 2 + private))
    return pooled <= apart


@inline
def _deal(tile: PackedTile, lanes: int, size: int, pooling: bool, write: bool) -> int:
    """Deal the data outside the core to their lanes' next rows, and give the pool's new size.

    The tally holds those rows. Unless told to `write`, this only counts.
    """
    data, system, mask, chosen = tile.data, tile.system, tile.choice.mask, tile.choice.chosen
    tally, entries, members = system.tally, system.entry, system.member
    common, stored, private = data.common, data.stored, 0
    for i in range(tile.choice.counters[CHOSEN]):
        entry = chosen[i]
        users = mask[entry] & lanes
        if users == 0 or (entry < common if common else users == lanes):
            continue
        kind, member = data.variable[entry], size
        if pooling and entry < stored:
            kind, size = len(tally) - 1, size + 1
            if write:
                system.pool[member] = entry
        elif write:
            system.private[private], member, private = entry, private, private + 1
        while users:
            lane = first_lane(users)
            users ^= 1 << lane
            row = tally[kind, lane]
            tally[kind, lane] = row + 1
            if write:
                entries[row, lane], members[row, lane] = entry, member
    tile.choice.counters[PRIVATE] = private
    return size


@step
def arrange(tile: PackedTile, lanes: int) -> tuple[int, int, int, int]:
    """Lay out the systems of some lanes.

    Returns the sizes of the core, the pool, the fringe rows and all the lanes' own rows. If the
    last exceeds the room for them, nothing is laid out; a single lane always fits.
    """
    choice, system, common = tile.choice, tile.system, tile.data.common
    pool, mask, tally, chosen = system.pool, choice.mask, system.tally, choice.chosen
    variables = len(tally) - 1

    core = common
    for i in range(0 if common else choice.counters[CHOSEN]):
        if mask[chosen[i]] & lanes == lanes:
            pool[core] = chosen[i]
            core += 1

    # Try a pooled fringe first. Row `variables` of the tally counts each lane's part of it.
    pooling, size, fringe, rows = common == 0, core, 0, 0
    for _ in range(2):
        for variable in range(variables + 1):
            for lane in range(LANES):
                tally[variable, lane] = 0
        size = _deal(tile, lanes, core, pooling, False)
        rows = 0
        for kind in range(variables + 1):
            fringe = 0
            for lane in range(LANES):
                fringe = max(fringe, tally[kind, lane])
            system.heights[kind] = fringe
            rows += fringe
        if size == core or (size <= len(pool) and _pooling_pays(core, size, fringe, rows - fringe)):
            break
        pooling = False
    if rows > len(system.filled):
        return core, size, fringe, rows

    start = 0
    for turn in range(variables + 1):
        kind = turn - 1 if turn else variables
        end = start + system.heights[kind]
        for row in range(start, end):
            filled, spare, member = 0, chosen[0], 0 if turn else size - 1
            for lane in range(LANES):
                filled |= (start + tally[kind, lane] > row) << lane
            for lane in range(LANES):  # Unfilled lanes get a real datum, to stay finite.
                system.entry[row, lane], system.member[row, lane] = spare, member
            system.variable[row], system.filled[row] = kind, filled
        for lane in range(LANES):
            tally[kind, lane] = start
        start = end
    return core, _deal(tile, lanes, core, pooling, True), fringe, rows
