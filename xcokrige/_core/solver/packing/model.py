"""A job's model and constraints, in the form that the kernel reads."""

import itertools
from functools import lru_cache

import numpy as np

from xcokrige._core.job.job import Job
from xcokrige._kernels import arguments as kernel
from xcokrige._kernels.simd.lanes import LANES
from xcokrige._kernels.solve.covariance import FIRST_OCTAVE, OCTAVES, PIECES_PER_OCTAVE
from xcokrige._models.base import Ranged, is_isotropic, metric

_DEGREE = 9


@lru_cache(maxsize=16)
def _tabulate(shape: Ranged) -> np.ndarray:
    """Interpolate each piece at Chebyshev's nodes; highest power first."""
    t = np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))
    octave, part = np.divmod(np.arange(OCTAVES * PIECES_PER_OCTAVE), PIECES_PER_OCTAVE)
    r = 2.0 ** (FIRST_OCTAVE + octave) * (1 + (part + (t[:, None] + 1) / 2) / PIECES_PER_OCTAVE)
    return np.linalg.solve(np.vander(t), shape.correlation(r)).T


def pack_model(job: Job) -> kernel.Covariance:
    """Scale the variables to unit sill, and append the estimated quantities as variables."""
    ranged, sills = [], []
    nugget = np.zeros((job.variables + len(job.quantities),) * 2)
    for s, (structure, sill) in enumerate(job.model.structures):
        mixing = np.vstack([np.diag(1 / job.deviations), job.quantities.parts[:, s]])
        if isinstance(structure, Ranged):
            ranged.append(structure)
            sills.append(mixing @ sill @ mixing.T)
        else:
            nugget += mixing @ sill @ mixing.T
    compiled = np.reshape([structure.compiled for structure in ranged], (-1, 4))
    metrics = np.reshape([metric(s, job.space.model_ndim) for s in ranged], (-1, 3, 3))
    isotropic = np.array([is_isotropic(structure) for structure in ranged], dtype=bool)
    tabulated = np.flatnonzero(compiled[:, 0] == kernel.TABULATED).tolist()
    table = np.zeros((len(ranged), OCTAVES * PIECES_PER_OCTAVE * bool(tabulated), _DEGREE + 1))
    for s in tabulated:
        table[s] = _tabulate(ranged[s].reshaped(1.0))
    return kernel.Covariance(
        shape=compiled[:, 0].astype(np.int32),
        metric=metrics,
        scale=np.where(isotropic, np.linalg.norm(metrics[:, 0], axis=1), 0.0),
        terms=compiled[:, 1:].copy(),
        table=table,
        sills=np.repeat(np.stack([*sills, nugget], axis=-1)[..., None], LANES, axis=-1),
        has_nugget=bool(nugget.any()),
        isotropic=bool(isotropic.any()),
        anisotropic=not isotropic.all(),
        tolerance=float(job.distance_tolerance),
    )


def pack_drift(job: Job) -> kernel.Drift:
    """List the constraints of the job's method. Features 0 to 2 are the coordinates."""
    signs = job.signs
    weights = job.quantities.means * job.deviations * signs
    terms: list[tuple[int, int, int]] = []
    if job.method == "ordinary":
        axes = range(job.space.ndim)
        products = [(axis, -1) for axis in axes if job.trend >= 1]
        products += itertools.combinations_with_replacement(axes if job.trend == 2 else (), 2)
        external = [(3 + i, -1) for i in range(len(job.drifts))]
        terms = [(variable, -1, -1) for variable in range(job.variables)]
        for variable in range(job.variables):
            own = products + external * (variable in job.primaries)
            terms += [(variable, *factors) for factors in own]
    elif job.method == "standardized":
        terms = [(-1, -1, -1)]
        weights = weights.sum(axis=1, keepdims=True)
    table = np.array(terms, dtype=np.int32).reshape(-1, 3)
    return kernel.Drift(
        variable=table[:, 0].copy(),
        factors=table[:, 1:].copy(),
        coefficient=np.ascontiguousarray(weights[:, table[:, 0]]),
        sign=signs,
    )
