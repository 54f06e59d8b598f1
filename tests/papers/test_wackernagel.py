"""Wackernagel (1994), "Cokriging versus kriging in regionalized multivariate data analysis"."""

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases

TARGET = xck.grid((0, 0, 100, 80), 8)


def combined(model, rows):
    """The model of linear combinations of a model's variables."""
    rows = np.atleast_2d(rows)
    return xck.Model([(s, rows @ np.array(sill) @ rows.T) for s, sill in model.structures])


def table(values):
    coords = np.random.default_rng(0).uniform(0, (100, 80), (60, 2))
    return xr.Dataset({name: cases.points(coords, v, name) for name, v in values.items()})


@pytest.mark.parametrize("search", ["unique", xck.Search("multiple", 10)], ids=str)
def test_cokriged_thickness_is_the_difference_of_the_cokriged_surfaces(search):
    rng, model = np.random.default_rng(1), cases.lmc(2)
    wells = table({"top": rng.normal(20, 1, 60), "base": rng.normal(10, 1, 60)})
    thickness = (wells.top - wells.base).rename("thickness")
    options = {"target": TARGET, "search": search}
    combinations = {"thickness": {"top": 1, "base": -1}}
    result = wells.cokrige(model=model, combinations=combinations, **options).compute()
    top, base, both = result.estimate.values
    direct = thickness.cokrige(wells.base, model=combined(model, [[1, -1], [0, 1]]), **options)
    np.testing.assert_allclose(both, top - base, rtol=0, atol=1e-10)
    cases.assert_same(result.sel(variable="thickness", drop=True), direct.compute())

    top, base, alone = (
        values.cokrige(model=combined(model, row), **options).estimate.values
        for values, row in [(wells.top, [1, 0]), (wells.base, [0, 1]), (thickness, [1, -1])]
    )
    assert np.abs(alone - (top - base)).max() > 0.05


@pytest.mark.parametrize("search", ["unique", xck.Search("isotopic", 12)], ids=str)
def test_cokriged_indicators_add_up(search):
    """Any two of three classes fix the third, whichever two are cokriged."""
    facies, model = np.random.default_rng(2).integers(0, 3, 60), cases.lmc(2)
    data = table({name: facies == i for i, name in enumerate(["sand", "silt", "clay"])})
    rows = {"sand": [1, 0], "silt": [0, 1], "clay": [-1, -1]}

    def estimate(name, *others):
        own = combined(model, [rows[n] for n in (name, *others)])
        secondary = [data[n] for n in others]
        return data[name].cokrige(secondary, target=TARGET, model=own, search=search).estimate

    total = estimate("sand", "silt") + estimate("silt", "clay") + estimate("clay", "sand")
    np.testing.assert_allclose(total, 1, rtol=0, atol=1e-10)
    assert abs(sum(estimate(name) for name in rows) - 1).max() > 0.02

    with pytest.warns(xck.CokrigeWarning, match="variables so alike"):
        together = data.cokrige(
            target=TARGET, model=combined(model, list(rows.values())), search=search
        )
    np.testing.assert_allclose(together.estimate.sum("variable"), 1, rtol=0, atol=1e-4)


@pytest.mark.parametrize("method", ["simple", "ordinary"])
def test_an_autokrigeable_variable_gives_its_secondaries_no_weight(method):
    """Its cross-covariances are proportional to its own; that says nothing of the others."""
    own = np.outer([1, 0.8, -0.5], [1, 0.8, -0.5])
    rest = [[0, 0, 0], [0, 1, 0.3], [0, 0.3, 2]]
    model = xck.Model(
        [(xck.Nugget(), 0.1 * own), (xck.Spherical(60), own), (xck.Exponential(15), rest)],
        variables=("a", "b", "c"),
    )
    data = table(dict(zip("abc", np.random.default_rng(3).normal(size=(3, 60)), strict=True)))
    options = {"at": (41, 37), "method": method, "means": cases.means_for(method, 3)}

    found = data.a.cokrige.weights(data[["b", "c"]], model=model, **options)
    kriged = data.a.cokrige.weights(
        model=combined(model, [1, 0, 0]), **options | {"means": cases.means_for(method, 1)}
    )
    np.testing.assert_allclose(found.weight, np.pad(kriged.weight, (0, 120)), rtol=0, atol=1e-12)

    other = data.b.cokrige.weights(data[["a", "c"]], model=model, **options)
    assert np.abs(other.weight[60:]).max() > 0.01
    gappy = data.a.where(data.x < 30).cokrige.weights(data[["b", "c"]], model=model, **options)
    assert np.abs(gappy.weight[-120:]).max() > 0.01
