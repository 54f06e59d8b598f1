import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests.fitting.fields import correlation, pair, points, scatter, survey
from xcokrige._models import needs_regularization


def noise_like(array, seed):
    return array.copy(data=np.random.default_rng(seed).normal(size=array.shape)).rename(f"n{seed}")


@pytest.mark.slow
@pytest.mark.parametrize("shared", [0, 3])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.slow
def test_few_shared_sites_still_give_cross_sills(shared, sign):
    a, b = pair(400)
    assert sign * correlation(a[: 100 + shared].cokrige.fit(sign * b[100:]).sill) > 0.5


def test_a_cross_sill_that_the_data_cannot_show_is_warned_of():
    a, b = pair(100)
    with pytest.warns(xck.CokrigeWarning, match="shares 0 site"):
        a[:50].cokrige.fit(noise_like(b[50:], 1))


def test_separate_regions_are_refused():
    a, b = pair(200)
    with pytest.raises(xck.CokrigeError, match="hardly any place near"):
        a[a.x < 30].cokrige.fit(b[b.x > 70])


def test_a_raster_without_data_at_the_samples_is_refused():
    a, raster = survey(100)
    with pytest.raises(xck.CokrigeError, match="'b' has values at 0 sample"):
        a[a.x < 40].cokrige.fit(raster.where(raster.x > 50))


@pytest.mark.slow
def test_collinear_secondaries_add_nothing():
    a, raster = survey(80)
    with pytest.warns(xck.CokrigeWarning, match="'feet' is a linear function of 'b'"):
        model = a.cokrige.fit({"b": raster, "feet": 3.28 * raster + 9})
    assert not needs_regularization(model)
    np.testing.assert_allclose(model.sill[:2, :2], a.cokrige.fit(raster).sill, rtol=1e-9)
    assert model.sill[0, 2] == pytest.approx(3.28 * model.sill[0, 1], rel=1e-6)


@pytest.mark.slow
def test_nearly_collinear_secondaries_give_a_usable_model():
    a, b = pair(80)
    model = a.cokrige.fit({"b": b, "c": b + 0.01 * noise_like(b, 1)})
    assert not needs_regularization(model)
    assert correlation(model.sill) > 0.5


def test_parts_that_sum_to_one_are_modelled_so():
    a, b = pair(60)
    with pytest.warns(xck.CokrigeWarning, match="linear function of 'a' and 'b'"):
        model = xr.Dataset({"a": a, "b": b, "c": 1 - a - b}).cokrige.fit()
    assert model.sill.sum() < 1e-3 * model.sill[0, 0]


@pytest.mark.slow
def test_useless_secondaries_get_little_weight():
    a, _ = pair(50)
    found = [correlation(a.cokrige.fit(noise_like(a, seed)).sill) for seed in range(1, 7)]
    assert np.mean(np.abs(found)) < 0.08


@pytest.mark.parametrize("which", [0, 1])
def test_a_constant_variable_is_refused(which):
    variables = list(pair(30))
    variables[which] = variables[which] * 0 + 0.1
    with pytest.raises(xck.CokrigeError, match=f"'{'ab'[which]}' is constant"):
        variables[0].cokrige.fit(variables[1])


def test_a_variable_that_is_all_drift_is_refused():
    a, _ = pair(30)
    with pytest.raises(xck.CokrigeError, match="no variation left"):
        (0 * a + a.x - a.y).cokrige.fit(drift="linear")


@pytest.mark.parametrize("kind", ["lmc", "markov1", "markov2", "intrinsic"])
@pytest.mark.parametrize("extra", [0, 5])
def test_fifteen_samples_are_enough(kind, extra):
    a, b = pair(15, seed=extra)
    model = a.cokrige.fit([b, *(noise_like(a, seed + 9) for seed in range(extra))], kind=kind)
    assert not needs_regularization(model)
    assert 0.5 < model.sill[0, 0] / a.var() < 3


def test_fewer_samples_are_warned_of_or_refused():
    a, b = pair(6)
    with pytest.warns(xck.CokrigeWarning, match="only 6"):
        a.cokrige.fit(b)
    with pytest.raises(xck.CokrigeError, match="at least 4"):
        a[:3].cokrige.fit()
    with pytest.raises(xck.CokrigeError, match="simpler drift"):
        a.cokrige.fit(drift="quadratic")


def test_strong_skew_names_the_transform():
    a, _ = pair(100)
    with pytest.warns(xck.CokrigeWarning, match='transform="log"'):
        np.exp(2 * a).cokrige.fit()
    rare = (a > a.quantile(0.92).item()).astype(float)
    assert rare.cokrige.fit().sill.item() == pytest.approx(0.08, rel=0.5)


@pytest.mark.parametrize("shape", [[1, 0], [1, 1], [0, 0, 1], [1, 1, 0]])
def test_samples_on_a_line(shape):
    along = scatter(60)[:, 0]
    values = np.sin(along / 9) + np.random.default_rng(1).normal(0, 0.2, 60)
    model = points(np.outer(along, shape), values).cokrige.fit(drift="linear")
    near, far = model.variogram(np.outer([0.01, 25], shape), vectors=True).ravel()
    assert 0.01 < near < 0.08
    assert far > 0.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "markov"}, "Did you mean"),
        ({"kind": "markov2"}, "there is none"),
        ({"structures": []}, "list of 1 to"),
        ({"structures": ["spherical"]}, "their classes"),
        ({"structures": [(xck.Nugget(), 1)]}, "without sills"),
        ({"structures": [xck.Nugget, xck.Nugget()]}, "twice"),
        ({"structures": [xck.Cubic((3, 2, 1))]}, "data are 2-D"),
        ({"duplicates": "first"}, "duplicates"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(xck.CokrigeError, match=message):
        pair(20)[0].cokrige.fit(**options)
