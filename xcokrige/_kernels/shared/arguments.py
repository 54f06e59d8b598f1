"""What the short cut is given, beside the kernel's own arguments.

A *column* is what needs covariances c with the common data in every cell: the node under it of
each raster, and then each estimated quantity, scaled to unit sill. A *placement* says where a
column stands; the first is the cells' own, and others are the nodes of other grids. A *pattern*
is a set of slices that lack the same data.

The *state* of a box holds, for each column, smooth functions at 16 × 16 points. In them, the c of
each datum near the box is replaced by its *outline*, a polynomial on the whole tile. Its rows are:
the products cᵀK⁻¹c with columns up to this one; the *forms*, each a fixed vector times c; K⁻¹c at
the near data; and, after room for all data, their outlines.
"""

from typing import NamedTuple

import numpy as np

SIDE = 16
POINTS = SIDE * SIDE

PRIVATE, PRESENT, UNUSUAL = range(3)
"""What a stored node is to the cells over it: an extra datum, a common one, or a special case."""

PRODUCTS, ESTIMATES, ENTRIES = range(3)
"""Where a level keeps its errors."""


class Columns(NamedTuple):
    """The columns, and where they stand."""

    variable: np.ndarray  # (columns,) of the model
    placement: np.ndarray  # (columns,)
    product: np.ndarray  # (columns, columns) the row of a product, or -1; `POINTS` rows if apart
    forms: np.ndarray  # (columns,) the row of the first form
    share: np.ndarray  # (columns, terms) of each drift term
    unit: np.ndarray  # (columns,) the standard deviation that was divided out
    axes: np.ndarray  # (placements, 3, length) coordinates, by the cell's index along each axis
    home: np.ndarray  # (rasters, 3, length) the node's index in its window, or -1
    shape: np.ndarray  # (3,) cells along x, y, z
    live: np.ndarray  # (z, y, x) bool: patches of 16 × 16 cells with any that is wanted
    compact: np.ndarray  # (structures,) bool: it has a kink at its range


class Patterns(NamedTuple):
    """The systems. A datum that a pattern lacks is one more drift term, which is 1 only there."""

    factor: np.ndarray  # (data or more,) × 2: L in the lower triangle, where K = L Lᵀ
    table: np.ndarray  # (forms + data, data) -K⁻¹F for terms and gaps, slices' dual weights, K⁻¹
    tolerance: np.ndarray  # (forms + data,) the roughness allowed in those rows, against a product
    first_term: np.ndarray  # (patterns + 1,) into `form`
    form: np.ndarray  # (all patterns' terms,) each one's gaps, and then the drift
    whitening: np.ndarray  # (all patterns' terms, most) the inverse factor of each FᵀK⁻¹F
    first_slice: np.ndarray  # (patterns + 1,) into `slices`
    slices: np.ndarray  # (slices,)
    origin: np.ndarray  # (terms, 2) what is subtracted from each of a term's features
    scale: np.ndarray  # (terms + gaps,) what gives each column of F unit length
    drift: np.ndarray  # (slices, terms) the estimated coefficients
    role: np.ndarray  # (patterns, stored entries) PRIVATE, PRESENT or UNUSUAL
    usual: np.ndarray  # (rasters, slices, 2) the values of a node that can't be extrapolation
    gain: np.ndarray  # (patterns,) by how much whitening can magnify an error
    allowed: float  # the roughness of a product
    pull: np.ndarray  # (data or 0, terms) from the whitened drift to weights, if those are wanted


class Solutions(NamedTuple):
    """Outputs."""

    estimate: np.ndarray  # (quantities, slices, targets)
    variance: np.ndarray  # (quantities, patterns, targets)
    explained: np.ndarray  # (quantities or 0, patterns, targets)
    status: np.ndarray  # (quantities, patterns, targets) uint8
    left: np.ndarray  # (patterns, targets) bool: comes set for all wanted; stays set if unsolved


class Boxes(NamedTuple):
    """Scratch for the nested boxes. Level 0 is the tile, to which all data are near."""

    state: np.ndarray  # (levels × columns, rows, POINTS)
    near: np.ndarray  # (levels, data) entries
    listed: np.ndarray  # (levels,) how many those are
    error: np.ndarray  # (levels, 2 + data) of the products, the slices' forms, and K⁻¹c by entry
    bounds: np.ndarray  # (levels × placements, 2, 2) of the box along x and y
    stack: np.ndarray  # (depth, 6) patches from and to along x and y, level, depth
    separation: np.ndarray  # (depth,) far data lie this many radii from a box's centre
    along: np.ndarray  # (placements, 2, SIDE) coordinates of the points at hand
    points: np.ndarray  # (placements, 3, POINTS) their positions
    weights: np.ndarray  # (placements, 2, POINTS) from a parent's points to those; x transposed
    filters: np.ndarray  # (4, POINTS)
    square: np.ndarray  # (2, POINTS)
    source: np.ndarray  # (data,) where each near datum stood in the parent's list
    is_near: np.ndarray  # (data,) bool
    covariances: np.ndarray  # (columns, data, POINTS) less their outlines
    mixing: np.ndarray  # (1, (forms + data) × data) part of `table`
    gemm: int  # the address of BLAS's dgemm
    trsm: int


class CellScratch(NamedTuple):
    """Scratch for solving 64 cells."""

    target: np.ndarray  # (LANES,) int64
    node: np.ndarray  # (rasters, LANES) int64: a cell of the windows, or -1
    used: np.ndarray  # (rasters,) int64: the lanes whose node is an extra datum
    terms: np.ndarray  # (columns, terms, LANES) the drift at each column
    white: np.ndarray  # (columns, most, LANES) what the data leave of it, whitened
    simple: np.ndarray  # (columns, columns, LANES) covariances given the data, with known means
    joint: np.ndarray  # (columns, columns, LANES) those with the drift's; then their factors
    growth: np.ndarray  # (columns, LANES) of errors
    miss: np.ndarray  # (columns + 1, LANES) a node's value, or 0, less its estimate


class Shortcut(NamedTuple):
    """Everything above."""

    columns: Columns
    patterns: Patterns
    solved: Solutions
    boxes: Boxes
    cells: CellScratch
