"""Which sites are left out together."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from xcokrige._core.data.space import EARTH_RADIUS, Space
from xcokrige._errors import CokrigeError, TooFewError, warn
from xcokrige._folds import Blocks


def deal(sampled: np.ndarray, count: int) -> np.ndarray:
    """Deal the `sampled` sites into folds of equal size, as if at random. The others get -1."""
    n = int(sampled.sum())
    if count > n:
        raise CokrigeError(
            f"folds={count} exceeds the {n} sample place(s); give fewer, or folds=None to leave "
            "out one at a time."
        )
    fold = np.full(len(sampled), -1)
    # Sites come in the order of their places, and NumPy never changes this generator's stream.
    fold[sampled] = np.random.RandomState(0).permutation(n) % count
    return fold


def by_block(sampled: np.ndarray, coords: np.ndarray, space: Space, blocks: Blocks) -> np.ndarray:
    """Deal the blocks that hold `sampled` sites, as if at random, each to the smallest fold."""
    sides = np.ravel(blocks.size).astype(float)
    if len(sides) > space.ndim:
        raise CokrigeError(f"{blocks!r} has three sides, but the job is 2-D; give one or two.")
    sides, places = np.resize(sides, max(len(sides), 2)), coords[sampled]
    if space.spherical:  # Bands of latitude, each cut by its own length.
        places = np.radians(places) * EARTH_RADIUS
        middle = (np.floor(places[:, 1] / sides[1]) + 0.5) * sides[1]
        places[:, 0] *= np.abs(np.cos(middle / EARTH_RADIUS))
    cells = np.floor(places[:, : len(sides)] / sides)
    _, block, sizes = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
    if len(sizes) < blocks.folds:
        raise CokrigeError(
            f"The samples lie in only {len(sizes)} of {blocks!r}, whose size is in the units of "
            "the coordinates; give a smaller size, or fewer folds."
        )
    order = np.random.RandomState(0).permutation(len(sizes))
    filled, dealt = np.zeros(blocks.folds), np.empty(len(sizes), dtype=int)
    for number in order[np.argsort(-np.log2(sizes[order]).astype(int), kind="stable")]:
        dealt[number] = filled.argmin()  # Large blocks go first, so that small ones even out.
        filled[dealt[number]] += sizes[number]
    fold = np.full(len(sampled), -1)
    fold[sampled] = dealt[block.ravel()]
    return fold


def by_label(codes: np.ndarray, site: np.ndarray, coords: np.ndarray) -> np.ndarray:
    """Give each site (`coords`) the code (slices, samples) of its samples, which are at `site`.

    Labels that share a site, as a wedge and its parent hole do, become one fold. -1 is for none.
    """
    own = codes.max(axis=0)
    if (differ := ((codes != own) & (codes >= 0)).any(axis=0)).any():
        raise CokrigeError(
            f"folds has several labels for the samples at {differ.sum()} place(s), such as "
            f"{tuple(coords[site[differ][0]].tolist())}; a place leaves in every slice at once, so "
            "give it one label."
        )
    own, site, fold = own[own >= 0], site[own >= 0], np.full(len(coords), -1)
    codes, own = np.unique(own, return_inverse=True)  # A domain has only some of the labels.
    fold[site], labels = own, len(codes)
    links = coo_array((np.ones(len(own)), (own, fold[site])), shape=(labels, labels))
    count, joined = connected_components(links, directed=False)
    shared = f"{len(np.unique(site[fold[site] != own]))} place(s) have samples with several labels"
    if count < 2:
        found = "gives all samples one label" if labels < 2 else f"is one fold, since {shared}"
        raise TooFewError(
            f"folds {found}, which leaves none to estimate them from; give at least two."
        )
    if count < labels:
        warn(
            f"In folds, {shared}. Labels that share a place leave together, so there are {count} "
            f"folds and not {labels}."
        )
    return np.append(joined, -1)[fold]
