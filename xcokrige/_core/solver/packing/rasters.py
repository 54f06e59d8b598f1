"""A tile's raster windows, in the form that the kernel reads."""

import numpy as np

from xcokrige._core.data.sites import rank_places
from xcokrige._core.data.space import wrap_longitude
from xcokrige._core.job.job import Job
from xcokrige._core.solver import buffers
from xcokrige._core.solver.observations import Observations
from xcokrige._core.solver.packing.stencils import stencils
from xcokrige._core.solver.tile import Tile
from xcokrige._errors import CokrigeError
from xcokrige._kernels import arguments as kernel
from xcokrige._models import REGULARIZATION


def _tie_keys(job: Job, tile: Tile, length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Key nodes by x, then y, then z: one bit field per axis, holding a coordinate's rank.

    Where sites compete with nodes they are ranked with them, and a site on a node gets its key.
    Returns the keys of the rasters' axes, the fields, and the keys of the sites.
    """
    keys = np.zeros((len(job.rasters), 3, length), dtype=np.int64)
    fields, shift = np.zeros(3, dtype=np.int64), 0
    merged = job.neighborhood.merged
    sites = tile.sites.coords if merged else tile.sites.coords[:0]
    site_keys = np.zeros(len(sites), dtype=np.int64)
    for axis in reversed(range(job.space.ndim if job.neighborhood.nearest_nodes else 0)):
        parts = [job.lattices[v].axes[axis][tile.windows[v].indices[axis]] for v in job.rasters]
        along = np.concatenate([*parts, sites[:, axis]])
        along = wrap_longitude(along) if job.space.spherical and axis == 0 else along
        rank = rank_places(along[:, None], job.tolerance)
        bits = int(rank.max(initial=0)).bit_length()
        if shift + bits > 62:
            raise CokrigeError("A tile has too many samples for this search; give smaller chunks.")
        *of_rasters, of_sites = np.split(rank << shift, np.cumsum([len(p) for p in parts]))
        for raster, key in enumerate(of_rasters):
            keys[raster, axis, : len(key)] = key
        site_keys += of_sites
        fields[axis] = ((1 << bits) - 1) << shift
        shift += bits
    return keys, fields, site_keys if merged else tile.sites.rank


def pack_rasters(
    job: Job, tile: Tile, observations: Observations, values: list[np.ndarray], centres: np.ndarray
) -> tuple[kernel.Rasters, np.ndarray]:
    """Join the windows, whose `values` are (slices or 1, cells). Also gives the sites' tie keys."""
    windows = [tile.windows[variable] for variable in job.rasters]
    shape = np.array([(*w.shape, 1)[:3] for w in windows], dtype=np.int32).reshape(-1, 3)
    first_cell = np.concatenate([[0], np.cumsum(shape.prod(axis=1, dtype=np.int64))])
    axes = np.zeros((len(windows), 3, shape.max(initial=1), 3))
    entry = buffers.empty((first_cell[-1],), np.int32)
    joined = buffers.empty((first_cell[-1], max((len(v) for v in values), default=1)))
    for raster, (variable, window) in enumerate(zip(job.rasters, windows, strict=True)):
        for axis, index in enumerate(window.indices):
            along = window.lattice.axes[axis][index]
            if job.space.spherical:
                axes[raster, axis, : len(index), 1] = np.cos(np.radians(along))
                axes[raster, axis, : len(index), 2] = np.sin(np.radians(along))
                along = along if axis else wrap_longitude(along, job.west)
            axes[raster, axis, : len(index), 0] = along
        cells = slice(first_cell[raster], first_cell[raster + 1])
        joined[cells] = values[raster].T
        entry[cells] = kernel.NO_ENTRY
        entry[cells][np.isnan(values[raster][0])] = kernel.NO_DATA
        in_window, stored = tile.nodes[variable].in_window, observations.at_node[variable]
        both = (in_window >= 0) & (stored >= 0)
        entry[cells][in_window[both]] = stored[both]

    keys, fields, site_keys = _tie_keys(job, tile, axes.shape[2])
    stencil, steps = stencils(job)
    search = job.neighborhood
    poles = [np.searchsorted(w.indices[0], w.lattice.pole_column) for w in windows]
    rasters = kernel.Rasters(
        variable=np.array(job.rasters, dtype=np.int32),
        k=np.array([search.nearest_nodes.get(v, 0) for v in job.rasters], dtype=np.int32),
        at_target=np.array([v in search.node_at_target for v in job.rasters], dtype=bool),
        shape=shape,
        first_cell=first_cell,
        periodic=np.array([w.lattice.periodic for w in windows], dtype=bool),
        pole_column=np.array(poles, dtype=np.int32),
        axes=axes,
        key=keys,
        key_fields=fields,
        stencil=stencil,
        steps=steps,
        entry=entry,
        values=joined,
        centre=np.ascontiguousarray(centres[:, job.rasters].T),
        scale=1 / job.deviations[job.rasters],
        noise=REGULARIZATION * job.regularized,
        lend_place=False,
    )
    return rasters, site_keys
