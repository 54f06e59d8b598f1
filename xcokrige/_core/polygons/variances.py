"""The variance of a polygon's mean, from the errors of kriging and of a trend at its points."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xcokrige._core.job.parts import parts_of
from xcokrige._core.job.steps import Normal
from xcokrige._core.job.transforms import Transform
from xcokrige._core.polygons.cutting import PolygonTarget
from xcokrige._core.polygons.distribution import higher_orders
from xcokrige._core.polygons.errors import Weighed
from xcokrige._core.solver.driver import Arrays
from xcokrige._core.solver.estimate import _confidence as confidence
from xcokrige._core.solver.estimate import _steps_of as steps_of
from xcokrige._core.trend.step import Detrended

_PICKED = 24  # Points whose correlations with all others stand for the rest's.
_GOLDEN = (5**0.5 - 1) / 2


class Spread(NamedTuple):
    """How the values at some points vary in one slice, and their `shares` of their polygons.

    `terms` are Hermite's coefficients (orders, points) in a standard normal variable. That is
    `scale` times the error of kriging, plus `loadings` (points, any) times those of a trend.
    """

    shares: np.ndarray
    terms: np.ndarray
    scale: np.ndarray
    loadings: np.ndarray


def spread_of(weighed: Weighed, q: int, i: int, shares: np.ndarray, terms: np.ndarray) -> Spread:
    """Part the error of a quantity in one of the system's slices into its sources."""
    system, results, used = weighed.system, weighed.packed.results, shares > 0
    job, kriged, loadings = system.job, results.variance[q], np.zeros((len(shares), 0), np.float32)
    sill = job.quantities.means[q] @ job.model.sill @ job.quantities.means[q]
    normal = Normal(results.estimate[q, i], kriged, results.explained[q], sill)
    cells = system.tile.cells(system.rows[i])
    steps = job.steps[q] if parts_of(job.steps) else steps_of(job, q)
    for step in reversed(steps):
        if isinstance(step, Detrended):
            loadings = np.hstack([loadings, step.loadings(normal, cells)])
        elif not isinstance(step, Transform):
            normal = step.undo(normal, cells).normal
    own = (normal.variance - normal.doubt).clip(min=0.0)
    if np.any(normal.doubt):  # One uncertain slope, for all the points.
        loadings = np.column_stack([loadings, np.sqrt(normal.doubt + np.zeros(len(used)))])
    loadings[~used] = 0.0
    total = own + (loadings**2).sum(axis=1)
    inverse = np.divide(1.0, total, out=np.zeros(len(used)), where=used & (total > 0))
    stretch = np.divide(own, kriged, out=np.zeros(len(used)), where=kriged > 0)
    loadings *= np.sqrt(inverse)[:, None]
    return Spread(shares, np.where(used, terms, 0.0), np.sqrt(stretch * inverse), loadings)


def _pick(shares: np.ndarray) -> np.ndarray:
    """Take a point from each of some equal parts of a polygon, in no step with its rows."""
    parts = np.arange(_PICKED)
    along = (parts + (parts + 0.5) * _GOLDEN % 1) / _PICKED
    return np.searchsorted(shares.cumsum(), along).clip(max=len(shares) - 1)


def variances_of(
    weighed: Weighed, q: int, polygons: PolygonTarget, spreads: list[Spread]
) -> np.ndarray:
    """Give the variances (slices, polygons) of the means of one quantity."""
    found, curved = np.full((len(spreads), *polygons.shape), np.nan), len(spreads[0].terms) > 1
    linear = np.array([spread.shares * spread.terms[0] for spread in spreads])
    scaled = linear * [spread.scale for spread in spreads]
    solved = polygons.sum(np.array([spread.shares for spread in spreads])) > 0
    for number in np.flatnonzero(solved.any(axis=0)):
        run = slice(*polygons.starts[number : number + 2])
        picked = _pick(polygons.shares[run])[: _PICKED * curved]
        units = np.arange(run.stop - run.start)[:, None] == picked
        products = weighed.errors(q, run).times(np.hstack([scaled[:, run].T, units]))
        for i in np.flatnonzero(solved[:, number]):
            shares, terms, scale, loadings = spreads[i]
            scale, loadings = scale[run], loadings[run]
            variance = scaled[i, run] @ products[:, i] + ((linear[i, run] @ loadings) ** 2).sum()
            if curved:
                rho = scale[:, None] * products[:, len(spreads) :] * scale[picked]
                rho = (rho + loadings @ loadings[picked].T).clip(-1.0, 1.0)
                variance += higher_orders(terms[:, run], shares[run], picked, rho)
            found[i, number] = max(variance, 0.0)
    return found


def confidence_of(weighed: Weighed, polygons: PolygonTarget, shares: np.ndarray) -> Arrays:
    """Give the slope, efficiency and variance of the means, with shares (quantities, points)."""
    variance, explained, prior = found = np.full((3, len(shares), *polygons.shape), np.nan)
    runs = [slice(*ends) for ends in pairwise(polygons.starts)]
    for q, number in np.argwhere(polygons.sum(shares) > 0):
        errors, own = weighed.errors(q, runs[number]), shares[q, runs[number]]
        error = errors.matrix.T @ own
        truth = np.pad(own, (0, len(error) - len(own)))
        columns = np.column_stack([error, truth - error, truth])
        found[:, q, number] = (columns * errors.truth(columns)).sum(axis=0).clip(min=0.0)
    results = weighed.packed.results
    return confidence(results._replace(variance=variance, explained=explained, prior=prior))
