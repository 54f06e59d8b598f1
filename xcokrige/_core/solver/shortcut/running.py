"""Run the short cut on a packed system, and tell which cells are left for the kernel."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address

from xcokrige._core.data.variables import GridTarget
from xcokrige._core.solver import buffers
from xcokrige._core.solver.blas import one_thread
from xcokrige._core.solver.shortcut.columns import pack_columns, pays
from xcokrige._core.solver.shortcut.patterns import Pattern, pack_patterns, usual_values
from xcokrige._core.solver.system import System
from xcokrige._kernels.arguments import MASKED, PackedTile, Results
from xcokrige._kernels.shared import arguments as cut
from xcokrige._kernels.shared.chebyshev import FILTERS
from xcokrige._kernels.shared.grid import estimate_grid
from xcokrige._kernels.simd.lanes import LANES

_SEPARATION = 2.4  # Far data lie this many radii from a box's centre, to begin with.
_PLACES = 4e-16  # The roughness that the rounding of places gives, per range of their size.


@cache
def _blas(routine: str) -> int:
    return int(get_cython_function_address("scipy.linalg.cython_blas", routine))


def _boxes(columns: cut.Columns, patterns: cut.Patterns, places: np.ndarray) -> cut.Boxes:
    (rows, n), count, placements = patterns.table.shape, len(columns.unit), len(columns.axes)
    levels = max(columns.live.shape[1:]).bit_length() + 2
    near = np.empty((levels, n), np.int32)
    near[0] = np.lexsort(places.T[:3])  # Data at one place, in turn, share their correlations.
    return cut.Boxes(
        state=buffers.aligned(levels * count, columns.forms.max() + rows + n, cut.POINTS),
        near=near,
        listed=np.full(levels, n),
        error=np.zeros((levels, cut.ENTRIES + n)),
        bounds=np.empty((levels * placements, 2, 2)),
        stack=np.empty((4 * levels, 6), np.int64),
        separation=np.full(levels, _SEPARATION),
        along=np.empty((placements, 2, cut.SIDE)),
        points=buffers.aligned(placements, 3, cut.POINTS),
        weights=buffers.aligned(placements, 2, cut.POINTS),
        filters=FILTERS,
        square=buffers.aligned(2, cut.POINTS),
        source=np.empty(n, np.int32),
        is_near=np.empty(n, bool),
        covariances=buffers.aligned(count, n, cut.POINTS),
        mixing=np.empty((1, rows * n)),
        gemm=_blas("dgemm"),
        trsm=_blas("dtrsm"),
    )


def _cells(columns: cut.Columns, patterns: cut.Patterns) -> cut.CellScratch:
    (count, terms), nodes = columns.share.shape, len(columns.home)
    return cut.CellScratch(
        target=np.empty(LANES, np.int64),
        node=np.empty((nodes, LANES), np.int64),
        used=np.empty(nodes, np.int64),
        terms=buffers.aligned(count, terms, LANES),
        white=buffers.aligned(count, patterns.whitening.shape[1], LANES),
        simple=buffers.aligned(count, count, LANES),
        joint=buffers.aligned(count, count, LANES),
        growth=buffers.aligned(count, LANES),
        miss=buffers.aligned(count + 1, LANES),
    )


def _may_be_flagged(
    system: System, packed: PackedTile, present: np.ndarray, usual: np.ndarray
) -> np.ndarray:
    """Tell the cells with an external drift outside its range, or on an outlying secondary."""
    job, target, data, n = system.job, system.tile.target, packed.data, packed.data.common
    assert isinstance(target, GridTarget)
    variable, flagged = data.variable[:n], np.zeros(len(system.targets.wanted), dtype=bool)
    for feature in range(3, data.features.shape[1]):
        values, own = (
            np.broadcast_to(data.features[:n, feature], present.shape),
            present & packed.rules.primary[variable],
        )
        low, high = (
            values.min(1, where=own, initial=np.inf),
            values.max(1, where=own, initial=-np.inf),
        )
        here = packed.targets.features[:, feature]
        flagged |= (here < (2 * low - high).max()) | (here > (2 * high - low).min())
    low, high = usual[variable].T
    outlying = (present & ((low > data.values[:n].T) | (high < data.values[:n].T))).any(axis=0)
    places = job.space.canonical(system.tile.sites.coords)
    for site in data.site[:n][outlying & ~packed.rules.primary[variable] & (data.site[:n] >= 0)]:
        gaps = [along - places[site, axis] for axis, along in enumerate(target.axes)]
        gaps[0] = (gaps[0] + 180) % 360 - 180 if job.space.spherical else gaps[0]
        flagged.reshape(target.shape)[
            np.ix_(*(abs(g) <= 1e3 * job.tolerance for g in gaps[::-1]))
        ] = True
    return flagged


def _localised(packed: PackedTile, columns: cut.Columns) -> tuple[PackedTile, cut.Columns, float]:
    """Count places from the tile's first cell, and quantities in their standard deviations.

    Also gives the size of the coordinates, in ranges: their rounding roughens a state.
    """
    model, sphere, n = packed.model, packed.rules.sphere, packed.data.common
    origin = columns.axes[0, :, 0] * (not sphere)
    axes, nodes = columns.axes - origin[:, None], len(columns.home)
    unit = np.r_[np.ones(len(packed.rules.primary)), columns.unit[nodes:]]
    size = sphere or max(np.abs(axes[:, k, :count]).max() for k, count in enumerate(columns.shape))
    packed = packed._replace(
        model=model._replace(sills=model.sills / np.outer(unit, unit)[..., None, None]),
        data=packed.data._replace(place=packed.data.place[:n] - np.tile(origin, 2)),
        system=packed.system._replace(pool=np.empty(n, np.int32)),
    )
    return packed, columns._replace(axes=axes), size * np.abs(model.metric).max(initial=0.0)


@one_thread()
def take_short_cut(
    system: System,
    packed: PackedTile,
    factor: np.ndarray,
    patterns: Sequence[Pattern],
    wanted: np.ndarray,
) -> cut.Solutions | None:
    """Solve the `wanted` (patterns, targets), or give None if that wouldn't pay.

    The estimates go to the packed results. Those of cells that are left mean nothing.
    """
    job, results = system.job, packed.results
    columns = pack_columns(job, system.tile, packed, np.asarray(wanted.any(axis=0)))
    if not pays(columns, packed.data.common):
        return None
    present = np.empty((len(system.centres), packed.data.common), dtype=bool)
    for pattern in patterns:
        present[pattern.slices] = pattern.present
    usual = usual_values(job, packed, present)
    systems = pack_patterns(job, packed, factor, patterns, usual)
    if np.isinf(systems.gain).all():
        return None
    flagged = _may_be_flagged(system, packed, present, usual)
    shape = (len(patterns), len(flagged))
    solved = cut.Solutions(
        estimate=results.estimate,
        variance=buffers.full((len(results.variance), *shape), np.nan),
        explained=buffers.full((len(results.explained), *shape), np.nan),
        status=np.full((len(results.status), *shape), MASKED, dtype=np.uint8),
        left=wanted & ~flagged,
    )
    packed, columns, size = _localised(packed, columns)
    systems = systems._replace(allowed=max(systems.allowed, _PLACES * size))
    boxes = _boxes(columns, systems, packed.data.place)
    estimate_grid(packed, cut.Shortcut(columns, systems, solved, boxes, _cells(columns, systems)))
    solved.left[...] |= wanted & flagged
    results.prior[...] = columns.unit[len(columns.home) :][: len(results.prior), None] ** 2
    if len(results.groups):
        data, n = packed.data, packed.data.common
        sites = data.site[:n][packed.rules.primary[data.variable[:n]]]
        results.groups[wanted[0]] = len(np.unique(packed.sites.group[sites]))
    return solved


def results_of(
    results: Results, solved: cut.Solutions, pattern: int, slices: slice | np.ndarray
) -> Results:
    """Take one pattern's part, in the form of the kernel's results."""
    return results._replace(
        estimate=solved.estimate[:, slices],
        variance=solved.variance[:, pattern],
        explained=solved.explained[:, pattern],
        status=solved.status[:, pattern],
        beyond=results.beyond[slices] if len(results.beyond) else results.beyond,
    )
