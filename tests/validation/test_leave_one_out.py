"""Leave-one-out equals removing each sample in turn."""

import itertools

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases
from tests.validation.by_hand import assert_agrees, check, remove_and_map
from xcokrige._core.validation import leaving
from xcokrige._graph import build, inputs, validation

pytestmark = pytest.mark.filterwarnings("ignore:The secondary .* is left unused")


def survey(n=12, seed=0):
    """Samples that share cells, one on a node, one outside the raster and one in a hole."""
    rng = np.random.default_rng(seed)
    dem = cases.raster(rng, (np.arange(10, 100, 20), np.arange(10, 80, 20)), "dem")
    dem[0, 0] = np.nan
    places = rng.uniform(0, (100, 80), (n, 2))
    places[:6] = [(52, 33), (45, 24), (57, 38), (70, 70), (104, 40), (8, 9)]
    zinc = cases.points(places, rng.normal(5, 1, n), "zinc")
    return zinc, dem, cases.partly_at(rng, zinc, n - 3, 4, "lead")


def combinations():
    """Each search and method. They take turns to use all data, and to keep secondaries."""
    for turn, (strategy, method) in enumerate(itertools.product(cases.SEARCHES, cases.METHODS)):
        if (strategy, method) != ("collocated", "ordinary"):
            yield strategy, method, None if strategy == "unique" or turn % 2 else 4, turn % 4 < 2


@pytest.mark.parametrize(("strategy", "method", "k", "keep"), list(combinations()))
def test_every_search_and_method(strategy, method, k, keep):
    zinc, dem, lead = survey(10)
    options = {"model": cases.lmc(3), "method": method, "means": cases.means_for(method, 3)}
    check(zinc, [dem, lead], xck.Search(strategy, k), keep, **options)


@cases.one_in(2, {"strategy": cases.SEARCHES, "kind": ["raster", "points", "kept points"]})
def test_one_kind_of_secondary_with_all_data(strategy, kind):
    zinc, dem, lead = survey(10, seed=1)
    search, other = xck.Search(strategy, None), dem if kind == "raster" else lead
    check(zinc, [other], search, kind == "kept points", model=cases.lmc(2), method="standardized")


@pytest.mark.parametrize(
    "search",
    [
        xck.Search("multicollocated", 4, radius=(50, 25), angles=30),
        xck.Search("multiple", 8, radius=60, sectors=4),
        xck.Search("combined", 3, radius=25, min_neighbors=2),
        xck.Search("single", 5, radius=45, sectors=4),
    ],
    ids=repr,
)
def test_radius_and_sectors(search):
    zinc, dem, lead = survey()
    check(zinc, [dem, lead], search, model=cases.lmc(3))


@pytest.mark.slow
@pytest.mark.parametrize("search", ["auto", xck.Search("auto", 9)], ids=["all", "moving"])
@pytest.mark.parametrize(
    "option", ["linear", "quadratic", "external", "log", "log simple", "errors", "no nugget"]
)
def test_options(search, option):
    zinc, dem, lead = survey(14)
    slope = cases.raster(np.random.default_rng(1), (range(0, 120, 7), range(0, 90, 7)), "slope")
    options = {
        "linear": {"drift": "linear"},
        "quadratic": {"drift": "quadratic"},
        "external": {"drift": slope},
        "log": {"transform": "log", "error_variance": 0.1},
        "log simple": {"transform": "log", "method": "simple", "means": [1.6, -2, 1]},
        "errors": {"error_variance": zinc.copy(data=np.linspace(0, 1, 14))},
        "no nugget": {"model": cases.lmc(3, nugget=False)},
    }[option]
    check(zinc, [dem, lead], search, **{"model": cases.lmc(3), **options})


@pytest.mark.slow
@pytest.mark.parametrize("search", ["unique", xck.Search("multiple", 5)], ids=["all", "moving"])
def test_ties_on_a_lattice_the_sphere_and_a_volume(search):
    rng = np.random.default_rng(2)
    places = np.array(list(itertools.product(range(4), range(3)))) * 10.0
    zinc = cases.points(places + np.array([5e5, 4e6]), rng.normal(size=12), "zinc")
    check(zinc, [], search, model=cases.lmc(1))
    check(cases.scattered(rng, 10, "zinc", (90, 80, 30)), [], search, model=cases.lmc(1, 3))
    zinc = cases.scattered(rng, 10, "zinc", (20, 10), np.array([170, 40]))
    dem = cases.raster(rng, (np.arange(171, 190, 4), np.arange(41, 50, 4)), "dem")
    zinc.x.attrs["units"] = dem.x.attrs["units"] = "degrees_east"
    zinc.y.attrs["units"] = dem.y.attrs["units"] = "degrees_north"
    check(zinc, [dem], search, model=cases.lmc(2, scale=20, isotropic=True))


def test_constraints_that_rest_on_one_site():
    rng = np.random.default_rng(3)
    places = [(0, 0), (10, 0), (25, 0), (40, 0), (20, 30)]
    zinc = cases.points(places, rng.normal(size=5), "zinc")
    cv = check(zinc, [], model=cases.lmc(1), drift="linear")
    assert cv.status.values.tolist() == [0, 0, 0, 0, 5]
    lead = cases.partly_at(rng, zinc, 1, 0, "lead")
    options = {"model": cases.lmc(2), "search": "unique"}
    cv = zinc.cokrige.cross_validate(lead, **options)
    # One datum with an unknown mean says nothing.
    own = xck.Model([(structure, sill[0, 0]) for structure, sill in cases.lmc(2).structures])
    assert_agrees(cv, zinc.cokrige.cross_validate(model=own))


@pytest.mark.filterwarnings("ignore:The model is so smooth")
def test_a_regularized_model():
    zinc, _, _ = survey()
    cv = check(zinc, [], model=xck.Model([(xck.Gaussian(40), 2.0)]))
    assert (cv.status == 4).all()


@pytest.mark.parametrize("search", ["auto", xck.Search("auto", 4)], ids=["all", "moving"])
def test_slices_with_their_own_gaps(search, monkeypatch):
    monkeypatch.setattr(validation, "_SLICES", 2)
    zinc, dem, lead = survey(10)
    noise = xr.DataArray(np.random.default_rng(4).normal(size=(10, 5)), dims=("sample", "time"))
    zinc = (zinc + noise).rename("zinc").assign_coords(time=np.arange(5))
    zinc[0, 1] = zinc[7, 2] = zinc[:, 4] = np.nan
    cv = check(zinc, [dem, lead], search, model=cases.lmc(3))
    assert cv.estimate.dims == ("sample", "time")
    assert (cv.status.values[zinc.isnull().values] == 1).all()


@pytest.mark.parametrize("strategy", ["auto", "unique", "isotopic"])
def test_all_data_need_the_kernel_only_where_a_node_moves(strategy, monkeypatch):
    rng, solved, solve = np.random.default_rng(5), [], leaving.solve
    places = np.array(list(itertools.product(range(2, 100, 20), range(13, 80, 20))))
    zinc = cases.points([*places, (3, 14)], rng.normal(size=21), "zinc")
    dem = cases.raster(rng, (np.arange(5, 100, 10), np.arange(5, 80, 10)), "dem")
    monkeypatch.setattr(
        leaving, "solve", lambda p: solved.append(p.targets.wanted.sum()) or solve(p)
    )
    zinc.cokrige.cross_validate(dem, model=cases.lmc(2), search=xck.Search(strategy, None))
    assert solved == [2 if strategy == "isotopic" else 1]


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["auto", "combined", "single", "isotopic"])
def test_many_tiles_and_raster_chunks(strategy, monkeypatch):
    rng = np.random.default_rng(6)
    zinc = cases.scattered(rng, 400, "zinc")
    dem = cases.raster(rng, (np.arange(1, 100, 2), np.arange(1, 80, 2)), "dem", holes=0.1)
    others = [dem.chunk(17), cases.partly_at(rng, zinc, 200, 50, "lead")]
    options = {"model": cases.lmc(3), "search": xck.Search(strategy, 5)}
    whole = zinc.cokrige.cross_validate(others, **options)
    picked = np.where(np.arange(400) % 80 == 0, np.arange(400), -1)
    expected = remove_and_map(zinc, others, picked, **options)
    assert_agrees(whole.isel(sample=picked >= 0), expected.isel(sample=picked >= 0))
    # With one site in a bucket, a tile gets its halo and no more.
    monkeypatch.setattr(inputs, "_BUCKET", 1)
    monkeypatch.setattr(validation, "_TARGETS", 60)
    monkeypatch.setattr(build, "_POINTS_WINDOW", 2000 if strategy in ("combined", "single") else 99)
    assert_agrees(zinc.cokrige.cross_validate(others, **options), whole)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["auto", "collocated"])
def test_all_data_in_many_blocks(strategy):
    rng = np.random.default_rng(7)
    zinc = cases.scattered(rng, 1100 if strategy == "collocated" else 300, "zinc")
    dem = cases.raster(rng, (np.arange(2, 100, 4), np.arange(2, 80, 4)), "dem")
    options = {"model": cases.lmc(2), "search": xck.Search(strategy, None)}
    options |= {"method": "simple", "means": [5, -2]}
    picked = np.where(np.arange(zinc.size) % (zinc.size // 5) == 0, np.arange(zinc.size), -1)
    cv, expected = (
        zinc.cokrige.cross_validate(dem, **options),
        remove_and_map(zinc, [dem], picked, **options),
    )
    assert_agrees(cv.isel(sample=picked >= 0), expected.isel(sample=picked >= 0))
