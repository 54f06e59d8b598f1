import sys

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests.inputs.builders import points, raster, with_crs
from xcokrige import CokrigeError, CokrigeWarning
from xcokrige._inputs.coords.crs import WGS84
from xcokrige._inputs.inputs import read_inputs

pyproj = pytest.importorskip("pyproj")
pytestmark = pytest.mark.filterwarnings("ignore:You will likely lose:UserWarning")

UTM = (690_000.0, 5_650_000.0)
DUTCH = (180_000.0, 331_000.0)
LONLAT = ("lon", "lat")


def spellings(code):
    crs = pyproj.CRS(code)
    yield from (crs.to_wkt(version) for version in ("WKT2_2019", "WKT1_GDAL", "WKT1_ESRI"))
    yield from (crs.to_proj4(), f"+init=epsg:{code}", f"epsg:{code}")


@pytest.mark.parametrize(("code", "origin"), [(32631, UTM), (28992, DUTCH), (4326, (5, 50))])
def test_one_crs_in_many_spellings(code, origin):
    zinc, dem = points(origin=origin, size=1), raster(origin=origin, step=0.125)
    for text in spellings(code):
        spelt = zinc.assign_coords(spatial_ref=((), 0, {"crs_wkt": text}))
        inputs = read_inputs(spelt, dem.assign_attrs(crs=text), target=with_crs(dem, code))
        np.testing.assert_array_equal(inputs.data.variables[0].coords, np.c_[zinc.x, zinc.y])
        assert inputs.data.space.spherical == (code == 4326)


def test_a_cf_grid_mapping_and_a_vertical_datum_are_spellings():
    dem = raster(origin=DUTCH)
    cf = {k: v for k, v in pyproj.CRS(32631).to_cf().items() if k != "crs_wkt"}
    mapped = dem.assign_coords(projection=((), 0, cf)).assign_attrs(grid_mapping="projection")
    for second, code in [(mapped, 32631), (with_crs(dem, 7415), 28992)]:
        inputs = read_inputs(points(origin=DUTCH), second, target=with_crs(dem, code))
        assert str(inputs.frame.crs) == f"EPSG:{code}"
        with pytest.raises(CokrigeError, match="reproject"):
            read_inputs(points(origin=DUTCH), second, target=with_crs(dem, 32632))


def test_points_move_to_the_crs_of_the_raster():
    # The central meridian of zone 31 meets the equator at (500000, 0).
    coords = {"lon": ("s", [3.0, 3.001]), "lat": ("s", [0.0, 0.0])}
    zinc = xr.DataArray([1.0, 2.0], coords, "s")
    inputs = read_inputs(zinc, with_crs(raster(origin=(499_990, -50)), 32631))
    expected = [[500_000, 0], [500_000 + 0.9996 * 6378137 * np.radians(0.001), 0]]
    np.testing.assert_allclose(inputs.data.variables[0].coords, expected, atol=1e-6, rtol=0)
    assert not inputs.data.space.spherical
    assert inputs.samples.coords["lon"].values.tolist() == [3.0, 3.001]


def test_nothing_needs_pyproj_without_a_crs(monkeypatch):
    dutch = with_crs(raster(origin=DUTCH), 28992)
    monkeypatch.setitem(sys.modules, "pyproj", None)
    assert read_inputs(points(), raster()).frame.crs is None
    gauges = points(size=5, names=LONLAT)
    inputs = read_inputs(gauges, raster(step=1, names=LONLAT), target=xck.grid(gauges, 1))
    assert inputs.data.space.spherical
    assert read_inputs(points(origin=DUTCH), dutch).frame.crs
    with pytest.raises(CokrigeError, match=r"xcokrige\[crs\]"):
        read_inputs(gauges, dutch)


def test_the_built_in_wgs84_is_epsg_4326():
    assert pyproj.CRS(WGS84.wkt).equals(pyproj.CRS(4326))


def test_a_crs_left_behind_in_the_file():
    dem = raster(origin=DUTCH).assign_attrs(grid_mapping="spatial_ref")
    with pytest.warns(CokrigeWarning, match='decode_coords="all"'):
        read_inputs(with_crs(points(origin=DUTCH), 28992), dem)


def degrees(**options):
    return points(origin=(5.72, 50.96), size=0.02, **options)


def swap(obj):
    return obj.rename(x="y", y="x")


MISTAKES = [
    ("same units", degrees, lambda: raster(origin=UTM, step=300)),
    ("same units", degrees, lambda: with_crs(raster(origin=(0, 3e5), step=3e4), 28992)),
    ("same units", lambda: points(origin=UTM), lambda: raster(origin=(5, 50), step=0.1)),
    (
        "same units",
        lambda: points(origin=(180, 331), size=4),
        lambda: raster(origin=DUTCH, step=400),
    ),
    ("same units", points, lambda: raster(origin=UTM)),
    ("not degrees", lambda: degrees(names=LONLAT), lambda: raster(origin=UTM)),
    ("not degrees", lambda: points(origin=UTM), lambda: raster(step=1, names=LONLAT)),
    ("not degrees", lambda: points(origin=UTM, names=LONLAT), lambda: raster(origin=UTM)),
    ("swapped", lambda: swap(points(origin=UTM)), lambda: raster(origin=UTM)),
    ("swapped", lambda: swap(degrees()), lambda: raster(origin=(5, 50), step=0.2, names=LONLAT)),
    ("swapped", lambda: points(origin=(30, 110), size=5, names=LONLAT), lambda: raster(step=1)),
    (
        "swapped",
        lambda: degrees(names=LONLAT[::-1]),
        lambda: with_crs(raster(origin=(175_000, 325_000), step=2000), 28992),
    ),
    (
        "in km",
        lambda: points().assign_coords(x=points().x.assign_attrs(units="km")),
        lambda: raster().assign_coords(x=raster().x.assign_attrs(units="metre")),
    ),
]


@pytest.mark.parametrize("role", ["secondary", "target", "drift"])
@pytest.mark.parametrize(("message", "samples", "grid"), MISTAKES)
def test_mismatched_coordinates_are_refused(message, samples, grid, role):
    with pytest.raises(CokrigeError, match=message):
        read_inputs(samples(), **{role: grid()})


def test_degrees_inside_a_projection_that_covers_its_origin():
    world = with_crs(raster(origin=(-5e5, -4e5), step=1e5), 3857)
    with pytest.warns(CokrigeWarning, match="If those are degrees"):
        read_inputs(degrees(), world)


def test_depth_against_height():
    zinc = points().assign_coords(depth=("sample", np.arange(1.0, 13)))
    with pytest.warns(CokrigeWarning, match="negate"):
        read_inputs(zinc, target=xck.grid((0, 0, -12, 100, 100, 0), 4))


def test_three_dimensions_are_not_on_the_sphere():
    with pytest.raises(CokrigeError, match="projected"):
        read_inputs(degrees(names=LONLAT).assign_coords(z=("sample", np.arange(12))))


def test_honest_jobs_pass():
    rng = np.random.default_rng(0)
    for offset in [(0, 0), UTM] * 20:
        huge = raster((100, 100), offset, 1e4)
        corner = rng.choice([0, 1e3, 9e5], 2)
        zinc = points(origin=offset + corner)
        window = xck.grid((*(offset + corner[::-1]), *(offset + corner[::-1] + 30)), 10)
        assert read_inputs(zinc, huge, target=window).frame.target.shape == (3, 3)
    for at in [(-300, 500), (5e3, 0), (1e6, 1e6)]:
        assert read_inputs(points(), target=raster((1, 1), at)).frame.target.shape == (1, 1)
    assert read_inputs(points(), target=raster(origin=(2e3, 0))).frame.target.shape == (8, 10)
    spread = points(50, origin=(2e3, 2e3), size=1e5)
    assert read_inputs(spread, target=raster(step=1)).frame.target.shape == (8, 10)


def test_a_resolution_in_metres_for_samples_in_degrees_is_refused():
    places = {"lon": ("sample", [9.0, 9.07]), "lat": ("sample", [50.55, 50.59])}
    samples = xr.DataArray([1.0, 2.0], places, "sample")
    with pytest.raises(xck.CokrigeError, match=r"in degrees here.*crs="):
        xck.grid(samples, 25)
    assert xck.grid(samples, 25, crs="EPSG:32632").sizes["x"] > 190
