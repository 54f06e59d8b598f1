import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases

NAMES = ("zinc", "lead", "clay")
SHAPE = xck.Model([(xck.Nugget(), 0.2), (xck.Spherical(12), 0.4), (xck.Spherical(45), 0.4)])
INTRINSIC = xck.Model.intrinsic(SHAPE, [[1, 1.2, -1], [1.2, 4, 0.6], [-1, 0.6, 9]], variables=NAMES)
CHANGING = xck.Model(
    [(xck.Spherical(8), [[1.0, -0.65], [-0.65, 0.5]]), (xck.Spherical(45), [[0.5, 0.9], [0.9, 2]])],
    NAMES[:2],
)


def sampled(model, n=300, seed=0):
    sites = cases.scattered(np.random.default_rng(seed), n, "sites", (150, 150))
    return xck.random_field(model, sites, seed=seed).compute().to_dataset("variable")


@pytest.mark.slow
@pytest.mark.parametrize("fitted", [False, True])
def test_an_intrinsic_model_is_accepted(fitted):
    found = sampled(INTRINSIC).cokrige.coregionalization(model=None if fitted else INTRINSIC)
    assert found.intrinsic.all()
    assert found.autokrigeable.all()
    assert "may be taken as intrinsic" in found.verdict


@pytest.mark.slow
@pytest.mark.parametrize("fitted", [False, True])
def test_a_correlation_that_changes_sign_is_rejected_by_all_three(fitted):
    """With only two variables the components are their sum and difference, and can miss it."""
    short = [[1, -0.8, 0.6], [-0.8, 1, -0.4], [0.6, -0.4, 1]]
    long = [[1, 0.9, 0.2], [0.9, 1, 0.3], [0.2, 0.3, 1]]
    model = xck.Model([(xck.Spherical(8), short), (xck.Spherical(45), 2 * np.array(long))], NAMES)
    found = sampled(model, 400).cokrige.coregionalization(model=None if fitted else model)
    assert not found.intrinsic.any()
    assert "not intrinsic" in found.verdict
    coefficient = found.codispersion.sel(first="zinc", second="lead")
    assert coefficient[0] < 0 < coefficient[-1]


def test_with_two_variables_the_first_two_criteria_see_a_change_of_sign():
    found = sampled(CHANGING).cokrige.coregionalization(model=CHANGING)
    assert not found.intrinsic.sel(criterion=["codispersion", "eigenvectors"]).any()


@pytest.mark.slow
def test_p_values_are_uniform_under_intrinsic_correlation():
    runs = [sampled(INTRINSIC, 80, seed) for seed in range(40)]
    runs = [data.cokrige.coregionalization(model=INTRINSIC, lags=6) for data in runs]
    values = np.array([[*run.p_value.values, *run.autokrigeable_p_value.values] for run in runs])
    assert np.abs(values.mean(axis=0) - 0.5).max() < 3.5 * np.sqrt(1 / 12 / 40)
    assert (values <= 0.05).sum(axis=0).max() <= 6


def test_one_variable_can_be_autokrigeable_without_the_other():
    """Lead is zinc plus a residual of another range."""
    model = xck.Model(
        [(xck.Spherical(45), np.ones((2, 2))), (xck.Spherical(6), [[0, 0], [0, 0.7]])], NAMES[:2]
    )
    found = sampled(model, 600).cokrige.coregionalization(model=model)
    assert found.autokrigeable.values.tolist() == [True, False]
    assert found.verdict.endswith("for lead.")
    assert found.correlation.sel(structure=1, variable="zinc").isnull().all()


def test_the_coefficients_follow_from_the_variograms():
    data = sampled(INTRINSIC, 150)
    data = xr.concat([data, data.roll(sample=5).where(data.x > 40) + 9], "time")
    found = data.cokrige.coregionalization(model=INTRINSIC, lags=[0, 0.01, 10, 20, 40])
    variogram = data.cokrige.variogram(lags=[0.01, 10, 20, 40])
    assert found.codispersion[0].isnull().all()
    found, gamma = found.isel(lag=slice(1, None)), variogram.gamma.values
    direct = np.einsum("hii->hi", gamma)
    np.testing.assert_array_equal(found.pairs, variogram.pairs[:, 0, 0])
    np.testing.assert_allclose(found.distance, variogram.distance[:, 0, 0])
    np.testing.assert_allclose(found.gamma, gamma)
    np.testing.assert_allclose(found.autokrigeability, gamma / direct[:, :, None])
    np.testing.assert_allclose(
        found.codispersion, gamma / np.sqrt(direct[:, :, None] * direct[:, None])
    )


def test_the_components_are_those_of_a_classical_analysis():
    data = sampled(INTRINSIC, 150)
    table = data.to_dataarray().values.T
    scores = (table - table.mean(axis=0)) / table.std(axis=0)
    scores = scores @ np.linalg.svd(scores, full_matrices=False)[2].T
    components = data.copy(data=dict(zip(NAMES, scores.T, strict=True)))
    found = data.cokrige.coregionalization(model=INTRINSIC)
    np.testing.assert_allclose(
        abs(found.component_gamma), abs(components.cokrige.variogram().gamma)
    )


def test_the_eigenanalysis_restores_each_structure():
    found = sampled(CHANGING, 60).cokrige.coregionalization(model=CHANGING)
    size = np.sqrt(np.diag(CHANGING.sill))
    for s, (_, sill) in enumerate(CHANGING.structures):
        own, roots = found.sel(structure=s), np.sqrt(np.diag(sill))
        values = np.linalg.eigvalsh(sill / np.outer(size, size))[::-1]
        np.testing.assert_allclose(own.eigenvalue, values)
        np.testing.assert_allclose(own.explained, values / values.sum())
        circle = own.correlation.values
        np.testing.assert_allclose(circle.T @ circle, sill / np.outer(roots, roots))


def test_neither_order_nor_units_matter():
    data, scale = sampled(CHANGING, 100), np.array([1e-5, 1e4])
    model = xck.Model([(s, b * np.outer(scale, scale)) for s, b in CHANGING.structures])
    other = data.assign(zinc=data.zinc * scale[0], lead=data.lead * scale[1])
    found = other.isel(sample=slice(None, None, -1)).cokrige.coregionalization(model=model)
    names = ["p_value", "autokrigeable_p_value", "codispersion", "correlation", "component_gamma"]
    xr.testing.assert_allclose(found[names], data.cokrige.coregionalization(model=CHANGING)[names])


def test_a_copy_of_a_variable_is_intrinsic():
    data = sampled(CHANGING, 100)
    model = xck.Model.intrinsic(SHAPE, [[1, -3], [-3, 9]])
    assert (
        data.assign(lead=1 - 3 * data.zinc).cokrige.coregionalization(model=model).intrinsic.all()
    )


@pytest.mark.slow
def test_a_large_survey_with_a_raster_is_thinned_and_keeps_its_short_lags():
    field = xck.random_field(CHANGING, xck.grid((0, 0, 1200, 1200), 3), seed=1).compute()
    zinc, lead = field.to_dataset("variable").values()
    zinc = zinc.where(np.random.default_rng(0).random(zinc.shape) < 0.63)
    found = zinc.cokrige.coregionalization(lead, model=CHANGING, lags=[0, 5, 10, 20, 40, 80])
    assert zinc.count() > 100_000
    assert found.sites == 1500
    assert not found.intrinsic.any()


def test_incomplete_sites_are_left_out_aloud():
    data = sampled(CHANGING, 60)
    data["lead"][:7] = np.nan
    with pytest.warns(xck.CokrigeWarning, match="7 of the 60"):
        assert data.cokrige.coregionalization(model=CHANGING).sites == 53


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda data: data.zinc, {}, "two variables"),
        (lambda data: data.isel(sample=slice(12)), {}, "Only 12 site"),
        (lambda data: data.assign(lead=data.lead * 0), {}, "'lead' is constant"),
        (lambda data: data, {"lags": [0, 0.001, 0.002]}, "Fewer than two"),
        (lambda data: data, {"lags": 500}, "at most 100"),
        (lambda data: data, {"significance": 5}, "significance=5"),
        (lambda data: data, {"model": INTRINSIC}, "3 variable"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(xck.CokrigeError, match=message):
        change(sampled(CHANGING, 60)).cokrige.coregionalization(**{"model": CHANGING, **options})
