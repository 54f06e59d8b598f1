"""Run a search for one block: decide which lanes use which entries."""

import math

from xcokrige._kernels.arguments import ADDED, CHOSEN, LISTED, PackedTile
from xcokrige._kernels.search.narrowing import narrow
from xcokrige._kernels.search.nodes import offer_nodes, take_by_stencil, take_listed_node
from xcokrige._kernels.search.selection import choose_nearest_sites, take_site
from xcokrige._kernels.search.shortlist import ITEM, KEY, offer_sites
from xcokrige._kernels.search.stencil import take_shared_nodes
from xcokrige._kernels.search.turns import choose_in_turns
from xcokrige._kernels.simd.jit import inline, on_demand, step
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


@inline
def _goes_in_turns(tile: PackedTile, query: int) -> bool:
    """Whether a site that a query takes can bar others."""
    skips = tile.rules.per_group > 0 or tile.rules.separation > 0
    return skips and not tile.sites.at_target[query]


@step
def _goes_by_cell(tile: PackedTile, query: int) -> bool:
    """Whether a query needs the shortlist, and so can't run in the lanes."""
    by_sector = tile.rules.sectors > 1 and not tile.sites.at_target[query]
    return tile.rules.merged or (by_sector and not _goes_in_turns(tile, query))


@step
def narrow_queries(tile: PackedTile, depth: int, cells: int) -> None:
    """Narrow every query to `tree.box`. If that is a block of `cells`, choose among the rest."""
    sites, tree, rules, box = tile.sites, tile.tree, tile.rules, tile.tree.box
    size, diagonal = 0.0, 0.0
    for axis in range(3):
        size = max(size, abs(box[axis]), abs(box[3 + axis]))
        diagonal += (box[3 + axis] - box[axis]) ** 2
    slack = 8 * max(rules.tolerance, rules.rounding * size)
    holds_out, lanes = len(tile.targets.held) > 0, ~(-1 << cells) if cells < LANES else -1
    for query in range(len(sites.k)):
        n, k = tree.kept[depth, query], sites.k[query] + holds_out
        radius = 0.0 if sites.at_target[query] else rules.radius
        if rules.sectors > 1 and not sites.at_target[query]:
            k = n  # The nearest in a sector may be any distance away.
        n, inner = narrow(
            sites.searched,
            sites.candidates[query],
            n,
            box,
            k,
            radius,
            slack,
            sites.group,
            rules.per_group,
            rules.separation,
            tree.distances,
            tree.spare,
        )
        tree.kept[depth + 1, query] = n
        if cells and _goes_in_turns(tile, query):
            choose_in_turns(tile, query, n, slack, lanes)
        elif cells and not _goes_by_cell(tile, query):
            choose_nearest_sites(tile, query, n, inner, math.sqrt(diagonal) / 2 + slack, lanes)


@on_demand
def _take_listed(tile: PackedTile, lane: int, query: int) -> None:
    choice = tile.choice
    for i in range(choice.counters[LISTED]):
        item = choice.listed[i, ITEM]
        if item >= 0:
            take_site(tile, query, item, 1 << lane)
        else:
            take_listed_node(tile, lane, item, choice.listed[i, KEY])
    choice.counters[LISTED] = 0


@step
def _search_cell(tile: PackedTile, lane: int, depth: int) -> None:
    choice, queries, merged = tile.choice, len(tile.sites.k), tile.rules.merged
    sources = queries + len(tile.rasters.k)
    choice.counters[LISTED] = 0
    for source in range(sources):
        raster = source - queries
        if raster < 0:
            if _goes_by_cell(tile, source):
                offer_sites(tile, lane, source, tile.tree.kept[depth, source])
        elif choice.unserved[raster] >> lane & 1 and not take_by_stencil(tile, lane, raster):
            offer_nodes(tile, lane, raster, tile.rasters.k[raster])
        if merged and source < sources - 1:
            continue
        if choice.counters[LISTED]:
            _take_listed(tile, lane, 0 if merged else source)


@on_demand
def search_cells(tile: PackedTile, cells: int, depth: int) -> None:
    """Run the searches among nodes, and the queries that go cell by cell."""
    for raster in range(len(tile.rasters.k)):
        wanted = tile.rasters.k[raster]
        tile.choice.unserved[raster] = ~take_shared_nodes(tile, raster, cells) if wanted else 0
    for lane in range(cells):
        _search_cell(tile, lane, depth)
