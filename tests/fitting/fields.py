"""Samples and rasters drawn exactly from known models."""

import numpy as np
import xarray as xr

import xcokrige as xck

PAIR = xck.Model(
    [
        (xck.Nugget(), [[0.15, 0.05], [0.05, 0.1]]),
        (xck.Spherical(30), [[0.85, 0.7], [0.7, 0.9]]),
    ]
)


def matrix(model, places):
    """The covariances of all variables at all places, one variable after another."""
    blocks = model.covariance(places[:, None] - places, vectors=True).transpose(2, 0, 3, 1)
    return blocks.reshape(len(model.sill) * len(places), -1)


def draw(model, places, seed=0, slices=()):
    """Give values (variables, places, *slices)."""
    root = np.linalg.cholesky(matrix(model, places))
    values = root @ np.random.default_rng(seed).standard_normal((len(root), *slices))
    return values.reshape(len(model.sill), len(places), *slices)


def scatter(count, ndim=2, seed=0):
    return np.random.default_rng(seed).uniform(0, 100, (count, ndim))


def points(places, values, name="a", axes="xyz"):
    coords = {axis: ("sample", along) for axis, along in zip(axes, places.T, strict=False)}
    return xr.DataArray(values, coords, ("sample", "time")[: np.ndim(values)], name=name)


def pair(count, model=PAIR, seed=0):
    places = scatter(count, seed=seed)
    first, second = draw(model, places, seed)
    return points(places, first, "a"), points(places, second, "b")


def survey(count, seed=0):
    """Samples that lie off the centres of their cells, and a 25 × 25 raster."""
    axis, random = np.arange(2.0, 100, 4), np.random.default_rng(seed)
    nodes = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    first, second = draw(PAIR, nodes, seed)
    cells = random.choice(len(nodes), count, replace=False)
    places = nodes[cells] + random.uniform(-1, 1, (count, 2))
    raster = xr.DataArray(second.reshape(25, 25), {"y": axis, "x": axis}, ("y", "x"), name="b")
    return points(places, first[cells]), raster


def correlation(sill):
    return sill[0, 1] / np.sqrt(sill[0, 0] * sill[1, 1])
