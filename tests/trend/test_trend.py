"""A fitted trend, regressors, validation that can't leak, and stores that resume."""

import json
import pickle

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests.trend.cases import CALL, CLAY, LAYERS, MODEL, at, survey

DEM = LAYERS["dem"]


def test_it_says_which_covariates_matter_and_how(trend):
    importance = trend.importance
    assert importance.sum() == pytest.approx(1)
    assert importance["wet"] < 0.01 < 0.3 < importance[["dem", "rock"]].min()
    curve, classes = trend.effect("dem"), trend.effect("rock")
    assert (curve - curve.index**2).std() < 0.1 * curve.std() + 0.1
    np.testing.assert_allclose(classes[["1", "2"]] - classes["0"], [2, -1], atol=0.3)
    assert repr(trend).splitlines()[-1].split()[0] == "wet"


def test_it_says_which_covariates_have_gaps():
    layers = LAYERS | {"dem": DEM.where(DEM.x < 200)}
    shown = repr(CLAY.cokrige.fit_trend(layers, "rock", trend="linear"))
    assert shown.count("missing") == 1
    assert f"missing at about {(CLAY.x > 200).mean().item():.0%} of the samples" in shown


def test_a_skewed_product_of_covariates_gets_a_root():
    rough = DEM.copy(data=np.random.default_rng(0).gamma(16, 0.25, DEM.shape))
    skewed = CLAY.copy(data=at(rough, CLAY).values ** 2)
    assert skewed.to_series().skew() > 0.5
    trend = skewed.cokrige.fit_trend(rough, trend="linear", transform="auto")
    assert "transformed by sqrt" in repr(trend)


def test_its_plot_shows_the_importance_and_the_effects(trend):
    pytest.importorskip("matplotlib")
    bars, *panels = trend.plot().axes
    assert [bar.get_width() for bar in bars.patches] == list(100 * trend.importance[::-1])
    for panel in panels:
        np.testing.assert_array_equal(panel.lines[0].get_ydata(), trend.effect(panel.get_xlabel()))
    assert len(xck.plot.trend(trend, "dem").axes) == 2
    pytest.importorskip("matplotlib.pyplot").close("all")


def test_it_is_saved_exactly_and_its_job_resumes(trend, fixed, mapped, tmp_path):
    trend.save(tmp_path / "trend.json")
    loaded = xck.Trend.load(tmp_path / "trend.json")
    assert loaded.to_json() == trend.to_json() == pickle.loads(pickle.dumps(trend)).to_json()
    xck.write(CLAY.cokrige(**fixed), tmp_path / "map.zarr")
    again = CLAY.cokrige(**fixed | {"trend": loaded})
    xr.testing.assert_identical(again.compute(), mapped)
    xck.write(again, tmp_path / "map.zarr", resume=True)
    other = survey(60, seed=5).cokrige.fit_trend(**CALL, trend="linear")
    with pytest.raises(xck.CokrigeError):
        xck.write(CLAY.cokrige(**fixed | {"trend": other}), tmp_path / "map.zarr", resume=True)


def test_a_damaged_file_is_refused(trend):
    def changed(*path, to):
        part = document = json.loads(trend.to_json())
        for key in path[:-1]:
            part = part[key]
        part[path[-1]] = to(part) if callable(to) else to
        return json.dumps(document)

    for text in (
        trend.to_json()[:-100],
        MODEL.to_json(),
        changed("learned", "type", to="Popen"),
        changed("learned", "encoding", "first", "dtype", to="O"),
        changed("learned", "encoding", "base", to=lambda part: part["origin"]),
        changed("learned", "learner", "surface", "heights", to=lambda part: part["weights"]),
        changed("covariates", to=["dem"]),
    ):
        with pytest.raises(xck.CokrigeError, match="damaged"):
            xck.Trend.from_json(text)
    with pytest.raises(xck.CokrigeError, match="upgrade"):
        xck.Trend.from_json(changed("version", to=2))


@pytest.mark.parametrize(
    ("primary", "call", "message"),
    [
        (CLAY, {"covariates": [DEM]}, r"\['rock', 'wet'\] are missing"),
        (CLAY, {"covariates": LAYERS | {"more": DEM}}, r"doesn't know \['more'\]"),
        (CLAY, {"categorical": "wet"}, "took it for a number"),
        (CLAY, {"transform": "log"}, "fitted with transform=None"),
        (CLAY.rename("silt"), {}, "describes 'clay'"),
        (CLAY.assign_coords(z=CLAY.x), {"target": DEM.expand_dims(z=[1.0])}, "other coordinates"),
    ],
)
def test_it_is_refused_for_another_job(fixed, primary, call, message):
    with pytest.raises(xck.CokrigeError, match=message):
        primary.cokrige(**fixed | call)


def test_a_regressor_leaves_residuals_that_it_never_saw():
    neighbors = pytest.importorskip("sklearn.neighbors")
    given = neighbors.KNeighborsRegressor(1)  # It reproduces its samples.
    trend, test = CLAY.cokrige.fit_trend(**CALL, trend=given), survey(400, seed=2)
    found = CLAY.cokrige(covariates=LAYERS, trend=trend, target=test).compute()
    assert 0.8 < (abs(found.estimate - test) < 1.645 * found.variance**0.5).mean() < 0.97
    assert not hasattr(given, "n_samples_fit_")
    with pytest.raises(xck.CokrigeError, match="only pickle"):
        trend.to_json()
    with pytest.raises(xck.CokrigeError, match="predicts classes"):
        CLAY.cokrige(**CALL, trend=neighbors.KNeighborsClassifier())


def test_an_unseeded_forest_is_one_job():
    forest = pytest.importorskip("sklearn.ensemble").RandomForestRegressor(3)
    first, second = (own.cokrige(**CALL, trend=forest, model=MODEL) for own in (CLAY, CLAY[::-1]))
    assert first.estimate.data.name == second.estimate.data.name


@pytest.mark.slow
@pytest.mark.parametrize("given", [False, True])
def test_validation_is_a_map_from_the_other_folds(given, trend):
    folds = np.arange(90) % 2
    call = {"covariates": LAYERS, "trend": trend} if given else CALL
    found = CLAY.cokrige.cross_validate(**call, folds=folds)
    expected = CLAY[1::2].cokrige(**CALL, target=CLAY[::2]).compute()
    for name in ("estimate", "variance", "status"):
        np.testing.assert_allclose(found[name][::2], expected[name], rtol=1e-9)


@pytest.mark.slow
def test_there_are_ten_folds_by_default():
    found = CLAY.cokrige.cross_validate(**CALL, trend="linear", model=MODEL)
    assert np.bincount(found.fold).tolist() == [9] * 10


@pytest.mark.slow
def test_compare_scores_the_covariates_against_doing_without():
    folds, only = np.arange(90) % 3, {"methods": "ordinary", "searches": "auto"}
    table = CLAY.cokrige.compare(**CALL, folds=folds, **only).rmse.droplevel("search")
    assert list(table.sort_values().index[:1]) == ["ordinary"]
    assert table["linear trend"] < table["kriging alone"]
    design = np.column_stack([at(LAYERS[name], CLAY) for name in ("dem", "wet", "rock")])
    design = np.column_stack([design[:, :2], design[:, 2:] == range(3)])
    for name, columns in (("regression", design), ("mean", np.ones((90, 1)))):
        errors = [
            columns[folds == k] @ np.linalg.lstsq(columns[folds != k], CLAY.values[folds != k])[0]
            - CLAY.values[folds == k]
            for k in range(3)
        ]
        assert table[name] == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=1e-9)
