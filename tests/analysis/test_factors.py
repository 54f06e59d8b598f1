import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases, dense

CELLS = xck.grid((0, 0, 100, 80), 10)


def correlation(structure, lags):
    return dense.correlation(structure, lags) if structure.range else 1.0 * ~lags.any(axis=-1)


def soil(n=25):
    rng = np.random.default_rng(0)
    zinc = cases.scattered(rng, n, "zinc")
    lead = zinc.copy(data=rng.normal(-2, 2, n)).where(rng.random(n) > 0.3)
    return xr.Dataset({"zinc": zinc, "lead": lead})


def total(found):
    parts = found.loadings * found.estimate
    return parts.sum(["structure", "factor"], skipna=False) + found.local_mean


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "simple", "means": [5, -2, 1], "search": xck.Search("single", 9)},
        {"method": "standardized", "search": xck.Search("collocated", 7)},
        {"drift": "linear", "search": xck.Search("combined", 12), "chunks": 4},
        {"search": "unique", "mask": CELLS.x > CELLS.y},
        {"search": xck.Search("multiple", 6, radius=15), "method": "standardized"},
    ],
)
def test_the_factors_and_the_mean_add_up_to_cokriging(options):
    data = soil()
    data.x[0], data.y[0] = 35, 45  # Here the nugget's factors count too.
    axes = (np.arange(3, 100, 8), np.arange(3, 80, 8))
    raster = cases.raster(np.random.default_rng(1), axes, "dem", 0.1)
    options = {"target": CELLS, "model": cases.lmc(3), **options}
    found, kriged = data.cokrige.factors(raster, **options), data.cokrige(raster, **options)
    summed = total(found).sel(variable=["zinc", "lead"]).transpose(*kriged.estimate.dims)
    xr.testing.assert_allclose(summed, kriged.estimate, rtol=0, atol=1e-9)
    np.testing.assert_array_equal(found.status, kriged.status[0])
    assert found.estimate.dims == ("structure", "factor", "y", "x")


def test_each_factor_against_a_dense_ordinary_system():
    data, model = soil(), cases.lmc(2)
    found = data.cokrige.factors(target=CELLS, model=model).compute()
    values = data.to_dataarray().values
    variable, site = np.nonzero(~np.isnan(values))
    places, pairs = cases.coords_of(data.zinc)[site], np.ix_(variable, variable)
    lags = (places[:, None] - places).reshape(-1, 2)
    left = sum(correlation(s, lags).reshape(len(site), -1) * b[pairs] for s, b in model.structures)
    ones = np.eye(2)[variable]
    left = np.block([[left, ones], [ones.T, np.zeros((2, 2))]])
    for s, (structure, sill) in enumerate(model.structures):
        loadings = found.loadings.values[s]
        np.testing.assert_allclose(loadings.T @ loadings, sill, atol=1e-12)
        scaled = loadings / np.sqrt(np.diag(model.sill))
        assert abs(scaled[0] @ scaled[1]) < 1e-12
        assert scaled[0] @ scaled[0] > scaled[1] @ scaled[1]
        for k, (x, y) in [(0, (35, 45)), (1, (85, 5))]:
            right = np.append(
                correlation(structure, places - [x, y]) * loadings[k, variable], [0, 0]
            )
            weights, own = np.linalg.solve(left, right), found.sel(structure=s, factor=k, x=x, y=y)
            assert float(own.estimate) == pytest.approx(
                weights[:-2] @ values[variable, site], abs=1e-9
            )
            assert float(own.variance) == pytest.approx(1 - weights @ right, abs=1e-9)


def test_units_do_not_matter():
    data, model, scale = soil(), cases.lmc(2), np.array([1e-4, 1e5])
    scaled = xck.Model([(s, b * np.outer(scale, scale)) for s, b in model.structures])
    other = data.assign(zinc=data.zinc * scale[0], lead=data.lead * scale[1])
    xr.testing.assert_allclose(
        other.cokrige.factors(target=CELLS, model=scaled).estimate,
        data.cokrige.factors(target=CELLS, model=model).estimate,
        atol=1e-9,
    )


def test_a_factor_without_variance_stays_unknown():
    model = xck.Model([(xck.Nugget(), np.eye(2)), (xck.Spherical(50), [[1, 2], [2, 4]])])
    found = soil().cokrige.factors(target=CELLS, model=model).compute()
    idle = found.sel(structure=1, factor=1)
    assert not idle.loadings.any()
    assert not idle.estimate.any()
    assert (idle.variance == 1).all()
    np.testing.assert_allclose(total(found), soil().cokrige(target=CELLS, model=model).estimate)


def test_slices_and_transforms_and_a_store(tmp_path):
    zinc = soil().zinc
    series = xr.concat([zinc, zinc.where(zinc.x > 30), zinc * 2], "time")
    options = {"target": CELLS, "model": cases.lmc(1)}
    xck.write(series.cokrige.factors(transform="log", **options), tmp_path / "factors.zarr")
    found = xck.open_result(tmp_path / "factors.zarr")
    np.testing.assert_allclose(total(found)[0], np.log(series).cokrige(**options).estimate)
    assert list(found.structure_name.values) == ["Nugget", "Exponential 45", "Spherical 70 × 30"]


def test_a_model_without_factors_is_refused():
    model = xck.Model.markov1(*(xck.Model([(xck.Exponential(a), 1.0)]) for a in (30, 60)), 0.45)
    with pytest.raises(xck.CokrigeError, match=r"Exponential\(30.0\) is not positive semi"):
        soil().cokrige.factors(target=CELLS, model=model)
