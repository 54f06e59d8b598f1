import datetime
import random
import sys
import warnings

import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcokrige as xck
from tests.readers.test_text import CLEAN, EXPECTED
from xcokrige import CokrigeError, CokrigeWarning
from xcokrige._inputs.coords.crs import read_crs
from xcokrige._inputs.inputs import read_inputs

TABLE = EXPECTED.to_dataframe().reset_index(drop=True)


def geo(table=TABLE, crs=28992, z=None):
    geopandas = pytest.importorskip("geopandas")
    geometry = geopandas.points_from_xy(table.x, table.y, z)
    return geopandas.GeoDataFrame(table.drop(columns=["x", "y"]), geometry=geometry, crs=crs)


WRITERS = {
    "a.xlsx": lambda path: TABLE.to_excel(path, index=False, startrow=3, startcol=1),
    "a.parquet": lambda path: TABLE.to_parquet(path),
    "a.nc": lambda path: EXPECTED.rename(sample="station").to_netcdf(path),
    "classic.nc": lambda path: EXPECTED.reset_coords().to_netcdf(path, format="NETCDF3_CLASSIC"),
    "geo.gpkg": lambda path: geo().to_file(path),
    "geo.shp": lambda path: geo().to_file(path),
    "geo.geojson": lambda path: geo().to_file(path),
    "geo.parquet": lambda path: geo().to_parquet(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format(tmp_path, name):
    WRITERS[name](tmp_path / name)
    samples = xck.read_samples(tmp_path / name)
    xr.testing.assert_equal(samples.drop_vars("spatial_ref", errors="ignore"), EXPECTED)
    assert str(read_crs(samples["zinc"])) == ("EPSG:28992" if "geo." in name else "None")


@pytest.mark.parametrize("name", ["a.xlsx", "a.parquet", "a.nc", "geo.gpkg"])
def test_a_file_that_was_cut_short_is_refused(tmp_path, name):
    WRITERS[name](tmp_path / name)
    whole = (tmp_path / name).read_bytes()
    for size in random.Random(0).sample(range(len(whole) // 2), 5):
        (tmp_path / name).write_bytes(whole[:size])
        with warnings.catch_warnings(action="ignore"), pytest.raises(CokrigeError):
            xck.read_samples(tmp_path / name)


def test_objects():
    for source in (TABLE, TABLE.set_index(["x", "y"]), TABLE.astype(str), TABLE.convert_dtypes()):
        xr.testing.assert_equal(xck.read_samples(source), EXPECTED)
    xr.testing.assert_equal(xck.read_samples(EXPECTED.chunk()), EXPECTED)
    assert list(xck.read_samples(TABLE.to_xarray())) == ["zinc", "om"]
    bare = xck.read_samples(pd.DataFrame([[1, 2, 3]]), x=1, y=0)
    assert (bare.x.item(), bare["2"].item()) == (2, 3)


def test_the_source_is_left_as_it_is():
    for source in (TABLE.copy(), EXPECTED.copy(deep=True)):
        assert xck.read_samples(source, missing=640).zinc.count() == 2
        assert source["zinc"][2] == 640


def test_an_unstacked_table_is_listed_again():
    samples = xck.read_samples(TABLE.set_index(["y", "x"]).to_xarray())
    xr.testing.assert_equal(samples.sortby("x"), EXPECTED.sortby("x"))


def test_packed_time_series_at_stations(tmp_path):
    rain = xr.DataArray(
        [[1.5, np.nan], [0.0, 2.5]], dims=("time", "station"), attrs={"units": "mm"}
    )
    coords = {"lon": ("station", np.float32([5.1, 5.2])), "lat": ("station", [50.0, 51.0])}
    coords |= {"time": pd.date_range("2024-01-01", periods=2), "station": ["a", "b"]}
    packing = {"rain": {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -999}}
    xr.Dataset({"rain": rain}, coords).to_netcdf(tmp_path / "rain.nc", encoding=packing)
    samples = xck.read_samples(tmp_path / "rain.nc")
    assert (samples.rain.dims, samples.rain.attrs) == (("time", "sample"), {"units": "mm"})
    assert samples.station.values.tolist() == ["a", "b"]
    data = read_inputs(samples.rain).data
    np.testing.assert_array_equal(data.variables[0].values, rain)
    assert data.variables[0].coords.tolist() == [[5.1, 50], [5.2, 51]]
    assert data.space.spherical


def test_a_url():
    with fsspec.open("memory://readers/survey.csv", "wb") as file:
        file.write(CLEAN.encode())
    xr.testing.assert_equal(xck.read_samples("memory://readers/survey.csv"), EXPECTED)
    with pytest.raises(CokrigeError, match=r"Can't fetch 'other\.csv' ") as refusal:
        xck.read_samples("memory://readers/other.csv?signature=secret")
    assert "secret" not in str(refusal.value)


def test_sheets_and_layers(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"about": ["a survey"]}).to_excel(book, sheet_name="Notes")
        TABLE.to_excel(book, sheet_name="2023")
        TABLE[:1].to_excel(book, sheet_name="Later")
    geo().to_file(tmp_path / "a.gpkg", layer="2023")
    geo()[:1].to_file(tmp_path / "a.gpkg", layer="Later")
    for path in (tmp_path / "a.xlsx", tmp_path / "a.gpkg"):
        with pytest.raises(CokrigeError, match=r"\['2023', 'Later'\].*sheet="):
            xck.read_samples(path)
        assert xck.read_samples(path, sheet=2023).sizes["sample"] == 3
        assert xck.read_samples(path, sheet="later").sizes["sample"] == 1
    assert xck.read_samples(tmp_path / "a.xlsx", sheet=2).sizes["sample"] == 1


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("#DIV/0!", "no number"),
        (datetime.datetime(2024, 5, 1), "no number"),
        (True, "no number"),
        ("1,234", "decimal="),
        ("=1+1", "never calculated"),
    ],
)
def test_a_spoilt_excel_cell(tmp_path, cell, message):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [("x", "y", "v"), (1, 2, 1), (3, 4, 2.5), (5, 6, cell)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(CokrigeError, match=message) as refusal:
        xck.read_samples(tmp_path / "a.xlsx")
    assert "row 4" in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("a.xlsx", "openpyxl", "excel"),
        ("a.parquet", "pyarrow.parquet", "parquet"),
        ("a.nc", "netCDF4", "netcdf"),
        ("geo.gpkg", "geopandas", "geo"),
    ],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, name, module, extra):
    WRITERS[name](tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(CokrigeError, match=rf"xcokrige\[{extra}\]"):
        xck.read_samples(tmp_path / name)


def test_identifiers_dates_and_other_coordinates_are_no_data():
    more = TABLE.assign(
        ID=[1, 2, 3], hole=["1", "2", "2a"], lon=5.7, lat=51.0, day=pd.Timestamp(0, tz="UTC")
    )
    samples = xck.read_samples(more.assign(depth="0-10"))
    assert list(samples) == ["zinc", "om"]
    assert read_inputs(samples).data.space.ndim == 2
    for source in (samples, xck.read_samples(more.rename(columns={"x": "East"}), x="lon", y="lat")):
        coords = read_inputs(source.zinc).data.variables[0].coords
        np.testing.assert_array_equal(coords, np.c_[source.x, source.y])


def test_longitude_and_latitude_keep_their_meaning():
    table = pd.DataFrame({"Latitude": [50.0], "Longitude": [105.0], "v": [1.0]})
    samples = xck.read_samples(table)
    assert (samples.x.item(), str(read_crs(samples))) == (105, "EPSG:4326")
    assert read_inputs(samples.v.drop_vars("spatial_ref")).data.space.spherical
    for options, message in [
        ({"x": "Latitude", "y": "Longitude"}, "x is the longitude"),
        ({"crs": 28992}, "are degrees"),
    ]:
        with pytest.raises(CokrigeError, match=message):
            xck.read_samples(table, **options)
    with pytest.raises(CokrigeError, match="not degrees"):
        xck.read_samples(TABLE, crs=4326)


def test_a_column_is_vertical_only_if_z_names_it():
    table = TABLE.assign(Z=[1.0, 2.0, 3.0])
    with pytest.warns(CokrigeWarning, match="z='Z'"):
        assert read_inputs(xck.read_samples(table).zinc).data.space.ndim == 2
    assert list(xck.read_samples(table[["x", "y", "Z"]])) == ["Z"]
    samples = xck.read_samples(table, z="z")
    assert read_inputs(samples.zinc).data.variables[0].coords[:, 2].tolist() == [1, 2, 3]
    xr.testing.assert_identical(xck.read_samples(samples), samples)


def test_geometry():
    stale = geo().assign(x=0.0, y=0.0)
    np.testing.assert_array_equal(xck.read_samples(stale).x, TABLE.x)
    assert xck.read_samples(geo(z=[1, 2, 3]), z="z").z.values.tolist() == [1, 2, 3]
    with pytest.warns(CokrigeWarning, match="heights"):
        xck.read_samples(geo(z=[1, 2, 3]))
    with pytest.raises(CokrigeError, match="Polygon"):
        xck.read_samples(geo().set_geometry(geo().buffer(1)))
    with pytest.raises(CokrigeError, match="is in EPSG:28992"):
        xck.read_samples(geo(), crs=32631)


def test_what_is_no_table(tmp_path):
    for source, message in [([1], "not list"), (tmp_path, "folder"), ("nowhere.csv", "no file")]:
        with pytest.raises(CokrigeError, match=message):
            xck.read_samples(source)


@pytest.mark.parametrize("name", ["meuse", "meuse_grid", "jura_train", "walker"])
def test_public_data_sets(shared_data, name):
    samples = xck.read_samples(shared_data / f"{name}.csv")
    table = pd.read_csv(shared_data / f"{name}.csv")
    assert samples.data_vars
    for column in samples:
        np.testing.assert_allclose(samples[column], table[column], rtol=1e-15)


@pytest.mark.parametrize(
    "names",
    [
        ("n", "Xlocation", "Ylocation", "Zlocation"),
        ("DHID", "East", "North", "Elevation"),
        ("hole id", "x", "y", "RL"),
    ],
)
def test_drill_holes_are_not_flattened_silently(names):
    table = pd.DataFrame([[1, 0, 0, 50, 0.5], [1, 1, 0, 46, 0.7]], columns=[*names, "au"])
    with pytest.warns(CokrigeWarning, match=f"z='{names[3]}'"):
        xck.read_samples(table)
    assert xck.read_samples(table, z=names[3]).z.values.tolist() == [50, 46]


def test_the_elevation_of_collars_is_data():
    samples = xck.read_samples(TABLE.assign(DHID=[1, 2, 3], elevation=[5.0, 6.0, 7.0]))
    assert list(samples) == ["zinc", "om", "elevation"]


def test_a_tilde_that_names_no_user(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "~$copy.csv").write_text(CLEAN, encoding="utf-8")
    samples = xck.read_samples("~$copy.csv")
    xck.write(samples, "~$copy.zarr")
    np.testing.assert_array_equal(xck.open_result(tmp_path / "~$copy.zarr").zinc, EXPECTED.zinc)
