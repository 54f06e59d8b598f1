"""Folds, z-scores, labels and refusals."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtri
from scipy.stats import rankdata

import xcokrige as xck
from tests import cases
from tests.validation.by_hand import check, remove_and_map
from xcokrige._graph import inputs, validation


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    zinc = cases.scattered(rng, 30, "zinc")
    dem = cases.raster(rng, (np.arange(5, 100, 10), np.arange(5, 80, 10)), "dem", holes=0.1)
    return zinc, dem, cases.partly_at(rng, zinc, 20, 6, "lead")


@cases.one_in(2, {"strategy": cases.SEARCHES, "keep": [False, True], "graphs": [1, 32]})
@pytest.mark.filterwarnings("ignore:The secondary .* is left unused")
def test_folds_equal_removing_each_fold(data, strategy, keep, graphs, monkeypatch):
    monkeypatch.setattr(validation, "_GRAPHS", graphs)
    monkeypatch.setattr(validation, "_TARGETS", 15)
    monkeypatch.setattr(inputs, "_BUCKET", 1)
    zinc, dem, lead = data
    labels = np.array(["west", "middle", "east"])[(zinc.x.values // 34).astype(int)]
    search = xck.Search(strategy, None if strategy == "unique" else 3)
    check(zinc, [dem, lead], search, keep, labels, model=cases.lmc(3), method="standardized")


def test_a_number_of_folds_is_even_and_ignores_the_order(data):
    zinc, dem, _ = data
    cv = zinc.cokrige.cross_validate(dem, model=cases.lmc(2), folds=4)
    assert sorted(np.bincount(cv.fold)) == [7, 7, 8, 8]
    labelled = check(zinc, [dem], labels=cv.fold.values, model=cases.lmc(2))
    xr.testing.assert_allclose(cv.estimate, labelled.estimate)
    order = np.random.default_rng(1).permutation(30)
    shuffled = zinc[order].cokrige.cross_validate(dem, model=cases.lmc(2), folds=4)
    xr.testing.assert_identical(shuffled, cv.isel(sample=order))


def test_as_many_folds_as_samples_leave_one_out(data):
    zinc, dem, _ = data
    cv = zinc.cokrige.cross_validate(dem, model=cases.lmc(2), folds=30).drop_vars("fold")
    xr.testing.assert_identical(cv, zinc.cokrige.cross_validate(dem, model=cases.lmc(2)))


def test_the_zscore_counts_measurement_error(data):
    zinc, errors = data[0], np.linspace(0, 2, 30)
    cv = zinc.cokrige.cross_validate(model=cases.lmc(1), error_variance=errors)
    np.testing.assert_array_equal(cv.observed, zinc)
    np.testing.assert_allclose(cv.zscore, (zinc - cv.estimate) / np.sqrt(cv.variance + errors))


@pytest.mark.parametrize("search", ["unique", xck.Search("multiple", 6)], ids=["all", "moving"])
@pytest.mark.parametrize("transform", ["log", "normal-score"])
def test_transforms_score_in_transformed_units(data, transform, search):
    zinc, model = data[0][:12], cases.lmc(1)
    scores = np.log(zinc) if transform == "log" else ndtri((rankdata(zinc) - 0.5) / 12)
    scores = zinc.copy(data=scores)
    plain = remove_and_map(scores, [], np.arange(12), model=model, search=search)
    cv = zinc.cokrige.cross_validate(model=model, transform=transform, search=search)
    np.testing.assert_array_equal(cv.observed, zinc)
    np.testing.assert_allclose(cv.zscore, (scores - plain.estimate) / plain.variance**0.5, 1e-9)


@pytest.mark.parametrize("search", ["unique", xck.Search("multiple", 6)], ids=["all", "moving"])
def test_normal_scores_come_back_through_the_table_of_all_samples(data, search, monkeypatch):
    from xcokrige._core.job.transforms import NormalScore

    zinc = data[0][:12]
    table = NormalScore.of(zinc.values[None])
    monkeypatch.setattr(NormalScore, "of", lambda *_: table)
    check(zinc, [], search, model=cases.lmc(1), transform="normal-score")


def test_zscores_are_standard_under_the_true_model():
    rng = np.random.default_rng(2)
    places, model = rng.uniform(0, 600, (900, 2)), cases.lmc(1)
    covariance = model.covariance(places[:, None] - places, vectors=True)[..., 0, 0]
    zinc = cases.points(places, np.linalg.cholesky(covariance) @ rng.normal(size=900), "zinc")
    for options in ({}, {"search": "multiple"}, {"folds": 5}):
        z = zinc.cokrige.cross_validate(model=model, **options).zscore
        assert float((z**2).mean()) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("folds", [None, 3])
def test_duplicates_leave_together(data, folds):
    zinc = data[0]
    twice = xr.concat([zinc, zinc[:2] + 1], "sample")
    merged = zinc + 0.5 * (np.arange(30) < 2)
    with pytest.warns(xck.CokrigeWarning, match="duplicate"):
        cv = twice.cokrige.cross_validate(model=cases.lmc(1), folds=folds)
    expected = merged.cokrige.cross_validate(model=cases.lmc(1), folds=folds)
    np.testing.assert_allclose(cv.estimate, expected.estimate[[*range(30), 0, 1]])
    np.testing.assert_array_equal(cv.observed, twice)
    with pytest.warns(xck.CokrigeWarning), pytest.raises(xck.CokrigeError, match="is one fold"):
        twice.cokrige.cross_validate(
            model=cases.lmc(1), folds=np.arange(32) % 30 % 2 + (np.arange(32) == 30)
        )


def test_labels_and_unmeasured_samples_are_kept(data):
    zinc = data[0].rename(sample="well").assign_coords(well=[f"w{i}" for i in range(30)])
    zinc = zinc.where(zinc.well != "w3").assign_attrs(units="ppm")
    labels = xr.DataArray(np.arange(30) % 3.0, {"well": zinc.well.values}).where(zinc.notnull())
    cv = zinc.cokrige.cross_validate(model=cases.lmc(1), folds=labels[::-1])
    xr.testing.assert_equal(cv.observed, zinc)
    assert cv.estimate.isnull().values.tolist() == [i == 3 for i in range(30)]
    assert (cv.estimate.units, cv.variance.units) == ("ppm", "(ppm)^2")
    same = zinc.cokrige.cross_validate(model=cases.lmc(1), folds=np.arange(30) % 3)
    xr.testing.assert_identical(cv, same)


def test_a_raster_of_samples(data):
    dem = data[1]
    cv = dem.cokrige.cross_validate(model=cases.lmc(1))
    listed = cases.points(cases.coords_of(cv), cv.observed, "dem")
    assert cv.sizes["sample"] == dem.count()
    np.testing.assert_allclose(
        cv.estimate, listed.cokrige.cross_validate(model=cases.lmc(1)).estimate
    )


def test_a_lone_sample_has_no_estimate(data):
    cv = data[0][:1].cokrige.cross_validate(model=cases.lmc(1))
    assert cv.status.item() == 2
    assert np.isnan(cv.zscore.item())


def test_a_held_out_collocated_secondary_is_reported(data):
    zinc, _, lead = data
    options = {"model": cases.lmc(2), "method": "standardized", "search": "collocated"}
    with pytest.warns(xck.CokrigeWarning, match="keep_secondary=True"):
        zinc.cokrige.cross_validate(lead, **options)
    kept = zinc.cokrige.cross_validate(lead, keep_secondary=True, **options)
    assert kept.status.values.tolist() == [0] * 20 + [3] * 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"folds": bad}, "at least 2") for bad in (1, 0, -3, 2.5, True, "five")),
        ({"folds": 31}, "exceeds the 30"),
        ({"folds": [0, 1]}, "30 samples"),
        ({"folds": [7] * 30}, "at least two"),
        ({"folds": [None, *range(29)]}, "no label for 1"),
        ({"keep_secondary": "no"}, "keep_secondary"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(xck.CokrigeError, match=message):
        data[0].cokrige.cross_validate(model=cases.lmc(1), **options)


def test_compare_refuses_a_dataset_with_the_remedy(data):
    both = xr.Dataset({"zinc": data[0], "lead": data[0] ** 2})
    with pytest.raises(xck.CokrigeError, match=r"ds\['zinc'\], with ds\[\['lead'\]\]"):
        both.cokrige.compare()


@pytest.mark.slow
def test_keeping_lead_flatters_meuse_zinc(shared_data):
    meuse = xck.read_samples(shared_data / "meuse.csv")
    model = meuse.zinc.cokrige.fit(meuse.lead)
    honest, kept = (
        meuse.zinc.cokrige.cross_validate(meuse.lead, model=model, keep_secondary=keep)
        for keep in (False, True)
    )
    rmse = [float(((cv.estimate - cv.observed) ** 2).mean()) ** 0.5 for cv in (honest, kept)]
    assert 2.3 < rmse[0] / rmse[1] < 3.7
