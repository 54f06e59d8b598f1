"""Run a search for one block: decide which lanes use which entries."""

from xcokrige._kernels.arguments import ADDED, CHOSEN, LISTED, PackedTile
from xcokrige._kernels.search.nodes import offer_nodes, take_by_stencil, take_listed_node
from xcokrige._kernels.search.selection import take_site
from xcokrige._kernels.search.shortlist import ITEM, KEY, offer_sites
from xcokrige._kernels.simd.jit import step
from xcokrige._kernels.simd.lanes import LANES


@step
def begin_block(tile: PackedTile, cells: int) -> None:
    """Forget the last block's choice, and load the targets. Spare lanes repeat the first."""
    choice, targets, rules = tile.choice, tile.targets, tile.rules
    for i in range(choice.counters[CHOSEN]):
        choice.mask[choice.chosen[i]] = 0
    choice.counters[CHOSEN] = choice.counters[ADDED] = 0
    for variable in range(len(choice.found)):
        choice.found[variable] = 0
    for lane in range(LANES):
        target = choice.target[lane] = choice.target[lane if lane < cells else 0]
        size = 0.0
        for axis in range(3):
            choice.searched[axis, lane] = targets.searched[target, axis]
            choice.anchor[axis, lane] = targets.position[target, axis]
            size = max(size, abs(targets.position[target, axis]))
        choice.searched[3, lane] = max(rules.tolerance, rules.rounding * size)


@step
def goes_by_cell(tile: PackedTile, query: int) -> bool:
    """Whether a query needs the shortlist, and so can't run in the lanes."""
    return tile.rules.merged or (tile.rules.sectors > 1 and not tile.sites.at_target[query])


@step
def search_cell(tile: PackedTile, lane: int, depth: int) -> None:
    """Run, for one lane, the queries that go cell by cell and the searches among nodes."""
    choice, queries, merged = tile.choice, len(tile.sites.k), tile.rules.merged
    sources = queries + len(tile.rasters.k)
    choice.counters[LISTED] = 0
    for source in range(sources):
        if source < queries:
            if goes_by_cell(tile, source):
                offer_sites(tile, lane, source, tile.tree.kept[depth, source])
        elif tile.rasters.k[source - queries] and not take_by_stencil(tile, lane, source - queries):
            offer_nodes(tile, lane, source - queries, tile.rasters.k[source - queries])
        if merged and source < sources - 1:
            continue
        for i in range(choice.counters[LISTED]):
            item = choice.listed[i, ITEM]
            if item >= 0:
                take_site(tile, 0 if merged else source, item, 1 << lane)
            else:
                take_listed_node(tile, lane, item, choice.listed[i, KEY])
        choice.counters[LISTED] = 0
