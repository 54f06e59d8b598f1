"""A job file that adds a day to its store on each run."""

import json

import numpy as np
import pytest

import xcokrige as xck
from tests.store.jobs import snapshot
from tests.store.test_slices import Killed, gauges, killed_after, maps, model

JOB = """\
model = "model.json"
[samples]
path = "rain.csv"
primary = "rain"
time = "time"
[target]
bounds = [0, 0, 40, 20]
resolution = 10
[output]
path = "rain.zarr"
append_dim = "time"
"""


@pytest.fixture
def deliver(tmp_path):
    """Put some days into the job's table, and give the job file."""
    (tmp_path / "model.json").write_text(model().to_json())

    def deliver(days, wetter=0.0, more=""):
        table = gauges(wetter).isel(time=days).to_dataframe().dropna().reset_index("time")
        table.to_csv(tmp_path / "rain.csv", index=False)
        (tmp_path / "job.toml").write_text(JOB + more)
        return tmp_path / "job.toml"

    return deliver


def assert_days(store, *expected):
    found = xck.open_result(store).estimate
    np.testing.assert_allclose(found, np.concatenate([e.estimate for e in expected]), atol=1e-9)


@pytest.mark.slow
def test_days_are_added_refused_and_revised(xcokrige, deliver, tmp_path):
    assert [xcokrige("run", deliver(days))[0] for days in ([0, 1], [2])] == [0, 0]
    before = snapshot(tmp_path / "rain.zarr")
    code, _, said = xcokrige("run", deliver([1], 9.0))
    assert (code, "already has time 2024-03-02" in said, "--revise" in said) == (2, True, True)
    assert snapshot(tmp_path / "rain.zarr") == before
    assert xcokrige("run", deliver([1], 9.0), "--revise")[0] == 0
    assert xcokrige("run", deliver([2], 5.0, "revise = true"))[0] == 0
    assert xcokrige("run", deliver([2], 5.0), "--resume")[0] == 0
    assert_days(tmp_path / "rain.zarr", maps([0]), maps([1], 9.0), maps([2], 5.0))
    report = json.loads(xcokrige("status", tmp_path / "job.toml", "--json")[1])
    assert (report["slices"], report["last"], report["finished"]) == (3, "2024-03-03", True)


def test_only_the_new_days_of_a_growing_table_are_computed(xcokrige, deliver, tmp_path):
    assert xcokrige("run", deliver([0], more="only_new = true"))[0] == 0
    job = deliver([0, 1, 2], 9.0, "only_new = true")
    with pytest.raises(Killed), killed_after(11):  # The days are in, but not yet the metadata.
        xcokrige("run", job)
    assert b'"pending"' in (tmp_path / "rain.zarr/_xcokrige/zarr.json").read_bytes()
    code, _, said = xcokrige("run", job)
    assert (code, "already has all the slices" in said) == (0, True)
    assert b'"pending"' not in (tmp_path / "rain.zarr/_xcokrige/zarr.json").read_bytes()
    assert_days(tmp_path / "rain.zarr", maps([0]), maps([1, 2], 9.0))


def test_the_geotiff_holds_the_days_of_the_run(xcokrige, deliver, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    for day in (0, 1):
        assert xcokrige("run", deliver([day], more='geotiff = "today.tif"'))[0] == 0
    with rasterio.open(tmp_path / "today.tif") as file:
        assert (file.count, file.descriptions[0]) == (3, "estimate[time=2024-03-02]")


def test_revising_needs_a_dimension(xcokrige, folder):
    code, _, said = xcokrige("run", folder / "job.toml", "--revise")
    assert (code, "needs a line such as append_dim" in said) == (2, True)
