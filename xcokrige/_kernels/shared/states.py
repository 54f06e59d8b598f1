"""Hand a box's state down to a part of it, and measure how well a state can be interpolated."""

from xcokrige._kernels.shared.arguments import ENTRIES, ESTIMATES, POINTS, PRODUCTS, SIDE, Shortcut
from xcokrige._kernels.shared.chebyshev import resample, roughness, transpose, weigh
from xcokrige._kernels.simd.jit import inline, on_demand, step
from xcokrige._kernels.simd.lanes import LANES, load, store

_NEGLECTED = 0.3  # The error of interpolation, as a share of the roughness.


@inline
def count_forms(cut: Shortcut) -> int:
    """How many rows of a state lie between its products and its near data."""
    return cut.patterns.table.shape[0] - cut.patterns.table.shape[1]


@inline
def stand_apart(cut: Shortcut, a: int, b: int) -> bool:
    """Whether two columns have a product, and it depends on two places."""
    columns = cut.columns
    return bool(columns.product[a, b] >= 0 and columns.placement[a] != columns.placement[b])


@on_demand
def _move_second_place(cut: Shortcut, own: int, first: int, placement: int, cells: bool) -> None:
    """Interpolate a product in its other column's place too. A cell needs only its own."""
    state, weights, total = cut.boxes.state, cut.boxes.weights, cut.boxes.square
    if not cells:
        transpose(cut, own, first)
        for row in range(first, first + POINTS):
            resample(cut, placement, own, row, own, row)
        transpose(cut, own, first)
        return
    for kx in range(SIDE):
        for at in range(POINTS):
            total[0, at] = weights[placement, 0, kx * SIDE + (at & 15)]
        for ky in range(SIDE):
            for start in range(0, POINTS, LANES):
                part = load(total, 0, start) * load(state, own, first + ky * SIDE + kx, start)
                part += load(state, own, first + ky * SIDE, start) * min(kx, 1)
                store(part, state, own, first + ky * SIDE, start)
    for at in range(POINTS):
        value = 0.0
        for ky in range(SIDE):
            value += weights[placement, 1, (at & ~15) + ky] * state[own, first + ky * SIDE, at]
        state[own, first, at] = value


@step
def hand_down(cut: Shortcut, level: int, cells: bool) -> None:
    """Interpolate a level's state to the points at hand, as the next level's.

    Unless those are cells, the near data go in the order that `sort_out` gave them.
    """
    boxes, columns, count = cut.boxes, cut.columns, len(cut.columns.variable)
    weigh(cut, level)
    for a in range(count):
        parent, placement = level * count + a, columns.placement[a]
        fixed = columns.forms[a] + count_forms(cut)
        for row in range(fixed):
            resample(cut, placement, parent, row, parent + count, row)
        for first in range(fixed, fixed + 2 * len(boxes.source), len(boxes.source)):
            for i in range(boxes.listed[level]):
                source = i if cells else boxes.source[i]
                resample(cut, placement, parent, first + source, parent + count, first + i)
        for b in range(a):
            if stand_apart(cut, a, b):
                row = columns.product[a, b]
                _move_second_place(cut, parent + count, row, columns.placement[b], cells)
    for i in range(ENTRIES + boxes.listed[level]):
        at = i if i < ENTRIES else ENTRIES + boxes.near[level, i - ENTRIES]
        boxes.error[level + 1, at] = boxes.error[level, at]


@step
def measure(cut: Shortcut, level: int) -> float:
    """Add the errors of interpolating a level's state to its others.

    Returns its greatest roughness, as a share of what is allowed.
    """
    boxes, columns, patterns, forms = cut.boxes, cut.columns, cut.patterns, count_forms(cut)
    first, most, products, estimates = level * len(columns.variable), 0.0, 0.0, 0.0
    for a in range(len(columns.variable)):
        for row in range(columns.forms[a]):
            products = max(products, roughness(cut, first + a, row))
        for b in range(a):
            if stand_apart(cut, a, b):
                transpose(cut, first + a, columns.product[a, b])
                for row in range(columns.product[a, b], columns.product[a, b] + POINTS):
                    products = max(products, roughness(cut, first + a, row))
                transpose(cut, first + a, columns.product[a, b])
    for row in range(forms + boxes.listed[level]):
        rough, source = 0.0, row if row < forms else forms + boxes.near[level, row - forms]
        for a in range(len(columns.variable)):
            rough = max(rough, roughness(cut, first + a, columns.forms[a] + row))
        most = max(most, rough / patterns.tolerance[source])
        if row < len(patterns.scale):
            products = max(products, rough)
        elif row < forms:
            estimates = max(estimates, rough)
        else:
            boxes.error[level, ENTRIES + source - forms] += _NEGLECTED * rough
    boxes.error[level, PRODUCTS] += _NEGLECTED * products
    boxes.error[level, ESTIMATES] += _NEGLECTED * estimates
    return max(most, products) / patterns.allowed
