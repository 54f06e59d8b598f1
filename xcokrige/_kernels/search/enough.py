"""Whether a search has found enough data, of each variable and from enough groups."""

from xcokrige._kernels.arguments import CHOSEN, PackedTile
from xcokrige._kernels.simd.jit import on_demand, step
from xcokrige._kernels.simd.lanes import load, splat, store, where


@on_demand
def _count_groups(tile: PackedTile) -> None:
    """Count, in `turns.winner`, the groups that each lane's primary data come from."""
    data, choice, seen = tile.data, tile.choice, tile.turns.in_group
    count = splat(0.0)
    for clearing in range(2):
        for i in range(choice.counters[CHOSEN]):
            entry = choice.chosen[i]
            if tile.rules.primary[data.variable[entry]]:
                group = tile.sites.group[data.site[entry]]
                lanes = 0 if clearing else choice.mask[entry] | seen[group]
                count += where(lanes & ~seen[group], 1.0, 0.0)
                seen[group] = lanes
    store(count, tile.turns.winner, 0)


@step
def too_few(tile: PackedTile, cells: int) -> int:
    """Tell the lanes whose data, as counted, fall short of the rules. Also reports their groups."""
    rules, count, reported = tile.rules, tile.system.counts, tile.results.groups
    short = load(count, len(count) - 1) < rules.min_neighbors
    for variable in range(len(rules.min_each)):
        short |= load(count, variable) < rules.min_each[variable]
    if rules.min_groups or len(reported):
        _count_groups(tile)
        short |= load(tile.turns.winner, 0) < rules.min_groups
        for lane in range(cells if len(reported) else 0):
            reported[tile.choice.target[lane]] = tile.turns.winner[lane]
    return short
