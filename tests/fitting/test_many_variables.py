"""The chain of regressions, by which many variables are fitted."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xcokrige as xck
from tests.fitting.fields import draw, points, scatter
from xcokrige._models import needs_regularization

SHAPE = xck.Model([(xck.Nugget(), 0.1), (xck.Exponential(30), 0.9)])
SLOPES = np.array([1.0, -0.7, 0.5, 0.0, 0.0])
SIMPLE = {"structures": [xck.Nugget, xck.Exponential]}


def regression(count, slopes=SLOPES, slices=()):
    """A primary that follows correlated secondaries, with a residual of variance 0.25."""
    places = scatter(count)
    fields = draw(SHAPE, places, slices=(*slices, len(slopes) + 1))[0] if not slices else None
    if slices:
        fields = np.stack([draw(SHAPE, places, k, slices)[0] for k in range(len(slopes) + 1)], -1)
    others = fields[..., 1:] + 0.5 * fields[..., 1:2]
    secondaries = {f"s{k}": points(places, others[..., k]) for k in range(len(slopes))}
    return points(places, others @ slopes + 0.5 * fields[..., 0]), secondaries


def slopes_and_residual(covariance):
    slopes = np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])
    return slopes, covariance[0, 0] - slopes @ covariance[1:, 0]


@pytest.mark.slow
@pytest.mark.parametrize(("count", "slices"), [(250, ()), (30, (12,))])
def test_recovers_the_slopes_and_the_residual(count, slices):
    a, secondaries = regression(count, slices=slices)
    model = a.cokrige.fit(secondaries)
    assert len(model.structures) <= 4
    slopes, residual = slopes_and_residual(model.variogram(10.0))
    assert_allclose(slopes, SLOPES, atol=0.1)
    assert residual == pytest.approx(0.25 * SHAPE.variogram(10.0).item(), rel=0.2)
    assert_allclose(
        model.variogram(10.0)[2, 2:4], SHAPE.variogram(10.0)[0] * [1.25, 0.25], atol=0.2
    )


def test_more_variables_than_samples_claim_no_tiny_error():
    a, secondaries = regression(25, np.zeros(31))
    model = a.cokrige.fit(secondaries, **SIMPLE)
    assert not needs_regularization(model)
    assert slopes_and_residual(model.sill)[1] > 0.5 * a.var()


def test_secondaries_at_other_sites_are_linked_through_near_ones():
    a, secondaries = regression(400)
    with pytest.warns(xck.CokrigeWarning, match="shares 0 site"):
        model = a[:150].cokrige.fit({name: s[150:] for name, s in secondaries.items()}, **SIMPLE)
    slopes, _ = slopes_and_residual(model.sill)
    assert np.corrcoef(slopes, SLOPES)[0, 1] > 0.9


def test_a_dataset_keeps_its_covariances():
    a, secondaries = regression(150)
    samples = xr.Dataset({"a": a, **secondaries})
    samples["s3"][:40] = np.nan
    gamma = samples.cokrige.variogram(lags=[10, 20]).gamma[0]
    assert_allclose(samples.cokrige.fit(**SIMPLE).variogram(15.0), gamma, rtol=0.25, atol=0.2)


@pytest.mark.parametrize("kind", ["markov1", "markov2", "intrinsic"])
def test_kinds_have_their_proportions(kind):
    a, secondaries = regression(60)
    near, far = a.cokrige.fit(secondaries, kind=kind, **SIMPLE).variogram([2.0, 50.0])
    if kind == "markov2":
        assert_allclose(slopes_and_residual(near)[0], slopes_and_residual(far)[0], atol=1e-3)
    else:
        ratio = near / far
        assert_allclose(ratio[0] if kind == "markov1" else ratio, ratio[0, 0], rtol=1e-3)


def test_a_drift_on_few_samples_makes_no_variable_a_function_of_others():
    a, secondaries = regression(10)
    model = a.cokrige.fit(secondaries, drift="quadratic", **SIMPLE)
    assert slopes_and_residual(model.sill)[1] > 0.01 * model.sill[0, 0]
