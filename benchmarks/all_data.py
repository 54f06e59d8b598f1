"""Workloads F and H, whose default search takes all the data, and plain BLAS to time F against."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import xarray as xr
from dask.system import CPU_COUNT
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

import xcokrige as xck
from benchmarks.workloads import SILLS, STRUCTURES, Workload

_BATCH = 1_000


def _survey(side: int, step: int, samples: int, days: dict[str, np.ndarray]) -> Workload:
    rng, target = np.random.default_rng(samples), xck.grid((0, 0, side * step, side * step), step)
    lead = [len(labels) for labels in days.values()]
    rows, columns = np.divmod(rng.choice(side**2, samples, replace=False), side)
    places = {"x": ("sample", target.x.values[columns]), "y": ("sample", target.y.values[rows])}
    values, cells = rng.normal(size=(*lead, samples)), {"y": target.y, "x": target.x}
    primary = xr.DataArray(values, days | places, (*days, "sample"), "primary")
    values = rng.normal(size=(*lead, side, side))
    raster = xr.DataArray(values, days | cells, (*days, "y", "x"), "secondary")
    model = xck.Model(list(zip(STRUCTURES, SILLS, strict=True)))
    return Workload(primary, [raster], target, model, xck.Search())


def survey(side: int) -> Workload:
    """F: 400 samples on cell centres, and a raster."""
    return _survey(side, 1, 400, {})


def gauges(side: int, missing: float) -> Workload:
    """H: 150 gauges and a cube over 64 days, with a share of the readings missing at random."""
    work = _survey(side, 5, 150, {"time": np.arange(64)})
    kept = np.random.default_rng(0).random(work.primary.shape) >= missing
    work.primary = work.primary.where(kept)
    return work


def _covariances(distances: np.ndarray) -> np.ndarray:
    """Give (2, 2, ...) covariances, for the model of the workloads."""
    reduced = np.minimum(distances / 900, 1)
    shapes = distances == 0, np.exp(distances * (-3 / 300)), 1 + reduced * (reduced**2 / 2 - 1.5)
    return np.tensordot(SILLS, np.array(shapes), (0, 0))


def by_blas(work: Workload, window: xr.DataArray, threads: int = 1) -> dict[str, np.ndarray]:
    """Solve F on a window of its raster: Cholesky once, then triangular solves in batches.

    The cores go to so many `threads` that take batches, and the rest to BLAS.
    """
    primary, (raster,) = work.primary, work.secondaries
    sites, n = np.column_stack([primary.x, primary.y]), primary.size
    lower = cholesky(np.block(list(map(list, _covariances(cdist(sites, sites))))), lower=True)
    values = np.r_[primary, raster.sel(x=primary.x, y=primary.y)]
    known = solve_triangular(lower, np.c_[np.eye(2).repeat(n, axis=0), values], lower=True)
    drift, spread = known[:, :2], np.linalg.inv(known[:, :2].T @ known[:, :2])
    means = spread @ drift.T @ known[:, 2]
    residual, sill = known[:, 2] - drift @ means, SILLS.sum(axis=0)
    cells = np.column_stack([axis.ravel() for axis in np.meshgrid(window.x, window.y)])

    def solve(start: int) -> np.ndarray:
        # Both variables are estimated at each cell, and then its own node corrects the primary.
        own = _covariances(cdist(cells[start : start + _BATCH], sites))
        sides = own.transpose(0, 2, 1, 3).reshape(-1, 2 * n).T
        white = solve_triangular(lower, sides, lower=True, overwrite_b=True, check_finite=False)
        white = white.T.reshape(2, -1, 2 * n)
        rest, guess = np.eye(2)[:, None] - white @ drift, means[:, None] + white @ residual
        joint = sill[..., None] - np.einsum("acn,bcn->abc", white, white)
        joint += np.einsum("act,bct->abc", rest @ spread, rest)
        weight = joint[0, 1] / np.maximum(joint[1, 1], 1e-9) * (joint[1, 1] > 1e-9)
        surprise = window.values.ravel()[start : start + _BATCH] - guess[1]
        return np.array([guess[0] + weight * surprise, joint[0, 0] - weight * joint[0, 1]])

    with threadpool_limits(CPU_COUNT // threads), ThreadPoolExecutor(threads) as pool:
        found = np.hstack(list(pool.map(solve, range(0, len(cells), _BATCH))))
    return dict(zip(("estimate", "variance"), found.reshape(2, *window.shape), strict=True))
