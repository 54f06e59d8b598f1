"""Estimate a tile of samples with the kernel, each without its own site or its own fold."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from xcokrige._core.job.job import Job
from xcokrige._core.solver.driver import Arrays
from xcokrige._core.solver.estimate import Estimation
from xcokrige._core.solver.solving import solve
from xcokrige._core.solver.system import set_up
from xcokrige._core.solver.tile import Tile


@dataclass(frozen=True, eq=False, kw_only=True)
class LeaveOut(Estimation):
    """The work of a tile whose targets are primary sites.

    Each does without the `held` variables at its own site or, if folds have up to `spare` > 1
    sites, at all those of its fold.
    """

    held: tuple[int, ...]
    spare: int = 1
    scored: bool = True

    def solve(self, job: Job, tile: Tile, rows: np.ndarray, factor: np.ndarray | None) -> Arrays:
        distance, site = KDTree(tile.sites.coords).query(tile.target.coords())
        site = np.where(distance == 0, site, -1).astype(np.int32)
        if self.spare == 1:
            scored = range(len(job.quantities))
            measured = np.append(tile.sites.in_slices(rows).measured(scored)[0], False)
            system = set_up(job, replace(tile, wanted=measured[site]), rows)
            targets = system.targets._replace(held=site)
            system = replace(system, held_variables=self.held, targets=targets)
            return self.outputs(system, solve(system))
        out, of_site = self.blank(job, len(rows), len(site)), tile.sites.labels["fold"]
        of_target = np.append(of_site, -1)[site]
        for fold in np.unique(of_target[of_target >= 0]):
            sites, members = tile.sites.without(of_site == fold, self.held), of_target == fold
            found = super().solve(job, replace(tile, sites=sites, wanted=members), rows, None)
            for name, values in found.items():
                out[name][..., members] = values[..., members]
        return out
