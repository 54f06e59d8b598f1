"""Cell declustering: a sample counts the less, the more others share its cell."""

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from xcokrige._core.data.extent import bulk
from xcokrige._core.data.sites import rank_places
from xcokrige._core.data.space import EARTH_RADIUS, Space

_ORIGINS, _PROBES, _MOST_CORNERS = 32, 4096, 20_000
_STEPS = np.array([0.8191725134, 0.6710436067, 0.5497004779])  # Their multiples fill a cube evenly.
# In median distances to the nearest sample, of which a square grid's spacing is 2.5. A cell must be
# wider than the spacing for the weights of sparse samples to stop growing with it.
_SIDE = 1.5 * 2.5


def flattened(coords: np.ndarray, space: Space) -> np.ndarray:
    """Give places (n, ndim) in which equal cells have equal areas: on the sphere, in km."""
    if not space.spherical:
        return coords
    units = space.embed(coords) / EARTH_RADIUS
    centre = units.mean(axis=0) + np.array([1e-9, 0.0, 0.0])
    centre /= np.linalg.norm(centre)
    east = np.cross([1e-9, 0.0, 1.0], centre)
    axes = np.array([east, np.cross(centre, east)]) / np.linalg.norm(east)
    stretch = np.sqrt(2 / np.maximum(1 + units @ centre, 1e-12))  # Lambert's azimuthal projection.
    return np.asarray(EARTH_RADIUS * stretch[:, None] * (units @ axes.T))


def _evenly(count: int, ndim: int) -> np.ndarray:
    return (0.5 + np.arange(count)[:, None] * _STEPS[:ndim]) % 1


def cell_size(places: np.ndarray) -> float:
    """Suit the spacing that most of the sampled ground has. Clusters cover too little of it."""
    places = places[bulk(places)]
    places = places - places.mean(axis=0)
    _, spread, axes = np.linalg.svd(places, full_matrices=False)
    if not (places := places @ axes[spread > 1e-6 * spread[0]].T).size:
        return 1.0
    ndim = places.shape[1]
    probes = places.min(axis=0) + _evenly(_PROBES, ndim) * np.ptp(places, axis=0)
    if ndim > 1:
        faces = ConvexHull(
            places[:: len(places) // _MOST_CORNERS + 1], qhull_options="QJ"
        ).equations
        probes = probes[(probes @ faces[:, :-1].T + faces[:, -1] <= 0).all(axis=1)]
    distances = KDTree(places, balanced_tree=False).query(probes)[0]
    return float(f"{_SIDE * np.median(distances):.3g}")


def cell_weights(places: np.ndarray, size: tuple[float, ...], measured: np.ndarray) -> np.ndarray:
    """Weigh the places that are `measured` (slices, n). Each slice's weights sum to 1.

    They are averaged over many origins of the cells, so that none of those matters.
    """
    patterns, pattern = (
        np.unique(measured, axis=0, return_inverse=True)
        if len(measured) > 1
        else (measured, np.zeros(1, int))
    )
    scaled, weights = (places - np.median(places, axis=0)) / size, np.zeros(patterns.shape)
    for origin in _evenly(_ORIGINS, places.shape[1]):
        cells = rank_places(np.floor(scaled + origin), 0.5)
        for own, row in zip(patterns, weights, strict=True):
            counts = np.bincount(cells[own])
            row[own] += 1 / (counts[cells[own]] * np.count_nonzero(counts) * _ORIGINS)
    return np.asarray(weights[pattern.ravel()])
