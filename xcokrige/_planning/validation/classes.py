"""What the probabilities of classes have to beat: the nearest sample, and the classes' shares."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from xcokrige._core.solver.parts.classes import brier
from xcokrige._errors import CokrigeError, warn
from xcokrige._planning.stages import Prepared


def _nearest(positions: np.ndarray, fold: np.ndarray) -> np.ndarray:
    """Find for each place the nearest one in another fold, or -1."""
    found, numbers = np.full(len(fold), -1), np.unique(fold)
    # Two folds differ in some bit of their numbers, so one tree for each side of a bit serves all.
    best, rank = np.full(len(fold), np.inf), np.searchsorted(numbers, fold)
    for bit in range((len(numbers) - 1).bit_length()):
        for side in (0, 1):
            ours, theirs = (np.flatnonzero((rank >> bit & 1) == s) for s in (side, 1 - side))
            distance, index = KDTree(positions[theirs]).query(positions[ours])
            nearer = distance < best[ours]
            best[ours[nearer]], found[ours[nearer]] = distance[nearer], theirs[index[nearer]]
    return found


def baselines(merged: Prepared, observed: np.ndarray, count: int) -> dict[str, np.ndarray]:
    """Give probabilities (classes, slices, samples), from the positions of the `observed` classes.

    `merged` has the samples' sites, and their folds unless each is left out alone.
    """
    site = merged.site_of_sample
    fold = merged.sites.labels.get("fold", np.arange(len(merged.sites)))
    positions = merged.data.space.embed(merged.sites.coords)
    out = {name: np.full((count, *observed.shape), np.nan) for name in ("nearest sample", "shares")}
    for index, row in enumerate(observed):
        own = np.flatnonzero(~np.isnan(row))
        truth, folds = np.eye(count)[row[own].astype(int)], fold[site[own]]
        if len(np.unique(folds)) < 2:
            continue
        out["nearest sample"][:, index, own] = truth[_nearest(positions[site[own]], folds)].T
        held = np.zeros((folds.max() + 1, count))
        np.add.at(held, folds, truth)
        rest = truth.sum(axis=0) - held[folds]
        out["shares"][:, index, own] = rest.T / rest.sum(axis=1)
    return out


def score_classes(rows: Mapping[tuple[str, str], np.ndarray], observed: np.ndarray) -> pd.DataFrame:
    """Score each row's probabilities, on the samples that all of them estimate."""
    shared = ~np.isnan(observed + sum(found[0] for found in rows.values()))
    if shared.sum() < (samples := int((~np.isnan(observed)).sum())):
        found = f"Only {shared.sum()} of {samples} samples have an estimate in every row"
        if not shared.any():
            raise CokrigeError(f"{found}; widen the search.")
        warn(f"{found}, so all rows are scored on those; widen the search.")
    truth, kept = observed[shared], [own[:, shared] for own in rows.values()]
    scores = {
        "brier": [brier(own, truth).mean() for own in kept],
        "accuracy": [np.mean(own.argmax(axis=0) == truth) for own in kept],
        "samples": len(truth),
    }
    return pd.DataFrame(scores, pd.MultiIndex.from_tuples(list(rows), names=("method", "search")))
