"""Cross-validation of distributions, Datasets, spatial blocks and refitted folds, against maps."""

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import xcokrige as xck
from tests import cases

RNG = np.random.default_rng(0)
ZINC = np.exp((cases.scattered(RNG, 24, "zinc") - 5) / 2)
DEM = cases.raster(RNG, (np.arange(5, 100, 10), np.arange(5, 80, 10)), "dem")
SOIL = xr.Dataset({"zinc": ZINC, "lead": (ZINC + RNG.random(24)).where(np.arange(24) % 5 > 0)})
SOIL["zinc"] = SOIL.zinc.where(np.arange(24) != 1)
OUTPUTS = ["estimate", "variance", "status", "quantiles", "exceedance"]
ASKED = {"quantiles": [0.1, 0.7], "thresholds": 1.2}


def assert_same(found, expected):
    for name in OUTPUTS:
        np.testing.assert_allclose(found[name].squeeze(), expected[name].squeeze(), 1e-8, 1e-10)


@pytest.mark.parametrize("transform", [None, "log"])
@pytest.mark.parametrize(
    "search", ["multicollocated", xck.Search("multicollocated", None)], ids=str
)
def test_quantiles_thresholds_and_crps_are_those_of_the_map_without_the_sample(transform, search):
    options = {"model": cases.lmc(2), "transform": transform, "search": search} | ASKED
    cv = ZINC.cokrige.cross_validate(DEM, **options)
    for i in (0, 9):
        others = ZINC.drop_isel(sample=i)
        assert_same(cv.isel(sample=i), others.cokrige(DEM, target=ZINC[[i]], **options))
        scores = np.log(others) if transform else others
        normal = scores.cokrige(DEM, target=ZINC[[i]], model=cases.lmc(2), search=search).compute()
        mean, deviation, seen = (
            normal.estimate.item(),
            normal.variance.item() ** 0.5,
            ZINC[i].item(),
        )
        law = (
            stats.lognorm(deviation, scale=np.exp(mean))
            if transform
            else stats.norm(mean, deviation)
        )
        below = integrate.quad(lambda z, law=law: law.cdf(z) ** 2, law.ppf(1e-9), seen)[0]
        above = integrate.quad(lambda z, law=law: law.sf(z) ** 2, seen, np.inf)[0]
        assert cv.crps[i] == pytest.approx(below + above, rel=5e-4 if transform else 1e-7)


@pytest.mark.parametrize("raster", [None, DEM], ids=["points", "raster"])
@pytest.mark.parametrize("keep", [False, True])
@pytest.mark.parametrize("folds", [None, 3])
def test_a_dataset_is_scored_as_it_is_mapped(raster, keep, folds):
    search = xck.Search("multiple" if raster is None else "multicollocated", 8)
    options = {"model": cases.lmc(2 + (raster is not None)), "search": search} | ASKED
    cv = SOIL.cokrige.cross_validate(raster, folds, keep, **options)
    assert cv.quantiles.dims == ("variable", "quantile", "sample")
    np.testing.assert_array_equal(cv.observed, SOIL.to_dataarray())
    np.testing.assert_array_equal(cv.crps.isnull(), cv.observed.isnull())
    for name, i in ("zinc", 5), ("zinc", 7), ("lead", 1), ("lead", 7):
        stays = (
            cv.fold != cv.fold[i].item()
            if folds
            else xr.DataArray(np.arange(24) != i, dims="sample")
        )
        rest = SOIL.assign({name: SOIL[name].where(stays)}) if keep else SOIL.where(stays)
        expected = rest.cokrige(raster, target=ZINC[[i]], **options)
        assert_same(cv.sel(variable=name).isel(sample=i), expected.sel(variable=name))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xcokrige.CokrigeWarning")
@pytest.mark.parametrize("transform", ["normal-score", "auto"])
def test_a_refitted_fold_is_the_default_map_of_the_others(transform):
    cv = ZINC.cokrige.cross_validate(folds=2, refit=True, transform=transform, **ASKED)
    for fold in range(2):
        own = (cv.fold == fold).values
        assert_same(
            cv.isel(sample=own), ZINC[~own].cokrige(target=ZINC[own], transform=transform, **ASKED)
        )
    table = ZINC.cokrige.compare(
        folds=2, refit=True, transform=transform, searches="auto", methods="ordinary"
    )
    assert table.rmse.iloc[0] == pytest.approx(
        np.sqrt(np.mean((cv.estimate - cv.observed) ** 2)).item()
    )


@pytest.mark.parametrize("size", [20, (50, 10)])
def test_blocks_leave_whole_in_even_folds_whatever_the_order(size):
    zinc = cases.scattered(np.random.default_rng(1), 400, "zinc")
    options = {"model": cases.lmc(1), "search": "multiple"}
    cv = zinc.cokrige.cross_validate(folds=xck.Blocks(size, 4), **options)
    width, height = np.resize(size, 2)
    block = (zinc.x // width * 100 + zinc.y // height).values
    assert len(set(zip(block, cv.fold.values, strict=True))) == len(set(block))
    assert np.ptp(np.bincount(cv.fold)) <= np.unique(block, return_counts=True)[1].max()
    assert cv.fold.max() == 3
    xr.testing.assert_allclose(
        cv.estimate, zinc.cokrige.cross_validate(folds=cv.fold, **options).estimate
    )
    turned = zinc[::-1].cokrige.cross_validate(folds=xck.Blocks(size, 4), **options)
    np.testing.assert_array_equal(turned.fold[::-1], cv.fold)


def test_blocks_on_the_sphere_are_in_kilometres():
    lon = np.arange(0.25, 8, 0.5)  # At 60° north a degree is 55.6 km.
    zinc = xr.DataArray(np.sin(lon), {"lon": ("s", lon), "lat": ("s", 0 * lon + 60)}, "s")
    model = xck.Model([(xck.Spherical(100), 1.0)])
    fold = zinc.cokrige.cross_validate(model=model, folds=xck.Blocks(111.2, 4)).fold
    assert np.ptp(fold.values.reshape(4, 4), axis=1).tolist() == [0] * 4
    assert len(np.unique(fold)) == 4


def test_a_wedge_leaves_with_its_parent_hole():
    x, z = np.r_[0, 0, 0, 0, 2, 4, 30, 30, 30], np.tile([0.0, -10, -20], 3)
    places = {"x": ("s", x), "y": ("s", 0 * x), "z": ("s", z)}
    copper, holes = xr.DataArray(np.arange(9.0), places, "s"), np.repeat(["A", "A-1", "B"], 3)
    model = xck.Model([(xck.Spherical(200), 1.0)])
    with pytest.warns(xck.CokrigeWarning) as said:
        found, expected = (
            copper.cokrige.cross_validate(model=model, folds=labels)
            for labels in (holes, holes == "B")
        )
    assert sum("2 folds and not 3" in str(warning.message) for warning in said) == 1
    xr.testing.assert_identical(found, expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda: {"folds": xck.Blocks(0)}, "positive distance"),
        (lambda: {"folds": xck.Blocks(10, 1)}, "at least 2"),
        (lambda: {"folds": xck.Blocks(1000)}, "lie in only 1 of"),
        (lambda: {"folds": xck.Blocks((10, 10, 10))}, "job is 2-D"),
        (lambda: {"refit": True, "model": cases.lmc(1)}, "leave out the one"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(xck.CokrigeError, match=message):
        ZINC.cokrige.cross_validate(**options())
