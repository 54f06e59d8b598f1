"""Outliers, skewness and normal scores."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xcokrige as xck
from tests.fitting.fields import PAIR, correlation, draw, pair, points, scatter

pytestmark = pytest.mark.filterwarnings("ignore:.*skewed")
SPHERICAL = {"structures": [xck.Nugget, xck.Spherical]}


def spoiled(samples, by, where=(0, 1, 2)):
    result = samples.copy()
    result[list(where)] += by
    return result


@pytest.mark.parametrize("by", [15, -1e4])
@pytest.mark.parametrize("options", [{}, {"drift": "linear"}, {"nugget": 0.1}])
def test_outliers_leave_the_range_of_the_other_samples(by, options):
    a, _ = pair(120)
    twins = np.argsort(np.hypot(a.x - a.x[0], a.y - a.y[0]).values)[:2]
    clean = a.drop_isel(sample=twins).cokrige.fit(**SPHERICAL, **options)
    found = spoiled(a, by, twins).cokrige.fit(**SPHERICAL, **options)
    assert_allclose(found.structures[1][0].range, clean.structures[1][0].range, rtol=0.05)


@pytest.mark.parametrize("which", [0, 1])
def test_wrong_numbers_go_to_their_own_nugget(which):
    variables = list(pair(120))
    clean = variables[0].cokrige.fit(variables[1], **SPHERICAL)
    variables[which] = spoiled(variables[which], 40)
    found = variables[0].cokrige.fit(variables[1], **SPHERICAL)
    assert_allclose(np.diag(found.sill), [v.var() for v in variables], rtol=0.25)
    assert found.structures[0][1][which, which] > 0.9 * found.sill[which, which]
    assert_allclose(found.structures[1][1][0, 1], clean.structures[1][1][0, 1], rtol=0.35)


def test_outliers_in_a_stack_leave_the_range():
    places = scatter(40)
    values = draw(PAIR, places, slices=(20,))[0]
    values[np.arange(5), np.arange(5)] += 100
    found = points(places, values).cokrige.fit(**SPHERICAL)
    assert found.structures[1][0].range == pytest.approx(30, rel=0.2)


@pytest.mark.filterwarnings("ignore::xcokrige.CokrigeWarning")
def test_one_absurd_coordinate_is_left_out():
    a, _ = pair(100)
    astray = a.assign_coords(x=a.x.where(a.sample > 0, -1e17))
    assert astray.cokrige.fit(**SPHERICAL) == a[1:].cokrige.fit(**SPHERICAL)
    xr.testing.assert_equal(astray.cokrige.variogram(), a[1:].cokrige.variogram())


def test_a_wrong_number_far_from_other_samples_is_still_a_nugget():
    a, _ = pair(60)
    gaps = np.sort(np.hypot(a.x.values - a.x.values[:, None], a.y.values - a.y.values[:, None]))
    found = spoiled(a, 300, [gaps[:, 1].argmax()]).cokrige.fit(**SPHERICAL)
    assert found.structures[0][1] > 0.9 * found.sill


def test_a_real_peak_is_not_taken_for_noise():
    places = scatter(200)
    peak = 30 * np.exp(-np.sum((places - 50) ** 2, axis=1) / 100)
    found = points(places, peak + draw(PAIR, places)[0]).cokrige.fit()
    assert found.structures[0][1] < 0.05 * found.sill


def test_a_close_link_between_skewed_variables_is_kept():
    a, b = pair(120)
    b = np.exp(1.5 * b)
    assert correlation((2 * b + 0.05 * a).rename("a").cokrige.fit(b).sill) > 0.999


def test_one_shared_outlier_makes_no_link():
    a, _ = pair(50)
    b = a.copy(data=np.random.default_rng(1).normal(size=50)).rename("b")
    a, b = spoiled(a, 200, [0]), spoiled(b, 200, [0])
    assert np.corrcoef(a, b)[0, 1] > 0.99
    assert abs(correlation(a.cokrige.fit(b).sill)) < 0.2


@pytest.mark.slow
def test_babbitt_copper_has_the_same_ranges_raw_and_capped(shared_data):
    table = pd.read_csv(shared_data / "babbitt.csv.gz").query("domain == 'MPZ'").dropna(subset="cu")
    table = table.drop_duplicates(["X", "Y", "Z"])
    copper = points(table[["X", "Y", "Z"]].values, table.cu.values)
    raw, capped = (samples.cokrige.fit().structures for samples in (copper, copper.clip(max=2)))
    for (first, _), (second, _) in zip(raw, capped, strict=True):
        assert_allclose(first.range, second.range, rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("scored", ["a", "ab"])
def test_normal_scores_get_a_sill_near_one_beside_a_smooth_secondary(scored):
    places = scatter(150)
    smooth = draw(xck.Model([(xck.Nugget(), 1e-7), (xck.Gaussian(50), 1.0)]), places)[0]
    a, b = points(places, smooth + 0.4 * draw(PAIR, places, 1)[0]), points(places, smooth, "b")
    model = a.cokrige.fit(b, transform=dict.fromkeys(scored, "normal-score"))
    assert_allclose(np.diag(model.sill)[: len(scored)], 1, atol=0.25)


def test_skewness_is_judged_for_each_variable():
    a, b = (np.exp(2 * variable) for variable in pair(60))
    with pytest.warns(xck.CokrigeWarning, match="skewed") as caught:
        a.cokrige.fit(b, transform={"a": "log"}, **SPHERICAL)
    assert [str(warning.message)[:3] for warning in caught] == ["'b'"]
    with pytest.warns(xck.CokrigeWarning, match="skewed") as caught:
        xr.Dataset({"a": a, "b": b}).cokrige.fit(transform={"b": "log"}, **SPHERICAL)
    assert [str(warning.message)[:3] for warning in caught] == ["'a'"]
