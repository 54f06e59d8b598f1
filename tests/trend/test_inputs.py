"""Covariates as they arrive: files, other grids and CRSs, classes, points, and mistakes."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcokrige as xck
from tests.trend.cases import CALL, CLAY, LAYERS, MODEL, X, Y, at

DEM, ROCK = LAYERS["dem"], LAYERS["rock"]
QUICK = {"model": MODEL, "trend": "linear", "search": "multiple"}
NAMES = np.array(["granite", "loess", "marl"])


def refuse(*_, **__):
    raise AssertionError("Something was computed.")


@pytest.mark.parametrize(
    "rock",
    [
        ROCK.copy(data=NAMES[ROCK.astype(int)]),
        ROCK.copy(data=NAMES[ROCK.astype(int)].astype(object)).chunk(9),
        ROCK.astype("u1").assign_attrs(flag_values=[0, 1, 2], flag_meanings=" ".join(NAMES)),
    ],
    ids=["text", "lazy objects", "flags"],
)
def test_classes_show_by_themselves(rock):
    expected = CLAY.cokrige(**CALL, **QUICK).estimate
    found = CLAY.cokrige(covariates=LAYERS | {"rock": rock}, **QUICK).estimate
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    effect = CLAY.cokrige.fit_trend(rock.rename("rock"), trend="linear").effect("rock")
    assert list(effect.index) == ["marl", "granite", "loess"]


def test_points_that_cover_samples_and_targets_do_as_rasters():
    cells = DEM[::4, ::4].stack(sample=["y", "x"]).reset_index("sample")
    places = xr.concat([cells, CLAY], "sample")[::-1]
    table = xr.Dataset({name: at(own, places) for name, own in LAYERS.items()})
    table["rock"] = "sample", pd.Categorical(NAMES[table.rock.astype(int)])
    expected = CLAY.cokrige(**CALL, **QUICK, target=CLAY.assign_coords(x=CLAY.x)).compute()
    found = CLAY.cokrige(covariates=table, **QUICK).compute()
    np.testing.assert_allclose(found.estimate[:90], expected.estimate[::-1], rtol=1e-9)
    on_grid = CLAY.cokrige(covariates=table, **QUICK, target=DEM[::2, ::2]).compute()
    np.testing.assert_allclose(on_grid.estimate[::2, ::2].values.ravel(), found.estimate[:89:-1])
    assert (on_grid.status[1::2] == 1).all()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The covariates in UTM, as files: one reprojected, one packed, one in a Zarr store."""
    pytest.importorskip("rioxarray")
    folder = tmp_path_factory.mktemp("covariates")
    moved = {name: in_utm(own) for name, own in LAYERS.items()}
    moved["dem"].rio.to_raster(folder / "dem.tif")
    rock = moved["rock"].where(ROCK.x.values > 20, 255).astype("u1").rio.write_nodata(255)
    rock.rio.to_raster(folder / "rock.tif")
    moved["wet"].rio.write_nodata(np.nan).rio.reproject(4326).rio.to_raster(folder / "wet.TIF")
    (folder / "notes.txt").write_text("not a raster")
    (folder / "old").mkdir()
    return folder


def in_utm(array):
    return array.assign_coords(x=array.x + 3e5, y=array.y + 5.7e6).rio.write_crs(32632)


def test_rasters_are_read_from_a_folder_a_pattern_or_a_list(folder):
    with dask.config.set(scheduler=refuse):
        layers = xck.read_rasters(folder)
    assert list(layers) == ["dem", "rock", "wet"]
    assert layers["rock"].isnull().sum() == 60
    assert list(xck.read_rasters(f"{folder}/[dr]*.tif")) == ["dem", "rock"]
    assert list(xck.read_rasters([folder / "wet.TIF", f"file://{folder}/dem.tif"])) == [
        "wet",
        "dem",
    ]
    assert list(xck.read_rasters({"height": folder / "dem.tif"})) == ["height"]


def test_the_maps_of_one_file_are_named_after_it(tmp_path):
    both = xr.Dataset({"dem": DEM, "rock": ROCK})
    both.to_zarr(tmp_path / "land.zarr", consolidated=False)
    both.to_zarr("memory://covariates/land.zarr", consolidated=False, mode="w")
    for source in (tmp_path, tmp_path / "land.zarr", "memory://covariates/*.zarr"):
        layers = xck.read_rasters(source)
        assert sorted(layers) == ["land_dem", "land_rock"]
        np.testing.assert_array_equal(layers["land_dem"], DEM)


def test_what_is_no_raster_is_refused(folder):
    for source, message in [
        (folder / "old", "no raster at"),
        (f"{folder}/*.nc", "no raster at"),
        (folder / "gone.tif", "is not at"),
        (folder / "notes.txt", "no known kind"),
        ([], "got none"),
        ([DEM], "got DataArray"),
        ([folder / "dem.tif"] * 2, "both be called 'dem'"),
    ]:
        with pytest.raises(xck.CokrigeError, match=message):
            xck.read_rasters(source)


@pytest.mark.parametrize("more", [{}, {"chunks": 7}, {"block": True, "chunks": 16}])
def test_a_covariate_in_another_crs_is_read_where_each_place_falls(folder, more):
    pyproj = pytest.importorskip("pyproj")
    wet, target, samples = xck.read_rasters(folder)["wet"].compute(), in_utm(DEM), in_utm(CLAY)
    to_degrees = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform

    def looked_up(x, y):
        lon, lat = (xr.DataArray(own) for own in to_degrees(x, y))
        return wet.sel(x=lon, y=lat, method="nearest").values

    exact = samples.copy(data=5 * looked_up(samples.x.values, samples.y.values)).dropna("sample")
    found = exact.cokrige(covariates=wet.chunk(6), target=target, **QUICK, **more).estimate
    shifts = (np.arange(4) - 1.5) * 2.5 if more.get("block") else [0.0]
    grids = [np.meshgrid(target.x + dx, target.y + dy) for dx in shifts for dy in shifts]
    expected = np.mean([5 * looked_up(*grid) for grid in grids], axis=0)
    np.testing.assert_allclose(found[2:-2, 2:-2], expected[2:-2, 2:-2], atol=2e-3)


def test_a_tile_reads_only_its_windows(fixed):
    read = []

    def watch(block, block_id=None):
        read.append(block_id)
        return block

    lazy = DEM.copy(data=DEM.chunk(10).data.map_blocks(watch, meta=np.empty((0, 0))))
    corner = CLAY[(CLAY.x > 200).values]
    result = corner.cokrige(**fixed | {"covariates": LAYERS | {"dem": lazy}}, chunks=10)
    assert {column for _, column in read} == {2, 3}
    read.clear()
    result.estimate[10:20, :10].compute()
    assert read == [(1, 0)]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ({"covariates": {}}, "covariates is empty"),
        ({"covariates": DEM.values}, "Expected an xarray"),
        ({"covariates": "layers/*.tif"}, "with xcokrige.read_rasters"),
        ({"covariates": [DEM, DEM]}, "Two variables are called 'dem'"),
        ({"covariates": [DEM, CLAY]}, "among its own covariates"),
        ({"covariates": [DEM, ROCK.assign_coords(x=X + 1e4)]}, "'rock' has no value at any sample"),
        ({"covariates": [DEM, CLAY.assign_coords(x=CLAY.x + 1).rename("p")]}, "very places"),
        ({"covariates": DEM.sel(x=slice(0, 20))}, "needs at least 8"),
        ({"covariates": DEM.astype("M8[s]")}, "convert it to numbers"),
        ({"covariates": DEM.where(DEM < 1, np.inf).chunk()}, "infinite"),
        ({"covariates": DEM.expand_dims(day=2)}, "not one of the primary's"),
        (CALL | {"categorical": ["rocks"]}, "Did you mean 'rock'"),
        (CALL | {"trend": "forest"}, "trend='forest' is not known"),
        (CALL | {"trend": 3}, "must be None, 'linear'"),
        ({"categorical": "rock", "target": DEM}, "there are none"),
        ({"trend": "linear", "target": DEM}, "use drift='linear'"),
    ],
)
def test_mistakes_are_refused(call, message):
    with pytest.raises(xck.CokrigeError, match=message):
        CLAY.cokrige(**call)


def test_a_target_beyond_the_covariates_is_warned_of(fixed):
    with pytest.warns(xck.CokrigeWarning, match="about 50% of the cells lie outside all"):
        result = CLAY.cokrige(**fixed, target=xck.grid((0, 0, 800, 300), 50))
    assert (result.status == 1).mean() == 0.5


def test_a_marker_in_a_lazy_covariate_is_pointed_out():
    marked = DEM.where(DEM.y > Y[-5], -9999.0).chunk()
    with pytest.warns(xck.CokrigeWarning, match="nodata marker"):
        CLAY.cokrige.fit_trend(marked, trend="linear")


@pytest.mark.parametrize("role", ["secondary", "drift"])
def test_many_rasters_are_pointed_to_covariates(role):
    rasters = {f"r{i}": np.sin(DEM * (i + 1)) for i in range(6)}
    with pytest.warns(xck.CokrigeWarning, match="covariates="):
        CLAY.cokrige.fit(structures=[xck.Nugget], **{role: rasters})
