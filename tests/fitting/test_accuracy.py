"""The default call, end to end."""

import pandas as pd
import pytest
import xarray as xr

import xcokrige as xck
from benchmarks.fit_accuracy import score_case, score_jura, score_walker
from tests.fitting.fields import survey


@pytest.mark.slow
def test_jura_cadmium(shared_data):
    assert score_jura(shared_data)[0] <= 0.665


@pytest.mark.slow
def test_walker_lake(shared_data):
    with pytest.warns(xck.CokrigeWarning, match="'U' .* skewed"):
        assert score_walker(shared_data)[0] <= 112


@pytest.mark.slow
def test_simulated_surveys():
    # Every correlation, with 25, 50 and 100 samples.
    scores = pd.DataFrame([score_case(number) for number in range(25) if number % 5 < 3])
    assert scores["rmse / true model's"].mean(skipna=False) < 1.06
    assert 0.86 < scores["90% coverage"].mean() < 0.94
    assert scores["useless / kriging"].mean() < 1.03


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*duplicate")
@pytest.mark.parametrize(
    "options", [{}, {"drift": "linear"}, {"transform": "log", "error_variance": 1e-3}]
)
def test_the_default_call_uses_the_model_that_fit_gives(options):
    a, raster = survey(60)
    a = xr.concat([a, a[:3] + 1], "sample") + 9
    used = xck.Model.from_json(a.cokrige(raster, **options).attrs["model"])
    assert used == a.cokrige.fit(raster, **options)


@pytest.mark.slow
def test_collinear_secondaries_give_the_map_of_one():
    a, raster = survey(60)
    with pytest.warns(xck.CokrigeWarning, match="linear function"):
        both = a.cokrige({"b": raster, "twice": 2 * raster}).compute()
    xr.testing.assert_allclose(both.estimate, a.cokrige(raster).estimate, atol=1e-5)
    assert not both.status.any()


@pytest.mark.slow
def test_a_smooth_secondary_of_a_rough_primary_is_followed_at_short_lags(shared_data):
    zinc = xck.read_samples(shared_data / "meuse.csv")["zinc"]
    distance = pd.read_csv(shared_data / "meuse_grid.csv").set_index(["y", "x"])["dist"].to_xarray()
    model = zinc.cokrige.fit(distance, transform="log")
    found = zinc.cokrige.variogram(distance, transform="log", lags=[200, 400, 600, 800])
    lags = found.distance.sel(first="zinc", second="zinc").values[:, None] * [[[1, 0]], [[0, 1]]]
    ratio = model.variogram(lags, vectors=True).mean(axis=0) / found.gamma.transpose("lag", ...)
    # The likelihood is flat here, and rounding moves the least ratio between 0.4 and a little over
    # 0.5. Rough structures alone give a fifth.
    assert 1 / 3 < ratio.min() < ratio.max() < 2
