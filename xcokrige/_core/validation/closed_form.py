"""Leave-one-out from one inverse, where every target takes all the data.

With A the data's block of the inverse of the bordered matrix [K F; Fᵀ 0], the data B of one site
differ from their estimates from all the others by e = A_BB⁻¹ (A z)_B, with covariance A_BB⁻¹.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs, dtrtrs

from xcokrige._core.data.space import ROUNDING
from xcokrige._core.job.job import Job
from xcokrige._core.solver.driver import Arrays
from xcokrige._core.solver.estimate import Estimation
from xcokrige._core.solver.packing.pack import pack
from xcokrige._core.solver.solving import common_matrix, finish
from xcokrige._core.solver.system import System, set_up
from xcokrige._core.solver.tile import Tile
from xcokrige._kernels import arguments as kernel
from xcokrige._kernels.solve.extrapolation import DEVIATIONS, INFLATION
from xcokrige._kernels.solve.pool import LEAST_PIVOT

_WELL_POSED = 1e-6  # Nearer to singular than this, the kernel decides what can be estimated.


class _Inverse(NamedTuple):
    """A = K⁻¹ - H Hᵀ, and K A = I - G Hᵀ. `upper` holds K⁻¹ in its upper triangle."""

    upper: np.ndarray
    g: np.ndarray
    h: np.ndarray
    times_values: np.ndarray


def has_closed_form(job: Job) -> bool:
    """Tell whether the systems of all targets are one system, less the data of a site."""
    search = job.neighborhood
    at_samples = all(search.takes_at_sites(variable) for variable in search.node_at_target)
    return search.common and at_samples and not search.nearest_nodes


def _constraints(packed: kernel.PackedTile) -> np.ndarray:
    """F (data, terms). Features count from a datum, as in the kernel."""
    n, drift = packed.data.common, packed.drift
    variable, features = packed.data.variable[:n], packed.data.features[:n]
    matrix = np.zeros((n, len(drift.variable)))
    for term, (owner, factors) in enumerate(zip(drift.variable, drift.factors, strict=True)):
        rows = np.flatnonzero((variable == owner) | (owner < 0))
        own = features[np.ix_(rows, factors[factors >= 0])]
        spread = np.where(np.abs(own - own[:1]) > ROUNDING * np.abs(own[:1]), own - own[:1], 0.0)
        signs = drift.sign[variable[rows]] if owner < 0 else 1.0
        matrix[rows, term] = signs * spread.prod(axis=1)
    # The targets are among the data, so they need no term that repeats earlier ones there.
    kept: list[int] = []
    for term in np.flatnonzero(matrix.any(axis=0)).tolist():
        left = np.asarray(np.linalg.qr(matrix[:, [*kept, term]], mode="r"))[len(kept) :, -1]
        kept += [term] * bool(np.linalg.norm(left) > 1e-11 * np.linalg.norm(matrix[:, term]))
    return matrix[:, kept]


def _invert(packed: kernel.PackedTile) -> _Inverse | None:
    """Invert in the kernel's scratch matrix; None if the system is close to singular."""
    n, matrix, terms = packed.data.common, common_matrix(packed), _constraints(packed)
    upper, failed = dpotrf(matrix.T, lower=False, overwrite_a=True)
    if failed or np.diagonal(upper).min() ** 2 <= LEAST_PIVOT or terms.shape[1] >= n:
        return None
    padding = [(0, len(upper) - n), (0, 0)]
    values = np.pad(packed.data.values[:n], padding)
    g = h = np.zeros((len(upper), 0))
    if terms.size:
        whitened = dtrtrs(upper, np.pad(terms, padding), trans=1)[0]
        q, r = np.linalg.qr(whitened)
        if (np.abs(np.diagonal(r)) <= _WELL_POSED * np.linalg.norm(whitened, axis=0)).any():
            return None
        g, h = upper.T @ q, dtrtrs(upper, q)[0]
    product = dpotrs(upper, values)[0] - h @ (h.T @ values)
    return _Inverse(dpotri(upper, overwrite_c=True)[0], g, h, product)


def _leaving(job: Job, packed: kernel.PackedTile, sites: int, held: tuple[int, ...]) -> np.ndarray:
    """Tell (sites, variables) what leaves with each site; nothing, where more than that changes."""
    entry, data = packed.sites.entry[:sites], packed.data
    present, whole = entry >= 0, any(query.every for query in job.neighborhood.queries)
    leaves = present & (whole | np.isin(np.arange(job.variables), held))
    # A datum that no other target uses, such as a collocated one, is not in the inverse.
    plain = present[:, 0] & (entry < data.common).all(axis=1)
    for variable in job.rasters:
        inside = np.flatnonzero(present[:, variable])
        node = entry[inside, variable]
        if whole:
            plain[inside] &= np.bincount(node)[node] == 1
        elif packed.model.has_nugget:  # The node would go and stand on another sample in its cell.
            plain[inside] &= (data.site[node] != inside) | (data.next_site[node] < 0)
    enough = (present[:, 0] & (entry[:, 0] < data.common)).sum() > job.neighborhood.min_neighbors
    return leaves & (plain & enough)[:, None]


def _outlying(job: Job, packed: kernel.PackedTile, sites: int) -> np.ndarray:
    """Tell the sites where a drift or a secondary may be extrapolated, which the kernel decides."""
    entry, data, found = packed.sites.entry[:sites], packed.data, np.zeros(sites, dtype=bool)
    for variable in range(job.variables):
        own = np.flatnonzero((entry[:, 0] >= 0) & (entry[:, variable] >= 0))
        columns = data.values if variable else data.features[:, 3:]
        if len(own) < 3:
            found[own] = True
            continue
        for values in (columns[entry[own, variable]], -columns[entry[own, variable]]):
            ordered = np.sort(values, axis=0)
            leeway = DEVIATIONS if variable else ordered[-2] - ordered[0]
            found[own] |= (values - ordered[-2] > leeway).any(axis=1)
    return found


def _status(job: Job, present: np.ndarray, held: tuple[int, ...]) -> np.ndarray:
    search = job.neighborhood
    wanted = [*search.node_at_target, *(v for q in search.queries if q.at_target for v in q.takes)]
    found = (present & ~np.isin(np.arange(job.variables), held))[:, wanted].all(axis=1)
    return np.where(found, kernel.OK, kernel.NO_SECONDARY)


def _solve(system: System, held: tuple[int, ...]) -> kernel.Results:
    """Estimate the primary at each site of the tile, and leave `MASKED` what the form can't."""
    job, n, packed = system.job, len(system.tile.sites), pack(system)
    results = packed.results._replace(explained=np.full((1, n), np.nan))
    leaves = _leaving(job, packed, n, held) & ~_outlying(job, packed, n)[:, None]
    inverse = _invert(packed) if leaves.any() else None
    if inverse is None:
        return results
    deviation = job.deviations[0]
    for pattern in np.unique(leaves[leaves[:, 0]], axis=0):
        sites = np.flatnonzero((leaves == pattern).all(axis=1))
        block = packed.sites.entry[sites][:, pattern]
        i, j = block[:, :, None], block[:, None, :]
        free = inverse.upper[np.minimum(i, j), np.maximum(i, j)]
        h = inverse.h[block]
        a = free - h @ h.mT
        # Where the constraints rest on this site alone, they use up all of K⁻¹'s block.
        size = np.sqrt(np.diagonal(free, axis1=1, axis2=2))
        sound = np.linalg.eigvalsh(a / (size[:, :, None] * size[:, None]))[:, 0] > _WELL_POSED
        sites, block, h, s = sites[sound], block[sound], h[sound], np.linalg.inv(a[sound])[:, 0]
        if job.trend or job.drifts:  # The kernel tells whether the drift is what inflates these.
            sites, block, h, s = (part[s[:, 0] <= INFLATION] for part in (sites, block, h, s))
        own, noise = block[:, 0], packed.data.noise[block[:, 0]]
        error = np.einsum("nb,nbs->ns", s, inverse.times_values[block])
        # Var Z* = K₀₀ + Var e - 2 Cov(Z, e), and Cov(Z, e) = ((K A)_BB A_BB⁻¹)₀₀.
        explained = 1 + noise - s[:, 0] + 2 * np.einsum("nt,nbt,nb->n", inverse.g[own], h, s)
        results.estimate[0][:, sites] = deviation * (packed.data.values[own] - error).T
        results.variance[0, sites] = deviation**2 * np.maximum(s[:, 0] - noise, 0.0)
        results.explained[0, sites] = deviation**2 * explained
        results.status[0, sites] = _status(job, packed.sites.entry[sites] >= 0, held)
    return finish(system, results)


@dataclass(frozen=True, eq=False, kw_only=True)
class ClosedForm(Estimation):
    """Estimates a tile's own sites, each without its `held` variables."""

    held: tuple[int, ...]
    scored: bool = True

    def solve(self, job: Job, tile: Tile, rows: np.ndarray, factor: np.ndarray | None) -> Arrays:
        system = set_up(job, tile, rows)
        return self.outputs(system, _solve(system, self.held))
