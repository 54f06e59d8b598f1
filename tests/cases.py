"""Small synthetic inputs that the tests share."""

import itertools

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck

SEARCHES = (
    "single",
    "multiple",
    "isotopic",
    "collocated",
    "multicollocated",
    "combined",
    "paired",
    "unique",
    "auto",
)
METHODS = ("simple", "ordinary", "standardized")


def one_in(n, factors):
    """Parametrize by one in n of all combinations, spread as on a chessboard.

    Every value of a factor still meets every value of another, if a third has n values or more.
    """
    names, rows = ",".join(factors), []
    for picks in itertools.product(*map(enumerate, factors.values())):
        if sum(index for index, _ in picks) % n == 0:
            pairs = zip(factors, picks, strict=True)
            rows.append([v for name, (_, own) in pairs for v in (own if "," in name else [own])])
    return pytest.mark.parametrize(names, rows, ids=str)


def points(coords, values, name):
    axes = {
        axis: ("sample", along) for axis, along in zip("xyz", np.transpose(coords), strict=False)
    }
    return xr.DataArray(np.asarray(values, float), dims="sample", coords=axes, name=name)


def scattered(rng, n, name, extent=(100, 80), origin=0.0):
    return points(origin + rng.uniform(0, extent, (n, len(extent))), rng.normal(5, 1, n), name)


def coords_of(array):
    return np.column_stack([array[axis] for axis in "xyz" if axis in array.coords])


def raster(rng, axes, name, holes=0.0):
    coords = dict(reversed(list(zip("xyz", (np.asarray(a, float) for a in axes), strict=False))))
    values = rng.normal(-2, 1, [len(axis) for axis in coords.values()])
    values[rng.random(values.shape) < holes] = np.nan
    return xr.DataArray(values, dims=list(coords), coords=coords, name=name)


def partly_at(rng, primary, shared, own, name, extent=(100, 80)):
    """A point variable at some of the primary's sites, and at some of its own."""
    coords = np.vstack([coords_of(primary)[:shared], rng.uniform(0, extent, (own, len(extent)))])
    return points(coords, rng.normal(1, 2, len(coords)), name)


def lmc(variables, ndim=2, scale=1.0, nugget=True, isotropic=False):
    """An anisotropic model with cross-nuggets and unequal sills."""
    rng = np.random.default_rng(variables)
    ranges, angles = scale * np.array([70, 30, 20][:ndim]), 30 if ndim == 2 else (30, 20, 10)
    second = xck.Spherical(70 * scale) if isotropic else xck.Spherical(tuple(ranges), angles=angles)
    structures = [xck.Nugget()] * nugget + [xck.Exponential(45 * scale), second]
    sizes = np.arange(1, variables + 1)[:, None] ** 0.5
    factors = [sizes * (rng.normal(size=(variables, variables + 2)) + 0.7) / 4 for _ in structures]
    return xck.Model([(s, f @ f.T) for s, f in zip(structures, factors, strict=True)])


def means_for(method, variables):
    return [5.0, -2.0, 1.0, 0.5][:variables] if method == "simple" else None


def assert_same(result, expected, tolerance=1e-9):
    for name in expected.data_vars:
        xr.testing.assert_allclose(result[name], expected[name], rtol=0, atol=tolerance)
