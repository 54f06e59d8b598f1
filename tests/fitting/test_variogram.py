from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xcokrige as xck
from tests.fitting.fields import PAIR, draw, pair, points, scatter, survey
from xcokrige._core.analysis import variogram as core

DATA = Path(__file__).parent / "data"
EDGES = [0, 15, 30, 45, 60, 90, 120]


def all_pairs(places, first, second, edges, keep=None):
    """The definition: half the mean product of increments, and the count of pairs."""
    i, j = np.triu_indices(len(places), 1)
    lags = places[j] - places[i]
    products = ((first[j] - first[i]) * (second[j] - second[i])).reshape(len(i), -1)
    bins = np.digitize(np.linalg.norm(lags, axis=1), edges, right=True) * (
        keep(i, j) if keep else 1
    )
    parts = [products[bins == k] for k in range(1, len(edges))]
    return [np.nanmean(part) / 2 for part in parts], [np.isfinite(part).sum() for part in parts]


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("plain", {}),
        ("directions", {"directions": [10, 70, 130], "tolerance": 35}),
        ("robust", {"estimator": "robust"}),
        ("drift", {"drift": "linear"}),
        ("solid", {}),
    ],
)
def test_agrees_with_gstat(case, options):
    table = pd.read_csv(DATA / "samples.csv")
    places = table[["x", "y", "z"] if case == "solid" else ["x", "y"]].to_numpy(float)
    samples = xr.Dataset({name: points(places, table[name].to_numpy()) for name in "ab"})
    found = samples.cokrige.variogram(lags=EDGES, **options)
    expected = pd.read_csv(DATA / "variograms.csv").query("case == @case")
    assert len(expected) >= 6
    for (names, azimuth), rows in expected.groupby(["id", "dir.hor"]):
        part = found.sel(first=names[0], second=names[-1])
        part = part.sel(direction=azimuth) if case == "directions" else part
        part = part.isel(lag=part.pairs.values > 0)
        # gstat counts each pair of a cross variogram twice.
        assert_array_equal(part.pairs * (2 if "." in names else 1), rows["np"])
        assert_allclose(part.gamma, rows["gamma"], rtol=1e-10)
        assert_allclose(part.distance, rows["dist"], rtol=1e-10)


def test_layout_and_default_lags():
    a, b = pair(60)
    found = a.cokrige.variogram(b)
    assert dict(found.gamma.sizes) == {"lag": 15, "first": 2, "second": 2}
    assert found.lag_end[-1] == pytest.approx(np.hypot(np.ptp(a.x.values), np.ptp(a.y.values)) / 3)
    assert_array_equal(found.gamma, found.gamma.values.transpose(0, 2, 1))
    assert found.attrs["sampled"] == 0


def test_slices_are_pooled_and_cross_terms_use_shared_sites_only():
    places = scatter(50)
    values = draw(PAIR, places, slices=(4,))
    values[np.random.default_rng(0).random(values.shape) < 0.3] = np.nan
    found = points(places, values[0]).cokrige.variogram(
        points(places, values[1], "b"), lags=EDGES[:5]
    )
    for i, j in np.ndindex(2, 2):
        gamma, pairs = all_pairs(places, values[i], values[j], EDGES[:5])
        assert_allclose(found.gamma[:, i, j], gamma, rtol=1e-12)
        assert_array_equal(found.pairs[:, i, j], pairs)


def test_no_shared_sites_give_no_cross_variogram():
    a, b = pair(80)
    with pytest.warns(xck.CokrigeWarning, match="share no pair"):
        found = a[:40].cokrige.variogram(b[40:], lags=3)
    assert np.isnan(found.gamma[:, 0, 1]).all()
    assert not found.pairs[:, 0, 1].any()
    assert np.isfinite(found.gamma[:, 1, 1]).all()


def test_a_raster_counts_at_the_samples():
    a, raster = survey(70)
    at_samples = a.copy(data=raster.sel(x=a.x, y=a.y, method="nearest").values).rename("b")
    xr.testing.assert_allclose(
        a.cokrige.variogram(raster.chunk(7)), a.cokrige.variogram(at_samples)
    )


def test_a_fine_grid_at_utm_offsets_has_the_ties_it_has_on_paper():
    steps = np.mgrid[:9, :9].reshape(2, -1).T
    values, options = np.sin(np.arange(81.0)), {"directions": [0, 90], "tolerance": 45}
    exact = points(steps * 1.0, values).cokrige.variogram(lags=np.arange(6), **options)
    far = points(steps * 0.1 + [5e5, 6e6], values)
    assert_array_equal(far.cokrige.variogram(lags=np.arange(6) * 0.1, **options).pairs, exact.pairs)


def test_dipping_directions():
    places, values = scatter(150, 3), np.sin(np.arange(150.0))
    found = points(places, values).cokrige.variogram(
        lags=[0, 40, 80], directions=[(90, 30), (0, 90)]
    )
    for index, axis in enumerate([[np.sqrt(0.75), 0, 0.5], [0, 0, 1]]):

        def keep(i, j, axis=axis):
            lags = places[j] - places[i]
            return np.abs(lags @ axis) > np.cos(np.pi / 8) * np.linalg.norm(lags, axis=1)

        gamma, _ = all_pairs(places, values, values, [0, 40, 80], keep)
        assert_allclose(found.gamma[:, 0, 0, index], gamma, rtol=1e-12)


def test_chords_and_bearings_across_the_seam():
    places = np.array([[179.0, 60], [-179, 60], [179, 63]])
    rain = points(places, [0.0, 2, 6], axes=("lon", "lat"))
    found = rain.cokrige.variogram(lags=[0, 1000], directions=[90, 0], tolerance=5).squeeze()
    chords = 2 * 6371.0088 * np.sin(np.radians([1, 1.5])) * [0.5, 1]
    assert_allclose(found.distance, chords, rtol=1e-12)
    assert_allclose(found.gamma, [2, 18])


def test_error_variance_is_subtracted_from_the_primary_alone():
    a, b = pair(60)
    change = (
        a.cokrige.variogram(b, lags=3).gamma
        - a.cokrige.variogram(b, lags=3, error_variance=0.1).gamma
    )
    assert_allclose(change, np.broadcast_to([[0.1, 0], [0, 0]], (3, 2, 2)), atol=1e-14)


def test_robust_cross_variograms_resist_an_outlier_in_any_units():
    a, b = pair(300)
    options = {"lags": [0, 15, 30], "estimator": "robust"}
    clean = a.cokrige.variogram(b, lags=[0, 15, 30]).gamma
    assert_allclose(a.cokrige.variogram(b, **options).gamma, clean, rtol=0.15)
    a[0], b[0] = 30, -30
    robust = a.cokrige.variogram(b, **options).gamma[:, 0, 1]
    assert_allclose(robust, clean[:, 0, 1], rtol=0.25)
    assert_allclose(a.cokrige.variogram(b * 1e4, **options).gamma[:, 0, 1], 1e4 * robust)


def test_huge_inputs_are_thinned_reproducibly_and_only_where_needed(monkeypatch):
    places = scatter(3000)
    noise = np.random.default_rng(1).normal(size=3000)
    dense = points(places, np.sin(places[:, 0] / 9) + noise, "b")
    sparse, edges = dense[:100].rename("a"), [0, 2, 10, 40]
    exact = sparse.cokrige.variogram(dense, lags=edges)
    monkeypatch.setattr(core, "MOST_PAIRS", 50_000)
    found = sparse.cokrige.variogram(dense, lags=edges)
    xr.testing.assert_identical(found, sparse[::-1].cokrige.variogram(dense[::-1], lags=edges))
    assert found.attrs["sampled"] == 1
    assert found.pairs.max() < 60_000 < exact.pairs.max()
    assert_array_equal(found.pairs[0], exact.pairs[0])
    assert_array_equal(found.pairs[:, 0], exact.pairs[:, 0])
    assert_allclose(found.gamma, exact.gamma, rtol=0.15)


@pytest.mark.parametrize(
    "options",
    [{"lags": bad} for bad in (0, 2.5, [5], [3, 1], [-1, 2], [0, np.inf], "many")]
    + [{"directions": bad} for bad in ([], "north", [(0, 90)], [np.nan])]
    + [{"tolerance": 120}, {"estimator": "cressie"}, {"drift": "cubic"}, {"error_variance": -1}],
)
def test_bad_options_are_refused(options):
    with pytest.raises(xck.CokrigeError, match=next(iter(options))):
        pair(20)[0].cokrige.variogram(**options)


def test_lags_in_the_wrong_units_are_warned_of():
    with pytest.warns(xck.CokrigeWarning, match="check lags"):
        pair(20)[0].cokrige.variogram(lags=[0, 0.001])
