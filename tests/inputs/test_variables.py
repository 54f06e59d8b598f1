import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.inputs.builders import points, raster, with_crs
from xcokrige import CokrigeError
from xcokrige._core.data.variables import Points, Raster
from xcokrige._inputs.inputs import read_inputs

DAYS = pd.date_range("2024-01-01", periods=3)


def daily(array, days=DAYS):
    return (xr.DataArray(days.day.values, coords={"time": days}) + array).rename(array.name)


def test_points_keep_their_order_and_their_gaps():
    zinc = points()
    zinc[3] = np.nan
    zinc["x"] = zinc.x.where(zinc.notnull())
    inputs = read_inputs(zinc)
    (variable,) = inputs.data.variables
    np.testing.assert_array_equal(variable.values, [zinc])
    np.testing.assert_array_equal(variable.coords[4:], np.c_[zinc.x, zinc.y][4:])
    assert inputs.frame is None
    xr.testing.assert_equal(inputs.samples.label(variable.values), zinc)


def test_nullable_columns_of_a_dataframe():
    table = pd.DataFrame({"x": [0.5, 1], "y": [2, 3], "v": [7, None]}).convert_dtypes().to_xarray()
    for primary in (table, table.set_coords(["x", "y"])["v"]):
        (variable,) = read_inputs(primary).data.variables
        np.testing.assert_array_equal(variable.values, [[7, np.nan]])
        assert variable.coords.tolist() == [[0.5, 2], [1, 3]]


def test_later_changes_to_the_samples_do_not_reach_the_job():
    zinc = points()
    (variable,) = read_inputs(zinc).data.variables
    assert not np.shares_memory(variable.values, zinc.values)
    assert not np.shares_memory(variable.coords, zinc.x.values)


def test_every_spelling_of_secondary():
    dem, lead = raster(), points(name="lead", seed=2)
    spellings = [
        (dem, ("dem",)),
        ([lead, dem], ("lead", "dem")),
        (xr.Dataset({"b": dem, 7: dem}), ("b", "7")),
        ({"height": dem, "pb": lead.to_dataset()}, ("height", "pb")),
        ({"old": xr.Dataset({"a": dem, "b": dem})}, ("old_a", "old_b")),
        ([dem.rename(None), dem.rename(None).chunk()], ("secondary", "secondary_2")),
    ]
    for secondary, names in spellings:
        assert read_inputs(points(), secondary).data.names == ("zinc", *names)


def test_a_dataset_is_all_primaries():
    table = with_crs(xr.Dataset({"a": points(), "b": 2 * points()}), 28992)
    inputs = read_inputs(table.reset_coords(), [points(name="c"), raster()], drift=raster())
    assert (inputs.data.names, inputs.data.primaries) == (("a", "b", "c", "dem"), 2)
    assert [type(v) for v in inputs.data.variables] == [Points, Points, Points, Raster]
    assert [drift.name for drift in inputs.data.drift] == ["dem"]
    assert inputs.multivariate
    assert inputs.default_target
    assert str(inputs.frame.crs) == "EPSG:28992"


def test_a_raster_as_receiver_is_its_cells_with_data():
    field = raster().where(raster() > 0.5).T
    inputs = read_inputs(field.chunk(3))
    (variable,) = inputs.data.variables
    back = inputs.samples.label(variable.values)
    assert back.size == field.count()
    np.testing.assert_array_equal(field.sel(x=back.x, y=back.y), back)
    np.testing.assert_array_equal(variable.coords, np.c_[back.x, back.y])
    for same in (field, field.values, back, back.values):
        np.testing.assert_array_equal(inputs.per_sample(same, "error"), variable.values)


@pytest.mark.parametrize(
    "names", [("X", "Y"), ("Easting", "NORTHING"), ("x_coord", "y_coord"), ("Xloc", "Yloc")]
)
def test_usual_names(names):
    found = read_inputs(points(names=names), raster(names=names)).data.variables
    np.testing.assert_array_equal(found[0].coords[:, 0], points().x)
    assert found[1].lattice.shape == (10, 8)


def test_cf_attributes_and_coords_name_the_axes():
    zinc = points(names=("E", "N"))
    expected = np.c_[zinc.E, zinc.N]
    named = read_inputs(zinc, raster(), coords=("E", "N"))
    np.testing.assert_array_equal(named.data.variables[0].coords, expected)
    zinc.E.attrs["axis"], zinc.N.attrs["standard_name"] = "X", "projection_y_coordinate"
    np.testing.assert_array_equal(read_inputs(zinc).data.variables[0].coords, expected)


def test_three_dimensions():
    zinc = points().assign_coords(Depth=("sample", np.arange(12.0)))
    cube = raster().expand_dims(z=[9.0, 5.0, 1.0])
    inputs = read_inputs(zinc, cube, target=cube.sel(z=5.0))
    assert inputs.data.space.ndim == 3
    assert inputs.data.variables[1].values.shape == (1, 3, 8, 10)
    assert inputs.frame.target.shape == (1, 8, 10)
    with pytest.raises(CokrigeError, match=r'coords=\("x", "y"\)'):
        zinc.cokrige(raster())
    assert read_inputs(zinc, raster(), coords=("x", "y")).data.space.ndim == 2


def test_wells_with_shared_depths_are_points():
    logs = points(3) + xr.DataArray([0.0, 10.0], coords={"depth": [1.0, 2.0]})
    (variable,) = read_inputs(logs).data.variables
    expected = {(*xy, z) for xy in np.c_[logs.x, logs.y] for z in (1.0, 2.0)}
    assert set(map(tuple, variable.coords)) == expected
    np.testing.assert_array_equal(variable.values[0] > 5, variable.coords[:, 2] == 2)


@pytest.mark.parametrize("lazy", [False, True])
def test_slices_are_flattened_aligned_and_broadcast(lazy):
    rain = daily(points()).expand_dims(member=["a", "b"]).transpose("sample", "member", "time")
    radar = daily(raster()).isel(time=[2, 0, 1]).transpose("x", "time", "y")
    inputs = read_inputs(rain, {"radar": radar.chunk(2) if lazy else radar, "dem": raster()})
    primary, moving, still = inputs.data.variables
    assert (inputs.slices.dims, inputs.data.slices) == (("member", "time"), 6)
    day = np.array([1, 2, 3, 1, 2, 3])
    np.testing.assert_array_equal(primary.values, day[:, None] + points().values)
    np.testing.assert_array_equal(moving.values, day[:, None, None] + raster().values)
    assert still.values.shape == (1, 8, 10)
    xr.testing.assert_equal(inputs.samples.label(primary.values), rain)


@pytest.mark.parametrize(
    ("days", "message"),
    [
        (DAYS + pd.Timedelta(hours=12), "lacks 3"),
        (DAYS[[0, 1, 1]], "repeated"),
    ],
)
@pytest.mark.parametrize("secondary", [raster(), points(name="lead")], ids=["raster", "points"])
def test_time_labels_that_do_not_match(secondary, days, message):
    with pytest.raises(CokrigeError, match=f"'time' labels.*{message}"):
        read_inputs(daily(points()), daily(secondary, days))


def test_time_labels_in_another_unit_match():
    inputs = read_inputs(daily(points()), daily(raster(), DAYS.as_unit("s")[::-1]))
    np.testing.assert_array_equal(inputs.data.variables[1].values, daily(raster()))


def test_an_empty_or_constant_slice_is_accepted():
    rain = daily(points())
    rain[0], rain[1] = np.nan, 0.0
    np.testing.assert_array_equal(read_inputs(rain).data.variables[0].values, rain)


def test_per_sample_values_and_labels():
    rain = daily(points(4)).assign_coords(sample=list("abcd"))
    inputs = read_inputs(rain)
    assert inputs.per_sample(2, "error").tolist() == [[2.0] * 4]
    np.testing.assert_array_equal(inputs.per_sample(rain[::-1, ::-1].T, "error"), rain)
    np.testing.assert_array_equal(inputs.per_sample(rain.values, "error"), rain)
    assert inputs.samples.spread(list("uuvv"), "folds").tolist() == [list("uuvv")]
    assert inputs.samples.spread(rain["sample"], "folds").tolist() == [list("abcd")]
    with pytest.raises(CokrigeError, match="there are 4 samples"):
        inputs.per_sample([1, 2], "error")
    with pytest.raises(CokrigeError, match="not numbers"):
        inputs.per_sample("high", "error")


def test_location():
    inputs = read_inputs(points())
    assert inputs.location((1, 2)).tolist() == [1.0, 2.0]
    for at in [(1, 2, 3), (1, np.nan), "here", None]:
        with pytest.raises(CokrigeError, match=r"\(x, y\)"):
            inputs.location(at)


def unstacked():
    return points(40).to_dataframe().set_index(["y", "x"]).to_xarray()["zinc"].rename("lead")


def curvilinear():
    lat, lon = xr.broadcast(raster().y / 9, raster().x / 9)
    return raster().assign_coords(lon=lon, lat=lat).drop_vars(["x", "y"])


REFUSED = {
    "no usable sample": lambda: read_inputs(points() * np.nan),
    "it is empty": lambda: read_inputs(points()[:0]),
    "no usable sample in 'dem'": lambda: read_inputs(points(), raster() * np.nan),
    "infinite.*'zinc'": lambda: read_inputs(points().where(points() > 0, np.inf).chunk()),
    "infinite.*'dem'": lambda: read_inputs(points(), raster().where(raster() > 0, -np.inf)),
    "without coordinates": lambda: read_inputs(points().assign_coords(x=points().x * np.nan)),
    "no x and y": lambda: read_inputs(points().drop_vars("y")),
    "which no input has": lambda: read_inputs(points(), coords=("E", "N")),
    "two or three": lambda: read_inputs(points(), coords="xy"),
    "with a mapping": lambda: read_inputs(points(), points()),
    "not numbers": lambda: read_inputs(xr.Dataset({"a": points(), "b": points().astype(str)})),
    "not ndarray": lambda: read_inputs(points(), np.ones(3)),
    "not NoneType": lambda: read_inputs(points(), [None]),
    "not tuple": lambda: read_inputs(points(), target=(0, 0, 1, 1)),
    "belongs in target": lambda: read_inputs(points(), raster().coords.to_dataset()),
    "read_samples instead": lambda: read_inputs(points(), unstacked()),
    "NaN as the target": lambda: read_inputs(points(), target=unstacked()),
    "curvilinear": lambda: read_inputs(points(), curvilinear()),
    "not one of the primary's": lambda: read_inputs(points(), daily(raster())),
    "known everywhere": lambda: read_inputs(points(), drift=points()),
    "direction": lambda: read_inputs(points(), raster().sel(y=slice(90, 10))),
    "more than once": lambda: read_inputs(points(), raster().isel(x=[0, 1, 1])),
    "vertical axis": lambda: read_inputs(points(), target=raster().expand_dims(z=[1, 2])),
    "rename": lambda: read_inputs(daily(points()), target=points().rename(sample="time")),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(CokrigeError, match=message):
        REFUSED[message]()
