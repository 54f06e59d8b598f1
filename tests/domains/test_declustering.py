"""Declustering: crowded samples count less in means, normal scores and sills."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtri

import xcokrige as xck
from tests import cases

# A grid of 36 samples, and 20 more right beside one of them, where values are high.
RNG = np.random.default_rng(0)
GRID = np.column_stack(np.divmod(np.arange(36.0), 6)) * 10
PLACES = np.vstack([GRID, GRID[14] + RNG.normal(0, 0.01, (20, 2))])
CROWDED = np.hypot(*(PLACES - GRID[14]).T) < 1
GOLD = cases.points(PLACES, np.where(CROWDED, 6, 1) * RNG.uniform(0.5, 1.5, 56), "gold")
WEIGHTS = np.where(CROWDED, 1 / 21, 1.0)
FAR = cases.points(np.array([[1e3, 1e3]]), np.zeros(1), "far")
CALL = {"target": FAR, "model": xck.Model([(xck.Spherical(20), 1.0)]), "method": "simple"}


@pytest.mark.parametrize("given", [WEIGHTS, "weight", 5, (5, 8)])
def test_far_from_the_samples_lies_their_declustered_mean(given):
    result = GOLD.assign_coords(weight=("sample", WEIGHTS)).cokrige(decluster=given, **CALL)
    expected = np.average(GOLD, weights=WEIGHTS)
    assert expected < 0.5 * GOLD.mean()
    np.testing.assert_allclose([result.estimate[0], *result.attrs["means"]], expected, rtol=1e-12)


def test_the_cell_suits_the_sparse_samples_and_is_recorded():
    result = GOLD.cokrige(decluster=True, **CALL)
    np.testing.assert_allclose(result.attrs["decluster"], 15, rtol=0.03)
    again = GOLD.cokrige(decluster=result.attrs["decluster"], **CALL)
    assert again.estimate.data.name == result.estimate.data.name
    degrees = GOLD.assign_coords(x=179.9 + GOLD.x / 111.2 * 2, y=60 + GOLD.y / 111.2)
    on_sphere = degrees.rename(x="lon", y="lat").cokrige.cross_validate(
        decluster=True, **CALL | {"target": None}
    )
    np.testing.assert_allclose(on_sphere.attrs["means"], result.attrs["means"], rtol=0.02)


def test_each_slice_and_variable_is_weighed_by_the_samples_that_it_has():
    days = xr.concat([GOLD, GOLD.where(~CROWDED)], "time")
    sparse = GOLD.where(np.arange(56) < 36).rename("sparse")
    call = CALL | {"model": cases.lmc(2), "method": "standardized"}
    means = json.loads(days.cokrige(sparse, decluster=5, **call).attrs["means"])
    first = [np.average(GOLD, weights=WEIGHTS), GOLD[~CROWDED].mean()]
    np.testing.assert_allclose(means, np.column_stack([first, [sparse.mean()] * 2]))


@pytest.mark.parametrize("zeros", [0, 12])
def test_normal_scores_have_the_declustered_distribution(zeros):
    gold = GOLD.where(GOLD.sample >= zeros, 0.0)
    call = CALL | {"transform": "normal-score", "decluster": WEIGHTS, "means": 0}
    order = np.argsort(gold.values)
    middles = (WEIGHTS[order].cumsum() - WEIGHTS[order] / 2) / WEIGHTS.sum()
    shown = gold.cokrige.weights(at=(-1, 0), **call | {"search": "unique"})
    np.testing.assert_allclose(np.sort(shown.value)[zeros:], ndtri(middles[zeros:]), atol=1e-9)
    if zeros:
        edge = ndtri(zeros / WEIGHTS.sum())
        behind = -np.exp(-(edge**2) / 2) / np.sqrt(2 * np.pi) / (zeros / WEIGHTS.sum())
        np.testing.assert_allclose(np.sort(shown.value)[:zeros], behind, atol=1e-9)


def test_a_wild_cluster_no_longer_sets_the_sill():
    options = {"structures": [xck.Nugget]}
    plain, even, fair = (GOLD.cokrige.fit(decluster=d, **options) for d in (None, 0 * GOLD + 2, 5))
    np.testing.assert_allclose(even.sill, plain.sill, rtol=1e-9)
    share = np.cov(GOLD, aweights=WEIGHTS) / np.cov(GOLD)
    np.testing.assert_allclose(fair.sill, plain.sill * share, rtol=0.01)


def test_walker_lake_has_its_true_mean(shared_data):
    table, truth = (pd.read_csv(shared_data / f"walker{s}.csv") for s in ("", "_exhaustive"))
    v = cases.points(table[["x", "y"]].to_numpy(float), table.V.to_numpy(), "v")
    np.testing.assert_allclose(
        v.cokrige(decluster=True, **CALL).attrs["means"], truth.V.mean(), 0.08
    )


@pytest.mark.parametrize("wrong", [0, -1, np.inf, (5, -5), (1, 2, 3), "weights", WEIGHTS - 0.5])
def test_refusals(wrong):
    with pytest.raises(xck.CokrigeError, match="decluster"):
        GOLD.cokrige(decluster=wrong, **CALL)
