"""A small job of 20 tiles, and ways to watch it being written."""

import errno
from contextlib import contextmanager

import dask
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from zarr.storage import LocalStore, WrapperStore

import xcokrige as xck

TILES = 20


def terrain():
    """A raster of 40 × 50 cells, with a lake of no data."""
    y, x = np.arange(395.0, 0, -10), np.arange(5.0, 500, 10)
    values = np.random.default_rng(1).normal(size=(40, 50))
    values[3:6, 4:9] = np.nan
    return xr.DataArray(values, {"y": y, "x": x}, name="elevation")


def survey(seed=2):
    rng = np.random.default_rng(seed)
    places = {"x": ("sample", rng.uniform(0, 500, 60)), "y": ("sample", rng.uniform(0, 400, 60))}
    return xr.DataArray(rng.normal(size=60), places, "sample", name="zinc")


def model(reach=150):
    return xck.Model([(xck.Spherical(reach), [[1.0, 0.6], [0.6, 1.0]])])


def job(samples=None, raster=None, **options):
    options = {
        "model": model(),
        "search": xck.Search("multicollocated", 6),
        "chunks": {"y": 10, "x": 10},
    } | options
    raster = terrain().chunk(10) if raster is None else raster
    return (survey() if samples is None else samples).cokrige(raster, **options)


class FillingDisk(WrapperStore):
    """A folder that takes only so many more objects, or markers."""

    def __init__(self, folder, room, counted=""):
        super().__init__(LocalStore(folder))
        self.room, self.counted = room, counted

    async def set(self, key, value):
        if self.room <= 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        self.room -= key.startswith(self.counted) and (not self.counted or key[-1].isdigit())
        await self._store.set(key, value)


def write_part(result, folder, tiles=7, **options):
    """Leave a store with exactly this many finished tiles."""
    with dask.config.set(scheduler="sync"), pytest.raises(OSError, match="out of space"):
        xck.write(result, FillingDisk(folder, tiles, "_xcokrige/tiles/"), **options)
    assert len(markers(folder)) == tiles


def markers(folder):
    return {int(path.name) for path in folder.glob("_xcokrige/tiles/*") if path.name.isdecimal()}


def contents(folder):
    """Every file's bytes, but for the random name of the store."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "ready")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def snapshot(folder):
    """What would show that any file was touched."""
    stats = {path: path.stat() for path in folder.rglob("*") if path.is_file()}
    return {path: (stat.st_ino, stat.st_mtime_ns, stat.st_size) for path, stat in stats.items()}


@contextmanager
def computing(array):
    """Collect the row-major numbers of an array's blocks as a local scheduler computes them."""
    numbers = []

    def note(key, *_):
        if key[0] == array.data.name:
            numbers.append(int(np.ravel_multi_index(key[1:], array.data.numblocks)))

    with Callback(posttask=note):
        yield numbers


def assert_same(found, expected):
    """Equal values, labels, types and attributes."""
    xr.testing.assert_identical(found.compute(), expected.compute())
    assert dict(found.dtypes) == dict(expected.dtypes)
