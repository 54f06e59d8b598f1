"""Run the kernel on a system, and bring its results back to the variables' units."""

from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dpotrf

from xcokrige._core.solver.blas import one_thread
from xcokrige._core.solver.packing.pack import pack
from xcokrige._core.solver.passes import run_passes
from xcokrige._core.solver.shortcut.columns import suits
from xcokrige._core.solver.shortcut.patterns import Pattern
from xcokrige._core.solver.shortcut.running import results_of, take_short_cut
from xcokrige._core.solver.status import flag
from xcokrige._core.solver.system import System
from xcokrige._kernels import arguments as kernel
from xcokrige._kernels.solve.pool import LEAST_PIVOT
from xcokrige._kernels.tile import fill_common_matrix

LARGE = 1_000
"""With more common data than this, LAPACK factorises them, and once for all tiles."""


def common_matrix(packed: kernel.PackedTile) -> np.ndarray:
    """Fill the scratch matrix with the covariances of the common entries, and pad it with I."""
    matrix, n = packed.system.matrix, packed.data.common
    fill_common_matrix(packed)
    matrix[n:], matrix[:, n:] = 0.0, 0.0
    np.fill_diagonal(matrix[n:, n:], 1.0)
    return matrix


def cholesky(packed: kernel.PackedTile) -> np.ndarray | None:
    """Factorise the common entries, in the lower triangle; None if there are none, or it fails."""
    if not packed.data.common:
        return None
    with one_thread():
        upper, failed = dpotrf(common_matrix(packed).T, lower=False, overwrite_a=True, clean=False)
    return None if failed or np.diagonal(upper).min() ** 2 <= LEAST_PIVOT else upper.T


def factorise(system: System) -> np.ndarray | None:
    """Give the Cholesky factor of the data that all targets share, if they are many.

    None leaves the work to the kernel, which also reports a singular system.
    """
    if not system.job.neighborhood.common or system.job.neighborhood.most <= LARGE:
        return None
    return cholesky(pack(system))


def weight_units(system: System) -> np.ndarray:
    """The factors (quantities, variables) from the kernel's weights to those that users see.

    Standardized cokriging of a variable weighs the data as rescaled to that variable.
    """
    job, estimated = system.job, system.job.quantities.means != 0
    rescaled = (estimated.sum(axis=1) == 1) & (job.method == "standardized")
    own = (job.deviations * job.signs)[estimated.argmax(axis=1), None]
    return np.where(rescaled[:, None], job.signs / own, 1 / job.deviations)


def solve_directly(system: System, factor: np.ndarray | None = None) -> kernel.Results:
    """Estimate every wanted target with the kernel."""
    packed, _ = run_passes(system, lambda s: pack(s, factorise(s) if factor is None else factor))
    return finish(system, packed.results)


def solve(system: System, factor: np.ndarray | None = None) -> kernel.Results:
    """Estimate every wanted target, by the short cut where it suits."""
    wanted = system.targets.wanted
    if system.unknown or len(system.targets.held) or not suits(system.job, system.tile, wanted):
        return solve_directly(system, factor)
    packed, solved = pack(system, factor), None
    factor = cholesky(packed) if factor is None else factor
    if factor is not None and packed.data.common:
        whole = Pattern(np.arange(len(system.centres)), np.ones(packed.data.common, dtype=bool))
        solved = take_short_cut(system, packed, factor, [whole], wanted[None])
    if solved is None:
        return solve_directly(system, factor)
    results = finish(system, results_of(packed.results, solved, 0, slice(None)))
    return fill_in(results, system, solved.left[0], factor) if solved.left.any() else results


def fill_in(
    results: kernel.Results, system: System, left: np.ndarray, factor: np.ndarray | None = None
) -> kernel.Results:
    """Let the kernel solve the targets that the short cut left."""
    rest = solve_directly(replace(system, targets=system.targets._replace(wanted=left)), factor)
    cells = np.flatnonzero(left)
    for array, own in zip(results, rest, strict=True):
        if array.size:
            array[..., cells] = own[..., cells]
    return results


def finish(system: System, results: kernel.Results) -> kernel.Results:
    """Undo the centring and scaling of the data, in place."""
    job = system.job
    results.estimate[...] += (job.quantities.means[:, None] * system.centres).sum(2)[..., None]
    flag(results.status, job.regularized, kernel.REGULARIZED)
    for quantity in np.flatnonzero(job.quantities.means[:, list(system.unknown)].any(axis=1)):
        results.status[quantity, ~np.isnan(results.variance[quantity])] = kernel.SINGULAR
        results.estimate[quantity] = results.variance[quantity] = np.nan
        results.weight_sum[quantity : quantity + 1] = np.nan
        results.negative_weight[quantity : quantity + 1] = np.nan
    if len(results.weight_sum):
        results.weight_sum[...] *= weight_units(system)[..., None]
        results.negative_weight[...] *= weight_units(system)[..., None]
    return results


def solve_for_weights(system: System) -> tuple[kernel.PackedTile, np.ndarray, np.ndarray]:
    """Solve for one target and one quantity; also give the entries used, and their weights."""
    packed, (size, fringe, rows) = run_passes(system, lambda s: pack(s, factorise(s)))
    finish(system, packed.results)
    memory = packed.system
    used = np.concatenate([memory.pool[:size], memory.entry[fringe:rows, 0]]).astype(np.intp)
    weights = np.concatenate([memory.columns[-1, :size, 0], memory.own[fringe:rows, 0]])
    return packed, used, weights * weight_units(system)[0, packed.data.variable[used]]
