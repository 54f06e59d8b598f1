"""Functions on a box, known by their values at 16 × 16 Chebyshev points."""

import numpy as np

from xcokrige._kernels.shared.arguments import POINTS, SIDE, Shortcut
from xcokrige._kernels.shared.products import address, square_product
from xcokrige._kernels.simd.jit import inline, step

NODES = -np.cos(np.pi * np.arange(SIDE) / (SIDE - 1))
_BARYCENTRIC = (-1.0) ** np.arange(SIDE) / np.r_[2, np.ones(SIDE - 2), 2]
_VALUES = np.polynomial.chebyshev.chebvander(NODES, SIDE - 1)
_SPECTRUM = np.linalg.inv(_VALUES)
_KEPT = SIDE // 2 - 1  # The square of so many terms lacks the two degrees that `roughness` reads.
_OUTLINE = _VALUES[:, :_KEPT] @ _SPECTRUM[:_KEPT]

FILTERS = np.array([_SPECTRUM.T, _SPECTRUM, _OUTLINE.T, _OUTLINE]).reshape(4, POINTS)
"""Pairs for `both_ways`: to coefficients, and to the part whose square the points still resolve."""


@step
def weigh(cut: Shortcut, level: int) -> None:
    """Find the weights that take a function on a level's box to the points at hand."""
    boxes, placements = cut.boxes, len(cut.boxes.along)
    for placement in range(placements):
        for axis in range(2):
            low = boxes.bounds[level * placements + placement, axis, 0]
            width = boxes.bounds[level * placements + placement, axis, 1] - low
            outer, inner = (SIDE, 1) if axis else (1, SIDE)
            for point in range(SIDE):
                t = 2 * (boxes.along[placement, axis, point] - low) / width - 1 if width else -1.0
                total = 0.0
                for k in range(SIDE):
                    weight = _BARYCENTRIC[k] / (t - NODES[k] if t != NODES[k] else 1e-150)
                    boxes.weights[placement, axis, point * outer + k * inner] = weight
                    total += weight
                for k in range(SIDE):
                    boxes.weights[placement, axis, point * outer + k * inner] /= total


@step
def both_ways(cut: Shortcut, along_x: int, along_y: int, source: int, out: int) -> None:
    """Multiply a function's values by one matrix along x, given transposed, and one along y."""
    between = address(cut.boxes.square, 0, 1)
    square_product(along_y, source, between)
    square_product(between, along_x, out)


@inline
def resample(cut: Shortcut, placement: int, source: int, row: int, out: int, out_row: int) -> None:
    """Interpolate `state[source, row]` to the points at hand, into `state[out, out_row]`."""
    state, weights = cut.boxes.state, cut.boxes.weights
    x, y = address(weights, 0, 1, placement), address(weights, 1, 1, placement)
    both_ways(cut, x, y, address(state, row, 1, source), address(state, out_row, 1, out))


@step
def roughness(cut: Shortcut, own: int, row: int) -> float:
    """The largest coefficient of the two highest degrees, in `state[own, row]`.

    The first that interpolation neglects is smaller by the rate of convergence.
    """
    boxes, most = cut.boxes, 0.0
    x, y = address(boxes.filters, 0, 1), address(boxes.filters, 1, 1)
    both_ways(cut, x, y, address(boxes.state, row, 1, own), address(boxes.square, 1, 1))
    for i in range(2 * SIDE):
        last, edge = POINTS - 1 - i, (i >> 1) * SIDE + SIDE - 1 - (i & 1)
        most = max(most, abs(boxes.square[1, last]), abs(boxes.square[1, edge]))
    return most


@step
def transpose(cut: Shortcut, own: int, first: int) -> None:
    """Swap the two places of a product whose columns stand apart."""
    state = cut.boxes.state
    for i in range(POINTS):
        for j in range(i):
            one = state[own, first + i, j]
            state[own, first + i, j] = state[own, first + j, i]
            state[own, first + j, i] = one
