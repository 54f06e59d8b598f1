"""What the release 556538a stored opens whole, and what it left half written is finished."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcokrige as xck
from tests.upgrade.released import ONE, jobs
from xcokrige._cli import main

RESULTS, ZINC = jobs()


@pytest.fixture(scope="module")
def left(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with zipfile.ZipFile(Path(__file__).with_name("556538a.zip")) as archive:
        archive.extractall(folder)
    return folder


@pytest.mark.parametrize("name", RESULTS)
def test_a_half_written_store_is_finished_with_the_same_numbers(left, name):
    store = left / f"{name}.zarr"
    before = xr.open_zarr(store).load()  # Only the marks of its later tiles are missing.
    with pytest.raises(xck.CokrigeError, match="finished"):
        xck.open_result(store)
    xck.write(RESULTS[name], store, resume=True)
    after = xck.open_result(store)
    assert set(after.data_vars) == set(before.data_vars)
    if "status" in after:  # That release gave the same values, and did not call them extrapolated.
        after["status"] = after.status.where(after.status != 6, 0)
    for variable, values in before.data_vars.items():
        np.testing.assert_allclose(after[variable], values, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "change", "part"),
    [
        ("plain", {"search": xck.Search("multiple", 7)}, "neighbors=6"),
        ("plain", {"drift": "linear"}, "drift"),
        ("linear", {}, "drift"),
        ("blocks", {}, "block"),
        ("scores", {}, "transform"),
        ("simple", {"method": "simple", "means": 3, "error_variance": 0.5}, "means"),
    ],
)
def test_its_stores_refuse_other_numbers(left, name, change, part):
    options = {"model": ONE, "search": xck.Search("multiple", 6), "chunks": 2} | change
    other = ZINC.cokrige(target=RESULTS["plain"], **options)
    with pytest.raises(xck.CokrigeError, match=f"holds another job.*{part}"):
        xck.write(other, left / f"{name}.zarr", resume=True)


def test_its_model_and_job_file_give_the_map_that_they_gave(left):
    model = xck.Model.from_json((left / "model.json").read_text())
    assert (model.variables, len(pd.read_csv(left / "samples.csv"))) == (("zinc",), 12)
    before = xck.open_result(left / "from-file.zarr").load()
    assert xck.Model.from_json(before.attrs["model"]) == model
    assert main(["run", str(left / "job.toml"), "--overwrite"]) == 0
    xr.testing.assert_allclose(xck.open_result(left / "from-file.zarr"), before, rtol=1e-9)
