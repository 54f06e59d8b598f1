"""Solve the patterns of a family with one factorisation."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from xcokrige._core.job.job import Job
from xcokrige._core.solver.packing.pack import pack
from xcokrige._core.solver.shortcut.columns import suits
from xcokrige._core.solver.shortcut.families import entries_of, find_families, without_gaps
from xcokrige._core.solver.shortcut.patterns import Pattern
from xcokrige._core.solver.shortcut.running import results_of, take_short_cut
from xcokrige._core.solver.solving import cholesky, fill_in, finish
from xcokrige._core.solver.system import System, set_up
from xcokrige._core.solver.tile import Tile
from xcokrige._kernels.arguments import Results


def _wanted(job: Job, tile: Tile, family: Sequence[np.ndarray]) -> np.ndarray:
    """Tell (patterns, targets) which cells have the rasters that they need."""
    return np.array([tile.covered(job.required, rows[0]) for rows in family])


def _solve_family(
    job: Job, tile: Tile, family: Sequence[np.ndarray]
) -> Iterator[tuple[System, Results]]:
    rows = np.sort(np.concatenate(family))
    whole = set_up(job, without_gaps(job, tile, rows), rows)
    packed = pack(whole)
    if (factor := cholesky(packed)) is None:
        return
    patterns = [
        Pattern(np.searchsorted(rows, own), entries_of(whole, packed, tile, own[0]))
        for own in family
    ]
    solved = take_short_cut(whole, packed, factor, patterns, _wanted(job, tile, family))
    bare = replace(whole, tile=tile, observations=None)  # type: ignore[arg-type]
    for number, (slices, _) in enumerate(patterns):
        if solved is None or solved.left[number].mean() > 0.5:  # It may fare better by itself.
            continue
        system = replace(bare, rows=rows[slices], centres=whole.centres[slices])
        results = finish(system, results_of(packed.results, solved, number, slices))
        if solved.left[number].any():
            fill_in(results, set_up(job, tile, system.rows), solved.left[number])
        yield system, results


def solve_together(
    job: Job, tile: Tile, patterns: Sequence[np.ndarray]
) -> Iterator[tuple[System, Results]]:
    """Solve those patterns that gain by sharing their work.

    Each comes with a system that has its own rows, but no observations.
    """
    if len(patterns) > 1 and suits(job, tile, tile.wanted, len(patterns)):
        for family in find_families(job, tile, patterns):
            if suits(job, tile, tile.wanted, len(family)):
                yield from _solve_family(job, tile, family)
