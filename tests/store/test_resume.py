import shutil
import subprocess
import sys
import time
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests.store.jobs import (
    TILES,
    FillingDisk,
    assert_same,
    computing,
    contents,
    job,
    markers,
    model,
    snapshot,
    survey,
    terrain,
    write_part,
)


def edited(row, column, value=None):
    raster = terrain()
    raster[row, column] = np.nextafter(raster.values[row, column], 9) if value is None else value
    return raster


def assert_resumes(result, store, undisturbed):
    """Resuming computes exactly the missing tiles, and gives the same bytes as one run."""
    missing = sorted(set(range(TILES)) - markers(store))
    with computing(result.estimate) as tiles:
        xck.write(result, store, resume=True, zarr_format=2 + (undisturbed / "zarr.json").exists())
    assert sorted(tiles) == missing
    assert contents(store) == contents(undisturbed)


@pytest.mark.slow
@pytest.mark.parametrize("zarr_format", [3, 2])
def test_the_disk_may_fill_at_any_step(tmp_path, zarr_format):
    result = job()
    xck.write(result, tmp_path / "whole", zarr_format=zarr_format)
    objects = len(contents(tmp_path / "whole")) + 1
    steps = objects + TILES * (zarr_format == 2)  # There, status is written twice.
    laid_out = steps - 4 * TILES
    for room in (0, laid_out // 2, *range(laid_out - 1, laid_out + 4, 2), steps - 1):
        store = tmp_path / str(room)
        with pytest.raises(OSError, match=r"out of space.*resume"):
            xck.write(result, FillingDisk(store, room), zarr_format=zarr_format)
        with pytest.raises(xck.CokrigeError, match=r"unfinished|no store"):
            xck.open_result(store)
        assert_resumes(result, store, tmp_path / "whole")


WRITER = """
import sys, time, dask, xcokrige as xck
from dask.callbacks import Callback
from tests.store.jobs import job
result = job()
print(flush=True)
with Callback(pretask=lambda key, *_: time.sleep(0.02 * key[0].startswith("write"))):
    xck.write(result, sys.argv[1], resume=True)
time.sleep(60)
"""


@pytest.mark.slow
def test_the_writer_is_killed_at_random_moments(tmp_path):
    xck.write(job(), tmp_path / "whole")
    store, rng = tmp_path / "killed", np.random.default_rng(0)
    for goal in (0, int(rng.integers(3, 12))):
        command = [sys.executable, "-c", WRITER, str(store)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=Path(__file__).parents[2]) as p:
            p.stdout.readline()
            while p.poll() is None and (not store.exists() or len(markers(store)) < goal):
                time.sleep(0.001)
            time.sleep(rng.uniform(0, 0.01))
            p.kill()
        with pytest.raises(xck.CokrigeError):
            xck.open_result(store)
    assert goal <= len(markers(store)) < TILES
    plain = xr.open_zarr(store).load()
    written = plain.status != 255
    assert 100 * goal <= written.sum() < 100 * TILES
    xr.testing.assert_equal(plain.estimate.where(written), job().estimate.where(written))
    assert_resumes(job(), store, tmp_path / "whole")


@pytest.mark.slow
def test_leftovers_of_a_kill_are_not_markers_and_are_removed(tmp_path):
    xck.write(job(), tmp_path / "whole")
    write_part(job(), tmp_path / "part")
    for name in ("_xcokrige/tiles/19", "estimate/c/0"):
        (tmp_path / "part" / f"{name}.{'ab' * 16}.partial").write_bytes(b"\x01")
    assert_resumes(job(), tmp_path / "part", tmp_path / "whole")


def test_resume_starts_a_missing_store_and_leaves_a_finished_one_alone(tmp_path):
    xck.write(job(), tmp_path / "a", resume=True)
    before, result = snapshot(tmp_path), job()
    with computing(result.estimate) as tiles:
        xck.write(result, tmp_path / "a", resume=True)
    assert tiles == []
    assert snapshot(tmp_path) == before


@pytest.fixture(scope="module")
def begun(tmp_path_factory):
    store = tmp_path_factory.mktemp("begun")
    write_part(job(), store)
    return store


@pytest.mark.parametrize(
    ("other", "named"),
    [
        (lambda: job(survey(3)), "samples"),
        (lambda: job(survey() + 1e-12), "samples"),
        (lambda: job(model=model(151)), "model"),
        (
            lambda: job(search=xck.Search("multicollocated", 7)),
            r"options \(stored: neighbors=6; now",
        ),
        (lambda: job(method="simple", means=[0, 0]), "options"),
        (lambda: job(raster=edited(0, 0).chunk(10)), "raster 'elevation'"),
        (lambda: job(raster=edited(39, 49).chunk(10)), "raster 'elevation'"),
        (lambda: job(raster=edited(21, 13, np.nan)), "raster 'elevation'"),
        (lambda: job(raster=terrain().roll(x=10).chunk(10)), "raster 'elevation'"),
        (lambda: job(mask=terrain() > -9), "mask"),
        (lambda: job(chunks={"y": 20, "x": 10}), r"tiles \(stored: y: 10, x: 10; now: y: 20"),
        (lambda: job(dtype="float32"), "variables"),
        (lambda: job()[["estimate"]], "variables"),
        (lambda: job().isel(x=slice(40)), "grid"),
        (lambda: job().assign_coords(x=job().x + 1), "grid"),
        (lambda: job().assign(estimate=lambda r: r.estimate * 2), "operations"),
        (lambda: job().roll(x=10), "operations"),
        (lambda: job().rename(estimate="variance", variance="estimate"), "operations"),
        (lambda: job().compute().chunk(10), "cannot be identified"),
    ],
)
def test_another_job_is_refused_and_changes_nothing(begun, other, named):
    before = snapshot(begun)
    with pytest.raises(xck.CokrigeError, match=named):
        xck.write(other(), begun, resume=True)
    assert snapshot(begun) == before


def test_a_raster_edited_on_disk_is_noticed(tmp_path):
    terrain().chunk(10).to_zarr(tmp_path / "dem", zarr_format=2)
    result = job(raster=xr.open_zarr(tmp_path / "dem").elevation)
    write_part(result, tmp_path / "map")
    edited(1, 1).to_zarr(tmp_path / "dem", mode="r+")
    with pytest.raises(xck.CokrigeError, match=r"What differs: raster 'elevation'\."):
        xck.write(result, tmp_path / "map", resume=True)


@pytest.mark.slow
@pytest.mark.parametrize("raster", [terrain(), terrain().chunk(x=7, y=13), terrain().chunk(10) + 0])
def test_the_same_data_held_another_way_are_the_same_job(begun, tmp_path, raster):
    shutil.copytree(begun, tmp_path / "copy")
    xck.write(job(raster=raster), tmp_path / "copy", resume=True)
    xr.testing.assert_allclose(xck.open_result(tmp_path / "copy"), job(), rtol=0, atol=1e-12)


def condition(*cell):
    return (edited(*cell, 9.0) if cell else terrain()).chunk(10) < 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "another"),
    [
        (lambda r: np.exp(r.estimate), lambda r: np.expm1(r.estimate)),
        (lambda r: r.where(r.status == 0), lambda r: r.where(r.status != 1)),
        (lambda r: r.where(condition()), lambda r: r.where(condition(38, 48))),
        (lambda r: r.estimate - r.estimate.mean(), lambda r: r.estimate - r.estimate.max()),
        (lambda r: r - job(survey(3)), lambda r: job(survey(3)) - r),
        (lambda r: r - job(survey(3)), lambda r: r - job(survey(4))),
        (
            lambda r: r.isel(x=slice(3, 43)).drop_vars("x"),
            lambda r: r.isel(x=slice(4, 44)).drop_vars("x"),
        ),
    ],
)
def test_a_changed_result_resumes_only_with_the_same_change(tmp_path, change, another):
    write_part(change(job()), tmp_path)
    with pytest.raises(xck.CokrigeError, match="another job"):
        xck.write(another(job()), tmp_path, resume=True)
    result = change(job())
    xck.write(result, tmp_path, resume=True)
    found = xck.open_result(tmp_path)
    xr.testing.assert_equal(found.estimate if isinstance(result, xr.DataArray) else found, result)


def test_a_result_in_memory_is_identified_by_its_values(tmp_path):
    result = job().compute()
    xck.write(result, tmp_path)
    xck.write(result.copy(deep=True), tmp_path, resume=True)
    result.estimate[-1, -1] += 1e-9
    with pytest.raises(xck.CokrigeError, match="What differs: values"):
        xck.write(result, tmp_path, resume=True)


@pytest.mark.parametrize(
    "make",
    [
        lambda: terrain().chunk(10),
        lambda: xr.apply_ufunc(lambda a: a + 1, job().estimate, dask="parallelized"),
        lambda: job().estimate.map_blocks(lambda a: a + 1),
    ],
)
def test_what_cannot_be_identified_is_not_resumed(tmp_path, make):
    with pytest.warns(xck.CokrigeWarning, match="not resumed"):
        xck.write(make(), tmp_path, resume=True)
    with pytest.raises(xck.CokrigeError, match="cannot be identified"):
        xck.write(make(), tmp_path, resume=True)


@pytest.mark.slow
def test_passing_failures_to_read_a_raster_are_retried(tmp_path):
    reads = []

    def flaky(block):
        reads.append(None)
        if len(reads) in (5, 40):  # Once while fingerprinting, and once while writing.
            raise ConnectionResetError("reset by peer")
        return block

    raster = terrain().chunk(10)
    raster.data = raster.data.map_blocks(flaky, meta=raster.data._meta)
    with dask.config.set(scheduler="sync"):
        xck.write(job(raster=raster), tmp_path)
    assert len(reads) > 40
    assert_same(xck.open_result(tmp_path), job())


@pytest.mark.slow
def test_simulations_resume_with_the_same_seed_only(tmp_path):
    def simulate(seed):
        options = {"model": model(), "realizations": 2, "chunks": {"y": 20, "x": 10}}
        return survey().cokrige.simulate(terrain().chunk(10), seed=seed, **options)

    write_part(simulate(1), tmp_path, 3)
    with pytest.raises(xck.CokrigeError, match="another job"):
        xck.write(simulate(2), tmp_path, resume=True)
    xck.write(simulate(1), tmp_path, resume=True)
    xr.testing.assert_equal(xck.open_result(tmp_path)["simulation"], simulate(1))
