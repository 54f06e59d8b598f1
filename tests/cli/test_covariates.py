"""Covariates in a job file give what they give in Python."""

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests.trend.cases import CLAY, LAYERS, MODEL, at, survey

JOB = """\
output = "map.zarr"
samples = { path = "survey.csv", primary = "clay" }
fit = { structures = ["nugget", "exponential"] }
[covariates]
categorical = "rock"
"""


def table(places):
    columns = {name: at(layer, places).values for name, layer in LAYERS.items()}
    frame = places.to_dataframe().assign(**columns)
    return frame.assign(rock=frame.rock.map({0: "chalk", 1: "loess", 2: "shale"}))


@pytest.fixture
def job(tmp_path):
    table(CLAY).to_csv(tmp_path / "survey.csv", index=False)
    for name, layer in LAYERS.items():
        layer.to_zarr(tmp_path / f"{name}.zarr", zarr_format=2)
    (tmp_path / "model.json").write_text(MODEL.to_json())

    def write(lines, top=""):
        (tmp_path / "job.toml").write_text(top + JOB + lines)
        return tmp_path / "job.toml"

    return write


def assert_holds(folder, expected):
    found = xck.open_result(folder / "map.zarr")
    for name in ("estimate", "variance", "status"):
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=1e-7)


@pytest.mark.slow
def test_a_folder_that_also_gets_the_output_resumes_with_a_saved_trend(xcokrige, job, tmp_path):
    path = job('path = "."\ntrend = "linear"')
    code, _, said = xcokrige("run", path)
    assert (code, "Trend of 'clay' in 3 covariate(s): linear" in said) == (0, True), said
    call = {"covariates": LAYERS, "categorical": "rock", "trend": "linear"}
    model = CLAY.cokrige.fit(structures=[xck.Nugget, xck.Exponential], **call)
    assert_holds(tmp_path, CLAY.cokrige(model=model, **call))
    assert xcokrige("run", path, "--resume")[0] == 0
    assert xcokrige("fit", path, "--trend", tmp_path / "trend.json")[0] == 0
    assert xcokrige("run", job('path = "."\ntrend = "trend.json"'), "--resume")[0] == 0
    assert "is no trend" in xcokrige("fit", path, "--trend", tmp_path / "model.json")[2]


def test_named_rasters_beside_paths(xcokrige, job, tmp_path):
    top = 'model = "model.json"\nrasters = { wet = "wet.zarr" }\n'
    path = job('path = ["d*.zarr", "rock.zarr"]\nrasters = "wet"\ntrend = "linear"', top)
    assert xcokrige("run", path)[0] == 0
    call = {"covariates": LAYERS, "categorical": "rock", "trend": "linear", "model": MODEL}
    assert_holds(tmp_path, CLAY.cokrige(target=LAYERS["wet"], **call))


def test_columns_of_the_samples_and_the_target(xcokrige, job, tmp_path):
    places = survey(20, seed=1)
    table(places).drop(columns="clay").to_csv(tmp_path / "places.csv", index=False)
    top = 'model = "model.json"\ntarget = "places.csv"\n'
    code, _, said = xcokrige("run", job('columns = ["dem", "rock", "wet"]\ntrend = "linear"', top))
    assert code == 0, said
    call = {"covariates": LAYERS, "categorical": "rock", "trend": "linear", "model": MODEL}
    assert_holds(tmp_path, CLAY.cokrige(target=xr.Dataset(coords=places.coords), **call))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("", "[covariates] names none"),
        ('path = "*.tif"', "There is no raster at"),
        ('columns = "dem"', "must also be known where the job estimates"),
        ('path = "."\ntrend = "forest"', "There is no trend at"),
        ('[options]\ncovariates = "."', "a section of its own"),
    ],
)
def test_mistakes_are_refused(xcokrige, job, lines, message):
    code, _, said = xcokrige("run", job(lines))
    assert (code, message in said) == (2, True), said
