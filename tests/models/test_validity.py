import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import j0

import xcokrige as xck
from xcokrige._models import prepare

INF = np.inf


def markov(first, second, rho):
    return xck.Model.markov1(xck.Model([(first, 1)]), xck.Model([(second, 1)]), rho)


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize(
    ("structure", "end", "frequencies"),
    [
        (xck.Spherical(1), 1, [0.3, 7.05, 120, 450]),
        (xck.Cubic(1), 1, [0.3, 7.05, 120, 450]),
        (xck.Gaussian(1), 5, [0.3, 7]),
        (xck.Exponential(1), 12, [0.3, 7]),
        (xck.Matern(1, nu=1.3), 9, [0.3, 7]),
    ],
)
def test_densities_are_the_fourier_transforms(structure, end, frequencies, ndim):
    def integrand(r, k):
        waves = 2 * np.cos(k * r), 2 * np.pi * r * j0(k * r), 4 * np.pi * r * np.sin(k * r) / k
        return waves[ndim - 1] * structure.correlation(r)

    for k in frequencies:
        expected = quad(integrand, 0, end, args=(k,), limit=1000, epsabs=1e-13)[0]
        found = np.exp(structure.log_density(np.array([k]), ndim))[0]
        assert found == pytest.approx(expected, rel=3e-3 if k > 400 else 1e-5, abs=0)


# The model is valid while rho² ≤ f₂ / f₁ at every frequency, which gives these limits.
@pytest.mark.parametrize(
    ("first", "second", "limit"),
    [
        (xck.Exponential(56), xck.Exponential(40), 40 / 56),  # At frequency 0.
        (xck.Exponential(40), xck.Exponential(90), 2 / 3),  # In the tail.
        (xck.Gaussian(50), xck.Gaussian(25), 0.5),
        (xck.Exponential((40, 10), angles=17), xck.Exponential((40, 10), angles=107), 1 / 8),
        (xck.Exponential((INF, 40)), xck.Exponential((INF, 10)), 0.5),
        (xck.Exponential((40, 40, 40)), xck.Exponential((10, 10, 10)), 1 / 8),
        (xck.Exponential((9, 9, 9)), xck.Exponential((9, 9, 36), angles=(20, 30, 40)), 1 / 8),
    ],
)
def test_the_limit_of_validity_is_sharp(first, second, limit):
    assert markov(first, second, 0.999 * limit).sill[0, 1] == pytest.approx(0.999 * limit)
    with pytest.raises(xck.CokrigeError, match="spectral density"):
        markov(first, second, 1.001 * limit)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (xck.Exponential(50), xck.Gaussian(50)),
        (xck.Gaussian(49), xck.Gaussian(50)),
        (xck.Matern(50, nu=1), xck.Matern(50, nu=1.05)),
        (xck.Spherical((50, 50, 50)), xck.Spherical((40, 40, 40))),  # Zeros of the spectrum.
        (xck.Exponential((INF, 50)), xck.Exponential(50)),
        (xck.Exponential((INF, 50)), xck.Exponential((INF, 50), angles=1)),
        (xck.Nugget(), xck.Exponential(1e-3)),
    ],
)
def test_some_shapes_allow_no_correlation(first, second):
    with pytest.raises(xck.CokrigeError, match="not valid"):
        markov(first, second, 0.05)


def test_a_model_may_be_valid_in_two_dimensions_only():
    model = markov(xck.Exponential(56), xck.Exponential(40), 0.7)
    assert prepare(model, "ab", 2, False) == model
    for ndim, spherical in [(3, False), (2, True)]:
        with pytest.raises(xck.CokrigeError, match="valid in 2-D but not"):
            prepare(model, "ab", ndim, spherical)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_units_do_not_hide_a_flaw(unit):
    with pytest.raises(xck.CokrigeError, match="Spherical"):
        xck.Model([(xck.Spherical(1), [[1, 1.001 * unit], [1.001 * unit, unit**2]])])


def test_accepted_models_give_positive_definite_matrices():
    random, kinds = np.random.default_rng(0), [xck.Spherical, xck.Exponential, xck.Cubic]
    places = np.mgrid[:14, :14].reshape(2, -1).T
    accepted = 0
    for _ in range(16):
        shapes = [
            kinds[random.integers(3)](random.uniform(3, 8, 2), angles=random.uniform(0, 180))
            for _ in range(2)
        ]
        try:
            model = markov(*shapes, random.uniform(0.2, 0.8))
        except xck.CokrigeError:
            continue
        blocks = model.covariance(places[:, None] - places, vectors=True).transpose(0, 2, 1, 3)
        assert np.linalg.eigvalsh(blocks.reshape(2 * len(places), -1))[0] > 0
        accepted += 1
    assert 3 <= accepted < 16
