"""The groups that sites belong to: drill holes, transects or tracks."""

import numpy as np

from xcokrige._core.data.sites import Sites, rank_places

GROUPS = "groups"
"""Their name in `Sites.labels`."""


def label_sites(
    sites: np.ndarray, places: np.ndarray, numbers: np.ndarray, tolerance: float
) -> np.ndarray:
    """Give each site (n, ndim) the least number of the labelled places on it, or else -1."""
    rank = rank_places(np.concatenate([sites, places]), tolerance)
    least = np.full(rank.max() + 1, none := np.iinfo(np.int64).max)
    np.minimum.at(least, rank[len(sites) :], numbers)
    own = least[rank[: len(sites)]]
    return np.where(own == none, -1, own)


def number_groups(sites: Sites, needed: bool = True) -> np.ndarray:
    """Number the sites' groups from 0, or none if not `needed`. An unlabelled site is a group."""
    if not needed:
        return np.zeros(0, dtype=np.int32)
    alone = -1 - np.arange(len(sites))
    labels = sites.labels.get(GROUPS, alone)
    return np.unique(np.where(labels < 0, alone, labels), return_inverse=True)[1].astype(np.int32)
