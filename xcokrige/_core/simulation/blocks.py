"""Simulated means of blocks: those of the simulated values at their points."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from xcokrige._core.data.variables import GridTarget, PointTarget, Target
from xcokrige._core.job.job import Job
from xcokrige._core.job.parts import parts_of, shares_of
from xcokrige._core.job.steps import Cells, Normal, Step, undo
from xcokrige._core.job.transforms import Transformed
from xcokrige._core.solver.block_means import expected, nugget_of
from xcokrige._core.solver.parts.logistic import share_moments
from xcokrige._core.solver.parts.shares import within_a_block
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


def all_values_of(
    job: Job,
    scores: np.ndarray,
    drawn: np.ndarray,
    smooth: bool,
    steps: Sequence[tuple[Step, ...]],
    cells: Cells,
) -> np.ndarray:
    """Give `values_of` all variables (variables, cells). `smooth` scores lack their nugget."""
    if not (parts := parts_of(steps)):
        each = zip(scores, drawn, nugget_of(job) * smooth, steps, strict=False)
        return np.array([values_of(*own, cells) for own in each])
    none, triples = np.zeros(scores.shape[1]), zip(scores, drawn, steps, strict=True)
    normals = [undo(s[1:], Normal(y, none, none, 0.0, d), cells).normal for y, d, s in triples]
    ratios = np.array([normal.mean for normal in normals])
    if not smooth:
        return parts[0].high * shares_of(ratios)
    order = np.argsort(ranks := [part.rank for part in parts])
    within = within_a_block(job, [normal.variance for normal in normals])
    return parts[0].high * share_moments(ratios[order], within[np.ix_(order, order)])[0][ranks]
