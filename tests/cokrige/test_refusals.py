"""Bad input is refused at the call, and doubtful input is warned of."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases
from tests.cokrige.test_laziness import no_compute
from xcokrige._core.job import limits

SIMPLE = {"method": "simple"}
OPTIONS = [
    ({"method": "ordinery"}, "Did you mean 'ordinary'"),
    ({"method": None}, "method=None"),
    ({"search": "colocated"}, "Did you mean 'collocated'"),
    ({"search": 16}, "search=16"),
    ({"search": "collocated"}, "standardized.*multicollocated"),
    ({"search": xck.Search("multiple", (1, 2, 3))}, "3 values, but there are 2 variables"),
    ({"search": xck.Search("multiple", {"a": 3})}, "one k for each"),
    ({"search": xck.Search("multiple", 4, min_neighbors=5)}, "exceeds neighbors=4"),
    ({"search": xck.Search(radius=(3, 2, 1))}, "doesn't fit a 2-D job"),
    ({"search": xck.Search(radius=(3, 2), angles=(0, 10, 0))}, "doesn't fit a 2-D job"),
    ({"duplicates": "first"}, "duplicates='first'"),
    ({"model": "spherical"}, "Model"),
    ({"model": xck.Spherical(10)}, "Model"),
    ({"model": cases.lmc(3)}, "describes 3"),
    ({"model": cases.lmc(2, 3)}, "has 3 ranges"),
    ({"model": xck.Model(cases.lmc(2).structures, variables=("a", "dem"))}, "dem"),
    (SIMPLE, "needs means"),
    ({"means": [1, 2]}, "would ignore those given"),
    *(
        (SIMPLE | {"means": means}, "one finite number for each")
        for means in (1, [1, np.nan], {"a": 1}, "ab", [[1, 2]], ["1", "2"], [True, False])
    ),
    ({"drift": "cubic"}, "drift='cubic'"),
    ({"drift": 1}, "drift"),
    ({"drift": "linear", "method": "standardized"}, "use method='ordinary'"),
    ({"transform": "root"}, "transform='root'"),
    ({"transform": np.log}, "transform="),
    ({"transform": np.array(["log", "log"])}, "transform="),
    ({"transform": {"zinc": "log"}}, "zinc"),
    ({"discretization": 4}, "give block=True"),
    *(({"block": 5, "discretization": n}, "discretization=") for n in (0, 2.5, (1, 2, 3), 65, "4")),
    ({"drift": ["linear", "quadratic"]}, "only the highest"),
    ({"drift": ["liner"]}, "Did you mean 'linear'"),
    *(({"quantiles": q}, "between 0 and 1") for q in (0, 1, 95, [], "median", np.nan, [[0.5]])),
    ({"quantiles": [0.5, 0.5]}, "twice"),
    *(({"thresholds": t}, "finite numbers") for t in (np.inf, "high", True, [1, [2]])),
    *(({"error_variance": e}, "error_variance") for e in (-1, np.nan, np.inf, [1, 2], "low")),
    *(({"block": b}, "block=") for b in (0, -1, (1, 2, 3), "cell", np.inf)),
    *(({"mask": m}, "mask") for m in (np.ones((3, 3), bool), np.ones((20, 25)) / 2, "land")),
    ({"mask": [[True], [True, False]]}, "ragged"),
    *(
        ({"chunks": c}, "chunks")
        for c in (0, 2.5, True, "big", {"time": 1}, (1, 2, 3), {"x": (1, 2)}, np.zeros((2, 2)))
    ),
    *(({"dtype": d}, "dtype=") for d in ("int16", "float16", "real", {"names": 1}, (float, -1))),
    ({"diagnostics": "no"}, "True or False"),
    ({"coords": ("E", "N")}, "'E'"),
    ({"target": (0, 0, 10, 10)}, "target"),
    ({"combinations": {"sum": {"a": 1}}}, "call it on a Dataset"),
]


@pytest.fixture(autouse=True)
def _nothing_is_computed():
    with dask.config.set(scheduler=no_compute):
        yield


@pytest.mark.parametrize(("options", "message"), OPTIONS, ids=[next(iter(o)) for o, _ in OPTIONS])
@pytest.mark.parametrize("fitted", [False, True], ids=["given", "before a fit"])
def test_options(samples, raster, model, options, message, fitted):
    """A fit would read the raster: a mistake must not have to wait for it."""
    with pytest.raises(xck.CokrigeError, match=message):
        samples.cokrige(raster.chunk(9), **{"model": None if fitted else model} | options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a, b: {"primary": a * np.nan}, "'a'"),
        (lambda a, b: {"primary": a[:0]}, "'a'"),
        (lambda a, b: {"primary": a.where(a < 6, np.inf)}, "infinite"),
        (lambda a, b: {"primary": a.assign_coords(x=a.x.where(a < 6))}, "coordinate"),
        (lambda a, b: {"primary": a.drop_vars("y")}, "coord"),
        (lambda a, b: {"primary": a.values}, "DataArray"),
        (lambda a, b: {"primary": a - 5, "transform": "log"}, "positive values"),
        (lambda a, b: {"transform": {"b": "log"}}, "positive values"),
        (lambda a, b: {"secondary": b.fillna(np.inf)}, "infinite"),
        (lambda a, b: {"secondary": b * np.nan}, "'b'"),
        (lambda a, b: {"secondary": b.expand_dims(time=[1, 2])}, "time"),
        (lambda a, b: {"secondary": a.rename("b")}, "give target="),
        (lambda a, b: {"target": a, "block": True}, "give the size"),
        (lambda a, b: {"target": b[:0]}, "target"),
        (lambda a, b: {"drift": b.where(b.x < 50).rename("height")}, "'height' has no value at"),
        (
            lambda a, b: (
                {"primary": a.expand_dims(time=2)}
                | {"drift": xr.concat([b.where(b.x < 50)] * 2, "time").rename("height")}
            ),
            "'height' has no value at",
        ),
        (lambda a, b: {"drift": b[:, :9].chunk().rename("height")}, "'height' has no value at"),
        (lambda a, b: {"drift": a.rename("height")}, "raster"),
        (lambda a, b: {"primary": a.expand_dims(quantile=[1]), "quantiles": 0.5}, "rename"),
        (
            lambda a, b: (
                {"secondary": b.where(b.x > 90), "primary": a.where(a.x < 80)}
                | {"method": "standardized"}
            ),
            "give means",
        ),
        (
            lambda a, b: (
                {"secondary": a.assign_coords(x=a.x + 1).rename("b"), "target": b}
                | {"search": "isotopic"}
            ),
            "use search='multiple'",
        ),
    ],
)
def test_data(samples, raster, model, change, message):
    arguments = {"primary": samples, "secondary": raster, "model": model}
    with pytest.raises(xck.CokrigeError, match=message):
        xck.cokrige(**arguments | change(samples, raster))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"combinations": [1, -1]}, "must be a mapping"),
        ({"combinations": {"a": {"c": 1}}}, "a variable's name"),
        ({"combinations": {"sum": {"a": 1, "d": 1}}}, "'d' is not known"),
        *(({"combinations": {"sum": t}}, "finite weights") for t in ({}, {"a": 0}, {"a": "1"}, 1)),
        ({"combinations": {"sum": {"a": 1}}, "transform": "log"}, "can't go with combinations"),
        ({"error_variance": 0.1}, "one primary variable"),
    ],
)
def test_datasets(samples, raster, model, options, message):
    with pytest.raises(xck.CokrigeError, match=message):
        xr.Dataset({"a": samples, "c": samples}).cokrige(target=raster, model=model, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"search": xck.Search(radius=(500, 100))}, "can't have an ellipse"),
        ({"drift": "linear"}, "more than 180°"),
        ({"model": cases.lmc(1)}, "longitude|sphere"),
    ],
)
def test_on_the_sphere(options, message):
    samples = cases.scattered(np.random.default_rng(0), 30, "a", (360, 60)).rename(x="lon", y="lat")
    with pytest.raises(xck.CokrigeError, match=message):
        samples.cokrige(**{"target": samples, "model": cases.lmc(1, isotropic=True)} | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "nearest"}, "not known"),
        *(({"neighbors": k}, "neighbors must be") for k in (0, 2.5, True, "all", (4, -1))),
        *(({"radius": r}, "radius must be") for r in (0, np.inf, "far", (), (1, 2, 3, 4))),
        ({"radius": (2, 1), "angles": (1, 2)}, "angles must be"),
        ({"radius": 5, "angles": 30}, "no ellipse to turn"),
        ({"min_neighbors": -1}, "min_neighbors must be"),
        ({"sectors": 6, "radius": 1}, "1, 4 or 8"),
        ({"sectors": 4}, "needs a radius"),
        ({"strategy": "unique", "radius": 1}, "takes all data"),
    ],
)
def test_searches(options, message):
    with pytest.raises(xck.CokrigeError, match=message):
        xck.Search(**options)


def test_weights(samples):
    model = cases.lmc(1)
    with dask.config.set(scheduler="sync"):
        for primary, options, message in [
            (samples, {"at": (1, 2, 3)}, "at"),
            (samples, {"at": (1, np.nan)}, "at"),
            (samples, {"at": (1, 2), "block": True}, "give the size"),
            (samples.expand_dims(time=[1, 2]), {"at": (1, 2)}, "one slice"),
            (samples, {"at": (150, 2), "search": xck.Search(radius=9)}, "too_few_neighbors"),
        ]:
            with pytest.raises(xck.CokrigeError, match=message):
                primary.cokrige.weights(model=model, **options)


def vast(side, chunk=-1):
    coords = {dim: np.arange(side) + 0.5 for dim in "yx"}
    return xr.DataArray(da.zeros((side, side), chunks=chunk), coords, name="b")


@pytest.mark.parametrize(
    ("count", "side", "options", "message"),
    [
        (50, 142, {"search": "unique"}, f"limit is {limits.MAX_COMMON:,}"),
        (10_001, 100, {"search": xck.Search(neighbors=None)}, f"limit is {limits.MAX_COMMON:,}"),
        (5000, 100, {"search": xck.Search(neighbors=2001)}, f"is {limits.MAX_NEIGHBORS:,}"),
        (50, 100, {"search": xck.Search("multiple", None)}, f"is {limits.MAX_NEIGHBORS:,}"),
        (9000, 100, {"search": xck.Search("auto", None, radius=90)}, "smaller radius"),
        (50, 100_000, {"chunks": 10}, f"limit is {limits.MAX_TILES:,}"),
        (50, 100_000, {"chunks": -1}, f"limit is {limits.MAX_TILE_VALUES:,}"),
        (
            50,
            100_000,
            {"target": xck.grid((0, 0, 20_000, 20_000), 50), "search": "multiple", "chunks": -1},
            "One tile would read",
        ),
        (30_000, 100_000, {"search": "isotopic"}, "give the search a radius"),
    ],
)
def test_limits(model, count, side, options, message):
    samples = cases.scattered(np.random.default_rng(0), count, "a", (100, 100))
    with pytest.raises(xck.CokrigeError, match=message):
        samples.cokrige(vast(side, 4096), model=model, **options)


def test_too_many_variables(samples, raster):
    with pytest.raises(xck.CokrigeError, match=f"limit is {limits.MAX_VARIABLES}"):
        samples.cokrige({f"b{i}": raster for i in range(limits.MAX_VARIABLES)})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda b: {"secondary": b.fillna(np.inf)}, "infinite"),
        (lambda b: {"secondary": b, "transform": {"b": "log"}}, "positive values"),
        (
            lambda b: {"secondary": b, "drift": b.where(b.x < 50).rename("height")},
            "'height' has no value at",
        ),
    ],
)
def test_what_only_a_lazy_raster_shows_is_refused_when_it_is_read(
    samples, raster, model, change, message
):
    result = samples.cokrige(model=model, **change(raster.chunk(9)))
    with pytest.raises(xck.CokrigeError, match=message):
        result.compute(scheduler="sync")


@pytest.mark.parametrize("search", ["collocated", "multicollocated"])
def test_a_warning_of_points_that_the_search_never_meets(samples, raster, model, search):
    other = cases.scattered(np.random.default_rng(9), 30, "c")
    options = {"target": raster, "search": search, "method": "standardized", "diagnostics": True}
    with pytest.warns(xck.CokrigeWarning, match="'c' is left unused.*search='multiple'"):
        result = samples.cokrige(other, model=model, **options)
    assert not result.n_neighbors.sel(variable="c").compute(scheduler="sync").any()


@pytest.mark.parametrize("search", ["auto", "multiple"])
def test_a_warning_of_a_raster_beside_the_survey(samples, raster, model, search):
    beside = raster.assign_coords(x=raster.x + 300)
    with pytest.warns(xck.CokrigeWarning, match="'b' is left unused"):
        samples.cokrige(beside, target=raster, model=model, search=search)


@pytest.mark.parametrize("search", ["auto", "multicollocated"])
def test_a_warning_of_a_raster_with_no_data_at_the_samples(samples, raster, model, search):
    with pytest.warns(xck.CokrigeWarning, match="'b' is left unused"):
        samples.where(samples.x < 80).cokrige(
            raster.where(raster.x > 90), model=model, search=search
        )


@pytest.mark.parametrize(
    "search", [xck.Search("multiple", (8, 1)), xck.Search("isotopic", 1)], ids=str
)
def test_a_warning_that_one_datum_with_an_unknown_mean_has_no_weight(
    samples, raster, model, search
):
    with pytest.warns(xck.CokrigeWarning, match="'b' is left unused.*one datum"):
        results = [samples.cokrige(b, model=model, search=search) for b in (raster, raster**2)]
    cases.assert_same(*dask.compute(*results, scheduler="sync"))


def test_a_warning_of_fewer_neighbors_than_the_drift_has_terms(samples, raster):
    options = {"target": raster, "model": cases.lmc(1), "drift": "quadratic"}
    with pytest.warns(xck.CokrigeWarning, match="6 terms"):
        result = samples.cokrige(search=xck.Search(neighbors=5), **options)
    assert (result.status.compute(scheduler="sync") == 5).all()
    result = samples.cokrige(search=xck.Search(neighbors=6), **options)
    assert result.estimate.compute(scheduler="sync").notnull().all()


def test_a_warning_of_neighbors_that_are_not_used(samples, raster, model):
    with pytest.warns(xck.CokrigeWarning, match="neighbors=8 is not used"):
        samples.cokrige(raster, model=model, search=xck.Search("unique", 8))
