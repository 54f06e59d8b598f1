"""Texture and classes from the command line."""

import numpy as np
import pytest

import xcokrige as xck
from tests.shares.cases import SHAPE, soils, texture
from xcokrige._cli import main

JOB = """\
{top}
[samples]
path = "survey.csv"
{samples}
[target]
bounds = [0, 0, 100, 80]
resolution = 20
[options]
{options}
[fit]
structures = ["nugget", "exponential"]
[output]
path = "map.zarr"
"""


@pytest.fixture
def run(tmp_path):
    soil = soils(30)
    table = texture().to_dataframe().assign(soil=soil.values, code=7 + (soil.values == "peat"))
    table.to_csv(tmp_path / "survey.csv", index=False)
    (tmp_path / "model.json").write_text(SHAPE.to_json())

    def call(samples, options="", top="", flags=()):
        (tmp_path / "job.toml").write_text(JOB.format(top=top, samples=samples, options=options))
        code = main(["run", str(tmp_path / "job.toml"), *flags])
        return code or xck.open_result(tmp_path / "map.zarr")

    return call


def test_a_composition(run):
    result = run('primary = ["sand", "silt", "clay"]', "transform = { composition = 100 }")
    np.testing.assert_allclose(result.estimate.sum("variable"), 100, rtol=1e-12)
    assert set(result.status.values.ravel()) == {0}


@pytest.mark.slow
def test_text_gives_probabilities_and_resumes_with_its_fitted_models(run):
    run('primary = "soil"')
    result = run('primary = "soil"', flags=["--resume"])
    assert result.category.values.tolist() == ["clay", "marl", "peat", "sandy loam"]
    np.testing.assert_allclose(result.probability.sum("category"), 1)


def test_numbers_are_classes_on_request(run, capsys):
    samples, top = 'primary = "code"\nclasses = true', 'model = "model.json"'
    assert run(samples, "quantiles = 0.5", top) == 2
    assert "quantiles is for numbers" in capsys.readouterr().err
    assert set(run(samples, top=top).most_likely.values.ravel()) == {7, 8}
