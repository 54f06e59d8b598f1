"""Drill holes for the tests of groups, separation and passes."""

import numpy as np
import xarray as xr

import xcokrige as xck
from tests import cases

EXTENT = (100, 80, 30)
MODEL = xck.Model([(xck.Nugget(), 0.1), (xck.Spherical((70, 40, 15), angles=(30, 10, 0)), 0.9)])


def drilled(holes=14, length=10, seed=0, regular=False, name="cu"):
    """Leaning holes at random; or upright ones on a grid, which is full of ties."""
    rng = np.random.default_rng(seed)
    collars = np.column_stack([rng.uniform(0, EXTENT[:2], (holes, 2)), np.zeros(holes)])
    steps = np.column_stack([rng.normal(0, 10, (holes, 2)), np.full(holes, 30.0)]) / length
    if regular:
        collars[:, 1], collars[:, 0] = np.multiply(divmod(np.arange(holes), 5), 20.0)
        steps[:, :2] = 0
    coords = (collars[:, None] + np.arange(length)[:, None] * steps[:, None]).reshape(-1, 3)
    labels = np.repeat([f"DH{number}" for number in range(holes)], length)
    samples = cases.points(coords, rng.normal(5, 1, len(coords)), name)
    return samples.assign_coords(hole=("sample", labels))


def blocks():
    axes = {"z": [3.0, 13.5], "y": [10.0, 20, 47, 90], "x": [-15.0, 10, 30, 40, 77]}
    return xr.Dataset(coords=axes)
