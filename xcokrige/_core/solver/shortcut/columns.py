"""Which jobs the short cut suits, and where their columns stand."""

import math

import numpy as np

from xcokrige._core.data.space import at_pole
from xcokrige._core.data.variables import GridTarget
from xcokrige._core.job.job import Job
from xcokrige._core.solver.tile import Tile
from xcokrige._kernels.arguments import CUBIC, SPHERICAL, PackedTile
from xcokrige._kernels.shared.arguments import POINTS, SIDE, Columns

LEAST_WORK = 1e9
"""Cells × patterns × data² below which the kernel is quick enough, and spares the compiler."""

_CELLS_PER_DATUM = 16  # With fewer, most data are near every box, and the kernel is as quick.
_SAME_PLACE = 1e-13  # Of the shortest range: nodes this near their cells stand on them.


def suits(job: Job, tile: Tile, wanted: np.ndarray, patterns: int = 1) -> bool:
    """Whether a grid's cells share all data but their own nodes."""
    search, target = job.neighborhood, tile.target
    if not isinstance(target, GridTarget) or not search.common or job.block:
        return False
    if search.nearest_nodes or (search.all_nodes and job.rasters) or search.min_groups:
        return False
    if (job.outputs.diagnostics and patterns > 1) or any(
        query.at_target for query in search.queries
    ):
        return False
    latitudes = [target.axes[1], *(job.lattices[v].axes[1] for v in job.rasters)]
    if job.space.spherical and any(at_pole(axis).any() for axis in latitudes):
        return False
    systems = patterns * (cells := int(np.count_nonzero(wanted)))
    if systems < _CELLS_PER_DATUM * search.most or systems * search.most**2 < LEAST_WORK:
        return False
    # A patch costs the same however few of its cells are wanted.
    return bool(4 * cells > POINTS * live_patches(target, wanted).sum())


def live_patches(target: GridTarget, wanted: np.ndarray) -> np.ndarray:
    """Tell (z, y, x) which patches of 16 × 16 cells hold any that is wanted."""
    cells = wanted.reshape(-1, *target.shape[-2:])
    cells = np.pad(cells, [(0, 0), *((0, -n % SIDE) for n in cells.shape[1:])])
    rows = cells.reshape(len(cells), -1, SIDE, cells.shape[2]).any(axis=2)
    return np.asarray(rows.reshape(*rows.shape[:2], -1, SIDE).any(axis=3))


def levels(packed: PackedTile, variables: np.ndarray) -> np.ndarray:
    """Give Fᵀ (terms, data) for data of some variables, but for the terms' features."""
    owner = packed.drift.variable[:, None]
    return np.where(owner < 0, packed.drift.sign[variables], owner == variables)


def _placements(
    job: Job, tile: Tile, target: GridTarget, same: float
) -> tuple[np.ndarray, list[int], np.ndarray]:
    """Give the coordinates of each placement, each raster's placement, and its `home` indices."""
    own = np.zeros((3, max(target.shape)))
    for axis, along in enumerate(target.axes):
        own[axis, : len(along)] = along
    rasters = job.neighborhood.node_at_target
    axes, placements, home = [own], [], np.zeros((len(rasters), *own.shape), dtype=np.int32)
    for raster, variable in enumerate(rasters):
        window, nodes = tile.windows[variable], own.copy()
        for axis, index in enumerate(map(np.ravel, window.homes(target))):
            inside = np.flatnonzero((index >= 0) & (index < window.shape[axis]))
            home[raster, axis, : len(index)], home[raster, axis, inside] = -1, index[inside]
            along = window.lattice.axes[axis][window.indices[axis][index[inside]]]
            if job.space.spherical and axis == 0:
                along = along + 360.0 * np.round((own[0, inside] - along) / 360.0)
            nodes[axis, inside] = along
        gaps = [job.space.as_distance(np.abs(nodes - other).max()) for other in axes]
        placements.append(int(np.argmin(gaps)) if min(gaps) <= same else len(axes))
        axes += [nodes] * (placements[-1] == len(axes))
    return np.array(axes), placements, home


def pack_columns(job: Job, tile: Tile, packed: PackedTile, wanted: np.ndarray) -> Columns:
    """List the columns: the rasters' nodes, if the search takes them, and the quantities."""
    target, model, drift = tile.target, packed.model, packed.drift
    assert isinstance(target, GridTarget)
    same = min(_SAME_PLACE / np.abs(model.metric).max(initial=1e-300), model.tolerance / 8)
    axes, placement, home = _placements(job, tile, target, same)
    nodes = np.array(job.neighborhood.node_at_target, dtype=int)
    variable = np.r_[nodes, job.variables + np.arange(len(job.quantities))]
    placement += [0] * len(job.quantities)

    product, forms = np.full((len(variable),) * 2, -1), np.zeros(len(variable), dtype=int)
    for a in range(len(variable)):
        for b in [*range(min(a, len(nodes))), a]:
            product[a, b] = forms[a]
            forms[a] += 1 if placement[a] == placement[b] else POINTS
    unit = np.sqrt(model.sills[variable, variable, :, 0].sum(axis=1))
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.vstack([levels(packed, nodes).T, drift.coefficient / unit[len(nodes) :, None]])
    return Columns(
        variable=variable,
        placement=np.array(placement),
        product=product,
        forms=forms,
        share=share,
        unit=unit,
        axes=axes,
        home=home,
        shape=np.array((*target.shape[::-1], 1)[:3]),
        live=live_patches(target, wanted),
        compact=np.isin(model.shape, (SPHERICAL, CUBIC)),
    )


def pays(columns: Columns, data: int) -> bool:
    """Whether products between grids cost less than solving each cell with all the data."""
    apart = int(columns.forms.sum()) // POINTS
    return bool(
        columns.unit.all() and 32 * POINTS * apart <= len(columns.unit) * math.comb(data, 2)
    )
