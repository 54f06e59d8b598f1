"""Fixing some of a model, fitting to a variogram, and showing progress."""

import time

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

import xcokrige as xck
from tests.fitting.fields import PAIR, draw, pair, points, scatter
from xcokrige import _progress
from xcokrige._core.fitting.objective.parameters import pinned
from xcokrige._models import rotation

SPHERICAL = {"structures": [xck.Nugget, xck.Spherical]}


@pytest.mark.parametrize(
    ("ranges", "angles"), [((60, 20), 130), ((20, 60), 40), ((90, 45, 20), (30, -25, 10))]
)
def test_ranges_are_fitted_along_given_angles(ranges, angles):
    places = scatter(150, len(ranges))
    truth = xck.Model([(xck.Nugget(), 0.1), (xck.Spherical(ranges, angles=angles), 1)])
    samples = points(places, draw(truth, places, slices=(10,))[0])
    found = samples.cokrige.fit(angles=angles, **SPHERICAL).structures[1][0]
    assert found.angles == angles
    assert_allclose(found.range, ranges, rtol=0.15)


def test_given_angles_hold_for_default_structures_but_not_for_instances():
    a, b = pair(50)
    assert {s.angles for s, _ in a.cokrige.fit(b, angles=25).structures[1:]} == {25}
    kept = xck.Spherical((40, 10), angles=70)
    alone = a.cokrige.fit(structures=[xck.Nugget, kept, xck.Exponential], angles=25)
    assert [s.angles for s, _ in alone.structures] == [0, 70, 25]


@pytest.mark.parametrize("nugget", [0, 0.4, {"b": 0.02}])
def test_a_given_nugget_is_kept_exactly(nugget):
    a, b = pair(60)
    model = a.cokrige.fit(b, nugget=nugget)
    index, value = (1, nugget["b"]) if isinstance(nugget, dict) else (0, nugget)
    assert model.structures[0][1][index, index] == value
    assert model.structures[0][1][1 - index, 1 - index] > 0.01


def test_fixing_the_fitted_nugget_gives_the_same_model():
    a = 7 * pair(200)[0]
    free = a.cokrige.fit(**SPHERICAL)
    fixed = a.cokrige.fit(nugget=free.structures[0][1].item(), **SPHERICAL)
    assert_allclose(fixed.variogram([2, 10, 40]), free.variogram([2, 10, 40]), rtol=0.03)


def test_the_gradient_through_a_fixed_nugget_agrees_with_differences():
    kinds, sills = zip(*PAIR.structures, strict=True)
    weights, nuggets = np.array([[[1.0, 2], [2, -3]], [[4, 5], [5, 6]]]), np.array([0.4, np.nan])

    def value(x):
        return np.sum(weights * pinned(x.reshape(2, 2, 2), kinds, nuggets)[0])

    found = pinned(np.array(sills), kinds, nuggets)[1](weights)
    assert_allclose(found.ravel(), approx_fprime(np.ravel(sills), value), rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"angles": (10, 20, 0)}, "for 3-D data"),
        ({"angles": "north"}, "give an azimuth"),
        ({"angles": 10, "structures": [xck.Spherical(9)]}, "keep their own"),
        ({"nugget": -1}, "0 or more"),
        ({"nugget": True}, "0 or more"),
        ({"nugget": 50}, "above its variance"),
        ({"nugget": {"c": 1}}, "'a', 'b'"),
        ({"nugget": 0.1, "structures": [xck.Spherical]}, "no xck.Nugget"),
        ({"nugget": 0.1, "kind": "markov1"}, "ties"),
    ],
)
def test_bad_steering_is_refused(options, message):
    a, b = pair(20)
    with pytest.raises(xck.CokrigeError, match=message):
        a.cokrige.fit(b, **options)


def exact_variogram(model, directions=None, ndim=2):
    """The Dataset that `variogram` gives, holding a model's own values."""
    places = scatter(200, ndim)
    a, b = (points(places, v, name) for v, name in zip(draw(PAIR, places), "ab", strict=True))
    found = a.cokrige.variogram(b, np.linspace(0, 80, 11), directions)
    table = found if directions is not None else found.expand_dims("direction")
    angles = np.broadcast_arrays(table.coords.get("azimuth", [0]), table.coords.get("dip", 0))
    units = np.array([rotation((*turns, 0), 3)[0, :ndim] for turns in zip(*angles, strict=True)])
    distance = table.distance.sel(first="a", second="a").transpose("lag", "direction").values
    gamma = model.variogram(distance[..., None] * units, vectors=True)
    gamma = xr.DataArray(gamma, dims=("lag", "direction", "first", "second"))
    return found.assign(gamma=gamma.squeeze())


def like_pair(structure):
    return xck.Model([PAIR.structures[0], (structure, PAIR.structures[1][1])])


@pytest.mark.parametrize(
    ("structure", "directions", "options"),
    [
        (xck.Spherical(30), None, {}),
        (xck.Exponential(45), None, {"nugget": 0.15}),
        (xck.Spherical((60, 25), angles=110), [0, 60, 120], SPHERICAL),
        (xck.Spherical((60, 25), angles=20), [20, 110], SPHERICAL),
        (xck.Spherical((60, 25), angles=20), [0, 90], {"angles": 20, **SPHERICAL}),
        (xck.Spherical((60, 60, 25)), [(0, 0), (0, 90)], SPHERICAL),
    ],
)
def test_an_exact_variogram_gives_back_its_model(structure, directions, options):
    truth, ndim = like_pair(structure), max(np.size(structure.range), 2)
    model = xck.fit_variogram(exact_variogram(truth, directions, ndim), **options)
    assert model.variables == ("a", "b")
    assert [type(s) for s, _ in model.structures] == [xck.Nugget, type(structure)]
    lags = scatter(20, ndim) - 50
    assert_allclose(*(m.variogram(lags, vectors=True) for m in (model, truth)), rtol=1e-3)


def test_meuse_zinc_gets_the_model_that_gstat_fits(shared_data):
    found = xck.read_samples(shared_data / "meuse.csv")["zinc"].cokrige.variogram(transform="log")
    model = xck.fit_variogram(found, **SPHERICAL)
    (_, nugget), (structure, sill) = model.structures
    # From Pebesma's tutorial, "The meuse data set".
    assert_allclose([nugget.item(), sill.item(), structure.range], [0.05066, 0.5906, 897.0], 1e-3)
    assert '"log"' in model.to_json()


def test_a_selection_of_a_variogram_is_fitted():
    found = exact_variogram(PAIR, [0, 90]).sel(first="b", second="b", direction=90)
    model = xck.fit_variogram(found.isel(lag=slice(1, None)), **SPHERICAL)
    assert model.variables == ("b",)
    assert_allclose(model.variogram([5, 50]).ravel(), PAIR.variogram([5, 50])[:, 1, 1], rtol=1e-3)


def test_cross_variograms_that_no_model_can_have_give_a_valid_one():
    found = exact_variogram(PAIR)
    found["gamma"] = found.gamma.where(found["first"] == found["second"], 2 * found.gamma)
    for _, sill in xck.fit_variogram(found, **SPHERICAL).structures:
        assert 0.9 < sill[0, 1] / np.sqrt(sill[0, 0] * sill[1, 1]) <= 1


def test_variograms_that_cannot_be_fitted_are_refused():
    found, (a, _) = exact_variogram(PAIR), pair(20)
    for call, message in [
        (lambda: xck.fit_variogram(a), "use fit"),
        (lambda: xck.fit(found), "use xck.fit_variogram"),
        (lambda: xck.fit_variogram(found.sel(first="a")), "select them alike"),
        (lambda: xck.fit_variogram(found.isel(lag=[0, 1])), "2 lag"),
        (lambda: xck.fit_variogram(found.where(found["first"] == found["second"])), "cross"),
        (lambda: xck.fit_variogram(found.assign(gamma=0 * found.gamma)), "not above 0"),
        (lambda: xck.fit_variogram(found, angles=30), "directions="),
    ]:
        with pytest.raises(xck.CokrigeError, match=message):
            call()


def test_a_vertical_range_that_no_direction_shows_is_warned_of():
    with pytest.warns(xck.CokrigeWarning, match="vertical range"):
        xck.fit_variogram(exact_variogram(PAIR, [0, 90], 3), **SPHERICAL)


def test_only_a_long_fit_shows_progress(capsys, monkeypatch):
    a, _ = pair(30)
    monkeypatch.setattr(_progress, "PATIENCE", 600.0)
    a.cokrige.fit()
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(_progress, "PATIENCE", 0.0)
    a.cokrige.fit()
    assert int(capsys.readouterr().err.split("Fitting a model: ")[-1].split()[0]) > 10


def test_work_that_only_waits_shows_that_it_is_alive(capsys, monkeypatch):
    monkeypatch.setattr(_progress, "PATIENCE", 0.02)
    with _progress.counting("Waiting"):
        shown = any(time.sleep(0.02) or "Waiting" in capsys.readouterr().err for _ in range(500))
    assert shown
