"""Awkward polygons in a square of 1,000, and their means by brute force."""

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from shapely import affinity

from tests.dense import correlation

SHAPES = {
    "square": shapely.box(100, 100, 300, 300),
    "thin": shapely.LineString([(50, 420), (900, 610)]).buffer(3, cap_style="flat"),
    "crescent": shapely.Point(600, 250).buffer(190) - shapely.Point(650, 250).buffer(170),
    "frame": affinity.rotate(shapely.box(80, 620, 380, 920) - shapely.box(120, 660, 340, 880), 20),
    "islands": shapely.box(500, 700, 560, 790) | shapely.Point(900, 900).buffer(25),
    "tiny": shapely.box(700, 500, 702, 501),
}
FIELDS = gpd.GeoDataFrame(geometry=list(SHAPES.values()), index=list(SHAPES))


def samples(count=40, seed=0, name="z"):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 1000, (2, count))
    values = np.sin(x / 150) + np.cos(y / 200) + rng.normal(0, 0.4, count)
    return xr.DataArray(values, {"x": ("s", x), "y": ("s", y)}, "s", name)


def fill(shape, count):
    """About so many points of a low-discrepancy sequence, inside a shape."""
    corner, *sides = np.array(shape.minimum_rotated_rectangle.exterior.coords)[[0, 1, 3]]
    n = int(count * shape.minimum_rotated_rectangle.area / shape.area)
    lengths = np.linalg.norm(sides - corner, axis=1)
    unit = np.column_stack([(np.arange(n) + 0.5) / n, (np.arange(n) * 0.6180339887 + 0.5) % 1])
    points = corner + unit @ (sides - corner)[np.argsort(-lengths)]
    return points[shapely.contains_xy(shape, *points.T)]


def covariance(model, first, second, i=0, j=0):
    """Without the nugget."""
    lags = first[:, None] - second
    return sum(sill[i, j] * correlation(s, lags) for s, sill in model.structures if s.range)


def posterior(data, model, points):
    """The mean and the error covariance at points, by ordinary kriging with all samples."""
    places, n = np.column_stack([data.x, data.y]), data.size
    matrix = np.pad(covariance(model, places, places), (0, 1), constant_values=1.0)
    matrix[range(n + 1), range(n + 1)] = [model.sill[0, 0]] * n + [0]
    right = np.vstack([covariance(model, places, points), np.ones(len(points))])
    weights = np.linalg.solve(matrix, right)
    return data.values @ weights[:n], covariance(model, points, points) - weights.T @ right


def as_target(points):
    return xr.Dataset(coords={"x": ("p", points[:, 0]), "y": ("p", points[:, 1])})
