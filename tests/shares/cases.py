"""A made-up soil survey, and ordinary kriging by one dense solve."""

import numpy as np
import xarray as xr

import xcokrige as xck

CELLS = xck.grid((0, 0, 100, 80), 20)
SHAPE = xck.Model([(xck.Nugget(), 0.2), (xck.Exponential(70), 0.8)])


def terrain(x, y):
    return np.sin(x / 15) + np.cos(y / 20)


def dem(resolution=5):
    cells = xck.grid((0, 0, 100, 80), resolution)
    return terrain(cells.x, cells.y).transpose("y", "x").rename("dem")


def places(count, rng):
    x, y = rng.random((2, count)) * [[100], [80]]
    return x, y, {"x": ("sample", x), "y": ("sample", y)}


def texture(names=("sand", "silt", "clay"), count=30):
    x, y, coords = places(count, rng := np.random.default_rng(0))
    logs = [np.sin(x / 25 + 2 * k) * np.cos(y / 30 - k) for k in range(len(names))]
    parts = np.exp(logs + rng.normal(0, 0.3, (len(names), count)))
    parts *= 100 / parts.sum(axis=0)
    return xr.Dataset({n: ("sample", own) for n, own in zip(names, parts, strict=True)}, coords)


def soils(count=40):
    """Three classes that follow the terrain, and one with a single sample."""
    x, y, coords = places(count, rng := np.random.default_rng(1))
    level = np.digitize(terrain(x, y) + rng.normal(0, 0.3, count), [-0.4, 0.5])
    labels = np.array(["peat", "sandy loam", "clay"], object)[level]
    labels[0] = "marl"
    return xr.DataArray(labels, coords, "sample", name="soil")


def coords_of(obj):
    return np.column_stack([own.values.ravel() for own in xr.broadcast(obj.y, obj.x)[::-1]])


def kriged(model, samples, values, targets):
    """Cokrige values (variables, samples): means (variables, targets), and error covariances."""

    def between(one, other):
        blocks = model.covariance(one[:, None] - other, vectors=True)
        return blocks.transpose(2, 0, 3, 1).reshape(len(values) * len(one), -1)

    count, means, errors = len(values), [], []
    terms = np.kron(np.eye(count), np.ones((len(samples), 1)))
    left = np.block([[between(samples, samples), terms], [terms.T, np.zeros((count, count))]])
    for target in targets:
        right = np.vstack([between(samples, target[None]), np.eye(count)])
        weights = np.linalg.solve(left, right)
        means.append(values.ravel() @ weights[:-count])
        errors.append(model.sill - weights.T @ right)
    return np.transpose(means), np.array(errors)
