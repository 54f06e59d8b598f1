"""A cell's value depends on the data alone."""

from functools import cache

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases
from tests.dense import Dense, assert_matches
from tests.laws import surveys

KINDS = ["clustered", "coarse", "gridded", "utm"]
SHAPES = ["nearest", "ellipse", "sectors"]

# The collocated search has no use for the point secondary, except where that is on a target.
pytestmark = pytest.mark.filterwarnings("ignore:The secondary 'c' is left unused")


@cache
def survey_of(kind, *size):
    return getattr(surveys, kind)(*size)


def shuffled(survey, seed=0):
    """The same data in another order, with the axes reversed and swapped."""
    rng, back = np.random.default_rng(seed), slice(None, None, -1)
    return survey.changed(
        primary=survey.primary[rng.permutation(survey.primary.size)],
        other=survey.other[rng.permutation(survey.other.size)],
        raster=survey.raster.isel(x=back, y=back).transpose("x", "y"),
        target=survey.target.isel(y=back).transpose("x", "y"),
    )


def aligned(result, expected):
    return result.compute().sel(x=expected.x, y=expected.y).transpose(..., "y", "x")


@cases.one_in(
    4,
    {
        "strategy": surveys.MOVING,
        "kind,shape": [
            *((kind, "nearest") for kind in KINDS),
            *(("utm", shape) for shape in SHAPES[1:]),
            ("clustered", "ellipse"),
            ("coarse", "sectors"),
        ],
    },
)
def test_tiles_windows_and_order(kind, strategy, shape):
    survey = survey_of(kind)
    search = survey.search(strategy, shape)
    expected = survey.cokrige(search, chunks=-1).compute()
    assert expected.estimate.count() > 10

    other = shuffled(survey)
    other = other.changed(raster=other.raster.chunk(survey.raster.sizes["x"] // 3))
    cases.assert_same(aligned(other.cokrige(search, chunks={"x": 8, "y": 7}), expected), expected)

    window = {"x": slice(5, 14, 4), "y": slice(4, 13, 8)}
    with surveys.buckets_of(10):
        cells = survey.cokrige(search, target=survey.target[window], chunks=1)
    cases.assert_same(cells.compute(), expected[window])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "strategy"), [("clustered", "auto"), ("clustered", "isotopic"), ("coarse", "combined")]
)
def test_halos_hold_what_a_search_of_all_samples_finds(kind, strategy):
    survey = survey_of(kind, 5100)
    search, (x, y) = survey.search(strategy), cases.coords_of(survey.primary)[0]
    target = cases.points([(x + 0.3, y), (183, 211)], [0, 0], "target")
    survey = survey.changed(raster=survey.raster.chunk(survey.raster.sizes["x"] // 4))
    result = survey.cokrige(search, target=target, chunks=1).compute()
    variables = [variable.compute() for variable in survey.variables]
    assert_matches(result, Dense(variables, survey.model, search, "standardized"))


@cases.one_in(2, {"strategy": surveys.MOVING, "shape": SHAPES})
def test_a_decimetre_grid_at_utm_offsets_has_the_ties_of_whole_numbers(strategy, shape):
    """Its coordinates are rounded to 1e-9 m, which is 1e-8 of a step; another tie costs 1e-2."""
    whole, far = (
        survey.cokrige(survey.search(strategy, shape)).compute()
        for survey in (survey_of("gridded"), survey_of("utm"))
    )
    for name in ("status", "n_neighbors", "estimate", "variance"):
        np.testing.assert_allclose(far[name], whole[name], rtol=0, atol=1e-6)


@pytest.mark.slow
@cases.one_in(2, {"strategy": ["unique", "auto", "combined"], "kind": ["coarse", "gridded", "utm"]})
def test_searches_that_take_all_samples(kind, strategy):
    survey = survey_of(kind, 90)
    search = xck.Search(strategy, (None, 4, None)) if strategy == "combined" else strategy
    survey = survey.changed(target=survey.target[:8, :7])
    expected = survey.cokrige(search, "ordinary", chunks=-1).compute()
    for chunks in (1, 3):
        result = shuffled(survey).cokrige(search, "ordinary", chunks=chunks)
        cases.assert_same(aligned(result, expected), expected)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["unique", "multicollocated"])
def test_a_factor_that_tiles_share(strategy):
    survey = survey_of("coarse", 900)
    search = xck.Search(strategy, None)
    survey = survey.changed(
        target=survey.target[2:6, 2:6] if strategy == "unique" else survey.raster
    )
    result = survey.cokrige(search, "ordinary", chunks=2).compute()
    cases.assert_same(result, survey.cokrige(search, "ordinary", chunks=-1).compute())
    assert_matches(result.isel(x=[3], y=[2]), Dense(survey.variables, survey.model, search))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"drift": "quadratic"},
        {"drift": "external"},
        {"block": True},
        {"error_variance": 0.2},
        {"transform": {"a": "normal-score", "b": "normal-score"}, "quantiles": 0.2},
    ],
    ids=lambda options: str(*[*options.items()][:1]),
)
def test_other_options(options):
    survey = survey_of("coarse")
    if options.get("drift") == "external":
        axes = [np.arange(-1, 403, 3.0)] * 2
        options = {"drift": cases.raster(np.random.default_rng(0), axes, "height").chunk(25)}
    search = xck.Search("auto", 20)
    expected = survey.cokrige(search, "ordinary", chunks=-1, **options).compute()
    result = shuffled(survey).cokrige(search, "ordinary", chunks=4, **options)
    assert expected.estimate.count() > 300
    cases.assert_same(aligned(result, expected), expected)


@pytest.mark.parametrize("strategy", surveys.MOVING)
def test_a_volume(strategy):
    rng, extent = np.random.default_rng(4), (300, 300, 40)
    primary = cases.scattered(rng, 6000, "a", extent)
    raster = cases.raster(rng, [np.arange(0, side, 10.0) for side in extent], "b", holes=0.2)
    target = cases.raster(rng, [np.linspace(-5, side, 6) for side in extent], "target")
    search = xck.Search(strategy, 8, radius=(90, 40, 10), angles=(120, -20, 35))
    options = {"model": cases.lmc(2, 3), "search": search, "method": "standardized"}
    expected = primary.cokrige(raster, target=target, **options).compute()
    turned = raster.isel(z=slice(None, None, -1)).transpose("x", "z", "y").chunk(11)
    result = primary[::-1].cokrige(
        turned, target=target.transpose("y", "x", "z"), chunks=2, **options
    )
    cases.assert_same(result.compute().transpose("z", "y", "x"), expected)


@cases.one_in(2, {"strategy": surveys.MOVING, "kind": ["clustered", "utm"]})
def test_points_get_the_values_of_cells(kind, strategy):
    survey = survey_of(kind)
    search = survey.search(strategy)
    cells = survey.cokrige(search).compute().stack(sample=("y", "x")).reset_index("sample")
    cells = cells.isel(sample=np.random.default_rng(0).permutation(cells.sizes["sample"]))
    cases.assert_same(survey.cokrige(search, target=cells, chunks=130).compute(), cells)


@pytest.mark.filterwarnings("ignore:Increasing number of chunks")
@pytest.mark.parametrize("strategy", ["multiple", "multicollocated", "single"])
def test_points_scattered_over_a_large_lazy_raster(strategy):
    rng, side = np.random.default_rng(5), 16_000
    along = da.arange(side, chunks=400, dtype=float)
    coords = {"y": np.arange(side) + 0.5, "x": np.arange(side) + 0.5}
    raster = xr.DataArray(da.sin(along / 7) + da.cos(along[:, None] / 5), coords, name="b")
    places = rng.uniform(50, side - 50, (12, 2))
    near = np.repeat(places, 10, axis=0) + rng.uniform(-6, 6, (120, 2))
    primary = cases.points(near, rng.normal(size=120), "a")
    model, search = cases.lmc(2), xck.Search(strategy, 8)
    options = {"model": model, "search": search, "method": "simple", "means": [0, 0]}
    target = cases.points(places, np.zeros(12), "target")
    result = primary.cokrige(raster, target=target, **options).compute()
    for i, (x, y) in enumerate(places):
        local = raster.sel(x=slice(x - 9, x + 9), y=slice(y - 9, y + 9)).compute()
        dense = Dense([primary, local], model, search, "simple", means=[0, 0])
        assert_matches(result.isel(sample=[i]), dense)


@pytest.mark.parametrize("strategy", ["multiple", "single", "combined"])
def test_nodata_pushes_the_nearest_nodes_up_to_32_cells_away(strategy):
    rng = np.random.default_rng(6)
    raster = cases.raster(rng, [np.arange(120), np.arange(70)], "b")
    raster[:, 12:105] = np.nan
    primary = cases.scattered(rng, 6, "a", (10, 70))
    target = cases.raster(rng, [[43, 44, 60, 72, 73, 151, 152], [-33, -32, 35]], "target")
    model, search = cases.lmc(2, scale=3), xck.Search(strategy, 5)
    options = {"model": model, "search": search, "method": "simple", "means": [5, -2]}
    dense = Dense([primary, raster], model, search, "simple", means=[5, -2])
    whole = primary.cokrige(raster, target=target, **options).compute()
    assert_matches(whole, dense)
    cells = primary.cokrige(raster.chunk(9), target=target, chunks=1, **options)
    cases.assert_same(cells.compute(), whole)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scheduler", ["threads", pytest.param("processes", marks=pytest.mark.slow)]
)
def test_schedulers(scheduler):
    survey = survey_of("clustered")
    survey = survey.changed(raster=survey.raster.chunk(70))
    result = survey.cokrige("combined", chunks=5, transform="normal-score", thresholds=5)
    found = result.compute(scheduler=scheduler, num_workers=2)
    xr.testing.assert_identical(found, result.compute(scheduler="sync"))


@pytest.mark.parametrize("method", ["ordinary", "standardized"])
@pytest.mark.parametrize("strategy", ["combined", "unique"])
def test_units_do_not_matter(method, strategy):
    survey = survey_of("coarse", 90)
    factors = np.array([1e-7, 1e6, -3])
    model = xck.Model([(s, np.outer(factors, factors) * b) for s, b in survey.model.structures])
    if method == "standardized":  # Standardizing knows no sign.
        factors = np.abs(factors)
        model = xck.Model([(s, np.outer(factors, factors) * b) for s, b in survey.model.structures])
    scaled = [(v + 1000) * f for v, f in zip(survey.variables, factors, strict=True)]
    found = surveys.Survey(*scaled, survey.target).cokrige(strategy, method, model=model).compute()
    expected = survey.cokrige(strategy, method).compute()
    np.testing.assert_allclose(found.estimate / 1e-7 - 1000, expected.estimate, rtol=0, atol=1e-9)
    np.testing.assert_allclose(found.variance / 1e-14, expected.variance, rtol=0, atol=1e-9)
