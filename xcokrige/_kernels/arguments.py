"""What the kernel is given: named bundles of C-contiguous arrays.

Floats are float64, and integers int32 unless marked. Covariances and values are scaled to unit
sill. An axis of length `LANES` has one element per cell of the block being solved. Some
such axes are a little longer, so that their strips don't compete for the same lines of the cache.
"""

from typing import NamedTuple

import numpy as np

OK, MASKED, TOO_FEW_NEIGHBORS, NO_SECONDARY, REGULARIZED, SINGULAR, EXTRAPOLATED = range(7)
NOT_WRITTEN = 255

SPHERICAL, CUBIC, EXPONENTIAL, GAUSSIAN, TABULATED = range(5)

NO_ENTRY, NO_DATA = -1, -2

ROUNDING = 64 * 2.0**-52
"""Coordinates and distances are equal within this share of the coordinates' size."""

REACH = 32
"""A search for the nearest nodes looks this many cells from the target along each axis."""


class Covariance(NamedTuple):
    """The model. Its variables are the data's, followed by one for each estimated quantity."""

    shape: np.ndarray  # (structures,) SPHERICAL, CUBIC, ...
    metric: np.ndarray  # (structures, 3, 3) from a lag to its reduced distance, if anisotropic
    scale: np.ndarray  # (structures,) the same as a factor if isotropic, or else 0
    terms: np.ndarray  # (structures, 3) rate, a, b: EXPONENTIAL is (1 + a x + b x²) exp(-x)
    table: np.ndarray  # (structures, pieces, degree + 1) polynomials of a TABULATED shape
    sills: np.ndarray  # (variables, variables, structures + 1, LANES); the nugget is last
    has_nugget: bool
    isotropic: bool  # some structure is
    anisotropic: bool  # some structure is
    tolerance: float  # places this near are one place


class PackedData(NamedTuple):
    """One *entry* per datum: samples and their nodes, then room for the nodes of one block."""

    place: np.ndarray  # (entries, 6) position, then where it stands for the nugget
    variable: np.ndarray  # (entries,)
    noise: np.ndarray  # (entries,) added to the diagonal
    site: np.ndarray  # (entries,) the site that it stands on, or -1
    next_site: np.ndarray  # (entries,) where a node stands if that site is held out, or -1;
    # of an entry that a block adds, its cell
    features: np.ndarray  # (entries, features) coordinates, then external drifts
    values: np.ndarray  # (entries, slices)
    stored: int  # entries that come with the tile
    common: int  # the first entries are in every system, and factorised once; or 0


class PackedSites(NamedTuple):
    """The places of point data, and the *queries* that choose among them."""

    position: np.ndarray  # (sites, 3)
    searched: np.ndarray  # (sites, 3) the same, in the search's metric
    key: np.ndarray  # (sites,) int64: the order of ties
    group: np.ndarray  # (sites or 0,) numbered from 0, with no more numbers than sites
    entry: np.ndarray  # (sites, variables) what a site carries, or NO_ENTRY
    candidates: np.ndarray  # (queries, sites) the eligible sites first; the kernel permutes them
    eligible: np.ndarray  # (queries,) how many are
    k: np.ndarray  # (queries,)
    at_target: np.ndarray  # (queries,) bool: the query only wants the site under the target
    takes: np.ndarray  # (queries, variables) bool: the data taken from a chosen site
    vanishes: np.ndarray  # (queries, sites or 0) bool: not eligible once held out
    held_variables: np.ndarray  # (variables,) bool: what holding a site out removes


class Rasters(NamedTuple):
    """The windows of the secondary rasters, one after another. A *cell* indexes them all."""

    variable: np.ndarray  # (rasters,)
    k: np.ndarray  # (rasters,) nearest nodes to take, or 0
    at_target: np.ndarray  # (rasters,) bool: take the target's own node
    shape: np.ndarray  # (rasters, 3) along x, y, z
    first_cell: np.ndarray  # (rasters + 1,) int64
    periodic: np.ndarray  # (rasters,) bool
    pole_column: np.ndarray  # (rasters,)
    axes: np.ndarray  # (rasters, 3, length, 3) coordinate; on the sphere its cosine and sine
    key: np.ndarray  # (rasters, 3, length) int64: a node's order among ties is the sum
    key_fields: np.ndarray  # (3,) int64: the bits of a key that each axis uses
    stencil: np.ndarray  # (rasters, steps, 3) from a node to its nearest, in order
    steps: np.ndarray  # (rasters,) how many of those are known; 0 on an uneven grid
    entry: np.ndarray  # (cells,) a stored entry, NO_ENTRY or NO_DATA
    values: np.ndarray  # (cells, slices or 1) neither centred nor scaled
    centre: np.ndarray  # (rasters, slices)
    scale: np.ndarray  # (rasters,)
    noise: float
    lend_place: bool  # for the nugget, move the target to its node and not the reverse


class Rules(NamedTuple):
    """What all the queries of a search share."""

    metric: np.ndarray  # (3, 3) from a lag to the search's distance
    shrink: np.ndarray  # (3,) the least such distance per unit of lag along each axis
    radius: float
    tolerance: float  # of distances; a far target adds `rounding` times its own size
    rounding: float
    sectors: int
    per_group: int  # the most sites that a query takes from one group, or 0
    separation: float  # the farther half of a query's sites are this far from all nearer ones
    merged: bool  # sites and nodes compete for the same k places
    by_cell: bool  # some query or raster needs the shortlist
    min_neighbors: int  # sites with primary data
    min_each: np.ndarray  # (variables or 0,) data
    min_groups: int
    primary: np.ndarray  # (variables,) bool: counts as primary data
    ndim: int
    sphere: float  # its radius, or 0


class Drift(NamedTuple):
    """The constraints: one per *term*, a product of up to two features. Constants come first."""

    variable: np.ndarray  # (terms,) whose data it applies to; -1 for all
    factors: np.ndarray  # (terms, 2) features, or -1
    coefficient: np.ndarray  # (quantities, terms) its weight in each estimated quantity
    sign: np.ndarray  # (variables,) ±1: how each variable enters a term that applies to all


class Targets(NamedTuple):
    """The cells of a tile."""

    position: np.ndarray  # (targets, 3)
    searched: np.ndarray  # (targets, 3) the same, in the search's metric
    wanted: np.ndarray  # (targets,) bool
    groups: np.ndarray  # (groups, size) targets that stay together, padded with -1
    home: np.ndarray  # (rasters, 3, targets) index in the window; it runs on past the raster
    features: np.ndarray  # (targets or 0, features)
    block: np.ndarray  # (targets or 0, 3) size in the coordinates' units
    points: np.ndarray  # (points, 3) that stand for a block, as shares of its size
    pairs: np.ndarray  # (pairs, 2) of those points: one for each lag within a block
    pair_share: np.ndarray  # (pairs,) how many of all its pairs each stands for
    held: np.ndarray  # (targets or 0,) the site that each must do without
    shift: np.ndarray  # (rasters or 0, targets, slices) added to a node that stands on the target


class Results(NamedTuple):
    """Outputs. An array with no rows isn't asked for."""

    estimate: np.ndarray  # (quantities, slices, targets)
    variance: np.ndarray  # (quantities, targets)
    status: np.ndarray  # (quantities, targets) uint8
    explained: np.ndarray  # (quantities or 0, targets) the variance of the estimator itself
    prior: np.ndarray  # (quantities or 0, targets) the variance of what is estimated
    beyond: np.ndarray  # (slices or 0, targets) bool: a secondary is extrapolated
    weight_sum: np.ndarray  # (quantities or 0, variables, targets)
    negative_weight: np.ndarray  # (quantities or 0, variables, targets)
    neighbors: np.ndarray  # (variables or 0, targets)
    groups: np.ndarray  # (targets or 0,) those that the primary data come from
    search_pass: np.ndarray  # (targets or 0,) uint8; the caller of the kernel fills it
    weights: np.ndarray  # (quantities or 0, most, targets) all but zeros; needs `weight_sum`
    used: np.ndarray  # the same shape: each weight's entry, or for an added one `stored` + its cell


class Tree(NamedTuple):
    """Scratch for cutting a tile into blocks."""

    order: np.ndarray  # (groups,)
    boxes: np.ndarray  # (groups, 7) least and greatest position, and the count of targets
    box: np.ndarray  # (7,)
    stack: np.ndarray  # (depth, 3) first group, end, depth
    kept: np.ndarray  # (depth, queries) candidates left at each depth
    distances: np.ndarray  # (sites + LANES,)
    spare: np.ndarray  # (sites,)


class Choice(NamedTuple):
    """Scratch for the search of one block."""

    target: np.ndarray  # (LANES,) uint32
    searched: np.ndarray  # (4, LANES) position in the search's metric, and tolerance
    anchor: np.ndarray  # (3, LANES) where the target stands for the nugget
    squared: np.ndarray  # (sites, STRIP) distances to the sites that may be the k-th nearest
    nearest: np.ndarray  # (k, STRIP) the least of those, in order
    kth: np.ndarray  # (2, LANES) the k-th distance; or those below and above its ties, squared
    mask: np.ndarray  # (entries,) int64: the lanes that use each entry
    chosen: np.ndarray  # (entries,) uint32: those with a mask
    counters: np.ndarray  # (4,) int64: CHOSEN, ADDED, LISTED, PRIVATE
    found: np.ndarray  # (variables,) int64: lanes with this variable at the target
    tied: np.ndarray  # (sites,)
    listed: np.ndarray  # (k + 1, 3) int64: key, item and sector of one lane's shortlist
    distance: np.ndarray  # (k + 1,)
    users: np.ndarray  # (a power of 2,) int64: lanes that want each node of a box; 0 between uses
    unserved: np.ndarray  # (rasters,) int64: lanes that must search for their own nodes
    window: np.ndarray  # (6, 3) int64: index bounds of a search among nodes


CHOSEN, ADDED, LISTED, PRIVATE = range(4)


class Turns(NamedTuple):
    """Scratch for a search that limits groups or keeps its sites apart."""

    distance: np.ndarray  # (sites or 0, LANES) of the candidates, in their order
    state: np.ndarray  # (sites or 0, 4) int64
    taken: np.ndarray  # (k, 6, LANES) what each turn took
    winner: np.ndarray  # (LANES,)
    in_sector: np.ndarray  # (8, LANES) sites taken
    in_group: np.ndarray  # (sites or 0,) int64: lanes with a datum of each group; 0 between uses


class SystemScratch(NamedTuple):
    """Scratch for solving one block. See `layout` for its parts."""

    pool: np.ndarray  # (pool,) uint32 entries: the core, then the fringe
    matrix: np.ndarray  # (pool, pool) with rows padded to whole lanes
    inverse: np.ndarray  # (pool,) reciprocal pivots
    shared: np.ndarray  # (chunks, pool, LANES) drift terms and slices, in the lanes
    entry: np.ndarray  # (rows, LANES) uint32: the entry in each lane's own rows
    member: np.ndarray  # (rows, LANES) uint32: its place in the pool, or in `private`
    private: np.ndarray  # (rows × LANES,) uint32: the entries in private rows, each once
    filled: np.ndarray  # (rows,) int64: lanes that have this row
    counts: np.ndarray  # (variables + 1, LANES) data in each lane's system; last, primary sites
    tally: np.ndarray  # (variables + 1, LANES) uint32: rows in use by kind; last, the fringe
    heights: np.ndarray  # (variables + 1,) the most of any lane
    geometry: np.ndarray  # (rows + points + 1, 6, LANES) places that differ by lane
    variable: np.ndarray  # (rows + 1,) their variables
    sills: np.ndarray  # (1, variables, structures + 1, LANES) for lanes of mixed variables
    lags: np.ndarray  # (4, LANES) and their lengths
    correlations: np.ndarray  # (structures, LANES) at those lags
    columns: np.ndarray  # (rows + 1, pool, LANES) covariances with the pool
    table: np.ndarray  # (chunks, pool, LANES) the same for the entries in `private`, reduced
    lower: np.ndarray  # (packed triangle, LANES) each lane's own Cholesky factor
    reciprocal: np.ndarray  # (rows, LANES) its reciprocal pivots
    own: np.ndarray  # (rows + 1, LANES) a vector on each lane's own rows
    averaged: np.ndarray  # (pool + rows + 1, structures, LANES) correlations with the blocks
    witness: np.ndarray  # (2, LANES) a secondary's entry at the target, and one at a sample
    basis: np.ndarray  # (terms, pool + rows, LANES) the drift, orthonormal
    triangle: np.ndarray  # (terms + 1, terms, LANES) its R factor; last, a solution
    origin: np.ndarray  # (variables + 1, LANES) the entry that features are measured from
    buffer: np.ndarray  # (2, LANES)
    factorised: bool  # `matrix` comes holding the factor of the common entries


class PackedTile(NamedTuple):
    """Everything above."""

    model: Covariance
    data: PackedData
    sites: PackedSites
    rasters: Rasters
    rules: Rules
    drift: Drift
    targets: Targets
    results: Results
    tree: Tree
    choice: Choice
    turns: Turns
    system: SystemScratch
