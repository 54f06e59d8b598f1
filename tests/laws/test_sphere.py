"""Longitude and latitude: the seam, the poles, and points in another CRS."""

import numpy as np
import pytest

import xcokrige as xck
from tests import cases
from tests.dense import Dense, assert_matches
from tests.laws.surveys import MOVING, buckets_of

MODEL = cases.lmc(3, scale=60, isotropic=True)
DEGREES = {"x": "lon", "y": "lat"}

# The collocated search has no use for the point secondary, except where that is on a target.
pytestmark = pytest.mark.filterwarnings("ignore:The secondary 'c' is left unused")


def wrapped(array, west):
    array = array.assign_coords(x=(array.x - west) % 360 + west)
    return array.sortby("x") if "x" in array.dims else array


def globe(n=60, latitudes=None):
    rng = np.random.default_rng(0)
    latitudes = np.arange(-82.5, 90, 15) if latitudes is None else latitudes
    coords = np.column_stack(
        [rng.uniform(-180, 180, n), np.degrees(np.arcsin(rng.uniform(-1, 1, n)))]
    )
    coords[:6] = (179.9, 3), (-179.8, -4), (0.1, 40), (-0.3, 44), (20, 89), (-150, -88)
    third = n // 3
    primary = cases.points(coords[: 2 * third], rng.normal(5, 1, 2 * third), "a")
    other = cases.points(coords[third:], rng.normal(1, 2, n - third), "c")
    raster = cases.raster(rng, [np.arange(-172.5, 180, 15), latitudes], "b", holes=0.1)
    return primary, raster, other


def run(variables, target, model=MODEL, **options):
    primary, *secondaries = (variable.rename(DEGREES) for variable in variables)
    options = {"method": "standardized"} | options
    result = primary.cokrige(secondaries, target=target.rename(DEGREES), model=model, **options)
    return result.compute().rename(lon="x", lat="y")


def grid(lon, lat):
    return cases.raster(np.random.default_rng(0), [lon, lat], "target")


@pytest.mark.parametrize("west", [-180, 0])
@pytest.mark.parametrize("strategy", cases.SEARCHES)
def test_across_the_seams_and_near_the_poles(strategy, west):
    variables = [wrapped(variable, west) for variable in globe()]
    target = wrapped(grid([-179.5, -1, 0.5, 178], [-89.5, 1, 42, 88]), west)
    search = xck.Search(strategy, None if strategy == "unique" else 6)
    dense = Dense(variables, MODEL, search, "standardized", spherical=True)
    variables[1] = variables[1].chunk(5)
    assert_matches(run(variables, target, search=search, chunks=2), dense)


@pytest.mark.parametrize("options", [{}, {"sectors": 4}, {"sectors": 8}], ids=str)
@pytest.mark.parametrize("strategy", ["single", "multiple", "multicollocated"])
def test_radii_are_chords_in_kilometres(strategy, options):
    variables, target = globe(), grid([-179.5, 0.5, 178], [-80, 1, 88])
    search = xck.Search(strategy, 8, radius=4000, **options)
    dense = Dense(variables, MODEL, search, "standardized", spherical=True)
    assert_matches(run(variables, target, search=search, chunks=1), dense)


@pytest.mark.slow
@cases.one_in(2, {"strategy": MOVING, "poles": [False, True]})
def test_neither_the_seam_nor_the_tiles_show(strategy, poles):
    variables = globe(6000, np.arange(-90, 91, 15) if poles else None)
    target = grid(np.arange(-180, 180, 22.5), np.arange(-90, 91, 22.5))
    search = xck.Search(strategy, 7)
    expected = run(variables, target, search=search, diagnostics=True)
    primary, raster, other = variables
    mixed = [wrapped(primary, 0)[::-1], wrapped(raster, 0)[::-1].chunk(7), other]
    with buckets_of(30):
        result = run(mixed, wrapped(target, 0), search=search, chunks=(2, 5), diagnostics=True)
    cases.assert_same(wrapped(result, -180), expected)
    assert expected.estimate.count() > 100


@pytest.mark.parametrize("search", ["multiple", "unique", "single", "combined"])
def test_all_longitudes_at_a_pole_are_one_place(search):
    primary, raster, other = globe(latitudes=np.arange(-90, 91, 15))
    raster[[0, -1]] = [[-1.0], [-3.0]]
    primary.y.values[4] = 90
    result = run([primary, raster, other], grid([-100, 0, 20, 170], [-90, 90]), search=search)
    np.testing.assert_allclose(result.estimate[1], primary[4], rtol=1e-10)
    np.testing.assert_allclose(result.variance[1], 0, atol=1e-10)
    np.testing.assert_allclose(result.estimate[0], result.estimate[0, 0], rtol=1e-10)


def test_one_place_in_two_spellings_is_a_duplicate():
    samples = cases.points([(-180, 5), (180, 5), (10, 90), (70, 90), (0, 0)], [1, 3, 4, 8, 0], "a")
    with pytest.warns(xck.CokrigeWarning, match="duplicate samples at 2 place"):
        result = run([samples], samples, cases.lmc(1, scale=60, isotropic=True))
    np.testing.assert_allclose(result.estimate, [2, 2, 6, 6, 0], atol=1e-10)


@pytest.mark.parametrize(
    "options",
    [{}, {"block": True}, {"block": 80}, {"drift": "quadratic", "method": "ordinary"}],
    ids=str,
)
@pytest.mark.parametrize("strategy", ["multiple", "multicollocated"])
def test_a_region_may_be_turned_onto_the_seam(strategy, options):
    rng = np.random.default_rng(1)
    primary = cases.scattered(rng, 60, "a", (12, 9), origin=np.array([4, 50]))
    raster = cases.raster(rng, [np.arange(4.5, 16), np.arange(50.5, 59)], "b", holes=0.1)
    options = {"model": cases.lmc(2, scale=8, isotropic=True), "search": strategy} | options
    target = raster.assign_coords(x=raster.x + 0.1)  # Off the nodes: ties go by longitude.
    expected = run([primary, raster], target, **options)
    for turn, west in [(170, -180), (170, 0), (-10, 0)]:
        *turned, cells = (
            v.assign_coords(x=(v.x + turn - west) % 360 + west) for v in (primary, raster, target)
        )
        result = run(turned, cells, chunks=5, **options)
        cases.assert_same(result.assign_coords(x=target.x), expected)


def test_a_drift_in_longitude_and_latitude():
    rng = np.random.default_rng(2)
    samples = wrapped(cases.scattered(rng, 40, "a", (12, 9), origin=np.array([174, 50])), -180)
    model, search = cases.lmc(1, scale=8, isotropic=True), xck.Search("multiple", 14)
    options = {"search": search, "method": "ordinary", "drift": "linear"}
    result = run([samples], grid([-178, 175, 180], [52, 57]), model, **options)
    assert_matches(result, Dense([samples], model, spherical=True, **options))


def test_a_small_block_on_the_sphere_is_a_block_on_the_plane():
    rng, km = np.random.default_rng(3), np.radians(6371.0088)
    flat = cases.scattered(rng, 20, "a", (1, 1), origin=-0.5)
    round_ = flat.assign_coords(x=flat.x / (km * 0.5), y=60 + flat.y / km)
    options = {"model": cases.lmc(1, scale=0.01, isotropic=True), "block": (0.4, 0.1)}
    expected = flat.cokrige(target=grid([0], [0]), **options)
    result = run([round_], grid([0], [60]), **options)
    np.testing.assert_allclose(result.estimate, expected.estimate, rtol=1e-4)
    np.testing.assert_allclose(result.variance, expected.variance, rtol=1e-3)


def test_points_in_degrees_are_projected_onto_the_target():
    pyproj = pytest.importorskip("pyproj")
    rng, origin = np.random.default_rng(4), np.array([500_000, 5_800_000])
    samples = cases.scattered(rng, 30, "a", (1000, 800), origin)
    back = pyproj.Transformer.from_crs(32632, 4326, always_xy=True)
    lon, lat = back.transform(samples.x.values, samples.y.values)
    degrees = cases.points(np.column_stack([lon, lat]), samples, "a").rename(DEGREES)
    target = xck.grid((*origin, *(origin + np.array([1000, 800]))), 100, crs="EPSG:32632")
    result, expected = (
        s.cokrige(target=target, model=cases.lmc(1, scale=10)).compute() for s in (degrees, samples)
    )
    cases.assert_same(result, expected, tolerance=1e-7)
    assert "spatial_ref" in result.coords


@pytest.mark.parametrize("west", [-180, 0])
@pytest.mark.parametrize("strategy", ["single", "multiple"])
def test_windows_of_a_fine_global_raster_wrap(strategy, west):
    """It has more columns than a search reaches, and a gap that pushes searches over the seam."""
    primary = globe(24)[0]
    axes = [np.arange(-178.5, 180, 3), np.arange(-85, 90, 10)]
    raster = cases.raster(np.random.default_rng(5), axes, "b", holes=0.1)
    raster = wrapped(raster.where((raster.x % 180) > 15), west)
    target = grid([-179, -90, 1, 179.5], [-86, 3, 78])
    model, search = cases.lmc(2, scale=60, isotropic=True), xck.Search(strategy, 6)
    options = {"search": search, "method": "simple", "means": [5, -2]}
    whole = run([primary, raster], target, model, **options)
    assert_matches(whole, Dense([primary, raster], model, spherical=True, **options))
    cases.assert_same(run([primary, raster.chunk(25)], target, model, chunks=1, **options), whole)
