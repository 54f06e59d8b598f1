"""Vecchia's approximation, in blocks: the density of all data as a product of small conditionals.

Sites come in levels, from a sparse scatter over the whole area to all of them. Each level is cut
into compact blocks, and each block is conditioned on the nearest data that came before it.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from xcokrige._core.fitting.vector import DataVector

EXACT = 260
"""Up to this many observations form one group, whose likelihood is exact."""

_BLOCK = 64  # Observations in a block, and as many again to condition on.
_GROWTH = 6


def conditional_groups(vector: DataVector, stretch: float) -> list[tuple[np.ndarray, int]]:
    """List groups of rows, each with the count of its first rows that only condition the rest."""
    total = len(vector.site)
    if total <= EXACT:
        return [(np.arange(total), 0)]
    positions = vector.positions * [1.0, 1.0, stretch]
    _, first, site = np.unique(vector.site, return_index=True, return_inverse=True)
    variables = np.unique(vector.variable)
    fewest = int(np.clip(96 // len(variables), 6, 16))  # Sites, however many variables they carry.
    size = max(fewest, _BLOCK * len(first) // total)
    quota = max(fewest, _BLOCK // len(variables))
    done, groups = np.zeros(total, dtype=bool), []
    for block in _blocks(positions[first], size):
        rows = np.flatnonzero(np.isin(site, block))
        earlier = np.flatnonzero(done)
        distance = KDTree(positions[rows]).query(positions[earlier])[0]
        nearest = earlier[np.argsort(distance, kind="stable")]
        given = np.concatenate([nearest[vector.variable[nearest] == v][:quota] for v in variables])
        groups.append((np.concatenate([given, rows]), len(given)))
        done[rows] = True
    return groups


def _blocks(places: np.ndarray, size: int) -> Iterator[np.ndarray]:
    order = np.random.default_rng(0).permutation(len(places))
    start, stop = 0, 2 * size
    yield order[:stop]
    while stop < len(order):
        start, stop = stop, stop * _GROWTH
        stop = len(order) if 2 * stop > len(order) else stop
        yield from _split(places, order[start:stop], -((start - stop) // size))


def _split(places: np.ndarray, members: np.ndarray, parts: int) -> Iterator[np.ndarray]:
    """Cut sites into equal parts, always across their longest extent."""
    if parts == 1:
        yield members
        return
    along = places[members, np.ptp(places[members], axis=0).argmax()]
    members = members[np.argsort(along, kind="stable")]
    cut = len(members) * (parts // 2) // parts
    yield from _split(places, members[:cut], parts // 2)
    yield from _split(places, members[cut:], parts - parts // 2)
