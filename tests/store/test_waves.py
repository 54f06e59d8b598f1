from collections import Counter

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr

import xcokrige as xck
from tests.store.jobs import job, terrain
from xcokrige._store.resume.digest import checksum


def counted(raster, chunks):
    reads = Counter()

    def read(block, block_id=None):
        reads[block_id] += 1
        return block

    data = da.from_array(raster.values, chunks).map_blocks(read, meta=np.empty((0, 0)))
    return raster.copy(data=data), reads


@pytest.mark.slow
def test_each_wave_is_a_small_square_with_only_its_own_tasks():
    waves = []

    def scheduler(graph, keys, **options):
        waves.append((len(graph), np.divmod([key[1] for key in keys], 16)))
        return dask.get(graph, keys, **options)

    with dask.config.set(scheduler=scheduler, num_workers=2):
        xck.write(xr.DataArray(da.ones((16, 16), chunks=1)), zarr.storage.MemoryStore())
    assert [(size, np.ptp(rows), np.ptp(cols)) for size, (rows, cols) in waves] == [(128, 7, 7)] * 4


@pytest.mark.slow
def test_a_mean_over_the_whole_raster_is_not_computed_for_every_wave():
    raster, reads = counted(terrain().fillna(0), (4, 2))
    store = zarr.storage.MemoryStore()
    with dask.config.set(scheduler="sync", num_workers=2):
        xck.write(raster - raster.mean(), store)
    assert len(reads) == 250
    assert max(reads.values()) == 2
    xr.testing.assert_allclose(xck.open_result(store).elevation, raster - raster.mean())


def test_fingerprinting_a_window_reads_only_the_chunks_that_it_needs():
    raster, reads = counted(terrain(), 2)
    window = job(raster=raster).isel(y=slice(10), x=slice(10))
    window.compute(scheduler="sync")
    needed = set(reads)
    reads.clear()
    xck.write(window, zarr.storage.MemoryStore())
    assert set(reads) == needed
    assert len(needed) < raster.data.npartitions / 2


def test_a_checksum_adds_up_over_blocks_and_is_the_same_everywhere():
    values = np.arange(24.0).reshape(2, 3, 4)
    values[0, 1, 2] = np.nan
    whole = checksum(values, (0, 0, 0))
    parts = checksum(values[:, :1], (0, 0, 0)) + checksum(values[:, 1:], (0, 1, 0))
    assert parts % 2**64 == whole
    other = np.asfortranarray(values, ">f4")
    other[0, 1, 2] = -np.float32("nan")
    assert checksum(other, (0, 0, 0)) == whole

    def mix(n):
        n = (n ^ n >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        n = (n ^ n >> 27) * 0x94D049BB133111EB % 2**64
        return n ^ n >> 31

    def place(index):
        return sum(mix(i + (axis + 1 << 48)) for axis, i in enumerate(index)) % 2**64

    bits = values.view(np.uint64)
    assert sum(mix(int(bits[i]) ^ place(i)) for i in np.ndindex(2, 3, 4)) % 2**64 == whole


@pytest.mark.parametrize("move", [np.flipud, np.fliplr, np.transpose, np.negative])
def test_a_checksum_sees_values_that_moved(move):
    values = np.arange(16.0).reshape(4, 4)
    assert checksum(move(values), (0, 0)) != checksum(values, (0, 0))
