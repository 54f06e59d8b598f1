"""The probabilities of classes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcokrige as xck
from tests.shares.cases import CELLS, SHAPE, coords_of, dem, kriged, soils

LABELS = ["clay", "marl", "peat", "sandy loam"]
SMOOTH = xck.Model([(xck.Nugget(), 0.01), (xck.Cubic(60), 0.2)])
MODELS = {"clay": SHAPE, "marl": SHAPE, "peat": SMOOTH, "sandy loam": SMOOTH}


def by_hand(soil, targets):
    rows = [((soil.values == label) * 1.0)[None] for label in LABELS]
    pairs = zip(MODELS.values(), rows, strict=True)
    raw = np.vstack([kriged(model, coords_of(soil), row, targets)[0] for model, row in pairs])
    return raw.clip(0, 1) / raw.clip(0, 1).sum(axis=0), raw


def linked(sign):
    """The secondary comes first, and has a shape of its own."""
    shared = xck.Model.intrinsic(SHAPE, [[1.0, 0.3 * sign], [0.3 * sign, 0.2]]).structures
    return xck.Model([*shared, (xck.Spherical(30), [[1, 0], [0, 0]])], ("dem", "soil"))


def test_probabilities_are_kriged_indicators_under_any_tiling():
    expected, raw = by_hand(soils(), coords_of(CELLS))
    assert raw.min() < -0.01
    result = soils().cokrige.probabilities(target=CELLS, model=MODELS, chunks=3)
    assert all(array.chunks for array in result.values())
    assert result.category.values.tolist() == LABELS
    result = result.compute()
    np.testing.assert_allclose(result.probability.values.reshape(4, -1), expected, atol=1e-9)
    np.testing.assert_array_equal(result.most_likely.values.ravel(), expected.argmax(axis=0))
    assert result.most_likely.flag_meanings == "clay marl peat sandy_loam"


def test_a_secondary_speaks_for_one_class_and_against_another():
    models = {"clay": linked(1), "peat": linked(-1), "sandy loam": linked(0)}
    raster, soil = dem(10).where(lambda own: own.x > 10), soils()
    result = soil.cokrige.probabilities(raster, model=models).compute()
    raw = [(soil == label).cokrige(raster, model=own).estimate for label, own in models.items()]
    raw.insert(1, (soil == "marl").cokrige(target=raster, model=SHAPE).estimate)
    raw = np.clip(raw, 0, 1)
    np.testing.assert_allclose(result.probability, raw / raw.sum(axis=0), atol=1e-8)
    assert (result.most_likely.isnull() == raster.isnull()).all()
    assert (result.status == raster.isnull()).all()


def test_every_spelling_of_the_classes_gives_the_same_map():
    soil = soils()
    soil[[1, 2]] = [None, " "]
    expected = soil.drop_isel(sample=[1, 2]).cokrige.probabilities(target=CELLS, model=SHAPE)
    order = LABELS[::-1]
    known = pd.Categorical([own if own in order else None for own in soil.values], [*order, "bog"])
    numbers = soil.copy(data=np.where(known.codes < 0, -1, 40 - 10 * known.codes))
    numbers.attrs["_FillValue"] = -1
    flagged = numbers.assign_attrs(flag_values=[10, 20, 30, 40], flag_meanings="c m p s")
    table = pd.DataFrame({"soil": known, "x": soil.x, "y": soil.y})
    categorical = xr.Dataset.from_dataframe(table).set_coords(["x", "y"]).soil
    best = expected.most_likely.values
    for given, labels, codes in [
        (soil, LABELS, best),
        (numbers, [10, 20, 30, 40], 10 + 10 * best),
        (flagged, list("cmps"), 10 + 10 * best),
        (categorical, LABELS, 3 - best),
    ]:
        result = given.cokrige.probabilities(target=CELLS, model=SHAPE).compute()
        np.testing.assert_allclose(result.probability.sel(category=labels), expected.probability)
        np.testing.assert_array_equal(result.most_likely, codes)


def test_validation_and_its_baselines_do_without_each_fold():
    soil, folds = soils(), np.arange(40) % 3
    truth, places = soil.values == np.array(LABELS)[:, None], coords_of(soil)
    expected = np.empty((3, 4, 40))
    for fold in range(3):
        held, rest = folds == fold, folds != fold
        nearest = np.linalg.norm(places[held, None] - places[rest], axis=2).argmin(axis=1)
        expected[0][:, held] = by_hand(soil[rest], places[held])[0]
        expected[1][:, held] = truth[:, rest][:, nearest]
        expected[2][:, held] = truth[:, rest].mean(axis=1, keepdims=True)
    brier = ((expected - truth) ** 2).sum(axis=1)

    cv = soil.cokrige.cross_validate(folds=folds, model=MODELS)
    np.testing.assert_allclose(cv.brier, brier[0], atol=1e-8)
    np.testing.assert_array_equal(cv.observed, truth.argmax(axis=0))
    table = soil.cokrige.compare(folds=folds, model=MODELS)
    assert table.index.get_level_values(0).tolist() == ["ordinary", "nearest sample", "shares"]
    np.testing.assert_allclose(table.brier, brier.mean(axis=1))
    assert table.accuracy.iloc[0] == (cv.observed == cv.most_likely).mean()


@pytest.mark.slow
def test_a_map_is_written_resumed_and_exported(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    result = soils().cokrige.probabilities(target=CELLS, model=SHAPE, chunks=3)
    xck.write(result, tmp_path / "soil.zarr")
    models = xck.Models.from_json(result.attrs["model"])
    again = soils().cokrige.probabilities(target=CELLS, model=models, chunks=3)
    xck.write(again, tmp_path / "soil.zarr", resume=True)
    other = soils().cokrige.probabilities(target=CELLS, model=MODELS, chunks=3)
    with pytest.raises(xck.CokrigeError, match="model"):
        xck.write(other, tmp_path / "soil.zarr", resume=True)
    xr.testing.assert_equal(stored := xck.open_result(tmp_path / "soil.zarr"), result)
    xck.write_geotiff(stored, tmp_path / "soil.tif")
    with rasterio.open(tmp_path / "soil.tif") as file:
        assert file.descriptions[3:5] == ("probability[category=sandy loam]", "most_likely")
        np.testing.assert_array_equal(file.read(5)[::-1], result.most_likely)


@pytest.mark.slow
def test_covariates_beat_kriging_alone_although_a_fold_holds_a_whole_class():
    soil = soils(60)
    soil[1:5] = "marl"
    soil = soil.where(soil != "sandy loam", "clay")
    folds = np.where(soil == "marl", 0, np.arange(60) % 2)
    table = soil.cokrige.compare(covariates=dem(), trend="linear", folds=folds, model=SHAPE)
    assert table.brier.idxmin() == ("ordinary", "auto")
    assert set(table.samples) == {60}


@pytest.mark.slow
def test_plots():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    numbers = soils().copy(data=10 * np.searchsorted(LABELS, soils().values))
    result = numbers.cokrige.probabilities(target=CELLS, model=SHAPE).compute()
    cells, dots = xck.plot.probabilities(result, numbers).axes[0].collections
    np.testing.assert_array_equal(cells.get_array(), result.most_likely / 10)
    np.testing.assert_array_equal(dots.get_array(), numbers / 10)
    cv = numbers.cokrige.cross_validate(categorical="soil", model=SHAPE)
    figure = xck.plot.cross_validation(cv)
    counts = [int(text.get_text()) for text in figure.axes[0].texts]
    assert (
        counts
        == cv[["observed", "most_likely"]]
        .to_pandas()
        .value_counts(["observed", "most_likely"])
        .sort_index()
        .tolist()
    )
    pyplot.close("all")


def test_an_indicator_is_simulated_as_zeros_and_ones_or_with_a_warning():
    peat, options = soils() == "peat", {"target": CELLS, "model": SHAPE, "seed": 0, "modes": 16}
    with pytest.warns(xck.CokrigeWarning, match="neither classes nor probabilities"):
        peat.cokrige.simulate(**options)
    maps = peat.cokrige.simulate(realizations=5, transform="normal-score", **options)
    assert np.unique(maps).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda soil: soil.where(soil == "peat"), {}, "All samples of 'soil' are 'peat'"),
        (lambda soil: soil.x.rename("east"), {}, "40 different values"),
        (lambda soil: soil.to_dataset(), {}, "this is a Dataset"),
        (lambda soil: soil, {"model": {"Peat": SHAPE}}, "the classes are"),
        (lambda soil: soil, {"method": "simple"}, "shares are estimated"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(xck.CokrigeError, match=message):
        change(soils()).cokrige.probabilities(target=CELLS, **options)


def test_what_concerns_all_classes_is_said_once():
    soil = soils()
    soil[1] = "Peat"
    with pytest.warns(xck.CokrigeWarning) as caught:
        xr.concat([soil, soil[:1]], "sample").cokrige.probabilities(target=CELLS, model=SHAPE)
    assert len(caught) == 2
    assert "'Peat' and 'peat'" in str(caught[0].message)
