"""The waves themselves: their covariance is known exactly, without simulating a field."""

import numpy as np
import pytest

import xcokrige as xck
from tests.dense import correlation
from xcokrige._core.simulation.spectrum import Spectrum

SHAPES = [
    xck.Spherical(50),
    xck.Exponential(50),
    xck.Gaussian(50),
    xck.Cubic(50),
    xck.Matern(50, nu=0.1),
    xck.Matern(50, nu=0.8),
    xck.Matern(50, nu=20),
]


def variogram_of_waves(model, ndim, lags, draws, modes=1000):
    """Each realisation's variograms (draws, lags, p, p), averaged over all of space."""
    spectrum, found = Spectrum(model, ndim, modes), []
    for seed in range(draws):
        frequency, phase, amplitude = spectrum.draw(np.random.default_rng(seed))
        complex_ = amplitude * np.exp(2j * np.pi * phase)
        rise = np.sin(np.pi * lags @ frequency[:ndim]) ** 2
        found.append(np.einsum("hw,iw,jw->hij", rise, complex_, complex_.conj()).real)
    return np.array(found)


def expected(model, lags):
    return sum((1 - correlation(s, lags))[:, None, None] * b for s, b in model.structures)


def lags_of(ndim, lengths):
    units = np.random.default_rng(0).normal(size=(len(lengths), ndim))
    return units / np.linalg.norm(units, axis=1, keepdims=True) * np.array(lengths)[:, None]


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("shape", SHAPES, ids=repr)
def test_every_realisation_has_the_variogram_from_tiny_lags_to_the_range(shape, ndim):
    model, lags = xck.Model([(shape, 2.0)]), lags_of(ndim, np.geomspace(0.05, 100, 24))
    ratios = variogram_of_waves(model, ndim, lags, 40) / expected(model, lags)
    assert np.abs(ratios.mean(axis=0) - 1).max() < 0.025
    assert ratios.std(axis=0).max() < 0.06


@pytest.mark.parametrize("shape", SHAPES[:2], ids=repr)
def test_fine_detail_has_no_bands(shape):
    """At a 500th of the range, the variogram is the same in all directions."""
    turn = np.linspace(0, np.pi, 36, endpoint=False)
    lags = 0.1 * np.column_stack([np.cos(turn), np.sin(turn)])
    gamma = variogram_of_waves(xck.Model([(shape, 1.0)]), 2, lags, 20)[..., 0, 0]
    assert (gamma.std(axis=1) / gamma.mean(axis=1)).max() < 0.06


ONE = xck.Model([(xck.Exponential(30), 1.0)])
OTHER = xck.Model([(xck.Exponential(60), 4.0)])
MODELS = {
    "turned in 3-D": (3, [(xck.Spherical((80, 30, 10), angles=(30, 20, 10)), [[1, -1], [-1, 4]])]),
    "zonal": (
        2,
        [
            (xck.Spherical((60, 25), angles=45), [[1, 0.5], [0.5, 2]]),
            (xck.Exponential((np.inf, 25), angles=45), [[0.8, -0.5], [-0.5, 1]]),
        ],
    ),
    "layers": (3, [(xck.Spherical((np.inf, np.inf, 9), angles=(10, 5, 0)), 1.0)]),
    "columns": (3, [(xck.Cubic((40, 20, np.inf), angles=70), 1.0)]),
    "valid only by its spectrum": (2, xck.Model.markov1(ONE, OTHER, 0.45).structures),
    "the same, with two anisotropies": (
        2,
        [
            (xck.Exponential((40, 30), angles=20), [[1, 0.8], [0.8, 0]]),
            (xck.Exponential((60, 40), angles=100), [[0, 0], [0, 4]]),
        ],
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_direct_and_cross_variograms_of_awkward_models(name):
    ndim, structures = MODELS[name]
    model, lags = xck.Model(structures), lags_of(ndim, np.geomspace(0.5, 100, 16))
    found, truth = variogram_of_waves(model, ndim, lags, 60), expected(model, lags)
    roots = np.sqrt(np.einsum("hii->hi", truth))
    assert np.abs((found.mean(axis=0) - truth) / roots[:, :, None] / roots[:, None]).max() < 0.025
