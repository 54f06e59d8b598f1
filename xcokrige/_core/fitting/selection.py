"""Choosing the bounded part of a large data set that a fit looks at."""

import numpy as np
from scipy.spatial import KDTree

from xcokrige._core.fitting.vector import rounded

BUDGET = 4000
"""About the most observations that enter the likelihood, not counting repeats in other slices."""

MOST_JOINT = 4
"""More variables than this are fitted one after another, each with the data of two."""

MOST_SLICES = 256
SMALL_RASTER = 250_000_000
"""A raster of up to this many values may be read all over. Others are read in a few patches."""

_PATCH, _REACH = 24, 96  # A patch takes this many sites, from so many that are nearest its seed.


def budget(variables: int) -> int:
    """Give the number of observations to take, of all variables."""
    return BUDGET * variables // 2 if variables > MOST_JOINT else BUDGET


def site_limit(variables: int, slices: int) -> int:
    """Give the number of sites to take for each variable."""
    return max(400, budget(variables) // max(variables, 2) // min(slices, 3))


def choose_sites(
    positions: np.ndarray,
    leading: list[np.ndarray],
    following: list[np.ndarray],
    limit: int,
    scatter: bool,
    groups: np.ndarray | None = None,
) -> np.ndarray:
    """Choose among sites in canonical order: some of each `leading` set, then others near those.

    Patches of neighbours show the short distances, on which cokriging depends most, and a
    `scatter` of single sites shows the long ones. Half of a patch comes from other `groups` than
    its seed's: its nearest sites would all lie along one hole, and show no other direction.
    """
    low = positions.min(axis=0)
    places = rounded((positions - low) / (np.linalg.norm(positions.max(axis=0) - low) or 1.0))
    chosen = np.zeros(len(places), dtype=bool)
    for own in map(np.flatnonzero, leading):
        if len(own) <= limit or np.count_nonzero(chosen[own]) < limit // 4:
            labels = None if groups is None else groups[own]
            chosen[own[_patches(places[own], limit, scatter, labels)]] = True
    centres = np.flatnonzero(chosen)
    room = max(min(limit, max(2 * len(centres), 300)), len(centres))
    for own in map(np.flatnonzero, following):
        if len(own) > room and len(centres):
            ranks = np.arange(1, min(-(-2 * room // len(centres)), len(own)) + 1)
            by_rank = _tree(places[own]).query(places[centres], ranks)[1].T.ravel()
            own = own[by_rank[np.sort(np.unique(by_rank, return_index=True)[1])]]
        chosen[own[:room]] = True
    return np.flatnonzero(chosen)


def _tree(places: np.ndarray) -> KDTree:
    return KDTree(places, leafsize=64, balanced_tree=False, compact_nodes=False)


def _patches(
    places: np.ndarray, limit: int, scatter: bool, groups: np.ndarray | None
) -> np.ndarray:
    if len(places) <= limit:
        return np.arange(len(places))
    random = np.random.default_rng(0)
    order = random.choice(len(places), limit, replace=False)
    seeds = order[: (2 * limit // 3 if scatter else limit) // _PATCH]
    half = _PATCH // 2
    ranks = np.r_[:half, half + np.sort(random.choice(_REACH - half, half, replace=False))] + 1
    patches = _tree(places).query(places[seeds], ranks)[1]
    for patch, seed in zip(patches, seeds, strict=True):
        if groups is not None and len(others := np.flatnonzero(groups != groups[seed])) > _REACH:
            distances = np.linalg.norm(places[others] - places[seed], axis=1)
            near = np.flatnonzero(distances <= np.partition(distances, _REACH)[_REACH])
            near = near[np.argsort(distances[near], kind="stable")]
            patch[half:] = others[near[ranks[half:] - half - 1]]
    patches = np.unique(patches)
    rest = order[~np.isin(order, patches)][: limit - len(patches) if scatter else 0]
    return np.concatenate([patches, rest])


def evenly(count: int, most: int) -> np.ndarray:
    """Take at most `most` of `count` ranks, from the middles of equal parts."""
    most = min(count, most)
    return ((np.arange(most) + 0.5) * count / most).astype(int)


def slice_variances(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each slice's variance (0 if it is constant or empty), and its degrees of freedom."""
    variances, freedom = np.zeros(len(values)), np.zeros(len(values))
    for index, row in enumerate(values):
        known = row[~np.isnan(row)]
        if len(known) > 1 and np.ptp(known) > 1e-13 * np.abs(known).max():
            variances[index], freedom[index] = known.var(ddof=1), len(known) - 1
    return variances, freedom


def choose_slices(primaries: list[np.ndarray], most: int) -> np.ndarray:
    """Choose slices in which a primary varies, evenly by their variance and in its order."""
    variances = [slice_variances(values)[0] for values in primaries]
    size = np.sum(np.broadcast_arrays(*(v / (v.max() or 1.0) for v in variances)), axis=0)
    order = np.argsort(rounded(size), kind="stable")
    order = order[size[order] > 0]
    return order[evenly(len(order), most)]
