"""Markers that were never declared, among values and among coordinates."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcokrige as xck
from xcokrige import CokrigeError, CokrigeWarning
from xcokrige._core.data.extent import bulk
from xcokrige._inputs.inputs import read_inputs

X, Y = np.random.default_rng(0).uniform(0, 1000, (2, 40))
VALUES = 3 + np.sin(X / 200) + np.cos(Y / 300)
MODEL = xck.Model([(xck.Spherical(300), 1.0)])
GRID = xck.grid((0, 0, 1000, 1000), 250)


def points(x=X, y=Y, values=VALUES):
    return xr.DataArray(values, {"x": ("s", x), "y": ("s", y)}, "s", name="v")


def marked(values, marker, count=2):
    return np.r_[[marker] * count, values[count:]]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("marker", [-999.9999, -99.999, -999999999, 9999.99, -8888, -9, -1, 255])
def test_markers_among_values(marker, dtype):
    values = marked(VALUES, marker).astype(dtype)
    table = pd.DataFrame({"x": X, "y": Y, "v": values})
    with pytest.raises((CokrigeError, CokrigeWarning), match="marker"):
        xck.read_samples(table)
    with pytest.warns(CokrigeWarning, match="marker"):
        read_inputs(points(values=values))
    declared = xck.read_samples(table, missing=marker).v
    np.testing.assert_array_equal(declared, marked(values, np.nan))


@pytest.mark.parametrize("values", [np.arange(40) % 12 - 1, np.sign(X - 500), np.arange(960, 1000)])
def test_honest_values_pass(values):
    samples = xck.read_samples(pd.DataFrame({"x": X, "y": Y, "v": values}))
    np.testing.assert_array_equal(read_inputs(samples.v).data.variables[0].values[0], values)


@pytest.mark.parametrize(("x", "y"), [(-9999, 5e5), (0, 0), (5e9, 5e5)])
def test_markers_among_coordinates(x, y):
    x, y = marked(X + 5e5, x, 1), marked(Y + 5e5, y, 1)
    with pytest.warns(CokrigeWarning, match=r"1 sample.*far from all.*position 0"):
        read_inputs(points(x, y))
    with pytest.raises((CokrigeError, CokrigeWarning), match="marker"):
        xck.read_samples(pd.DataFrame({"x": x, "y": y, "v": VALUES}))


def test_impossible_coordinates_are_refused():
    with pytest.raises(CokrigeError, match="nodata marker for a coordinate"):
        read_inputs(points(marked(X, -3.4028235e38)))
    with pytest.raises(CokrigeError, match=r"can't be longitude and latitude.*position 0"):
        read_inputs(points(X / 100, marked(Y / 100, -999)).rename(x="lon", y="lat"))


@pytest.mark.filterwarnings("ignore:.*far from all the others")
def test_an_absurd_coordinate_leaves_the_others_alone():
    options = {"target": GRID, "model": MODEL, "search": xck.Search(neighbors=8)}
    spoilt = points(marked(X, 1e17, 1))
    xr.testing.assert_allclose(spoilt.cokrige(**options), spoilt[1:].cokrige(**options), rtol=1e-12)
    # It would stretch the samples' extent over a target that is in other units.
    with pytest.raises(CokrigeError, match="Too far apart"):
        read_inputs(
            points(marked(X / 1e3, 1e9, 1), marked(Y / 1e3, 1e9, 1)),
            target=GRID.assign_coords(x=GRID.x + 5e5),
        )


@pytest.mark.filterwarnings("ignore:.*far from all the others")
def test_an_absurd_coordinate_has_no_say_in_the_model():
    spoilt = points(marked(X, -1e17, 1))
    xr.testing.assert_allclose(xck.variogram(spoilt), xck.variogram(spoilt[1:]))
    lags = [[0, 50], [200, 0], [300, 400]]
    expected = xck.fit(spoilt[1:]).variogram(lags, vectors=True)
    np.testing.assert_allclose(xck.fit(spoilt).variogram(lags, vectors=True), expected, rtol=1e-6)


def test_clustered_surveys_have_no_strays():
    rng = np.random.default_rng(0)
    nested = rng.normal(size=(200, 2)) * np.geomspace(0.01, 1e4, 200)[:, None]
    plots = np.r_[rng.normal(size=(150, 2)), rng.normal(size=(50, 2)) + 1e5]
    assert bulk(nested).all()
    assert bulk(plots).all()


def test_a_marker_in_a_lazy_raster_is_met_when_it_is_read():
    dem = (GRID.x + GRID.y).rename("dem")
    dem[0, 0] = -9999
    model = xck.Model([(xck.Spherical(300), [[1, 0.5], [0.5, 1]])])
    result = points().cokrige(dem.chunk(), model=model)
    with pytest.warns(CokrigeWarning, match="-9999 in 'dem'"):
        result.compute()
