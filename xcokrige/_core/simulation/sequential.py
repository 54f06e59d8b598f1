"""Sequential Gaussian simulation: each place in turn, kriged from those before it, plus an error.

Each structure is simulated on its own, with the neighbours that are nearest in its own metric. Its
factors share the weights Λ, so all are one triangular system, (I − Λ) Y = σ ε.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial import KDTree

from xcokrige._core.analysis.factors import check_separable
from xcokrige._core.data.extent import magnitude
from xcokrige._core.data.sites import rank_places
from xcokrige._core.data.space import ROUNDING
from xcokrige._core.simulation.spectrum import root
from xcokrige._core.solver.blas import one_thread
from xcokrige._models import Model, Structure, metric

MOST_PLACES = 1_000_000
NEIGHBORS = 32

_BATCH = 256


def _earlier(path: np.ndarray) -> np.ndarray:
    """Find each place's nearest predecessors (n, k), padded with -1."""
    found, start = np.full((len(path), NEIGHBORS), -1, dtype=np.int32), 1
    while start < len(path):
        # So few are added at a time that most of any place's neighbours come before it.
        stop = min(start + 1 + start // 6, len(path))
        ranks = list(range(1, min(3 * NEIGHBORS // 2, stop) + 1))
        near = KDTree(path[:stop]).query(path[start:stop], ranks)[1]
        later = near >= np.arange(start, stop)[:, None]
        first = np.argsort(later, axis=1, kind="stable")[:, :NEIGHBORS]
        found[start:stop, : first.shape[1]] = np.take_along_axis(
            np.where(later, -1, near), first, 1
        )
        start = stop
    return found


def _krige(
    structure: Structure, lags: np.ndarray, used: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give simple kriging's weights and deviation, from the lags (n, k, 3) to the neighbours."""
    squares = np.einsum("nki,nki->nk", lags, lags)
    between = squares[:, :, None] + squares[:, None] - 2 * lags @ lags.transpose(0, 2, 1)
    left = structure.correlation(np.sqrt(np.maximum(between, 0.0)))
    left *= used[:, :, None] & used[:, None]
    # Without a trace of nugget, a smooth structure's systems are singular.
    sill = 1 + (1e-6 if structure.is_smooth else 1e-9)
    left[:, np.arange(NEIGHBORS), np.arange(NEIGHBORS)] = sill
    right = structure.correlation(np.sqrt(squares)) * used
    weights = np.linalg.solve(left, right[..., None])[..., 0]
    return weights, np.sqrt(np.maximum(sill - np.sum(weights * right, axis=1), 0.0))


def _along(structure: Structure, path: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Turn independent errors (n, factors) into fields, along a path in reduced coordinates."""
    near, count = _earlier(path), len(path)
    weights, deviations = np.ones((count, NEIGHBORS + 1)), np.empty(count)
    for start in range(0, count, _BATCH):
        part = slice(start, start + _BATCH)
        own, deviations[part] = _krige(
            structure, path[near[part]] - path[part, None], near[part] >= 0
        )
        weights[part, :-1] = -own
    columns = np.column_stack([near, np.arange(count, dtype=np.int32)])
    used = columns >= 0
    starts = np.append(0, np.cumsum(used.sum(axis=1))).astype(np.int32)
    system = csr_array((weights[used], columns[used], starts), shape=(count, count))
    return spsolve_triangular(
        system, deviations[:, None] * errors, overwrite_A=True, unit_diagonal=True
    )


def sequential_field(model: Model, ndim: int, positions: np.ndarray, seed: int) -> np.ndarray:
    """Simulate all variables (variables, n) at positions (n, 3), whatever their order."""
    check_separable(model, "algorithm='sequential'", "use algorithm='spectral'")
    random, deviations = np.random.default_rng(seed), np.sqrt(np.diag(model.sill))
    values = np.zeros((len(deviations), len(positions)))
    with one_thread():
        for structure, sill in model.structures:
            # Along a zonal axis many positions are one place.
            reduced = positions @ metric(structure, ndim).T
            place = rank_places(reduced, ROUNDING * magnitude(reduced))
            count = int(place.max()) + 1
            turn = random.permutation(count)[place]
            factors = random.standard_normal((count, len(deviations)))
            if structure.range:
                path = np.empty((count, 3))
                path[turn] = reduced
                factors = _along(structure, path, factors)
            values += root(sill / np.outer(deviations, deviations)) @ factors[turn].T
    return deviations[:, None] * values
