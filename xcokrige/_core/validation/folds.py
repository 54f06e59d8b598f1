"""Which sites are left out together."""

import numpy as np

from xcokrige._errors import CokrigeError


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


def by_label(codes: np.ndarray, site: np.ndarray, coords: np.ndarray) -> np.ndarray:
    """Give each site (`coords`) the code of its samples, which are at `site`; the others get -1."""
    fold = np.full(len(coords), -1)
    fold[site] = codes
    if (differ := fold[site] != codes).any():
        raise CokrigeError(
            f"folds has several labels for the samples at {len(np.unique(site[differ]))} place(s), "
            f"such as {tuple(coords[site[differ][0]].tolist())}; samples at one place leave "
            "together, in every slice, so give them one label."
        )
    if len(np.unique(codes)) < 2:
        raise CokrigeError(
            "folds gives all samples one label, which leaves none to estimate them from; give at "
            "least two."
        )
    return fold
