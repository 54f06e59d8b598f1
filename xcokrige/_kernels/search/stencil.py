"""The nearest nodes of all the cells of a block at once, where those are nodes themselves.

Neighbouring cells then share most of their nodes, and each node becomes one entry for them all.
"""

from xcokrige._kernels.arguments import NO_DATA, PackedTile
from xcokrige._kernels.search.nodes import add_node, cell_at, is_on_node
from xcokrige._kernels.search.selection import choose
from xcokrige._kernels.simd.jit import inline, step
from xcokrige._kernels.simd.lanes import first_lane

_FIRST, _LENGTH = range(2)


@inline
def _frame(tile: PackedTile, raster: int, lanes: int) -> int:
    """Put a box around the nodes that some lanes want into `window`, and count its cells."""
    window, stencil, home = tile.choice.window, tile.rasters.stencil, tile.targets.home
    volume = 1
    for axis in range(3):
        reach, left = 0, lanes
        for s in range(tile.rasters.k[raster]):
            reach = max(reach, abs(stencil[raster, s, axis]))
        low, high = 1 << 31, 0
        while left:
            index = home[raster, axis, tile.choice.target[first_lane(left)]]
            low, high, left = min(low, index), max(high, index), left & left - 1
        window[_FIRST, axis], window[_LENGTH, axis] = low - reach, high - low + 2 * reach + 1
        volume *= min(window[_LENGTH, axis], 1 << 20)
    return volume


@inline
def _mark(tile: PackedTile, raster: int, lanes: int) -> None:
    """Give each cell of the box the mask of the lanes that want it."""
    window, stencil, home = tile.choice.window, tile.rasters.stencil, tile.targets.home
    users, offsets = tile.choice.users, tile.choice.listed
    width, height = window[_LENGTH, 0], window[_LENGTH, 1]
    for s in range(tile.rasters.k[raster]):
        i, j, k = stencil[raster, s, 0], stencil[raster, s, 1], stencil[raster, s, 2]
        offsets[s, 0] = i + width * (j + height * k)
    while lanes:
        lane, at = first_lane(lanes), 0
        lanes ^= 1 << lane
        for axis in range(2, -1, -1):
            at *= window[_LENGTH, axis]
            at += home[raster, axis, tile.choice.target[lane]] - window[_FIRST, axis]
        for s in range(tile.rasters.k[raster]):
            users[at + offsets[s, 0] & len(users) - 1] |= 1 << lane


@step
def take_shared_nodes(tile: PackedTile, raster: int, cells: int) -> int:
    """Serve the lanes that are on a node and find data all over its stencil, and return those."""
    rasters, window, users = tile.rasters, tile.choice.window, tile.choice.users
    if rasters.k[raster] > rasters.steps[raster] or len(tile.targets.shift):
        return 0
    lanes = 0
    for lane in range(cells):
        lanes |= is_on_node(tile, raster, lane) << lane
    if not lanes or _frame(tile, raster, lanes) > len(users):
        return 0
    _mark(tile, raster, lanes)
    for taking in range(2):
        at = 0
        for k in range(window[_FIRST, 2], window[_FIRST, 2] + window[_LENGTH, 2]):
            for j in range(window[_FIRST, 1], window[_FIRST, 1] + window[_LENGTH, 1]):
                for i in range(window[_FIRST, 0], window[_FIRST, 0] + window[_LENGTH, 0]):
                    wanting = users[at] & lanes
                    if taking:
                        users[at] = 0
                    at += 1
                    if not wanting:
                        continue
                    cell = cell_at(tile, raster, i, j, k)
                    entry = rasters.entry[cell] if cell >= 0 else NO_DATA
                    if entry == NO_DATA:
                        lanes ^= wanting
                    elif taking:
                        entry = entry if entry >= 0 else add_node(tile, raster, i, j, k, -1)
                        choose(tile, entry, wanting)
    tile.choice.found[rasters.variable[raster]] |= lanes
    return lanes
