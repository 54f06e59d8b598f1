"""Simulated means of blocks: those of the simulated values at their points."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from xcokrige._core.data.variables import GridTarget, PointTarget, Target
from xcokrige._core.job.steps import Cells, Normal, Step, undo
from xcokrige._core.job.transforms import Transformed
from xcokrige._core.solver.block_means import expected
from xcokrige._core.solver.system import System


def places_of(system: System) -> Iterator[Target]:
    """The targets, moved to each of the points that stand for them. A grid stays one if it can."""
    target, sizes = system.tile.target, system.targets.block
    if not len(sizes):
        yield target
        return
    coords = target.coords()
    for point in system.targets.points:
        moved = coords + (sizes * point)[:, : coords.shape[1]]
        if isinstance(target, GridTarget) and not system.job.space.spherical:
            strides = np.cumprod([1, *map(len, target.axes)])
            spans = enumerate(pairwise(strides))
            yield GridTarget(tuple(moved[:end:step, axis] for axis, (step, end) in spans))
        else:
            yield PointTarget(moved)


def values_of(
    scores: np.ndarray, drawn: np.ndarray, nugget: float, steps: tuple[Step, ...], cells: Cells
) -> np.ndarray:
    """Undo the steps of simulated scores, and average over any `nugget` that they lack."""
    found = undo(steps, Normal(scores, np.full(1, nugget), np.zeros(1), nugget, drawn), cells)
    if isinstance(found, Transformed) and (found.normal.variance > 0).any():
        return expected(found, found.normal.mean, found.normal.variance)
    return found.quantile(0.5)
