import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.optimize import approx_fprime

import xcokrige as xck
from tests.fitting.fields import PAIR, draw, matrix, scatter
from xcokrige._core.fitting.objective.likelihood import JITTER, Likelihood
from xcokrige._core.fitting.objective.mixture import Mixture
from xcokrige._core.fitting.objective.parameters import DEFORMATIONS, Forms, Geometry, Sills
from xcokrige._core.fitting.vector import DataVector
from xcokrige._models import metric


def as_mixture(model):
    kinds, sills = zip(*model.structures, strict=True)
    return Mixture(kinds, np.array([metric(s, 3).T @ metric(s, 3) for s in kinds]), np.array(sills))


def make_panel(count, slices):
    places = scatter(count, 3) * [1, 1, 0.2]
    variable, site = np.divmod(np.arange(2 * count), count)
    trend = np.column_stack([variable == 0, variable == 1, places[site, 0] * (variable == 0)])
    values = draw(PAIR, places, slices=(slices,)).reshape(2 * count, -1)
    panel = DataVector(places[site], variable, site, values, trend, 0.05 * (variable == 0))
    kept = np.random.default_rng(0).random(2 * count) < 0.8
    return panel.take(kept), places, kept


def dense_deviance(panel, covariance):
    """Minus twice the log density of orthonormal contrasts, less its constant."""
    contrasts = null_space(panel.trend.T)
    covariance = contrasts.T @ (covariance + np.diag(panel.noise + JITTER)) @ contrasts
    values = contrasts.T @ panel.values
    quadratic = np.sum(values * np.linalg.solve(covariance, values))
    return values.shape[1] * np.linalg.slogdet(covariance)[1] + quadratic


@pytest.mark.parametrize(
    "structure",
    [
        xck.Spherical((40, 20, 9), angles=(30, 10, 5)),
        xck.Exponential(30),
        xck.Gaussian(30),
        xck.Cubic(30),
        *(xck.Matern(30, nu=nu) for nu in (0.5, 0.8, 1.5, 2.5)),
    ],
)
def test_small_problems_get_the_exact_restricted_likelihood_and_its_slope(structure):
    panel, places, kept = make_panel(60, 3)
    model = xck.Model([PAIR.structures[0], (structure, PAIR.structures[1][1])])
    likelihood, mixture = Likelihood([panel], 2), as_mixture(model)
    value, by_forms, _ = likelihood(mixture)
    expected = dense_deviance(panel, matrix(model, places)[np.ix_(kept, kept)])
    assert value == pytest.approx(expected, rel=1e-10)
    low, high = (
        likelihood.deviance(Mixture(mixture.kinds, mixture.forms * factor, mixture.sills))
        for factor in (1 - 1e-5, 1 + 1e-5)
    )
    assert np.sum(by_forms * mixture.forms) == pytest.approx((high - low) / 2e-5, rel=1e-5)


def test_held_out_errors_are_those_of_cokriging_without_each_datum():
    panel, places, kept = make_panel(30, 2)
    covariance = matrix(PAIR, places)[np.ix_(kept, kept)] + np.diag(panel.noise + JITTER)
    system = np.block([[covariance, panel.trend], [panel.trend.T, np.zeros((3, 3))]])
    expected = []
    for row in np.flatnonzero(panel.variable == 0):
        rest = np.delete(np.arange(len(system)), row)
        weights = np.linalg.solve(system[np.ix_(rest, rest)], system[rest, row])[:-3]
        expected.append(panel.values[row] - weights @ panel.values[rest[:-3]])
    found = Likelihood([panel], 2).held_out_errors(as_mixture(PAIR))
    assert_allclose(found, np.ravel(expected), rtol=1e-9)


def test_blocks_come_close_to_the_exact_likelihood():
    panel, places, kept = make_panel(500, 1)
    model = xck.Model([PAIR.structures[0], (xck.Exponential(40), PAIR.structures[1][1])])
    exact = dense_deviance(panel, matrix(model, places)[np.ix_(kept, kept)])
    assert abs(Likelihood([panel], 2).deviance(as_mixture(model)) - exact) < 0.01 * kept.sum()


@pytest.mark.parametrize("separate", [False, True])
@pytest.mark.parametrize("kind", ["lmc", "intrinsic", "markov1", "markov2"])
def test_gradients_agree_with_differences(kind, separate):
    likelihood = Likelihood([make_panel(180, 2)[0], make_panel(20, 1)[0]], 2)
    kinds = (xck.Nugget(), xck.Spherical(1), xck.Exponential(1))
    sills = Sills(kind, PAIR.sill, 3)
    forms = Forms([np.eye(3), None, None], Geometry(tuple(DEFORMATIONS), 0.1, 2.0), separate)
    split = len(sills.bounds)
    x = np.r_[np.zeros(split), forms.start([20, 50])]
    x += np.random.default_rng(0).normal(0, 0.3, len(x))

    def mixture(x):
        return Mixture(kinds, forms(x[split:])[0], sills(x[:split])[0])

    _, by_forms, by_sills = likelihood(mixture(x))
    found = np.r_[sills(x[:split])[1](by_sills), forms(x[split:])[1](by_forms)]
    expected = approx_fprime(x, lambda x: likelihood.deviance(mixture(x)), 1e-7)
    assert_allclose(found, expected, rtol=1e-4, atol=2e-4)
