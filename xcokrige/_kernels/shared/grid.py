"""The short cut's entry point: quarter a tile down to patches of 16 × 16 cells, and solve those."""

from xcokrige._kernels.arguments import PackedTile
from xcokrige._kernels.shared.absorbing import absorb, gather, outline
from xcokrige._kernels.shared.arguments import POINTS, Shortcut
from xcokrige._kernels.shared.cells import solve_cells
from xcokrige._kernels.shared.places import place, sort_out
from xcokrige._kernels.shared.states import count_forms, hand_down, measure
from xcokrige._kernels.simd.jit import bare_entry, step
from xcokrige._kernels.simd.lanes import LANES
from xcokrige._kernels.simd.reference import by_reference

_CLOSEST, _FURTHER = 1.5, 1.15  # The least separation, and by how much it grows after a failure.
_RESAMPLE, _COVARIANCE = 32.0, 60.0  # In multiply-adds per point, as measured.


@step
def _cost(cut: Shortcut, near: int, staying: int) -> float:
    """What it takes, for each point, to be handed a state and add all but some of its data."""
    rows, new = count_forms(cut) + near, near - staying
    return _RESAMPLE * (rows + near) + new * (rows - new / 2 + _COVARIANCE)


@step
def _try_level(tile: PackedTile, cut: Shortcut, top: int, z: int, patches: int) -> bool:
    """Give a box a state of its own, if enough of its parent's near data are far from it.

    Far is as near as the state proves smooth enough for, starting from what served the last box.
    """
    boxes = cut.boxes
    level, depth = boxes.stack[top, 4], boxes.stack[top, 5]
    n = boxes.listed[level]
    place(tile, cut, top, z, level + 1)
    for attempt in range(4):
        separation = boxes.separation[depth] * _FURTHER ** (attempt * (attempt - 1))
        staying = sort_out(tile, cut, level, separation)
        saved = min(patches, 8) * (_cost(cut, n, 0) - _cost(cut, staying, 0))
        if saved <= _cost(cut, n, staying) + _RESAMPLE * (count_forms(cut) + staying):
            break
        hand_down(cut, level, False)
        gather(cut, level + 1, n, staying)
        absorb(tile, cut, level + 1, level + 1, n, staying)
        boxes.listed[level + 1] = staying
        rough = measure(cut, level + 1)
        change = _FURTHER if rough > 1 else 0.995 if rough < 0.25 else 1.0
        boxes.separation[depth] = max(boxes.separation[depth] * change, _CLOSEST)
        if rough <= 1:
            return True
    return False


@bare_entry
def estimate_grid(arguments: PackedTile, shortcut: Shortcut) -> None:
    """Fill `solved` for the cells that need nothing unusual, and clear `left` for them."""
    tile: PackedTile = by_reference(arguments)
    cut: Shortcut = by_reference(shortcut)
    boxes, stack, live = cut.boxes, cut.boxes.stack, cut.columns.live
    gathered = -1
    for z in range(len(live)):
        stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3] = 0, live.shape[2], 0, live.shape[1]
        stack[0, 4] = stack[0, 5] = 0
        pending = 1
        place(tile, cut, 0, z, 0)
        outline(tile, cut)
        measure(cut, 0)
        while pending:
            top = pending = pending - 1
            x0, x1, y0, y1 = stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3]
            level, depth, patches = stack[top, 4], stack[top, 5], 0
            for j in range(y0, y1):
                for i in range(x0, x1):
                    patches += live[z, j, i]
            if patches and x1 - x0 == y1 - y0 == 1:
                place(tile, cut, top, z, -1)
                hand_down(cut, level, True)
                if gathered != level:
                    gather(cut, level, boxes.listed[level], 0)
                gathered = level
                absorb(tile, cut, level + 1, level, boxes.listed[level], 0)
                for start in range(0, POINTS, LANES):
                    solve_cells(tile, cut, level + 1, top, z, start)
            elif patches:
                if depth and patches > 1:
                    level, gathered = level + _try_level(tile, cut, top, z, patches), -1
                # A side is cut at a power of two, so that most boxes end as whole squares.
                half = 1
                while 2 * half < max(x1 - x0, y1 - y0):
                    half *= 2
                for j in range(y0, y1, half):
                    for i in range(x0, x1, half):
                        stack[pending, 0], stack[pending, 1] = i, min(i + half, x1)
                        stack[pending, 2], stack[pending, 3] = j, min(j + half, y1)
                        stack[pending, 4], stack[pending, 5] = level, depth + 1
                        pending += 1
