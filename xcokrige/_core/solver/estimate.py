"""Estimate one tile: every output of `.cokrige()`, in the data's units."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from xcokrige._core.job.job import Job
from xcokrige._core.solver import buffers
from xcokrige._core.solver.solving import solve
from xcokrige._core.solver.system import System, set_up
from xcokrige._core.solver.tile import Tile
from xcokrige._kernels.arguments import MASKED, Results

Layout = dict[str, tuple[tuple[int, ...], np.dtype, float]]
"""For each output: its leading shape (before slices and targets), its type, and its blank."""


def layout(job: Job) -> Layout:
    """Describe the outputs of a job."""
    outputs, q, real = job.outputs, len(job.quantities), np.dtype(job.outputs.dtype)
    found: Layout = {
        "estimate": ((q,), real, np.nan),
        "variance": ((q,), real, np.nan),
        "status": ((q,), np.dtype(np.uint8), MASKED),
    }
    if outputs.quantiles:
        found["quantiles"] = ((q, len(outputs.quantiles)), real, np.nan)
    if outputs.thresholds:
        found["exceedance"] = ((q, len(outputs.thresholds)), real, np.nan)
    if outputs.diagnostics:
        found["weight_sum"] = ((q, job.variables), real, np.nan)
        found["n_neighbors"] = ((job.variables,), np.dtype(np.int32), 0)
        found["negative_weight"] = ((q,), real, np.nan)
        found["nearest_distance"] = ((), real, np.nan)
    return found


def _exceedance(
    score: np.ndarray, variance: np.ndarray, threshold: float, sill: float
) -> np.ndarray:
    """P(score + error > threshold). A datum equal to the threshold doesn't exceed it."""
    exact = variance <= 1e-14 * sill
    excess = score - threshold
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(exact, excess > 1e-10 * np.sqrt(sill), ndtr(excess / np.sqrt(variance)))


def _distribution(
    job: Job, results: Results, slices: np.ndarray
) -> Iterator[tuple[str, tuple[int, ...], int, np.ndarray]]:
    """Yield what follows from each Gaussian error: output, leading index, slice, and values."""
    outputs = job.outputs
    for q, (scores, variance) in enumerate(zip(results.estimate, results.variance, strict=True)):
        transform = outputs.transforms[q] if q < len(outputs.transforms) else None
        sill = float(job.quantities.means[q] @ job.model.sill @ job.quantities.means[q])
        for row, (index, score) in enumerate(zip(slices, scores, strict=True)):
            for i, share in enumerate(outputs.quantiles):
                value = score + ndtri(share) * np.sqrt(variance)
                yield (
                    "quantiles",
                    (q, i),
                    row,
                    transform.backward(value, index) if transform else value,
                )
            for i, limit in enumerate(outputs.thresholds):
                limit = transform.threshold(limit, index) if transform else limit
                yield "exceedance", (q, i), row, _exceedance(score, variance, limit, sill)
            if transform:
                moments = transform.moments(score, variance, sill, results.explained[q], index)
                yield "estimate", (q,), row, moments[0]
                yield "variance", (q,), row, moments[1]


def _nearest_distance(system: System) -> np.ndarray:
    job, observations, targets = system.job, system.observations, system.targets
    primary = np.isin(observations.variable, job.primaries)
    distance = np.full(len(targets.wanted), np.nan)
    if primary.any():
        tree = KDTree(observations.place[primary, :3])
        distance[targets.wanted] = tree.query(targets.position[targets.wanted])[0]
    return distance


def record(out: dict[str, np.ndarray], system: System, results: Results, rows: np.ndarray) -> None:
    """Write the results for some slices of a tile into its outputs."""
    job = system.job
    where = slice(None) if len(rows) == len(system.tile.slices) else rows
    out["estimate"][:, where] = results.estimate
    out["variance"][:, where] = results.variance[:, None]
    out["status"][:, where] = results.status[:, None]
    if job.outputs.quantiles or job.outputs.thresholds or any(job.outputs.transforms):
        for name, index, row, values in _distribution(job, results, system.tile.slices[rows]):
            out[name][(*index, rows[row])] = values
    if job.outputs.diagnostics:
        own = (job.quantities.means != 0)[..., None]
        out["weight_sum"][:, :, where] = results.weight_sum[:, :, None]
        out["negative_weight"][:, where] = (results.negative_weight * own).sum(axis=1)[:, None]
        out["n_neighbors"][:, where] = results.neighbors[:, None]
        out["nearest_distance"][where] = _nearest_distance(system)


def allocate(job: Job, tile: Tile) -> dict[str, np.ndarray]:
    """Make a tile's outputs, each (*leading, slices, targets)."""
    size = (len(tile.slices), len(tile.wanted))
    return {
        name: buffers.empty((*lead, *size), dtype) for name, (lead, dtype, _) in layout(job).items()
    }


def estimate(job: Job, tile: Tile, factor: np.ndarray | None = None) -> dict[str, np.ndarray]:
    """Estimate a tile. `factor` belongs to the common data of its first slice."""
    out = allocate(job, tile)
    for rows in tile.patterns():
        system = set_up(job, tile, rows)
        record(out, system, solve(system, factor if rows[0] == 0 else None), rows)
    return out
