"""Each figure shows the numbers that it was given."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases

ODD = r"$\cost{ in US$"


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    dem = cases.raster(rng, (np.arange(2, 100, 4), np.arange(78, 0, -4)), "_dem $x^$")
    return cases.scattered(rng, 60, ODD).assign_attrs(units="$/t_$"), dem


@pytest.fixture(scope="module")
def result(data):
    return data[0].cokrige(data[1], model=cases.lmc(2)).compute()


def test_estimate_and_deviation_with_the_samples(data, result):
    zinc = data[0].where(np.arange(60) > 0)
    figure = xck.plot.estimate(result.transpose("x", "y"), zinc)
    figure.draw_without_rendering()
    (mesh, dots), (deviation, _) = (ax.collections for ax in figure.axes)
    ascending = result.sortby("y")
    np.testing.assert_array_equal(mesh.get_array(), ascending.estimate)
    np.testing.assert_array_equal(deviation.get_array(), np.sqrt(ascending.variance))
    np.testing.assert_array_equal(mesh.get_coordinates()[[0, -1], [0, -1]], [(0, 0), (100, 80)])
    np.testing.assert_array_equal(dots.get_offsets(), cases.coords_of(zinc)[1:])
    np.testing.assert_array_equal(dots.get_array(), zinc[1:])
    assert dots.norm is mesh.norm


def test_point_targets_and_one_row(data, result):
    zinc = data[0]
    at_points = zinc.cokrige(target=zinc[:9], model=cases.lmc(1))
    dots = xck.plot.estimate(at_points).axes[0].collections[0]
    np.testing.assert_array_equal(dots.get_offsets(), cases.coords_of(zinc)[:9])
    np.testing.assert_allclose(dots.get_array(), zinc[:9])
    row = xck.plot.estimate(result.isel(y=[3])).axes[0].collections[0]
    np.testing.assert_array_equal(row.get_array(), result.estimate[3])


def test_slices_are_chosen_with_sel(data):
    zinc = xr.concat([data[0], data[0] + 1], "time").assign_coords(time=[2020, 2021])
    maps = zinc.cokrige(data[1], model=cases.lmc(2))
    with pytest.raises(xck.CokrigeError, match=r"\.sel\(time=\.\.\.\)"):
        xck.plot.estimate(maps)
    for chosen in (2021, [2021]):
        dots = xck.plot.estimate(maps.sel(time=chosen), zinc).axes[0].collections[1]
        np.testing.assert_array_equal(dots.get_array(), zinc[1])


def test_a_volume_gives_levels_and_sections():
    zinc = cases.scattered(np.random.default_rng(1), 20, "zinc", (100, 80, 20))
    volume = zinc.cokrige(target=xck.grid((0, 0, 0, 100, 80, 20), 5), model=cases.lmc(1, 3))
    with pytest.raises(xck.CokrigeError, match=r"\.sel\(z=\.\.\.\)"):
        xck.plot.estimate(volume)
    assert xck.plot.estimate(volume.isel(z=1), zinc).axes[0].get_ylabel() == "y"
    section = xck.plot.estimate(volume.isel(y=4)).axes[0]
    assert (section.get_xlabel(), section.get_ylabel()) == ("x", "z")
    np.testing.assert_allclose(section.collections[0].get_array(), volume.estimate.isel(y=4))
    with pytest.raises(xck.CokrigeError, match="section"):
        xck.plot.estimate(volume.isel(y=4), zinc)


def test_samples_follow_the_map_across_the_date_line():
    zinc = cases.points([(175, 0), (-175, 5)], [1, 2], "zinc").rename(x="lon", y="lat")
    target = xr.Dataset(coords={"lon": np.arange(170.0, 191), "lat": np.arange(-5.0, 10)})
    found = zinc.cokrige(target=target, model=xck.Model([(xck.Spherical(900), 1.0)]))
    dots = xck.plot.estimate(found, zinc).axes[0].collections[1]
    np.testing.assert_allclose(dots.get_offsets(), [(175, 0), (185, 5)])


def test_samples_are_moved_to_the_crs_of_the_map():
    pyproj = pytest.importorskip("pyproj")
    zinc = cases.points([(5.74, 50.97), (5.75, 50.98)], [1, 2], "zinc").rename(x="lon", y="lat")
    target = xck.grid((179000, 330000, 182000, 333500), 500, crs="EPSG:28992")
    found = zinc.cokrige(target=target, model=xck.Model([(xck.Spherical(900), 1.0)]))
    dots = xck.plot.estimate(found, zinc).axes[0].collections[1]
    move = pyproj.Transformer.from_crs(4326, 28992, always_xy=True).transform
    np.testing.assert_allclose(dots.get_offsets().T, move(zinc.lon.values, zinc.lat.values))


def test_the_variogram_matrix_follows_each_direction(data):
    found = data[0].cokrige.variogram(data[1], lags=5, directions=[0, 90])
    model = cases.lmc(2)
    turned = [(structure, sill[::-1, ::-1]) for structure, sill in model.structures]
    figure = xck.plot.variogram(found, xck.Model(turned, (data[1].name, ODD)))
    figure.draw_without_rendering()
    for ax, (i, j) in zip(figure.axes, [(0, 0), (1, 0), (1, 1)], strict=True):
        for d, axis in enumerate([(0, 1), (1, 0)]):
            own = found.isel(first=i, second=j, direction=d)
            dots = ax.collections[d].get_offsets().filled(np.nan)
            np.testing.assert_array_equal(dots.T, [own.distance, own.gamma])
            h, gamma = ax.lines[d].get_data()
            np.testing.assert_allclose(
                gamma, model.variogram(np.outer(h, axis), vectors=True)[:, i, j]
            )


@pytest.mark.parametrize("ndim", [2, 3])
def test_without_directions_an_anisotropic_model_is_averaged(ndim):
    rng = np.random.default_rng(2)
    zinc, model = cases.scattered(rng, 40, "zinc", (100, 80, 50)[:ndim]), cases.lmc(1, ndim)
    h, gamma = xck.plot.variogram(zinc.cokrige.variogram(), model).axes[0].lines[0].get_data()
    axes = rng.normal(size=(50_000, ndim))
    lags = h[60] * axes / np.linalg.norm(axes, axis=1, keepdims=True)
    assert gamma[60] == pytest.approx(model.variogram(lags, vectors=True).mean(), rel=3e-3)


def test_one_variable_of_a_variogram_and_of_a_named_model(data):
    found = data[0].cokrige.variogram(data[1]).isel(first=1, second=1)
    model = xck.Model(cases.lmc(2, isotropic=True).structures, (ODD, data[1].name))
    (ax,) = xck.plot.variogram(found, model).axes
    h, gamma = ax.lines[0].get_data()
    np.testing.assert_allclose(gamma, model.variogram(h)[:, 1, 1])
    with pytest.raises(xck.CokrigeError, match="describes 3 variable"):
        xck.plot.variogram(found, cases.lmc(3))


def test_weights(data):
    found = data[0].cokrige.weights(data[1], at=(40, 30), model=cases.lmc(2), search="combined")
    figure = xck.plot.weights(found)
    figure.draw_without_rendering()
    for ax, name, total in zip(figure.axes, (ODD, data[1].name), "10", strict=True):
        own = found.isel(datum=found["variable"].values == name)
        np.testing.assert_array_equal(ax.collections[0].get_offsets(), cases.coords_of(own))
        assert ax.collections[0].get_sizes().argmax() == np.abs(own.weight.values).argmax()
        assert ax.get_title().endswith(f"sum {total}")


def test_cross_validation(data):
    cv = data[0].where(np.arange(60) > 0).cokrige.cross_validate(model=cases.lmc(1))
    figure = xck.plot.cross_validation(cv)
    figure.draw_without_rendering()
    scatter, histogram, coverage = figure.axes
    dots = scatter.collections[0].get_offsets()
    np.testing.assert_array_equal(dots.T, [cv.estimate[1:], cv.observed[1:]])
    assert histogram.get_title() == f"mean z² {(cv.zscore**2).mean().item():.2f}"
    inside = (abs(cv.zscore[1:]) < 1.64485).mean().item()
    assert coverage.lines[0].get_xydata()[90] == pytest.approx([90, 100 * inside])


def test_drawing_into_a_figure_of_ones_own(result, pyplot):
    figure = pyplot.figure()
    top, bottom = figure.subfigures(2)
    assert xck.plot.estimate(result, fig=top) is figure
    assert (len(top.axes), len(bottom.axes), len(pyplot.get_fignums())) == (2, 0, 1)
    with pytest.raises(xck.CokrigeError, match="already has axes"):
        xck.plot.estimate(result, fig=top)
    with pytest.raises(xck.CokrigeError, match="fig is a Axes"):
        xck.plot.estimate(result, fig=top.axes[0])


def test_drawing_into_axes_of_ones_own(data, result, pyplot):
    figure, axes = pyplot.subplots(2, 2, layout="constrained")
    assert xck.plot.estimate(result, ax=axes[0]) is figure
    assert axes[0, 1].get_title() == "standard deviation"
    xck.plot.variogram(data[0].rename("zinc").cokrige.variogram(), ax=axes[1, 0])
    assert (axes[1, 0].get_title(), len(figure.axes)) == ("zinc", 4)

    xck.plot.estimate(result, ax=axes[1, 1])
    figure.draw_without_rendering()
    first, second = (ax.get_position() for ax in figure.axes[3:])
    assert figure.axes[4].get_title() == "standard deviation"
    assert axes[1, 0].get_position().x1 < first.x0 < first.x1 < second.x0
    assert second.y1 < 0.5

    for options, message in (
        ({"ax": axes}, "4 axes"),
        ({"ax": figure}, "ax is a Figure"),
        ({"ax": axes[0], "fig": figure}, "one of them"),
    ):
        with pytest.raises(xck.CokrigeError, match=message):
            xck.plot.estimate(result, **options)


@pytest.mark.parametrize("name", ["estimate", "variogram", "weights", "cross_validation"])
def test_the_wrong_input_is_refused(data, name):
    with pytest.raises(xck.CokrigeError, match=r"given a DataArray.*pass what"):
        getattr(xck.plot, name)(data[0])


def test_an_empty_selection_is_refused(result):
    with pytest.raises(xck.CokrigeError, match="descending axis"):
        xck.plot.estimate(result.sel(y=slice(10, 50)))


def test_using_it_without_matplotlib_names_the_extra(result, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("matplotlib")]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(xck.CokrigeError, match=r"xcokrige\[plot\]"):
        xck.plot.estimate(result)


@pytest.mark.slow
def test_importing_it_needs_no_matplotlib():
    code = "import sys; sys.modules['matplotlib'] = None; import xcokrige.plot"
    subprocess.run([sys.executable, "-c", code], check=True)
