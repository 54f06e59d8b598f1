"""Run the kernel on a problem, and bring its results back to the variables' units."""

import numpy as np
from scipy.linalg.lapack import dpotrf

from xcokrige._core.pack import pack
from xcokrige._core.problem import Problem
from xcokrige._kernels import arguments as kernel
from xcokrige._kernels.pool import LEAST_PIVOT
from xcokrige._kernels.tile import estimate_tile, fill_common_matrix

LARGE = 1_000
"""With more common data than this, LAPACK factorises them, and once for all tiles."""


def common_matrix(tile: kernel.Tile) -> np.ndarray:
    """Fill the scratch matrix with the covariances of the common entries, and pad it with I."""
    matrix, n = tile.system.matrix, tile.data.common
    fill_common_matrix(tile)
    matrix[n:], matrix[:, n:] = 0.0, 0.0
    np.fill_diagonal(matrix[n:, n:], 1.0)
    return matrix


def factorise(problem: Problem) -> np.ndarray | None:
    """Give the Cholesky factor of the data that all targets share, if they are many.

    None leaves the work to the kernel, which also reports a singular system.
    """
    if not problem.job.neighborhood.common or problem.job.neighborhood.most <= LARGE:
        return None
    tile = pack(problem)
    if not tile.data.common:
        return None
    upper, failed = dpotrf(common_matrix(tile).T, lower=False, overwrite_a=True, clean=False)
    return None if failed or np.diagonal(upper).min() ** 2 <= LEAST_PIVOT else upper.T


def weight_units(problem: Problem) -> np.ndarray:
    """The factors (quantities, variables) from the kernel's weights to those that users see.

    Standardized cokriging of a variable weighs the data as rescaled to that variable.
    """
    means, deviations = problem.job.quantities.means, problem.job.deviations
    rescaled = (np.count_nonzero(means, axis=1) == 1) & (problem.job.method == "standardized")
    return 1 / np.where(
        rescaled[:, None], (np.abs(np.sign(means)) @ deviations)[:, None], deviations
    )


def solve(problem: Problem, factor: np.ndarray | None = None) -> kernel.Results:
    """Estimate every wanted target."""
    tile = pack(problem, factorise(problem) if factor is None else factor)
    estimate_tile(tile)
    return finish(problem, tile.results)


def finish(problem: Problem, results: kernel.Results) -> kernel.Results:
    """Undo the centring and scaling of the data, in place."""
    job = problem.job
    results.estimate[...] += (job.quantities.means[:, None] * problem.centres).sum(2)[..., None]
    if job.regularized:
        results.status[results.status == kernel.OK] = kernel.REGULARIZED
    for quantity in np.flatnonzero(job.quantities.means[:, list(problem.unknown)].any(axis=1)):
        results.status[quantity, ~np.isnan(results.variance[quantity])] = kernel.SINGULAR
        results.estimate[quantity] = results.variance[quantity] = np.nan
        results.weight_sum[quantity : quantity + 1] = np.nan
        results.negative_weight[quantity : quantity + 1] = np.nan
    if len(results.weight_sum):
        results.weight_sum[...] *= weight_units(problem)[..., None]
        results.negative_weight[...] *= weight_units(problem)[..., None]
    return results


def solve_for_weights(problem: Problem) -> tuple[kernel.Tile, np.ndarray, np.ndarray]:
    """Solve for one target and one quantity; also give the entries used, and their weights."""
    tile = pack(problem, factorise(problem))
    size, fringe, rows = estimate_tile(tile)
    finish(problem, tile.results)
    system = tile.system
    used = np.concatenate([system.pool[:size], system.entry[fringe:rows, 0]]).astype(np.intp)
    weights = np.concatenate([system.columns[-1, :size, 0], system.own[fringe:rows, 0]])
    return tile, used, weights * weight_units(problem)[0, tile.data.variable[used]]
