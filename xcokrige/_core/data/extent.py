"""The extent of a survey, which one absurd coordinate must not set."""

import numpy as np

_FAR = 50.0
_FEWEST = 4


def bulk(places: np.ndarray) -> np.ndarray:
    """Tell which places (n, ndim) belong to the survey: all, unless a few are absurdly far away.

    A stray is over 50 times as far from the middle as any place that is kept. At most one distinct
    place in 20 is a stray, or one in a smaller survey.

    >>> bulk(np.array([[0, 0], [1, 0], [0, 1], [1, 1], [-9999, 0]])).tolist()
    [True, True, True, True, False]
    """
    everything = np.ones(len(places), dtype=bool)
    if len(places) < _FEWEST:
        return everything
    probe = places[:: len(places) // 1000 + 1]
    middle = np.median(probe, axis=0)
    reach = max(max(c.max() - m, m - c.min()) for c, m in zip(places.T, middle, strict=True))
    if not reach / _FAR > np.median(np.abs(probe - middle).max(axis=1)):
        return everything  # As is usual, and without a sort.
    distance = np.abs(places - np.median(places, axis=0)).max(axis=1)
    distinct = np.sort(distance[np.unique(places, axis=0, return_index=True)[1]])
    # One marker in x gives as many places as there are values of y, but all at one distance.
    levels = np.unique(distinct)
    first = max(len(levels) - 1 - max(len(distinct) // 20, 1), 0)
    for inner, outer in zip(levels[first:-1], levels[first + 1 :], strict=True):
        kept = np.searchsorted(distinct, inner, side="right")
        if outer / _FAR > inner > 0 and kept >= max(_FEWEST - 1, 0.6 * len(distinct)):
            return distance <= inner
    return everything


def magnitude(places: np.ndarray) -> float:
    """Give the size of a survey's coordinates (n, ndim), which sets how finely they are rounded."""
    return float(np.abs(places).max(initial=0, where=bulk(places)[:, None]))
