"""What CF and GDAL say about a raster's numbers and axes."""

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import rioxarray
import xarray as xr

import xcokrige as xck
from xcokrige import CokrigeError, CokrigeWarning
from xcokrige._inputs.coords.crs import read_crs
from xcokrige._inputs.coords.places import read_places
from xcokrige._inputs.decoding import read_decoder
from xcokrige._inputs.inputs import read_inputs
from xcokrige._readers.rasters import open_raster

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
STORED = np.arange(12).reshape(3, 4) * 7
NORTH_UP = rasterio.Affine(10, 0, 0, 0, -10, 30)
AXES = {"y": [25.0, 15, 5], "x": [5.0, 15, 25, 35]}


def decoded(array):
    return read_decoder(array, "it")(array.values)


@pytest.fixture
def tiff(tmp_path):
    def write(dtype="int16", mask=None, scales=None, transform=NORTH_UP, **profile):
        profile |= {"width": 4, "height": 3, "count": 1, "crs": 28992, "transform": transform}
        with rasterio.open(tmp_path / "a.tif", "w", "GTiff", dtype=dtype, **profile) as file:
            file.write(STORED.astype(dtype), 1)
            if mask is not None:
                file.write_mask(mask)
            if scales:
                file.scales, file.offsets = [scales[0]], [scales[1]]
        return str(tmp_path / "a.tif")

    return write


@pytest.mark.parametrize("unpack", [False, True])
@pytest.mark.parametrize(
    "attrs",
    [
        {"valid_range": np.int16([7, 63])},
        {"valid_min": np.int16(7)},
        {"valid_max": np.int16(63), "scale_factor": np.float32(0.1), "add_offset": np.float32(273)},
        {"valid_range": np.int16([7, 63]), "scale_factor": -0.3},
    ],
)
def test_valid_ranges_as_netcdf4_reads_them(tmp_path, attrs, unpack):
    xr.DataArray(STORED.astype("i2"), AXES, name="v", attrs=attrs).to_netcdf(tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        expected = file["v"][:].astype(float).filled(np.nan)
    assert np.isnan(expected).any()
    with xr.open_dataarray(tmp_path / "a.nc", mask_and_scale=unpack, chunks={}) as array:
        np.testing.assert_allclose(decoded(array), expected, rtol=1e-6)


def test_a_valid_range_after_arithmetic():
    kelvin = xr.DataArray(STORED + 250.0, AXES, attrs={"valid_range": [150, 350]})
    np.testing.assert_array_equal(decoded(kelvin.copy(data=STORED - 23.0)), STORED - 23)
    forest = xr.DataArray((STORED > 9) * 1.0, AXES, attrs={"valid_range": [1, 17]})
    np.testing.assert_array_equal(decoded(forest), STORED > 9)
    with pytest.warns(CokrigeWarning, match="Can't tell whether the valid range"):
        assert np.isnan(decoded(kelvin.copy(data=STORED + 280.0))).sum() == 1


def test_nothing_is_decoded_twice(tiff):
    real = np.where(STORED > 0, STORED * 0.01 + 5, np.nan)
    with (
        xr.set_options(keep_attrs=True),
        rioxarray.open_rasterio(tiff(scales=(0.01, 5), nodata=0)) as file,
    ):
        raw = file[0].load()
        np.testing.assert_allclose(decoded(raw), real)
        np.testing.assert_allclose(decoded(raw.where(raw != 0)), real)
        np.testing.assert_allclose(decoded(raw * 0.01 + 5), real)
        for dtype in (bool, float, "int16"):
            np.testing.assert_array_equal(decoded((raw > 30).astype(dtype)), STORED > 30)
        with pytest.warns(CokrigeWarning, match="Can't tell whether the floats"):
            np.testing.assert_allclose(decoded(raw.chunk() * 0.01 + 5), STORED * 0.01 + 5)


def test_a_marker_that_may_be_a_result_is_pointed_out(tiff):
    with xr.set_options(keep_attrs=True), rioxarray.open_rasterio(tiff(nodata=0), chunks={}) as raw:
        with pytest.warns(CokrigeWarning, match="whether 0 still means no data"):
            decoded((raw > 30).astype(float))
        assert np.isnan(decoded(raw)).sum() == 1


def test_mask_bands(tiff):
    raster = open_raster("a", {"path": tiff(mask=STORED < 60, nodata=7, scales=(2, 1))})
    expected = np.where((STORED < 60) & (STORED != 7), STORED * 2 + 1, np.nan)
    np.testing.assert_array_equal(decoded(raster), expected)


@pytest.mark.parametrize("with_wkt", [False, True])
def test_axes_in_kilometres(with_wkt):
    utm = pyproj.CRS(32632)
    mapping = utm.to_cf() | {"false_easting": 500.0}
    mapping = mapping if with_wkt else {k: v for k, v in mapping.items() if k != "crs_wkt"}
    axes = {"x": ("x", [400.0, 410], {"units": "km"}), "y": ("y", [5e3, 5010], {"units": "km"})}
    target = xr.Dataset(coords=axes | {"crs": ((), 0, mapping)})
    back = pyproj.Transformer.from_crs(read_crs(target).wkt, utm, always_xy=True)
    np.testing.assert_allclose(back.transform(400, 5000), (4e5, 5e6), atol=1e-3, rtol=0)
    table = xr.Dataset({"v": ("s", [1.0, 3]), "x": ("s", [4e5, 4.1e5]), "y": ("s", [5e6, 5.01e6])})
    model = xck.Model([(xck.Spherical(5), 1.0)])
    result = xck.read_samples(table, crs=32632).v.cokrige(target=target, model=model)
    np.testing.assert_allclose(result.estimate, [[1, 2], [2, 3]], atol=1e-6)


def test_vertical_units_must_agree():
    def core(unit):
        coords = {"x": 0, "y": 0, "z": ("z", [1, 2], {"units": unit})}
        return xr.DataArray([1.0, 2], coords, "z")

    with pytest.raises(CokrigeError, match=r"vertical axis .* in (m|ft), but .* in (m|ft)"):
        read_inputs(core("m"), target=core("ft"))


def test_stale_units_are_not_believed():
    axes = {"x": ("x", [4e5], {"units": "km"}), "y": ("y", [5e6], {"units": "km"})}
    with pytest.warns(CokrigeWarning, match="can't be in km"):
        assert str(read_crs(xr.Dataset(coords=axes, attrs={"crs": 32632}))) == "EPSG:32632"


@pytest.mark.parametrize("text", ["wgs: lat lon osgb: x y", "osgb: x y wgs: lat lon"])
def test_extended_grid_mappings(text):
    mappings = {"wgs": 4326, "osgb": 27700}
    coords = {name: ((), 0, pyproj.CRS(code).to_cf()) for name, code in mappings.items()}
    raster = xr.DataArray(STORED, AXES | coords, ("y", "x"), attrs={"grid_mapping": text})
    assert str(read_crs(raster)) == "EPSG:27700"


def test_corners_become_centres():
    corners = {"y": [30.0, 20, 10], "x": [0.0, 10, 20, 30]}
    raster = xr.DataArray(STORED, corners, attrs={"transform": NORTH_UP})
    with pytest.warns(CokrigeWarning, match="corners"):
        places = read_places(raster[:, 1:], "it", None, 2)
    assert [axis.values.tolist() for axis in places.axes] == [AXES["x"][1:], AXES["y"]]
    # These centres lie on the corners of the old cells.
    coarse = xr.DataArray(np.ones((2, 2)), {"y": [20.0, 0], "x": [10.0, 30]}, attrs=raster.attrs)
    assert read_places(coarse, "it", None, 2).axes[0].values.tolist() == [10, 30]


def test_rotation_is_named(tiff):
    path = tiff(transform=NORTH_UP * rasterio.Affine.rotation(-20))
    with rioxarray.open_rasterio(path) as raster, pytest.raises(CokrigeError, match=r"of -?20°"):
        read_places(raster, "it", None, 2)
    with pytest.raises(CokrigeError, match="rotated"):
        read_places(open_raster("a", {"path": path}), "it", None, 2)
