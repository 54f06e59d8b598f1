"""The kernel's entry points: estimate every target of a tile, one block at a time."""

from xcokrige._kernels.arguments import (
    EXTRAPOLATED,
    NO_SECONDARY,
    OK,
    SINGULAR,
    TOO_FEW_NEIGHBORS,
    PackedTile,
)
from xcokrige._kernels.search.blocks import COUNT, enclose, fill_lanes, halve, measure_groups
from xcokrige._kernels.search.choose import begin_block, narrow_queries, search_cells
from xcokrige._kernels.search.enough import too_few
from xcokrige._kernels.search.nodes import settle_home_nodes
from xcokrige._kernels.simd.jit import bare_entry, on_demand, step
from xcokrige._kernels.simd.lanes import LANES, count_lanes, first_lane, load
from xcokrige._kernels.solve.drift import choose_origins, orthonormalise, reduce_shared
from xcokrige._kernels.solve.estimation import (
    constrain,
    weigh_pool,
    write_estimates,
    write_weight_sums,
)
from xcokrige._kernels.solve.extrapolation import beyond_drifts, mark_secondaries
from xcokrige._kernels.solve.layout import arrange, count_neighbors
from xcokrige._kernels.solve.pool import factorise_pool, fill_pool
from xcokrige._kernels.solve.rows import (
    add_private_rows,
    factorise_rows,
    fetch_fringe,
    forward_substitute,
    reduce_target,
)
from xcokrige._kernels.solve.support import average_over_blocks, place_targets, right_hand_side


@step
def _set_status(tile: PackedTile, quantity: int, lanes: int, status: int) -> None:
    statuses, target = tile.results.status, tile.choice.target
    while lanes:
        lane = first_lane(lanes)
        lanes ^= 1 << lane
        statuses[quantity, target[lane]] = status


@step
def _report_search(tile: PackedTile, cells: int) -> int:
    """Write what the search alone decides of the status. Returns the lanes to be solved."""
    sites, rasters, results, count = tile.sites, tile.rasters, tile.results, tile.system.counts
    lacking = 0
    for query in range(len(sites.k)):
        for variable in range(sites.takes.shape[1] if sites.at_target[query] else 0):
            if sites.takes[query, variable]:
                lacking |= ~tile.choice.found[variable]
    for raster in range(len(rasters.k)):
        if rasters.at_target[raster]:
            lacking |= ~tile.choice.found[rasters.variable[raster]]
    short = too_few(tile, cells)
    for lane in range(cells):
        status = NO_SECONDARY if lacking >> lane & 1 else OK
        status = TOO_FEW_NEIGHBORS if short >> lane & 1 else status
        for quantity in range(len(results.status)):
            results.status[quantity, tile.choice.target[lane]] = status
        for variable in range(len(results.neighbors)):
            results.neighbors[variable, tile.choice.target[lane]] = count[variable, lane]
    return ~short & (~(-1 << cells) if cells < LANES else -1)


@on_demand
def _lacking_data(tile: PackedTile, quantity: int) -> int:
    """The lanes with no datum of some variable whose mean a quantity needs."""
    lanes = 0
    for term in range(len(tile.drift.variable) if tile.rules.min_neighbors else 0):
        if tile.drift.coefficient[quantity, term] != 0 and tile.drift.variable[term] >= 0:
            lanes |= load(tile.system.counts, tile.drift.variable[term]) < 1.0
    return lanes


@on_demand
def _lower_half(lanes: int) -> int:
    rest = lanes
    for _ in range(count_lanes(lanes) // 2):
        rest ^= 1 << first_lane(rest)
    return lanes ^ rest


@step
def _solve(
    tile: PackedTile, lanes: int, core: int, size: int, fringe: int, rows: int, new: bool
) -> None:
    """Solve the systems that `arrange` laid out, whose core is factorised."""
    system = tile.system
    if tile.data.features.shape[1]:
        choose_origins(tile, core, rows)
    if new:
        reduce_shared(tile, core, size)
    fetch_fringe(tile, fringe)
    if rows > fringe:
        add_private_rows(tile, core, size, fringe, rows)
    singular = factorise_rows(tile, rows)
    orthonormalise(tile, core, fringe, rows)
    place_targets(tile, rows)
    if len(tile.targets.block):
        average_over_blocks(tile, size, fringe, rows)
    beyond = beyond_drifts(tile) if tile.data.features.shape[1] > 3 else 0
    for quantity in range(len(tile.results.status)):
        right_hand_side(tile, quantity, size, fringe, rows)
        reduce_target(tile, core, size, fringe, rows)
        forward_substitute(tile, rows, system.own, 0)
        unsupported, inflated = constrain(tile, quantity, core, rows)
        failed = (singular | unsupported) & lanes
        _set_status(tile, quantity, (beyond | inflated) & lanes, EXTRAPOLATED)
        if failed:
            _set_status(tile, quantity, failed, SINGULAR)
            _set_status(tile, quantity, failed & _lacking_data(tile, quantity), TOO_FEW_NEIGHBORS)
        weigh_pool(tile, core, size, fringe, rows)
        write_estimates(tile, quantity, size, fringe, rows, lanes & ~failed)
        if len(tile.results.weight_sum):
            write_weight_sums(tile, quantity, core, size, fringe, rows, lanes & ~failed)


@bare_entry
def estimate_tile(tile: PackedTile) -> tuple[int, int, int]:
    """Fill `results` for the wanted targets.

    Returns the last block's pool size, fringe rows and own rows: with those, the weights of a
    lone target can be read from the scratch arrays.
    """
    tree, stack, common = tile.tree, tile.tree.stack, tile.data.common
    for query in range(len(tile.sites.k)):
        tree.kept[0, query] = tile.sites.eligible[query]
    stack[0, 0], stack[0, 1], stack[0, 2] = 0, measure_groups(tile), 0
    pending, solved, sound = 1 if stack[0, 1] else 0, False, True
    size = fringe = rows = 0
    while pending:
        pending -= 1
        first, end, depth = stack[pending, 0], stack[pending, 1], stack[pending, 2]
        enclose(tile, first, end)
        cells = fill_lanes(tile, first, end) if tree.box[COUNT] <= LANES else 0
        if cells:
            begin_block(tile, cells)
        narrow_queries(tile, depth, cells)
        if not cells:
            middle = halve(tile, first, end, depth)
            stack[pending, 0], stack[pending, 2] = middle, depth + 1
            stack[pending + 1, 0], stack[pending + 1, 1] = first, middle
            stack[pending + 1, 2] = depth + 1
            pending += 2
            continue

        if tile.rules.by_cell:
            search_cells(tile, cells, depth + 1)
        for raster in range(len(tile.rasters.k)):
            settle_home_nodes(tile, raster, cells)
        count_neighbors(tile)
        waiting = lanes = _report_search(tile, cells)
        if len(tile.results.beyond):
            mark_secondaries(tile, lanes)
        while waiting:
            core, size, fringe, rows = arrange(tile, lanes)
            if rows > len(tile.system.filled):
                lanes = _lower_half(lanes)
                continue
            new = not (common and solved)
            if new and not tile.system.factorised:
                fill_pool(tile, size, False)
                sound = factorise_pool(tile, core, size)
            solved = True
            if sound:
                _solve(tile, lanes, core, size, fringe, rows, new)
            for quantity in range(0 if sound else len(tile.results.status)):
                _set_status(tile, quantity, lanes, SINGULAR)
            waiting = lanes = waiting ^ lanes
    return size, fringe, rows


@bare_entry
def fill_common_matrix(tile: PackedTile) -> None:
    """Write the whole covariance matrix of the common entries, for LAPACK to factorise."""
    fill_pool(tile, tile.data.common, True)
