"""Monte Carlo tests of Wackernagel's three criteria for intrinsic correlation.

Experimental variograms wander a long way from their model, and neighbouring lags wander together.
So each criterion is judged against data that are intrinsic by construction: simulated at the same
sites, with the same covariance matrix and the mean shape of the model's variograms.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky
from scipy.sparse import block_diag, coo_array, diags_array
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from xcokrige._core.analysis.factors import principal_axes
from xcokrige._core.data.extent import magnitude
from xcokrige._core.data.space import ROUNDING
from xcokrige._core.simulation.spectrum import root
from xcokrige._models import Model, metric

MOST_SITES = 1500
FEWEST_PAIRS = 10
SIMULATIONS = 499

_CLUSTER = 25
_RIDGE = 1.0


class IsotopicSites(NamedTuple):
    """One slice's sites that carry every variable: positions (n, 3) and values (n, variables)."""

    positions: np.ndarray
    values: np.ndarray


class Coefficient(NamedTuple):
    """A coefficient (lags, p, p), its deviation under intrinsic correlation, and its misfits.

    `misfit` (1 + simulations, p, p) says how far it strays, in the data and in each simulation.
    """

    observed: np.ndarray
    noise: np.ndarray
    misfit: np.ndarray


class Findings(NamedTuple):
    """What the tests found. Arrays by lag hold only the lags that are `used`."""

    used: np.ndarray
    pairs: np.ndarray
    distance: np.ndarray
    gamma: np.ndarray
    codispersion: Coefficient
    autokrigeability: Coefficient
    components: Coefficient
    criteria: np.ndarray
    autokrigeable: np.ndarray


def thinned(isotopic: IsotopicSites) -> IsotopicSites:
    """Keep at most `MOST_SITES`: half in clusters, for the short lags, and the rest at random."""
    if len(isotopic.positions) <= MOST_SITES:
        return isotopic
    order = np.random.default_rng(0).permutation(len(isotopic.positions))
    centres = isotopic.positions[order[: MOST_SITES // 2 // _CLUSTER]]
    near = np.unique(KDTree(isotopic.positions).query(centres, _CLUSTER)[1])
    kept = np.union1d(near, order[~np.isin(order, near)][: MOST_SITES - len(near)])
    return IsotopicSites(isotopic.positions[kept], isotopic.values[kept])


def _correlations(model: Model, ndim: int, positions: np.ndarray) -> np.ndarray:
    """Give each structure's correlation (structures, pairs), in the order of `pdist`."""
    centred = positions - positions[0]
    return np.array(
        [s.correlation(pdist(centred @ metric(s, ndim).T)) for s, _ in model.structures]
    )


class _Pairs(NamedTuple):
    """Per lag: the Laplacian L for which Zᵀ L Z sums the products of increments, and sums."""

    laplacians: list[coo_array]
    number: np.ndarray
    distance: np.ndarray
    structures: np.ndarray


def _pairs(positions: np.ndarray, edges: np.ndarray, correlations: np.ndarray) -> _Pairs:
    n, lags, distance = len(positions), len(edges) - 1, pdist(positions)
    lag = np.searchsorted(edges + ROUNDING * magnitude(positions), distance) - 1
    kept = np.flatnonzero((lag >= 0) & (lag < lags))
    lag, (first, second) = lag[kept], (index[kept] for index in np.triu_indices(n, 1))
    laplacians = []
    for own in (lag == index for index in range(lags)):
        links = coo_array((np.ones(own.sum()), (first[own], second[own])), shape=(n, n))
        # Half of L will do, since the product is made symmetric afterwards.
        laplacians.append(diags_array(links.sum(axis=0) + links.sum(axis=1)) - 2 * links)
    sums = [np.bincount(lag, w[kept], lags) for w in (distance, *(1 - correlations))]
    return _Pairs(laplacians, np.bincount(lag, minlength=lags), sums[0], np.array(sums[1:]).T)


def _simulate(shape: np.ndarray, sites: int, count: int, random: np.random.Generator) -> np.ndarray:
    """Draw independent fields (sites, simulations, count) whose pairs correlate as `shape`."""
    matrix = np.eye(sites) * (1 + 1e-8)
    matrix[np.triu_indices(sites, 1)] = shape
    fields = cholesky(matrix).T @ random.standard_normal((sites, SIMULATIONS * count))
    return fields.reshape(sites, SIMULATIONS, count)


def _normalized(matrices: np.ndarray) -> np.ndarray:
    roots = np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
    return matrices / np.maximum(roots[..., :, None] * roots[..., None, :], 1e-300)


def _scores(deviations: np.ndarray) -> np.ndarray:
    """Square deviations (1 + simulations, ...), in units of their spread. Rounding counts as 0."""
    squares = np.where(np.abs(deviations) > 1e-7, deviations**2, 0.0)
    return squares / np.maximum(squares.mean(axis=0), 1e-16)


def _misfit(deviations: np.ndarray) -> np.ndarray:
    """Measure curves (1 + simulations, lags, p, p) by a Mahalanobis distance from zero.

    Lags that wander together then count once. The ridge keeps any one wiggle from deciding.
    """
    standard = (np.sign(deviations) * np.sqrt(_scores(deviations))).transpose(2, 3, 1, 0)
    lags, cases = standard.shape[2:]
    related = standard @ standard.swapaxes(2, 3) / cases + _RIDGE * np.eye(lags)
    # Nested structures differ most at short lags, of which there are few.
    standard /= np.sqrt(np.arange(1, lags + 1))[:, None]
    return np.sum(standard * np.linalg.solve(related, standard), axis=2).transpose(2, 0, 1)


def _about_a_constant(values: np.ndarray, tested: np.ndarray) -> Coefficient:
    """Compare curves (1 + simulations, lags, p, p) with their own weighted means."""
    weights = 1 / np.maximum(tested.var(axis=0), 1e-16)
    weights /= weights.sum(axis=0)
    shown, judged = (a - np.sum(weights * a, axis=1, keepdims=True) for a in (values, tested))
    return Coefficient(values[0], shown[1:].std(axis=0), _misfit(judged))


def _p_value(misfit: np.ndarray) -> np.ndarray:
    """The share of all cases, along the first axis, that stray at least as far as the data."""
    return np.mean(misfit >= misfit[0] - 1e-9, axis=0)


def _unlike_structures(gamma: np.ndarray, design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Fit sills to the variograms, and measure how far they are from being proportional."""
    solver = np.linalg.pinv(design * weights[:, None], rcond=1e-6) * weights
    sills = np.einsum("sl,nlij->nsij", solver, gamma)
    mean = np.einsum("l,nlij->nij", weights**2, gamma)[:, None]
    shares = np.einsum("nsii->ns", sills) / np.einsum("nsii->ns", mean)
    if len(solver) == 1:
        return np.zeros(len(gamma))
    return _scores(sills - shares[..., None, None] * mean).sum(axis=(1, 2, 3))


def examine(
    by_slice: list[IsotopicSites], edges: np.ndarray, model: Model, ndim: int
) -> Findings | None:
    """Test the criteria, or return None if fewer than two lags have enough pairs."""
    random, count = np.random.default_rng(0), len(model.sill)
    whitening = np.linalg.pinv(_normalized(model.sill), hermitian=True)
    whitening /= np.sqrt(np.outer(np.diag(model.sill), np.diag(model.sill)))
    shares = np.array([np.sum(whitening * sill) for _, sill in model.structures])
    data = np.vstack([values - values.mean(axis=0) for _, values in by_slice])
    deviations = data.std(axis=0)
    mixing = root(_normalized(data.T @ data))

    found, fields = [], []
    for positions, _ in by_slice:
        correlations = _correlations(model, ndim, positions)
        found.append(_pairs(positions, edges, correlations))
        own = _simulate(shares @ correlations / shares.sum(), len(positions), count, random)
        fields.append((own - own.mean(axis=0)) @ mixing)
    pairs, distance, structures = (np.sum([f[i] for f in found], axis=0) for i in (1, 2, 3))
    used = np.flatnonzero(pairs >= FEWEST_PAIRS)
    if len(used) < 2:
        return None

    # From here on the data are case 0, and are treated exactly as the simulations are.
    cases = np.concatenate([data[:, None], np.concatenate(fields)], axis=1)
    cases /= cases.std(axis=0)
    rows = np.ascontiguousarray(cases.transpose(1, 2, 0))
    gamma = np.empty((len(rows), len(used), count, count))
    for index, lag in enumerate(used):
        laplacian = block_diag([f.laplacians[lag] for f in found], format="csr")
        sums = rows @ (laplacian @ cases.reshape(len(cases), -1)).reshape(cases.shape).swapaxes(
            0, 1
        )
        gamma[:, index] = (sums + sums.swapaxes(1, 2)) / (4 * pairs[lag])
    diagonal = np.arange(count)
    gamma[..., diagonal, diagonal] = np.maximum(gamma[..., diagonal, diagonal], 1e-12)

    coefficients = _normalized(gamma)
    codispersion = _about_a_constant(coefficients, np.arctanh(coefficients.clip(-0.9999, 0.9999)))
    ratios = gamma / gamma[..., diagonal, diagonal, None]
    slopes = _about_a_constant(ratios, ratios)
    units = deviations / deviations[:, None]
    axes = principal_axes(rows @ rows.swapaxes(1, 2))[1][:, None]
    turned = axes @ gamma @ axes.swapaxes(2, 3)
    turned[..., diagonal, diagonal] = np.maximum(turned[..., diagonal, diagonal], 1e-12)
    crossed = _normalized(turned) - np.eye(count)
    scale = np.sqrt(turned[0, :, diagonal, diagonal].T)
    noise = crossed[1:].std(axis=0) * scale[:, :, None] * scale[:, None]
    components = Coefficient(turned[0], noise, _misfit(crossed))
    # A lag is the more precise, the more pairs it has and the shorter it is.
    weights = np.sqrt(pairs[used]) * pairs[used] / distance[used]
    design = structures[used] / pairs[used, None]
    misfits = [
        codispersion.misfit.sum(axis=(1, 2)),
        _unlike_structures(gamma, design, weights / weights.max()),
        components.misfit.sum(axis=(1, 2)),
    ]
    return Findings(
        used,
        pairs,
        distance[used] / pairs[used],
        gamma[0] * np.outer(deviations, deviations),
        codispersion,
        Coefficient(slopes.observed * units, slopes.noise * units, slopes.misfit),
        components,
        _p_value(np.transpose(misfits)),
        _p_value(slopes.misfit.sum(axis=2)),
    )
