import dask.array as da
import numpy as np
import pytest
import xarray as xr

from tests.inputs.builders import no_compute, points, raster, with_crs
from xcokrige import CokrigeWarning
from xcokrige._inputs.coords.float32 import widen
from xcokrige._inputs.inputs import read_inputs

both = pytest.mark.parametrize("lazy", [False, True])


def read(array, lazy=False, primary=None):
    array = array.copy(data=da.from_array(array.values, 3)) if lazy else array
    with no_compute():
        return read_inputs(points() if primary is None else primary, array).data.variables[1]


@both
@pytest.mark.parametrize(
    "change",
    [
        lambda r: r,
        lambda r: r.T,
        lambda r: r[::-1],
        lambda r: r[::-1, ::-1].T,
        lambda r: r.isel(x=[3, 1, 2, 0, 9, 8, 4, 5, 6, 7], y=[1, 0, 2, 3, 4, 5, 6, 7]),
        lambda r: r.expand_dims(band=[1]),
        lambda r: r.swap_dims(x="column", y="row"),
        lambda r: r.astype(">f8"),
    ],
)
def test_every_layout_gives_one_raster(change, lazy):
    found = read(change(raster()), lazy)
    assert isinstance(found.values, da.Array) == lazy
    assert found.values.dtype == np.float64
    np.testing.assert_array_equal(found.values, [raster()])
    np.testing.assert_array_equal(found.lattice.axes[0], raster().x)
    np.testing.assert_array_equal(found.lattice.axes[1], raster().y)


@pytest.mark.parametrize("flip", [1, -1])
def test_a_huge_raster_costs_one_layer(flip):
    axis = np.arange(1e5)
    values = da.zeros((10**5, 10**5), chunks=4096, dtype="float32")
    found = read(xr.DataArray(values, coords={"y": axis[::flip], "x": axis}))
    assert len(found.values.dask.layers) == len(values.dask.layers) + 1
    assert found.values.dtype == np.float32


def test_a_file_is_not_loaded(tmp_path):
    raster().to_netcdf(tmp_path / "dem.nc")
    with xr.open_dataarray(tmp_path / "dem.nc") as dem:
        found = read(dem)
        assert isinstance(found.values, da.Array)
        assert not dem.variable._in_memory
        np.testing.assert_array_equal(found.values, [raster()])


@pytest.mark.parametrize("chunks", [None, True, {"y": 1}])
def test_a_striped_geotiff(tmp_path, chunks):
    rioxarray = pytest.importorskip("rioxarray")
    dem = (100 * raster((60, 3000))).astype("int16")[::-1]
    dem[5, 7] = -9999
    dem.rio.write_crs(28992).rio.write_nodata(-9999).rio.to_raster(tmp_path / "dem.tif")
    with rioxarray.open_rasterio(tmp_path / "dem.tif", chunks=chunks) as opened:
        found = read(opened)
        assert found.values.npartitions == 1
        np.testing.assert_array_equal(found.values[0], dem.where(dem != -9999)[::-1])


@both
@pytest.mark.parametrize(
    ("longitudes", "expected"),
    [
        ([170, 175, -180, -175], [170, 175, 180, 185]),
        ([-180, -175, 170, 175], [170, 175, 180, 185]),
        ([175, 180, -180, -175], [175, 180, 185]),
        ([350, 355, 0, 5], [350, 355, 360, 365]),
        ([0, 90, 180, 270, 360], [0, 90, 180, 270]),
        ([180, 270, 0, 90], [0, 90, 180, 270]),
    ],
)
def test_longitudes_ascend_without_a_jump(longitudes, expected, lazy):
    values = np.tile(np.mod(longitudes, 360.0), (2, 1))
    field = xr.DataArray(values, coords={"lat": [0.0, 5.0], "lon": longitudes})
    gauges = points(origin=(expected[0], 0), size=4, names=("lon", "lat"))
    found = read(field, lazy, gauges)
    assert found.lattice.axes[0].tolist() == expected
    np.testing.assert_array_equal(found.values[0, 0], np.mod(expected, 360))


MARKED = [  # The marker as stored, the data's type, and the marker as declared.
    (-9999.9, "float32", -9999.9),
    (np.float32(-9999.9), "float64", -9999.9),
    (-9999.9, "float64", np.float32(-9999.9)),
    (np.finfo("float32").min, "float32", -3.4028235e38),
    (np.finfo("float32").min, "float64", -3.40282e38),
    (np.finfo("float64").min, "float64", -1.797693e308),
    (1e20, "float32", 1e20),
    (-np.inf, "float32", -np.inf),
    (-9999, "int16", "-9999"),
    (255, "uint8", 255.0),
    (2**31 - 1, "int32", 2**31 - 1),
    (-1, "float64", [-1, -2]),
]


@both
@pytest.mark.parametrize("key", ["_FillValue", "missing_value", "nodata"])
@pytest.mark.parametrize(("stored", "dtype", "declared"), MARKED)
def test_a_marker_in_any_precision(stored, dtype, declared, key, lazy):
    clean = (abs(raster()) * 30).round()
    dem = clean.astype(dtype).assign_attrs({key: declared})
    dem[2, 3], clean[2, 3] = stored, np.nan
    np.testing.assert_array_equal(read(dem, lazy).values[0], clean)
    assert dem[2, 3] == np.array(stored).astype(dtype)


def test_a_marker_that_xarray_missed():
    dem = raster().astype("float32").astype("float64")
    dem[0, 0] = np.float32(-9999.9)
    dem.encoding["missing_value"] = -9999.9
    assert np.isnan(read(dem).values).nonzero() == ([0], [0], [0])


@both
def test_packed_integers(lazy):
    stored = (1000 * raster()).astype("int16")
    stored[0, 0] = -32768
    packed = stored.assign_attrs(scale_factor=0.01, add_offset=273.15, _FillValue=-32768)
    expected = stored.where(stored != -32768).astype(float) * 0.01 + 273.15
    np.testing.assert_array_equal(read(packed, lazy).values[0], expected)
    inputs = read_inputs(packed.assign_attrs(units="K"))
    np.testing.assert_array_equal(inputs.data.variables[0].values[0], expected.values.flat[1:])
    assert inputs.attrs == {"units": "K"}


def test_unsigned_bytes_large_integers_and_booleans_are_exact():
    dem = xr.full_like(raster(), -56, "int8").assign_attrs(_Unsigned="true", _FillValue=-1)
    dem[0, 0] = -1
    np.testing.assert_array_equal(read(dem).values[0, 0, :2], [np.nan, 200])
    assert read(xr.full_like(raster(), 2**24 + 1, "int32")).values[0, 0, 0].item() == 2**24 + 1
    np.testing.assert_array_equal(read(raster() > 0).values[0], (raster() > 0) * 1.0)


@pytest.mark.parametrize("declared", [{}, {"nodata": -9999}])
@pytest.mark.parametrize("change", [lambda v: v * 0.3048, lambda v: v + 273.15, lambda v: v / 10])
def test_a_marker_changed_by_arithmetic(change, declared):
    dem = 50 * raster() + 300
    dem[0] = -9999
    with pytest.warns(CokrigeWarning, match="changed by arithmetic"):
        read(change(dem).assign_attrs(declared))


def test_an_undeclared_marker_among_samples():
    zinc = abs(points()) * 2000
    zinc[1] = -999
    with pytest.warns(CokrigeWarning, match="-999 in 'zinc'"):
        read_inputs(zinc)


@pytest.mark.parametrize(
    "change", [lambda v: np.exp(3 * v), lambda v: (v + 500).where(v > 0, 0), lambda v: (v > 0) + 5]
)
def test_skewed_dry_and_binary_data_are_no_markers(change):
    dem = change(raster((50, 50)))
    np.testing.assert_array_equal(read(dem).values[0], dem)


def test_float32_reads_as_the_decimal_that_it_stood_for():
    decimals = np.arange(-1_800_000, 3_600_000, 7) / 10_000
    np.testing.assert_array_equal(widen(decimals.astype("float32")), decimals)
    any_value = np.random.default_rng(0).lognormal(0, 9, 10_000).astype("float32")
    np.testing.assert_array_equal(widen(any_value).astype("float32"), any_value)


@pytest.mark.parametrize("step", [0.1, 1 / 120])
def test_float32_axes_fall_on_an_earlier_raster(step):
    first = with_crs(raster((40, 50), (170, 50), step), 4326)
    second = first.assign_coords(x=first.x.astype("float32"), y=first.y.astype("float32"))
    gauges = points(origin=(170, 50), size=0.3)
    inputs = read_inputs(gauges, [first, second.rename("b")], target=second[5:9, 7:8])
    np.testing.assert_array_equal(inputs.data.variables[2].lattice.axes[0], first.x)
    np.testing.assert_array_equal(inputs.frame.target.axes[1], first.y[5:9])
    assert inputs.frame.coords["x"].dtype == np.float32


def test_a_finer_float32_target_is_not_snapped():
    origin = (500_000, 5_700_000)
    fine = raster((50, 50), origin, 1.0)
    fine = fine.assign_coords(y=fine.y.astype("float32"))
    inputs = read_inputs(points(origin=origin), raster(origin=origin, step=10), target=fine)
    np.testing.assert_array_equal(inputs.frame.target.axes[1], fine.y)
