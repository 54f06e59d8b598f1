"""A tile's targets, in the form that the kernel reads."""

from functools import lru_cache

import numpy as np

from xcokrige._core.data.space import Space
from xcokrige._core.data.variables import GridTarget, Target
from xcokrige._core.job.job import Job
from xcokrige._core.job.support import pairs_of, points_of
from xcokrige._core.solver import buffers
from xcokrige._core.solver.observations import features_of
from xcokrige._core.solver.tile import Tile
from xcokrige._kernels import arguments as kernel
from xcokrige._kernels.simd.lanes import LANES


def positions_of(target: Target, space: Space) -> np.ndarray:
    """Give the Cartesian positions (n, 3) of all targets."""
    if not isinstance(target, GridTarget) or space.spherical:
        return space.embed(target.coords())
    positions = buffers.full((*target.shape, 3), 0.0)
    for axis, along in enumerate(target.axes):
        positions[..., axis] = along.reshape(-1, *[1] * axis)
    return positions.reshape(-1, 3)


def in_metric(positions: np.ndarray, metric: np.ndarray) -> np.ndarray:
    """Turn positions so that plain distances between them are the search's."""
    if np.array_equal(metric, np.eye(3)):
        return positions
    return np.ascontiguousarray(np.einsum("ij,kj->ik", positions, metric))


@lru_cache(maxsize=8)
def _cut(shape: tuple[int, ...], sides: tuple[int, ...]) -> np.ndarray:
    numbers = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
    padding = [(0, -n % side) for n, side in zip(shape, sides, strict=True)]
    padded = np.pad(numbers, padding, constant_values=-1)
    split = padded.reshape(
        [n for side, all_ in zip(sides, padded.shape, strict=True) for n in (all_ // side, side)]
    )
    order = [*range(0, split.ndim, 2), *range(1, split.ndim, 2)]
    return np.ascontiguousarray(split.transpose(order)).reshape(-1, np.prod(sides))


def _groups(target: Target, metric: np.ndarray) -> np.ndarray:
    """Cut a grid into boxes of 64 cells that are as compact as the search sees them."""
    if not isinstance(target, GridTarget):
        return np.arange(len(target.points), dtype=np.int32)[:, None].copy()
    scales = np.linalg.norm(metric, axis=0)
    steps = [np.ptp(a) / max(len(a) - 1, 1) * scales[i] for i, a in enumerate(target.axes)][::-1]
    sides = np.ones(len(steps), dtype=int)
    while sides.prod() < LANES and (room := sides < target.shape).any():
        sides[np.argmin(np.where(room, sides * steps, np.inf))] *= 2
    return _cut(target.shape, tuple(sides.tolist()))


def in_search(targets: kernel.Targets, target: Target, metric: np.ndarray) -> kernel.Targets:
    """Describe the same targets for a search with another metric."""
    searched, groups = in_metric(targets.position, metric), _groups(target, metric)
    return targets._replace(searched=searched, groups=groups)


def pack_targets(job: Job, tile: Tile, row: int) -> kernel.Targets:
    """Describe the targets for one slice of a tile, and mask those that lack a needed raster."""
    target, wanted = tile.target, tile.covered(job.required, row)
    home = buffers.full((len(job.rasters), 3, *target.shape), 0, np.int32)
    for raster, source in enumerate(job.rasters):
        for axis, index in enumerate(tile.windows[source].homes(target)):
            home[raster, axis] = index

    features, sizes = np.zeros((0, 0)), np.zeros((0, 3))
    if job.trend or job.drifts or job.block:
        coords = target.coords()
        drift = np.reshape(
            [tile.windows[s].at(target, row) for s in job.drifts], (-1, len(coords))
        ).T
        features = features_of(job, coords, drift)
        if job.block:
            sizes = job.block.sizes(coords, job.space)
    counts = job.block.discretization if job.block else (1,)
    pairs, pair_share = pairs_of(counts, job.space.spherical)
    positions = positions_of(target, job.space)
    return kernel.Targets(
        position=positions,
        searched=in_metric(positions, job.neighborhood.metric),
        wanted=wanted,
        groups=_groups(target, job.neighborhood.metric),
        home=home.reshape(len(home), 3, len(wanted)),
        features=features,
        block=sizes,
        points=points_of(counts),
        pairs=pairs,
        pair_share=pair_share,
        held=np.zeros(0, dtype=np.int32),
        shift=np.zeros((0, 0, 0)),
    )
