"""Searches in passes: each is solved for the targets that the earlier ones left short of data."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xcokrige._core.solver.packing.targets import in_search
from xcokrige._core.solver.system import System
from xcokrige._kernels.arguments import TOO_FEW_NEIGHBORS, PackedTile
from xcokrige._kernels.tile import estimate_tile

Solved = tuple[PackedTile, tuple[int, int, int]]
"""The kernel's last arguments, which hold all results, and what it returned."""


def run_passes(system: System, pack: Callable[[System], PackedTile]) -> Solved:
    """Run the kernel. `search_pass` numbers the passes from 1, and is 0 where none had enough."""
    job, wanted = system.job, system.targets.wanted
    if not job.neighborhood.passes:
        packed = pack(system)
        return packed, estimate_tile(packed)
    results = None
    for number, search in enumerate(job.neighborhood.passes, 1):
        targets = in_search(
            system.targets._replace(wanted=wanted), system.tile.target, search.metric
        )
        packed = pack(replace(system, job=replace(job, neighborhood=search), targets=targets))
        results = results or packed.results._replace(search_pass=np.zeros(len(wanted), np.uint8))
        for array in results:  # A target may have had enough for some of its estimates.
            if array.size and array.dtype.kind in "fb":
                array[..., wanted] = np.nan if array.dtype.kind == "f" else False
        packed = packed._replace(results=results)
        sizes = estimate_tile(packed)
        short = results.status == TOO_FEW_NEIGHBORS
        results.search_pass[wanted] = np.where(short.all(axis=0), 0, number)[wanted]
        if not (wanted := short.any(axis=0)).any():
            break
    return packed, sizes
