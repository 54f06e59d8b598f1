"""Simulated means of blocks: those of the simulated values at their points."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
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
from xcokrige._core.solver.solving import solve
from xcokrige._core.solver.system import System
from xcokrige._models import Nugget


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


def lacking_at_points(system: System, factor: np.ndarray | None) -> np.ndarray:
    """Find the variance (variables, targets) that points' errors lose if no nugget is drawn there.

    That is the nugget, less twice its covariance with the raster nodes that stand on them. Moving
    those nodes by that covariance moves the estimate by as much.
    """
    job, targets = system.job, system.targets
    lacking = np.repeat(nugget_of(job)[: len(job.quantities), None], len(targets.wanted), axis=1)
    sills = [sill for shape, sill in job.model.structures if isinstance(shape, Nugget)]
    shared = sum(sills, np.zeros_like(job.model.sill))[: len(lacking), job.rasters]
    plain = solve(system, factor).estimate[:, 0] if shared.any() else lacking
    for q in np.flatnonzero(shared.any(axis=1)):
        shift = np.tile(shared[q, :, None, None], (1, len(targets.wanted), len(system.rows)))
        moved = solve(replace(system, targets=targets._replace(shift=shift)), factor)
        lacking[q] -= 2 * np.nan_to_num(moved.estimate[q, 0] - plain[q])
    return lacking.clip(min=0.0)


def values_of(
    scores: np.ndarray, drawn: np.ndarray, nugget: np.ndarray, steps: tuple[Step, ...], cells: Cells
) -> np.ndarray:
    """Undo the steps of simulated scores, and average over any `nugget` that they lack."""
    found = undo(steps, Normal(scores, nugget, np.zeros(1), nugget.max(), drawn), cells)
    if isinstance(found, Transformed) and (found.normal.variance > 0).any():
        return expected(found, found.normal.mean, found.normal.variance)
    return found.quantile(0.5)


def all_values_of(
    job: Job,
    scores: np.ndarray,
    drawn: np.ndarray,
    nuggets: np.ndarray | None,
    steps: Sequence[tuple[Step, ...]],
    cells: Cells,
) -> np.ndarray:
    """Give `values_of` all variables (variables, cells). The scores may lack `nuggets`."""
    if not (parts := parts_of(steps)):
        lacking = np.zeros((len(scores), 1)) if nuggets is None else nuggets
        each = zip(scores, drawn, lacking, steps, strict=False)
        return np.array([values_of(*own, cells) for own in each])
    none, triples = np.zeros(scores.shape[1]), zip(scores, drawn, steps, strict=True)
    normals = [undo(s[1:], Normal(y, none, none, 0.0, d), cells).normal for y, d, s in triples]
    ratios = np.array([normal.mean for normal in normals])
    if nuggets is None:
        return parts[0].high * shares_of(ratios)
    order = np.argsort(ranks := [part.rank for part in parts])
    within = within_a_block(job, [normal.variance for normal in normals])
    return parts[0].high * share_moments(ratios[order], within[np.ix_(order, order)])[0][ranks]
