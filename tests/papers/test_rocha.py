"""Rocha et al. (2012), "Studying the influence of a secondary variable in Collocated Cokriging
estimates", with the paper's variogram, sample counts and number of cells.
"""

import numpy as np
import pytest

import xcokrige as xck
from tests import cases

SHAPE = xck.Model([(xck.Nugget(), 0.001), (xck.Exponential(55.6), 5.27)])


def design(strata):
    """One sample in each stratum of a grid of 74 × 46 = 3,404 cells."""
    rng = np.random.default_rng(1)
    corners = np.indices(strata).reshape(2, -1).T
    coords = np.floor((corners + rng.uniform(0.1, 0.9, corners.shape)) / strata * (74, 46))
    primary = cases.points(coords, rng.normal(15, 2.3, len(coords)), "a")
    return primary, cases.raster(rng, [np.arange(74), np.arange(46)], "b")


def collocated(primary, secondary, correlation):
    model = xck.Model.markov1(SHAPE, 9.0, correlation)
    options = {"method": "standardized", "search": "collocated", "diagnostics": True}
    return primary.cokrige(secondary, model=model, **options).compute()


@pytest.mark.parametrize("strata", [(10, 6), (13, 8)], ids=["60 samples", "104 samples"])
def test_the_weight_of_the_secondary_rises_with_the_correlation(strata):
    curve = []
    for correlation in (0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.98):
        sums = collocated(*design(strata), correlation).weight_sum
        np.testing.assert_allclose(sums.sum("variable"), 1, rtol=0, atol=1e-12)
        curve.append(sums.sel(variable="b").mean().item())
    assert (np.diff(curve) > 0).all()
    assert abs(curve[0]) < 0.05
    assert curve[-1] > 0.75


def test_the_system_as_printed():
    """Correlograms, bordered by one row of ones, weigh the standardized data."""
    (primary, secondary), rho, at = design((4, 3)), 0.7, (30.0, 20.0)
    places = np.vstack([cases.coords_of(primary), at])
    h = np.linalg.norm(places[:, None] - places, axis=-1)
    shape = (5.27 * np.exp(-3 * h / 55.6) + 0.001 * (h == 0)) / 5.271
    loading = np.append(np.ones(12), rho)
    matrix = np.ones((14, 14))
    matrix[:13, :13] = shape * np.outer(loading, loading)
    matrix[12, 12], matrix[13, 13] = 1, 0
    weights = np.linalg.solve(matrix, np.append(shape[-1] * loading, 1))[:13]
    shift = secondary.sel(x=at[0], y=at[1]) - secondary.sel(x=primary.x, y=primary.y).mean()
    values = np.append(primary, primary.mean() + shift * np.sqrt(5.271 / 9))
    found = collocated(primary, secondary, rho).sel(x=at[0], y=at[1])
    assert found.estimate == pytest.approx(weights @ values, abs=1e-10)
    assert found.weight_sum[1] == pytest.approx(weights[-1], abs=1e-12)
