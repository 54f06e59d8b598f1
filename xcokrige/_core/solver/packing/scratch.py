"""The kernel's working memory, allocated once per tile. What it never touches costs nothing."""

import numpy as np

from xcokrige._core.solver.buffers import aligned
from xcokrige._kernels import arguments as kernel
from xcokrige._kernels.search.blocks import COUNT, DEPTH
from xcokrige._kernels.simd.lanes import LANES, STRIP

OWN_ROWS = 160
"""A lane may have this many rows of its own. Blocks that need more are solved in parts."""

_FRINGE = 192
_PADDED = LANES + 8  # With rows of 512 bytes, one strip of each would use a part of the cache only.


def _integers(*shape: int, dtype: type = np.int32) -> np.ndarray:
    return np.zeros(shape, dtype=dtype)


def pool_matrix(size: int) -> np.ndarray:
    """Allocate for a pool. Rows hold whole lanes, and their length is no power of two."""
    width = -(-size // LANES) * LANES + 8
    return aligned(width, width)


def tree(groups: int, queries: int, sites: int) -> kernel.Tree:
    """Scratch for cutting a tile into blocks."""
    return kernel.Tree(
        order=_integers(groups + 1),
        boxes=aligned(groups, COUNT + 1),
        box=aligned(COUNT + 1),
        stack=_integers(DEPTH, 3, dtype=np.int64),
        kept=_integers(DEPTH, queries),
        distances=aligned(sites + LANES),
        spare=_integers(sites),
    )


def choice(most: int, entries: int, variables: int, sites: int) -> kernel.Choice:
    """Scratch for searches that choose up to `most` data."""
    return kernel.Choice(
        target=_integers(LANES, dtype=np.uint32),
        searched=aligned(4, LANES),
        anchor=aligned(3, LANES),
        squared=aligned(sites + 1, STRIP),
        nearest=aligned(most + 1, STRIP),
        kth=aligned(2, LANES),
        mask=_integers(entries, dtype=np.int64),
        chosen=_integers(entries + LANES * variables, dtype=np.uint32),
        counters=_integers(4, dtype=np.int64),
        found=_integers(variables, dtype=np.int64),
        tied=_integers(sites),
        listed=_integers(most + 2, 3, dtype=np.int64),
        distance=aligned(most + 2),
        users=_integers(4096, dtype=np.int64),
        unserved=_integers(variables, dtype=np.int64),
        window=_integers(6, 3, dtype=np.int64),
    )


def turns(most: int, sites: int, groups: int) -> kernel.Turns:
    """Scratch for searches that take up to `most` sites in turns, and for counting groups."""
    return kernel.Turns(
        distance=aligned(sites, LANES),
        state=_integers(sites, 4, dtype=np.int64),
        taken=aligned(most, 6, LANES),
        winner=aligned(LANES),
        in_sector=_integers(8, LANES),
        in_group=_integers(groups, dtype=np.int64),
    )


def system(
    most: int,
    common: int,
    model: kernel.Covariance,
    variables: int,
    terms: int,
    slices: int,
    points: int,
    blocks: bool,
    factor: np.ndarray | None,
) -> kernel.SystemScratch:
    """Scratch for systems of up to `most` data, of which `common` are the same in all."""
    size, rows = common or most + _FRINGE, OWN_ROWS
    return kernel.SystemScratch(
        pool=np.arange(size, dtype=np.uint32),
        matrix=pool_matrix(size) if factor is None else factor,
        inverse=aligned(size) if factor is None else 1 / np.diagonal(factor)[:size],
        shared=np.zeros((-(-(terms + slices) // LANES), size, LANES)),
        entry=_integers(rows, LANES, dtype=np.uint32),
        member=_integers(rows, LANES, dtype=np.uint32),
        private=_integers(rows * LANES, dtype=np.uint32),
        filled=_integers(rows, dtype=np.int64),
        counts=aligned(variables + 1, LANES),
        tally=_integers(variables + 1, LANES, dtype=np.uint32),
        heights=_integers(variables + 1),
        geometry=aligned(rows + points + 1, 6, LANES),
        variable=_integers(rows + 1),
        sills=aligned(1, variables, model.sills.shape[2], LANES),
        lags=aligned(4, LANES),
        correlations=aligned(len(model.shape), LANES),
        columns=aligned(min(rows, most * variables) + 1, size, _PADDED),
        table=aligned(min(rows, most * variables, 24) // 2, size, _PADDED),
        lower=aligned((rows + 1) * (rows + 2) // 2, _PADDED),
        reciprocal=aligned(rows, _PADDED),
        own=aligned(rows + 1, _PADDED),
        averaged=aligned((size + rows + 1) * blocks, len(model.shape), LANES),
        witness=_integers(2, LANES),
        basis=aligned(terms, size + rows, _PADDED),
        triangle=aligned(terms + 1, terms, LANES),
        origin=_integers(variables + 1, LANES),
        buffer=aligned(2, LANES),
        factorised=factor is not None,
    )
