"""Agreement with gstat, whose output `data/cokriging.R` stores."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases

DATA = Path(__file__).parent / "data"
SILLS = [[0.1, 0.05, 0.4], [0.3, 0.4, 1.5], [0.5, 0.8, 2.0]]
MOVING = xck.Search("multiple", (8, 12))

CASES = {
    "ordinary": {},
    "simple": {"method": "simple", "means": [5.5, 11]},
    "kriging": {},
    "moving": {"search": MOVING},
    "radius": {"search": xck.Search("multiple", (8, 12), radius=30)},
    "linear": {"drift": "linear"},
    "linear_moving": {"drift": "linear", "search": xck.Search("multiple", 12)},
    "quadratic": {"drift": "quadratic"},
    "external": {},
    "external_kriging": {"search": xck.Search("multiple", 10)},
    "block": {"block": (16, 8)},
    "block_moving": {"block": (16, 8), "search": MOVING},
    "block_linear": {"block": (16, 8), "drift": "linear"},
    "volume": {},
    "volume_linear": {"drift": "linear"},
    "volume_block": {"block": (16, 8, 4)},
}


def inputs(ndim):
    samples, targets = (pd.read_csv(DATA / f"{name}.csv") for name in ("samples", "targets"))
    axes = list("xyz"[:ndim])
    table = xr.Dataset({v: cases.points(samples[axes].values, samples[v], v) for v in "ab"})
    return table, cases.points(targets[axes].values, np.zeros(len(targets)), "target")


def model(ndim, variables=2):
    turned = xck.Spherical((70, 28, 17.5)[:ndim], angles=30 if ndim == 2 else (30, 20, 10))
    sills = [np.array([[a, ab], [ab, b]])[:variables, :variables] for a, ab, b in SILLS]
    return xck.Model(list(zip([xck.Nugget(), xck.Exponential(45), turned], sills, strict=True)))


def height():
    i, j = np.arange(25), np.arange(20)
    values = np.sin(i / 3) + j[:, None] ** 2 / 200
    return xr.DataArray(values, coords={"y": 4.0 * j + 2, "x": 4.0 * i + 2}, name="height")


@pytest.mark.parametrize("case", CASES)
def test_estimate_and_variance(case):
    ndim, alone = 3 if "volume" in case else 2, "kriging" in case
    table, target = inputs(ndim)
    options = CASES[case] | ({"drift": height().chunk(7)} if "external" in case else {})
    result = table.a.cokrige(
        None if alone else table.b, target=target, model=model(ndim, 2 - alone), chunks=9, **options
    ).compute()
    stored = pd.read_csv(DATA / "estimates.csv").query("case == @case")
    assert (result.status == 0).all()
    for name in ("estimate", "variance"):
        np.testing.assert_allclose(result[name], stored[name], rtol=0, atol=1e-8)


def test_both_variables_and_the_covariance_of_their_errors():
    table, target = inputs(2)
    combinations = {"gap": {"b": 1, "a": -1}}
    result = table.cokrige(target=target, model=model(2), combinations=combinations).compute()
    a, a_var, b, b_var, cross = pd.read_csv(DATA / "both.csv").to_numpy().T
    np.testing.assert_allclose(result.estimate, [a, b, b - a], rtol=0, atol=1e-8)
    variances = [a_var, b_var, a_var + b_var - 2 * cross]
    np.testing.assert_allclose(result.variance, variances, rtol=0, atol=1e-8)
