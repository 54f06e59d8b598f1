"""Experimental direct and cross variograms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from xcokrige._core.data.extent import magnitude
from xcokrige._core.data.space import ROUNDING
from xcokrige._kernels.pairs import COUNT, DISTANCE, INCREMENT, NOISE, sum_pairs

MOST_PAIRS = 5_000_000
"""Where more pairs of sites than this lie within a lag's far edge, its sites are thinned."""

_MOST_TERMS = 500_000_000  # Pairs times slices.
_PROBES = 256


@dataclass(frozen=True, eq=False)
class Bins:
    """Lags between `edges`, and cones of `tolerance` degrees about the unit vectors `axes`.

    A `bandwidth` cuts the one cone off at that distance from its axis.
    """

    edges: np.ndarray
    axes: np.ndarray
    tolerance: float
    spherical: bool = False
    bandwidth: float = np.inf


def experimental(
    positions: np.ndarray,
    values: Sequence[np.ndarray],
    bins: Bins,
    robust: bool = False,
    noise: np.ndarray | None = None,
    groups: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """Give gamma, pairs and distance (lags, p, p, directions), and whether sites were thinned.

    `values` holds an array (slices or 1, sites) per variable, and `noise` is the first one's error
    variance. A cross variogram uses only pairs of sites that both carry both variables. With
    `groups`, which number the sites, a pair must lie within one.
    """
    count, thinned = len(values), False
    shape = (len(bins.edges) - 1, count, count, len(bins.axes))
    gamma, pairs, distance = np.full(shape, np.nan), np.zeros(shape, int), np.full(shape, np.nan)
    for sites, slices, couples in _by_support(values):
        columns, indices = _columns([v[:, sites] for v in values], slices, couples, robust)
        errors = np.zeros((len(sites), slices))
        if noise is not None and (0, 0) in couples:
            errors += noise[:, sites].T
        places = positions[sites]
        if groups is not None:  # Along a fourth axis, the groups are out of each other's reach.
            places = np.column_stack([places, groups[sites] * 2 * bins.edges[-1]])
        sums, cut = _sums(places, columns, errors, indices, bins, robust)
        thinned |= cut
        with np.errstate(invalid="ignore", divide="ignore"):
            means = sums / sums[..., COUNT, None]
            half = means[..., INCREMENT] / 2
            if (
                robust
            ):  # Cressie and Hawkins. The cross term is (γ of the sum − γ of the difference) / 4.
                half = means[..., INCREMENT] ** 4 / 2 / (0.457 + 0.494 / sums[..., COUNT])
                half = (half[:, : len(couples)] - half[:, len(couples) :]) / 4
        for k, (i, j) in enumerate(couples):
            error = means[:, k, :, NOISE] / 2 if i == j == 0 else 0.0
            gamma[:, i, j] = gamma[:, j, i] = half[:, k] - error
            pairs[:, i, j] = pairs[:, j, i] = sums[:, k, :, COUNT]
            distance[:, i, j] = distance[:, j, i] = means[:, k, :, DISTANCE]
    return gamma, pairs, distance, thinned


def _by_support(
    values: Sequence[np.ndarray],
) -> Iterator[tuple[np.ndarray, int, list[tuple[int, int]]]]:
    """Group couples of variables by their sites, so that a dense one never thins a sparse one."""
    groups: dict[tuple[bytes, int], list[tuple[int, int]]] = {}
    for i, j in np.transpose(np.triu_indices(len(values))):
        both = ~(np.isnan(values[i]) | np.isnan(values[j]))
        groups.setdefault((both.any(axis=0).tobytes(), len(both)), []).append((i, j))
    for (mask, slices), couples in groups.items():
        sites = np.flatnonzero(np.frombuffer(mask, dtype=bool))
        if len(sites) > 1:
            yield sites, slices, couples


def _columns(
    values: list[np.ndarray], slices: int, couples: list[tuple[int, int]], robust: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Give the columns (sites, slices, c) whose increments count, and the couples among them."""
    if robust:
        sums, differences = [], []
        for i, j in couples:
            # Equal deviations, with a product that is unchanged, keep this free of the units.
            ratio = np.sqrt((np.nanstd(values[j]) or 1.0) / (np.nanstd(values[i]) or 1.0))
            sums.append(values[i] * ratio + values[j] / ratio)
            differences.append(values[i] * ratio - values[j] / ratio)
        values, indices = sums + differences, np.arange(2 * len(couples)).repeat(2)
    else:
        used, indices = np.unique(couples, return_inverse=True)
        values = [values[index] for index in used]
    columns = np.stack([np.broadcast_to(v, (slices, v.shape[1])).T for v in values], axis=-1)
    return np.ascontiguousarray(columns), indices.reshape(-1, 2).astype(np.int64)


def _sums(
    positions: np.ndarray,
    columns: np.ndarray,
    errors: np.ndarray,
    couples: np.ndarray,
    bins: Bins,
    robust: bool,
) -> tuple[np.ndarray, bool]:
    # A distance that equals an edge on paper belongs to the lag below it.
    slack = ROUNDING * magnitude(positions[:, :3])
    edges = bins.edges + slack
    least_cosine = float(np.cos(np.radians(bins.tolerance + 1e-6)))
    order = np.random.default_rng(0).permutation(len(positions))
    sizes = _sizes(positions[order], edges[1:], min(MOST_PAIRS, _MOST_TERMS // columns.shape[1]))
    sums = np.zeros((len(sizes), len(couples), len(bins.axes), 4))
    for size in np.unique(sizes):
        lags, sites = np.flatnonzero(sizes == size), np.sort(order[:size])
        start, stop = lags[0], lags[-1] + 1
        pairs = _tree(positions[sites]).query_pairs(edges[stop] + slack, output_type="ndarray")
        places = np.ascontiguousarray(positions[sites, :3])
        if bins.bandwidth < np.inf:
            pairs = pairs[_off_axis(places, pairs, bins.axes[0]) <= bins.bandwidth + slack]
        sum_pairs(
            pairs.astype(np.int64, copy=False),
            places,
            columns[sites],
            errors[sites],
            couples,
            edges[start : stop + 1],
            bins.axes,
            least_cosine,
            bins.spherical,
            robust,
            sums[start:stop],
        )
    return sums, bool(sizes.min() < len(positions))


def _off_axis(positions: np.ndarray, pairs: np.ndarray, axis: np.ndarray) -> np.ndarray:
    across = positions - np.outer(positions @ axis, axis)
    return np.sqrt(sum((own[pairs[:, 0]] - own[pairs[:, 1]]) ** 2 for own in across.T))


def _tree(positions: np.ndarray) -> KDTree:
    return KDTree(positions, balanced_tree=False, compact_nodes=False)


def _sizes(shuffled: np.ndarray, reaches: np.ndarray, most: int) -> np.ndarray:
    """Find how many sites each lag can afford. Short lags have few pairs, and keep them all."""
    total = len(shuffled)
    if total * (total - 1) // 2 <= most:
        return np.full(len(reaches), total)
    probes = shuffled[:_PROBES]
    around = _tree(probes).count_neighbors(_tree(shuffled), reaches) / len(probes) - 1
    halvings = np.ceil(np.log2(np.maximum(total * around / 2 / most, 1.0)) / 2)
    return (total / 2**halvings).astype(int)
