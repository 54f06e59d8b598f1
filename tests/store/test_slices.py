"""Appending and revising slices."""

import itertools
import json
import os
import shutil
import zipfile
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from zarr.storage import LocalStore, WrapperStore

import xcokrige as xck
from tests.store.jobs import contents, snapshot
from xcokrige._cli import main

DAYS = pd.date_range("2024-03-01", periods=200)
AREA = xck.grid((0, 0, 40, 20), 10)
TIME = {"append_dim": "time"}


def model(reach=50):
    return xck.Model([(xck.Spherical(reach), 1.0)])


def gauges(wetter=0.0):
    """Six gauges, of which one closes and one opens on the third day."""
    rng = np.random.default_rng(0)
    places = {"x": ("gauge", rng.uniform(0, 40, 6)), "y": ("gauge", rng.uniform(0, 20, 6))}
    values = rng.gamma(1, 5, (len(DAYS), 6)) + wetter
    values[2:, 0] = values[:2, 1] = np.nan
    return xr.DataArray(values, {"time": DAYS, **places}, ("time", "gauge"), name="rain")


def maps(days, wetter=0.0, **options):
    options = {"target": AREA, "model": model(), "chunks": {"x": 3}, "search": "multiple"} | options
    return gauges(wetter).isel(time=list(days)).dropna("gauge", how="all").cokrige(**options)


def assert_holds(store, expected):
    """Both readers show these maps, with these labels and attributes."""
    expected = expected.compute()
    for opened in (xck.open_result(store), xr.open_zarr(store).sortby("time")):
        xr.testing.assert_allclose(opened, expected, rtol=1e-12, atol=1e-12)
        assert (opened.attrs, dict(opened.dtypes)) == (expected.attrs, dict(expected.dtypes))


@pytest.mark.slow
@pytest.mark.parametrize("zarr_format", [3, 2])
def test_appends_give_the_store_of_one_write(tmp_path, zarr_format):
    for days in ([0], [1], [2, 3, 4]):
        xck.write(maps(days, quantiles=[0.1, 0.9]), tmp_path, zarr_format=zarr_format, **TIME)
    assert_holds(tmp_path, maps(range(5), quantiles=[0.1, 0.9]))
    assert xck.open_result(tmp_path).estimate.chunks == ((1,) * 5, (2,), (3, 1))


@pytest.mark.slow
def test_a_day_with_a_scalar_date_and_figures_of_its_own(tmp_path):
    whole = maps(range(3), quantiles=[0.5]).assign(
        sill=("time", [1.0, 2.0, 3.0]),
        means=(("variable", "time"), [[4, 5, 6]]),
        source=("time", ["radar", "none", "satellite"]),
    )
    whole = whole.assign_coords(variable=["rain"], height=2.0)
    for day in range(3):
        xck.write(whole.isel(time=day), tmp_path, **TIME)
    xr.testing.assert_identical(xck.open_result(tmp_path), whole)


@pytest.mark.slow
@pytest.mark.parametrize("zarr_format", [3, 2])
def test_a_day_that_was_written_without_append_dim_gains_the_dimension(tmp_path, zarr_format):
    whole = maps(range(2), quantiles=[0.5]).assign(sill=("time", [1.0, 2.0]))
    xck.write(whole.isel(time=0), tmp_path / "a", zarr_format=zarr_format)
    xck.write(whole.isel(time=1), tmp_path / "a", **TIME)
    assert_holds(tmp_path / "a", whole)
    xck.write(whole, tmp_path / "b", zarr_format=zarr_format, **TIME)
    assert set(contents(tmp_path / "a")) - set(contents(tmp_path / "b")) == {
        "_xcokrige/tiles/slices-0"
    }


@pytest.mark.slow
@pytest.mark.parametrize("zarr_format", [3, 2])
def test_a_store_with_several_days_in_a_chunk_is_extended_and_revised(tmp_path, zarr_format):
    def with_terrain(result):
        return result.assign(height=AREA.y * AREA.x)

    begun = maps(range(4), chunks={"time": 3, "x": 3}, quantiles=[0.1, 0.9])
    xck.write(with_terrain(begun), tmp_path, zarr_format=zarr_format)
    xck.write(with_terrain(maps([4, 5, 6], chunks=2, quantiles=[0.1, 0.9])), tmp_path, **TIME)
    revised = maps([7, 2, 0, 6], 9.0, quantiles=[0.1, 0.9])
    xck.write(with_terrain(revised).transpose("x", ...), tmp_path, revise=True, **TIME)
    kept = maps([1, 3, 4, 5], quantiles=[0.1, 0.9])
    assert_holds(tmp_path, with_terrain(xr.concat([kept, revised], "time").sortby("time")))


def test_a_revision_touches_no_other_day(tmp_path):
    xck.write(maps(range(3)), tmp_path, **TIME)
    before = snapshot(tmp_path / "estimate/c")
    xck.write(maps([1], 9.0), tmp_path, revise=True, **TIME)
    after = snapshot(tmp_path / "estimate/c")
    assert {path.parts[-3] for path in after if after[path] != before[path]} == {"1"}
    assert_holds(tmp_path, xr.concat([maps([0]), maps([1], 9.0), maps([2])], "time"))


def test_a_day_that_comes_late_or_at_an_odd_hour_is_shown_in_its_place(tmp_path):
    odd = maps([1]).assign_coords(time=[DAYS[1] + pd.Timedelta("6h 0.5s")])
    for result in (maps([0, 2]), odd):
        xck.write(result, tmp_path, **TIME)
    assert_holds(tmp_path, xr.concat([maps([0]), odd, maps([2])], "time"))


@pytest.mark.parametrize("labels", [[1990, 1991], ["dry season", "wet"]])
def test_other_labels(tmp_path, labels):
    whole = maps([0, 1]).assign_coords(time=labels).rename(time="period")
    xck.write(whole.isel(period=[0]), tmp_path)
    xck.write(whole.isel(period=1), tmp_path, append_dim="period")
    xr.testing.assert_identical(xck.open_result(tmp_path), whole)


def test_the_store_keeps_each_slices_model(tmp_path):
    def models(**options):
        return list(map(xck.Model.from_json, xck.open_result(tmp_path, **options).model.values))

    xck.write(maps([0, 1]), tmp_path, **TIME)
    assert models(slice_attrs=True) == [model()] * 2
    xck.write(maps([2], model=model(60)), tmp_path, **TIME)
    assert models() == [model(), model(), model(60)]
    assert "model" not in xck.open_result(tmp_path).attrs | xr.open_zarr(tmp_path).attrs
    xck.write(maps([2]), tmp_path, revise=True, **TIME)
    assert xck.open_result(tmp_path).attrs == maps([0]).attrs


@pytest.fixture(scope="module")
def begun(tmp_path_factory):
    store = tmp_path_factory.mktemp("begun")
    for day in (0, 1):
        xck.write(maps([day]), store, **TIME)
    return store


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda r: maps([1]), {}, "already has time 2024-03-02.*revise=True"),
        (lambda r: maps([1, 2], 9.0), {"resume": True}, "2024-03-02, from another job"),
        (lambda r: r.assign_coords(x=r.x + 1), {}, "'x', which all slices share"),
        (lambda r: r.isel(x=slice(3)), {}, "3 values along 'x', not 4"),
        (lambda r: r[["estimate"]], {}, "the result lacks 'variance'"),
        (lambda r: r.assign(more=r.estimate), {}, "the store lacks 'more'"),
        (lambda r: maps([2], dtype="float32"), {}, "is float32, not float64"),
        (lambda r: r.assign(estimate=r.estimate.assign_attrs(units="in")), {}, "units 'in'"),
        (lambda r: r.assign_coords(time=["2024-03-03"]), {}, "are text.*are dates"),
        (lambda r: r.isel(time=[0, 0]), {}, "is there twice"),
        (lambda r: r.drop_vars("time"), {}, "must name a coordinate"),
        (lambda r: r, {"append_dim": "x"}, "cannot grow along 'x' too"),
        (lambda r: r, {"append_dim": None, "revise": True}, "give their dimension"),
        (lambda r: r, {"append_dim": None, "resume": True}, "give append_dim='time'"),
    ],
)
def test_what_does_not_fit_is_refused_and_changes_nothing(begun, change, options, message):
    before = snapshot(begun)
    with pytest.raises(xck.CokrigeError, match=message):
        xck.write(change(maps([2])), begun, **TIME | options)
    assert snapshot(begun) == before


def test_another_crs_is_refused(tmp_path):
    pytest.importorskip("rioxarray")
    xck.write(maps([0]).rio.write_crs(28992), tmp_path, **TIME)
    with pytest.raises(xck.CokrigeError, match="CRS differs"):
        xck.write(maps([1]).rio.write_crs(32631), tmp_path, **TIME)


def test_a_damaged_day_is_named_and_mended(begun, tmp_path, capsys):
    shutil.copytree(begun, tmp_path, dirs_exist_ok=True)
    for day, how in enumerate(("resume", "revise")):
        (tmp_path / f"variance/c/{day}/0/1").unlink()
        assert main(["status", str(tmp_path), "--verify", "--json"]) == 4
        assert json.loads(capsys.readouterr().out)["damaged_slices"] == [f"2024-03-0{day + 1}"]
        xck.write(maps([day]), tmp_path, **TIME, **{how: True})
    assert_holds(tmp_path, maps([0, 1]))


@pytest.mark.slow
def test_an_append_makes_no_more_calls_however_long_the_store_is(tmp_path):
    class Counting(WrapperStore):
        calls = 0

        async def get(self, *arguments, **options):
            self.calls += 1
            return await super().get(*arguments, **options)

        async def set(self, *arguments):
            self.calls += 1
            await super().set(*arguments)

    calls = []
    for length in (8, 136):
        store = Counting(LocalStore(tmp_path / str(length)))
        xck.write(maps(range(length), chunks={"time": 8})[["estimate"]], store)
        xck.write(maps([length])[["estimate"]], store, **TIME)
        store.calls = 0
        xck.write(maps([length + 1])[["estimate"]], store, **TIME)
        calls.append(store.calls)
    assert calls[0] >= calls[1] > 0


class Killed(BaseException):
    pass


@contextmanager
def killed_after(count):
    """Let so many changes through to the disk, and none after them."""
    replace, calls = os.replace, itertools.count()

    def mortal(*paths):
        if next(calls) >= count:
            raise Killed
        replace(*paths)

    with mock.patch("os.replace", mortal), dask.config.set(scheduler="sync"):
        yield


def released_days(store):
    """Make a store of format 1 with the days 1 and 2, as the first release wrote it."""
    with zipfile.ZipFile(Path(__file__).parents[1] / "upgrade/556538a.zip") as archive:
        archive.extractall(store.parent, [n for n in archive.namelist() if n.startswith("days.")])
    (store.parent / "days.zarr").rename(store)
    for tile in range(
        json.loads((store / "_xcokrige/zarr.json").read_text())["attributes"]["tiles"]
    ):
        (store / f"_xcokrige/tiles/{tile}").write_bytes(b"\x01")


@pytest.mark.slow
def test_a_store_of_format_1_is_migrated_without_changing_a_map(tmp_path):
    released_days(store := tmp_path / "old")
    old, chunks = xck.open_result(store).load(), snapshot(store / "estimate/c")
    new = old.isel(day=0).assign_coords(day=3).assign_attrs(model=model().to_json())
    xck.write(new, store, append_dim="day")
    opened = xck.open_result(store)
    xr.testing.assert_equal(opened.drop_vars("model"), xr.concat([old, new], "day"))
    assert opened.model.values.tolist() == [old.attrs["model"]] * 2 + [model().to_json()]
    assert chunks.items() <= snapshot(store / "estimate/c").items()
    next(iter(chunks)).write_bytes(next(iter(chunks)).read_bytes()[:-1] + b"?")
    with pytest.raises(xck.CokrigeError, match="has changed"):
        xck.open_result(store).load()


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["start", "append", "revise", "unidentified", "format 1", "scalar"]
)
def test_a_kill_at_any_step_loses_nothing_and_the_same_call_finishes(tmp_path, case):
    every = int(os.environ.get("XCOKRIGE_KILL_EVERY", 11))  # 1 tries every step.
    store, options, old = tmp_path / "begun", TIME | {"revise": case == "revise"}, None
    new = maps([1, 2] if case == "revise" else [2], 9.0)[["estimate"]]
    if case == "format 1":
        released_days(store)
        options, new = {"append_dim": "day"}, xck.open_result(store).isel(day=[0]).load()
        new = new.assign_coords(day=[3])
    elif case == "scalar":
        xck.write(maps([0]).isel(time=0)[["estimate"]], store)
    elif case == "start":
        store.mkdir()
    else:
        xck.write(maps([0, 1])[["estimate"]], store, **({} if case == "revise" else TIME))
    if case == "unidentified":
        new = new.persist()
    if case != "start":
        old = xck.open_result(store).load()
        old = old.expand_dims("time") if case == "scalar" else old
    dim, whole = options["append_dim"], new.compute()
    if old is not None:
        whole = xr.concat([old.drop_sel({dim: new[dim].values}, errors="ignore"), whole], dim)
    for count in itertools.count(0, every):
        shutil.copytree(store, copy := tmp_path / str(count))
        try:
            with killed_after(count):
                xck.write(new, copy, **options)
            break
        except Killed:
            pass
        if old is not None:
            shown = xck.open_result(copy).load()
            shown = shown if dim in shown.dims else shown.expand_dims(dim)
            assert shown.equals(old) or shown.equals(whole), count
        if case not in ("start", "scalar"):
            xr.testing.assert_equal(xr.open_zarr(copy).isel({dim: 0}), old.isel({dim: 0}))
        # One step from the end, only the ticket is left to show that this was the same job.
        last = (
            case == "unidentified" and b"pending" not in (copy / "_xcokrige/zarr.json").read_bytes()
        )
        if not (last and shown.equals(whole)):
            xck.write(new, copy, **options)
        for opened in (xck.open_result(copy), xr.open_zarr(copy)):
            xr.testing.assert_equal(opened, whole)
    assert count > 8
