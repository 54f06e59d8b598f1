import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests.inputs.builders import no_compute, points, raster, with_crs
from xcokrige import CokrigeError
from xcokrige._inputs.frame import read_frame
from xcokrige._inputs.inputs import read_inputs


def test_results_take_the_order_and_direction_of_the_target():
    target = raster()[::-1].T.expand_dims(time=2).assign_coords(level=3).chunk(x=4, y=5)
    target = target.assign_coords(area=target.isel(time=0, drop=True).variable)
    with no_compute():
        frame = read_frame(target)
        x, y = frame.target.coords().T.reshape(2, *frame.target.shape)
        result = frame.label((x + 1000 * y)[None], ("day",), {"day": [7]})
    assert (frame.dims, frame.order, frame.chunks) == (("y", "x"), ("x", "y"), ((5, 3), (4, 4, 2)))
    assert (result.dims, set(result.coords)) == (("day", "x", "y"), {"day", "x", "y", "area"})
    assert result.area.chunks
    np.testing.assert_array_equal(result[0], target.x + 1000 * target.y)


def test_points_as_target():
    wells = points().assign_coords(site=("sample", list("abcdefghijkl")), status=points().variable)
    frame = read_frame(wells.assign_coords(time=points().variable))
    np.testing.assert_array_equal(frame.target.points, np.c_[wells.x, wells.y])
    result = frame.label(np.zeros((2, 12)), ("time",), {"time": [1, 2]})
    assert set(result.coords) == {"x", "y", "site", "time"}
    np.testing.assert_array_equal(frame.mask(wells > 0), wells > 0)


def test_stacked_cells_as_target_can_be_unstacked():
    cells = raster().stack(cell=["y", "x"])
    xr.testing.assert_equal(read_frame(cells).label(cells.values).unstack(), raster())


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("engine", ["zarr", "netcdf4"])
def test_values_and_crs_survive_a_file_despite_a_packed_target(tmp_path, engine):
    pytest.importorskip("rioxarray")
    target = raster().rio.write_crs(28992)
    target.encoding |= {"dtype": "int16", "scale_factor": 10.0, "_FillValue": -1, "chunks": (3, 3)}
    target.x.encoding |= {"dtype": "int16", "scale_factor": 10.0}
    result = read_frame(target).label(da.from_array(target.values, 4)).to_dataset(name="estimate")
    assert "scale_factor" in target.x.encoding
    (result.to_zarr if engine == "zarr" else result.to_netcdf)(tmp_path / "map")
    with xr.open_dataset(tmp_path / "map", engine=engine) as back:
        xr.testing.assert_equal(back.estimate, target)
        assert back.estimate.rio.crs.to_epsg() == back.rio.crs.to_epsg() == 28992


def test_a_target_without_a_crs_takes_that_of_the_data():
    pytest.importorskip("rioxarray")
    frame = read_inputs(with_crs(points(), 28992), target=raster()).frame
    assert frame.label(raster().values).rio.crs.to_epsg() == 28992


def narrow(obj):
    return obj.assign_coords(x=obj.x.astype("float32"), y=obj.y.astype("float32"))


@pytest.mark.parametrize("step", [0.1, 1 / 120])
@pytest.mark.parametrize(
    "change",
    [
        lambda m: m,
        lambda m: m[::-1, ::-1].T.chunk(3),
        narrow,
        lambda m: narrow(m).rename(x="lon", y="lat").expand_dims(band=[1]),
        lambda m: m.assign_coords(x=m.x - 360),
    ],
)
def test_a_mask_is_matched_by_its_coordinates(change, step):
    field = with_crs(raster((20, 30), (190, 50), step), 4326)
    window = field[15:3:-1, 4:25:2].T
    for target in (window, narrow(window)):
        with no_compute():
            found = read_frame(target).mask(change(field > 0))
        np.testing.assert_array_equal(found, window.T > 0)


def test_a_bare_or_partial_mask():
    target = raster().T
    frame = read_frame(target)
    wanted = target > 0
    for mask in (wanted.values, wanted.chunk().data, wanted.drop_vars(["x", "y"])):
        np.testing.assert_array_equal(frame.mask(mask), wanted.T)
    np.testing.assert_array_equal(frame.mask(target.x > 50), np.tile(target.x > 50, (8, 1)))


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (raster(), "boolean"),
        (np.ones((10, 8), bool), "shape"),
        (raster()[1:] > 0, "no cell at y=6.25"),
        (raster(origin=(1, 0)) > 0, "no cell at x"),
        ((raster() > 0).expand_dims(time=2), "every slice"),
        ((raster() > 0).to_dataset(), "pick one"),
    ],
)
def test_bad_masks(mask, message):
    with pytest.raises(CokrigeError, match=message):
        read_frame(raster()).mask(mask)


def test_grid_from_bounds():
    grid = xck.grid((0, 10, 0.3, 10.25), 0.1)
    assert grid.x.values.tolist() == [0.05, 0.15, 0.25]
    assert grid.y.values.tolist() == [10.05, 10.15, 10.25]
    assert read_frame(xck.grid((0, 0, -4, 30, 20, 0), (10, 5, 2))).target.shape == (2, 4, 3)
    assert xck.grid((0, 0, 1e6, 1e6), 1).nbytes == 16e6


def test_grid_covers_an_object():
    xr.testing.assert_equal(xck.grid(raster()[::-1], 12.5), raster().coords.to_dataset())
    corners = xr.Dataset(coords={"x": ("s", [-13.0, 20.0]), "y": ("s", [0.0, 1.0])})
    grid = xck.grid(corners, 10)
    assert (grid.x.values.tolist(), grid.y.values.tolist()) == ([-15, -5, 5, 15, 25], [5])


def test_grid_covers_an_object_in_another_crs():
    pytest.importorskip("rioxarray")
    gauges = points(origin=(5, 51), size=1, names=("lon", "lat"))
    grid = xck.grid(gauges, 1000, "EPSG:28992")
    assert grid.rio.crs.to_epsg() == 28992
    placed = read_inputs(gauges, target=grid).data.variables[0].coords
    assert (placed >= grid.rio.bounds()[:2]).all()
    assert (placed < grid.rio.bounds()[2:]).all()
    assert max(grid.sizes.values()) < 115


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (((0, 1, 0, 1), 1), "xmin, ymin"),
        (((0, 0, 1), 1), "xmin, ymin"),
        (((0, 0, 1, 1), 0), "positive"),
        (((0, 0, 1, 1), (1, 1, 1)), "3 numbers for 2 axes"),
        (((0, 0, 1e6, 1e6), 1e-4), "units"),
        (((0, 0, 1e3, 1e3), 10, 4326), "not degrees"),
        (((0, 0, 1, 1), 1, "Dutch"), "not a known CRS"),
    ],
)
def test_bad_grids(arguments, message):
    with pytest.raises(CokrigeError, match=message):
        xck.grid(*arguments)
