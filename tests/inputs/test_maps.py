"""Each kind of fault in the inputs gives the map of the clean inputs, or a refusal."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcokrige as xck
from tests.inputs.builders import no_compute, points, raster, with_crs
from xcokrige import CokrigeError, CokrigeWarning

ORIGIN = (180_000.0, 331_000.0)
ZINC = points(30, ORIGIN)
DEM = (raster(origin=ORIGIN) * 8).round() / 8
DEM[2:4, 3] = np.nan


def cokrige(primary=ZINC, secondary=DEM, reach=80.0, **options):
    sills = [[1.0, 0.7], [0.7, 1.0]]
    model = xck.Model([(xck.Nugget(), 0.1 * np.array(sills)), (xck.Spherical(reach), sills)])
    return xck.cokrige(primary, secondary, model=model, **options)


def assert_same_map(found, expected):
    assert np.isfinite(expected.estimate).any()
    for name in ("estimate", "variance", "status"):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-9, rtol=0)


STORED = {
    "marker in another precision": DEM.fillna(-9999.9).astype("f4").assign_attrs(nodata=-9999.9),
    "packed": ((DEM - 2) * 8)
    .fillna(-128)
    .astype("int8")
    .assign_attrs(scale_factor=0.125, add_offset=2.0, _FillValue=-128),
    "another layout": DEM[::-1].T.expand_dims(band=[1]),
}


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("fault", STORED)
def test_however_a_raster_is_stored(fault, lazy):
    with no_compute():
        found = cokrige(secondary=STORED[fault].chunk(3) if lazy else STORED[fault])
    assert_same_map(found.sortby("y").transpose("y", "x"), cokrige())


def test_a_marker_changed_by_arithmetic():
    with pytest.warns(CokrigeWarning, match="arithmetic"):
        cokrige(secondary=(DEM.fillna(-9999) * 0.3048).assign_attrs(nodata=-9999))


def test_two_spellings_and_two_systems():
    pyproj = pytest.importorskip("pyproj")
    dem = with_crs(DEM, 32631)
    esri = ZINC.assign_attrs(crs=pyproj.CRS(32631).to_wkt("WKT1_ESRI"))
    assert_same_map(cokrige(esri, dem), cokrige())
    lon, lat = pyproj.Transformer.from_crs(32631, 4326, always_xy=True).transform(ZINC.x, ZINC.y)
    gps = xr.DataArray(ZINC.values, {"lon": ("s", lon), "lat": ("s", lat)}, "s")
    np.testing.assert_allclose(cokrige(gps, dem).estimate, cokrige().estimate, atol=1e-7)
    with pytest.raises(CokrigeError, match="same units"):
        cokrige(gps.rename(lon="x", lat="y"), dem)
    with pytest.raises(CokrigeError, match="swapped"):
        cokrige(ZINC.rename(x="y", y="x"), dem)


def test_float32_coordinates_in_a_mask_and_a_raster():
    zinc, dem = points(30, (170, 50), 0.8), raster(origin=(170, 50), step=0.1)
    narrow = dem.assign_coords(x=dem.x.astype("f4"), y=dem.y.astype("f4"))
    expected = cokrige(zinc, dem, 0.6, mask=dem > 0)
    assert_same_map(cokrige(zinc, narrow, 0.6, target=dem, mask=narrow > 0), expected)
    assert_same_map(cokrige(zinc, dem, 0.6, target=narrow, mask=dem > 0), expected)


def test_a_packed_striped_geotiff_as_secondary_and_target(tmp_path):
    rioxarray = pytest.importorskip("rioxarray")
    STORED["packed"][::-1].rio.write_crs(28992).rio.to_raster(tmp_path / "dem.tif", blockysize=1)
    with rioxarray.open_rasterio(tmp_path / "dem.tif", mask_and_scale=True, chunks={"y": 1}) as dem:
        assert dem.encoding["scale_factor"] == 0.125
        result = cokrige(secondary=dem)
        assert result.estimate.data.npartitions == 1
        result.to_netcdf(tmp_path / "map.nc")
    with xr.open_dataset(tmp_path / "map.nc") as back:
        assert_same_map(back.sortby("y"), cokrige())
        assert back.estimate.rio.crs.to_epsg() == 28992


def test_time_labels_are_matched_or_refused():
    days = xr.DataArray([1.0, -2.0], coords={"time": pd.date_range("2024-01-01", periods=2)})
    found = cokrige(days * ZINC, (days**2 * DEM)[::-1])
    assert_same_map(found.isel(time=1), cokrige(-2 * ZINC, 4 * DEM))
    with pytest.raises(CokrigeError, match="'time' labels"):
        cokrige(days * ZINC, (days * DEM).assign_coords(time=days.time + pd.Timedelta(hours=6)))
