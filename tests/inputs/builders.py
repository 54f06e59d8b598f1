"""Small inputs for the tests of this folder."""

import dask
import numpy as np
import xarray as xr

from xcokrige._inputs.coords.crs import parse_crs


def points(n=12, origin=(0.0, 0.0), size=100.0, name="zinc", seed=0, names=("x", "y")):
    rng = np.random.default_rng(seed)
    xy = np.add(origin, rng.uniform(0, size, (n, 2)))
    coords = {names[0]: ("sample", xy[:, 0]), names[1]: ("sample", xy[:, 1])}
    return xr.DataArray(rng.normal(size=n), dims="sample", coords=coords, name=name)


def raster(shape=(8, 10), origin=(0.0, 0.0), step=12.5, name="dem", names=("x", "y")):
    y, x = (o + step * (np.arange(n) + 0.5) for o, n in zip(origin[::-1], shape, strict=True))
    values = np.random.default_rng(1).normal(size=shape)
    return xr.DataArray(values, dims=names[::-1], coords={names[0]: x, names[1]: y}, name=name)


def with_crs(obj, crs):
    return obj.assign_coords(parse_crs(crs).coordinate())


def no_compute():
    def refuse(*args, **kwargs):
        raise AssertionError("something was computed")

    return dask.config.set(scheduler=refuse)
