"""How a result is cut into tiles."""

import math
from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any

import dask.array as da
import numpy as np

from xcokrige._core.data.variables import GridTarget, Raster
from xcokrige._core.job.job import Job
from xcokrige._core.job.limits import MAX_TILE_VALUES, MAX_TILES
from xcokrige._core.solver.driver import Work
from xcokrige._errors import CokrigeError
from xcokrige._graph.build import Chunks
from xcokrige._inputs.frame import Frame
from xcokrige._inputs.inputs import Inputs

TILE_VALUES = 1 << 20
_SLICES = 128  # In one tile, where they may share their factorisations.
_STRIP = 8
_VALUES_PER_ESTIMATE = 16  # With more outputs than this, such as thresholds, tiles shrink.


def near_cube(shape: tuple[int, ...], cells: float) -> list[int]:
    """The sides of a box of about so many cells, as near to a cube as the shape allows."""
    sides = [1] * len(shape)
    for done, axis in enumerate(np.argsort(shape)):
        side = (cells / math.prod(sides)) ** (1 / (len(shape) - done))
        sides[axis] = min(shape[axis], max(round(side / 8) * 8 if side > 16 else round(side), 1))
    return sides


def _aligned(side: int, stored: int) -> int:
    """The multiple, or the divisor, of a stored chunk's side that is nearest to `side`."""
    if stored <= 1.5 * side:
        return stored * max(round(side / stored), 1)
    divisors = [stored // n for n in range(1, 2 * stored // side + 2) if stored % n == 0]
    best = min(divisors, key=lambda divisor: abs(math.log(divisor / side)))
    return best if side / 2 <= best <= 2 * side else side


def _window_per_cell(job: Job, target: GridTarget) -> float:
    """How many raster values a target adds to a window: many, if it is the coarser grid."""
    most = 1.0
    for source, lattice in job.lattices.items():
        ratios = [
            np.clip(
                np.ptp(ours) / max(len(ours) - 1, 1) / np.diff(edges).mean(),
                1,
                2 * job.reach(source) + 1,
            )
            for ours, edges in zip(target.axes, lattice.edges, strict=True)
            if edges[-1] > edges[0] and not job.neighborhood.all_nodes
        ]
        most = max(most, math.prod(ratios))
    return most


def _default_sides(
    job: Job, frame: Frame, rasters: Mapping[int, Raster], cells: float
) -> list[int]:
    target = frame.target
    if not isinstance(target, GridTarget):
        return near_cube(target.shape, cells / 4)
    sides = near_cube(target.shape, cells / max(_window_per_cell(job, target) / 8, 1))
    lazy = [r.values for r in rasters.values() if isinstance(r.values, da.Array)]
    chunks = frame.chunks or next((v.chunks[1:] for v in lazy if v.shape[1:] == target.shape), None)
    if chunks is None:
        return sides
    stored = [max(sizes) for sizes in chunks]
    if max(stored[-2:]) > _STRIP * min(stored[-2:]):
        return sides
    return [
        n if n == whole else _aligned(n, s)
        for n, s, whole in zip(sides, stored, target.shape, strict=True)
    ]


def chunks_by_dimension(chunks: Any, dims: tuple[Hashable, ...]) -> Mapping[Hashable, Any]:
    if isinstance(chunks, Mapping):
        if unknown := [dim for dim in chunks if dim not in dims]:
            raise CokrigeError(f"chunks names {unknown[0]!r}, but tiles cut only {list(dims)}.")
        return chunks
    if not isinstance(chunks, tuple | list):
        return dict.fromkeys(dims, chunks)
    if len(chunks) != len(dims):
        raise CokrigeError(f"chunks={chunks!r} must have one size for each of {list(dims)}.")
    return dict(zip(dims, chunks, strict=True))


def _is_size(given: Any) -> bool:
    return isinstance(given, Integral) and not isinstance(given, bool) and int(given) > 0


def chunk_sizes(dim: Hashable, length: int, given: Any, default: int) -> tuple[int, ...]:
    if isinstance(given, tuple | list) and all(map(_is_size, given)) and sum(given) == length:
        return tuple(map(int, given))
    side = given
    if isinstance(given, str | Integral | None):
        words: dict[Any, int] = {None: default, "auto": default, -1: length}
        side = words.get(given, given)
    if _is_size(side):
        side = min(int(side), length)
        return (side,) * (length // side) + (length % side,) * bool(length % side)
    raise CokrigeError(
        f"chunks has {given!r} for {dim!r}; give a positive size, sizes that add up to {length}, "
        "-1 for all, or 'auto'."
    )


def read_chunks(given: Any, inputs: Inputs) -> Mapping[Hashable, Any]:
    """Give what was asked for each dimension that tiles cut."""
    return dict(chunks_by_dimension(given, (*inputs.slices.dims, *inputs.target.order)))


def check_tiles(inputs: Inputs, given: Mapping[Hashable, Any], depth: int) -> None:
    """Refuse chunks that are wrong whatever is chosen for the dimensions that they leave open."""
    frame = inputs.target
    lengths = inputs.slices.sizes | dict(zip(frame.dims, frame.target.shape, strict=True))
    count = math.prod(len(chunk_sizes(d, n, given.get(d), n)) for d, n in lengths.items())
    cells = math.prod(max(chunk_sizes(d, n, given.get(d), 1)) for d, n in lengths.items())
    check_limits(count, depth * cells)


def check_limits(tiles: int, values: int) -> None:
    """Refuse too many tiles, or too many values in one output of a tile."""
    if tiles > MAX_TILES:
        raise CokrigeError(
            f"The job has {tiles:,} tiles, and the limit is {MAX_TILES:,}; give larger chunks, or "
            "split the target into several jobs."
        )
    if values > MAX_TILE_VALUES:
        raise CokrigeError(
            f"A tile would hold {values:,} estimates, and the limit is {MAX_TILE_VALUES:,}; give "
            "smaller chunks."
        )


def tiling(
    job: Job,
    inputs: Inputs,
    rasters: Mapping[int, Raster],
    given: Mapping[Hashable, Any],
    work: Work,
) -> Chunks:
    """Cut (*slices, *target) into tiles."""
    frame, leads = inputs.target, [lead for lead, _, _ in work.layout(job).values()]
    depth = max(leads[0][0], sum(map(math.prod, leads)) / _VALUES_PER_ESTIMATE)
    stack: list[tuple[int, ...]] = []
    for dim, length in reversed(inputs.slices.sizes.items()):
        room = max(_SLICES // math.prod(map(max, stack)), 1)
        stack.insert(0, chunk_sizes(dim, length, given.get(dim), room))
    sides = _default_sides(job, frame, rasters, TILE_VALUES / depth / math.prod(map(max, stack)))
    spatial = zip(frame.dims, frame.target.shape, sides, strict=True)
    result = (*stack, *(chunk_sizes(dim, n, given.get(dim), side) for dim, n, side in spatial))
    largest = max(map(math.prod, leads)) * math.prod(map(max, result))
    check_limits(math.prod(map(len, result)), largest)
    return result


def field_tiling(frame: Frame, chunks: Any, count: int) -> Chunks:
    """Cut an unconditional field of `count` variables into tiles."""
    given, shape = chunks_by_dimension(chunks, frame.order), frame.target.shape
    cells = TILE_VALUES / count / (16 if len(shape) == 1 else 1)  # Points cost that much more.
    spatial = zip(frame.dims, shape, near_cube(shape, cells), strict=True)
    tiles = ((count,), *(chunk_sizes(dim, n, given.get(dim), side) for dim, n, side in spatial))
    number, largest = math.prod(map(len, tiles)), math.prod(map(max, tiles))
    if number > MAX_TILES or largest > MAX_TILE_VALUES:
        raise CokrigeError(
            f"The field would have {number:,} tiles of {largest:,} values, and the limits are "
            f"{MAX_TILES:,} and {MAX_TILE_VALUES:,}; give other chunks, or a smaller target."
        )
    return tiles
