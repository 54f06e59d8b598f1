"""Estimate one tile: every output of `.cokrige()`, in the data's units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from xcokrige._core.job.job import Job
from xcokrige._core.job.parts import parts_of
from xcokrige._core.job.steps import Distribution, Normal, Step, undo
from xcokrige._core.job.transforms import Transform
from xcokrige._core.slices.slicing import Scaled
from xcokrige._core.solver.block_means import Scores, block_means
from xcokrige._core.solver.driver import Arrays, Layout, Work
from xcokrige._core.solver.parts.shares import Share, shares
from xcokrige._core.solver.shortcut.together import solve_together
from xcokrige._core.solver.solving import solve
from xcokrige._core.solver.status import flag, statuses
from xcokrige._core.solver.system import System, set_up
from xcokrige._core.solver.tile import Tile
from xcokrige._core.trend.step import Detrended
from xcokrige._kernels.arguments import EXTRAPOLATED, MASKED, NO_SECONDARY, Results

_DISTRIBUTED = ("estimate", "variance", "quantiles", "exceedance", "score", "spread")


@dataclass(frozen=True, eq=False)
class Estimation(Work):
    """A map. If `scored`, `score` and `spread` are its estimate and variance as transformed."""

    scored: bool = False

    def layout(self, job: Job) -> Layout:
        outputs, q, real = job.outputs, len(job.quantities), np.dtype(job.outputs.dtype)
        found: Layout = dict.fromkeys(("estimate", "variance"), ((q,), real, np.nan))
        found["status"] = ((q,), np.dtype(np.uint8), MASKED)
        if outputs.quantiles:
            found["quantiles"] = ((q, len(outputs.quantiles)), real, np.nan)
        if outputs.thresholds:
            found["exceedance"] = ((q, len(outputs.thresholds)), real, np.nan)
        if outputs.diagnostics:
            found["weight_sum"] = ((q, job.variables), real, np.nan)
            found["n_neighbors"] = ((job.variables,), np.dtype(np.int32), 0)
            found["negative_weight"] = ((q,), real, np.nan)
            found["nearest_distance"] = ((), real, np.nan)
            found |= dict.fromkeys(("slope", "efficiency", "block_variance"), found["estimate"])
        if outputs.diagnostics and job.neighborhood.grouped:
            found["n_groups"] = ((), np.dtype(np.int32), 0)
        if job.neighborhood.passes and not self.scored:
            found["search_pass"] = ((), np.dtype(np.uint8), 0)
        return found | dict.fromkeys(("score", "spread") * self.scored, found["estimate"])

    def solve(self, job: Job, tile: Tile, rows: np.ndarray, factor: np.ndarray | None) -> Arrays:
        system = set_up(job, tile, rows)
        return self.outputs(system, solve(system, factor), factor)

    def solve_all(
        self, job: Job, tile: Tile, patterns: Sequence[np.ndarray], factor: np.ndarray | None
    ) -> Iterator[tuple[np.ndarray, Arrays]]:
        left = {rows[0]: rows for rows in patterns}
        # The parts of a whole solve their system again, so each needs one of its own.
        for system, results in () if parts_of(job.steps) else solve_together(job, tile, patterns):
            yield left.pop(system.rows[0]), self.outputs(system, results)
        yield from super().solve_all(job, tile, list(left.values()), factor)

    def outputs(self, system: System, results: Results, factor: np.ndarray | None = None) -> Arrays:
        """Turn the kernel's results into the outputs of `layout`."""
        job, variance = system.job, results.variance[:, None]
        out = {
            "estimate": results.estimate,
            "variance": variance,
            "status": statuses(results),
        }
        if job.outputs.quantiles or job.outputs.thresholds or any(job.steps) or self.scored:
            out |= self._distributed(system, results, factor)
        if job.outputs.diagnostics:
            own = (job.quantities.means != 0)[..., None]
            out["weight_sum"] = results.weight_sum[:, :, None]
            out["negative_weight"] = (results.negative_weight * own).sum(axis=1)[:, None]
            out["n_neighbors"] = results.neighbors[:, None]
            out["nearest_distance"] = _nearest_distance(system)
            out |= _confidence(results)
            if job.slicing:
                out |= _in_each_slice(system, out)
        if len(results.groups):
            out["n_groups"] = results.groups[None]
        if job.neighborhood.passes and not self.scored:
            out["search_pass"] = results.search_pass[None]
        return out

    def _distributed(self, system: System, results: Results, factor: np.ndarray | None) -> Arrays:
        """Give what follows from each cell's distribution, once the job's steps are undone."""
        job, size = system.job, results.estimate.shape[1:]
        layout = ((name, kind) for name, kind in self.layout(job).items() if name in _DISTRIBUTED)
        out = {name: np.empty((*lead, *size), dtype) for name, (lead, dtype, _) in layout}
        if job.covariates or job.slicing:
            out["status"] = np.broadcast_to(statuses(results), results.estimate.shape).copy()
        for (q, i), found in _distributions(system, results, factor):
            if (own := found.normal.status) is not None:
                for code in (NO_SECONDARY, EXTRAPOLATED):
                    flag(out["status"][q, i], own == code, code)
                out["status"][q, i, own == MASKED] = MASKED
            out["estimate"][q, i], out["variance"][q, i] = found.moments()
            for k, share in enumerate(job.outputs.quantiles):
                out["quantiles"][q, k, i] = found.quantile(share)
            for k, threshold in enumerate(job.outputs.thresholds):
                out["exceedance"][q, k, i] = found.exceedance(threshold)
            if self.scored:
                scores = found.log_odds() if isinstance(found, Share) else found.normal.moments()
                out["score"][q, i], out["spread"][q, i] = scores
        return out


def _steps_of(job: Job, quantity: int) -> tuple[Step, ...]:
    """A variable's steps. A combination has its variables' trends, and the scale they share."""
    if not any(job.steps):
        return ()
    pairs = zip(job.quantities.means[quantity], job.steps, strict=True)
    found = [
        step.times(weight) if isinstance(step, Detrended) else step
        for weight, steps in pairs
        for step in steps
        if weight
    ]
    scales = [step for step in found if isinstance(step, Scaled)]
    return (*(step for step in found if not isinstance(step, Scaled)), *scales[:1])


def _distributions(
    system: System, results: Results, factor: np.ndarray | None
) -> Iterator[tuple[tuple[int, int], Distribution]]:
    """Undo the job's steps, for each quantity and each of the system's slices."""
    job, curved = system.job, {}
    if parts_of(job.steps):
        yield from shares(system, results, factor)
        return
    for q, weights in enumerate(job.quantities.means):
        steps, sill = _steps_of(job, q), weights @ job.model.sill @ weights
        explained = results.explained[q] if steps else np.empty(0)
        for i, row in enumerate(system.rows):
            normal = Normal(results.estimate[q, i], results.variance[q], explained, sill)
            cells = system.tile.cells(row)
            if job.block and steps and isinstance(steps[0], Transform):
                curved[q, i] = Scores(undo(steps[1:], normal, cells).normal, steps[0], cells)
            else:
                yield (q, i), undo(steps, normal, cells)
    if curved:
        yield from block_means(system, results, curved, factor).items()


def _confidence(results: Results) -> Arrays:
    """Cov(Z, Z*) / Var Z*, 1 - Var(Z - Z*) / Var Z, and Var Z, for the Z that is estimated."""
    variance, explained = results.variance[:, None], results.explained[:, None]
    prior = np.where(np.isnan(variance), np.nan, results.prior[:, None])
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = (prior + explained - variance) / (2 * explained)
        efficiency = np.where(prior > 0, 1 - variance / prior, np.nan)
    # An estimate that doesn't vary is a known mean, and the limit of simple kriging's slope of 1.
    slope = np.where(explained <= 1e-6 * prior, 1.0, slope)
    return {"slope": slope, "efficiency": efficiency, "block_variance": prior}


def _in_each_slice(system: System, out: Arrays) -> Arrays:
    """Bring the diagnostics that have units from the pooled model's scale to each slice's."""
    job = system.job
    assert job.slicing is not None
    gains = job.slicing.gains[system.tile.slices[system.rows]].T[..., None]
    own = gains[np.abs(job.quantities.means).argmax(axis=1)]
    links = 1.0 if job.method == "standardized" else gains / own[:, None]
    return {
        "weight_sum": out["weight_sum"] * links,
        "block_variance": out["block_variance"] / own**2,
    }


def _nearest_distance(system: System) -> np.ndarray:
    observations, targets = system.observations, system.targets
    primary = np.isin(observations.variable, system.job.primaries)
    distance = np.full((1, len(targets.wanted)), np.nan)
    if primary.any():
        tree = KDTree(observations.place[primary, :3])
        distance[0, targets.wanted] = tree.query(targets.position[targets.wanted])[0]
    return distance
