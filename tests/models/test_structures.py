from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import xcokrige as xck
from xcokrige._models import metric, rotation
from xcokrige._models.anisotropy import angles_of
from xcokrige._models.structures import matern_scale

R = np.array([0, 1e-9, 0.1, 0.5, 0.99, 1, 2.5])


@pytest.mark.parametrize(
    ("structure", "expected"),
    [
        (xck.Nugget(), R == 0),
        (xck.Spherical(7), (1 - 1.5 * R + 0.5 * R**3) * (R < 1)),
        (xck.Cubic(7), (1 - 7 * R**2 + 35 / 4 * R**3 - 7 / 2 * R**5 + 3 / 4 * R**7) * (R < 1)),
        (xck.Exponential(7), np.exp(-3 * R)),
        (xck.Gaussian(7), np.exp(-3 * R**2)),
        (xck.Matern(7, nu=0.5), np.exp(-3 * R)),
        (xck.Matern(7, nu=1.5), (1 + matern_scale(1.5) * R) * np.exp(-matern_scale(1.5) * R)),
    ],
)
def test_formulas(structure, expected):
    model = xck.Model([(structure, 2.0)])
    assert_allclose(model.covariance(7 * R)[:, 0, 0], 2 * expected, rtol=0, atol=1e-13)
    assert_allclose(model.variogram(7 * R)[:, 0, 0], 2 - 2 * expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("nu", [0.1, 0.7, 1, 2.5, 20])
def test_matern_has_its_practical_range_and_finite_ends(nu):
    values = xck.Matern(1, nu=nu).correlation(np.array([0, 1e-250, 1, 1e9]))
    assert_allclose(values, [1, 1, np.exp(-3), 0], rtol=1e-10)


def test_anisotropy_agrees_with_gstat():
    table = pd.read_csv(Path(__file__).parent / "data" / "variogram_lines.csv")
    shapes = {
        "plane": ((1, 0.4), 35),
        "dip": ((1, 0.5, 0.2), (120, 25, 0)),
        "rake": ((1, 0.6, 0.15), (250, 320, 30)),
    }
    kinds = {
        "Sph": (xck.Spherical, 1, {}),
        "Exp": (xck.Exponential, 3, {}),
        "Gau": (xck.Gaussian, np.sqrt(3), {}),
        "Mat": (xck.Matern, matern_scale(1.3), {"nu": 1.3}),
    }
    assert len(table) == 48
    for row in table.itertuples():
        (ratios, angles), (kind, factor, extra) = shapes[row.shape], kinds[row.kind]
        model = xck.Model([(kind(100 * factor * np.array(ratios), angles=angles, **extra), 2)])
        lag = [row.dx, row.dy, row.dz][: len(ratios)]
        assert model.variogram(lag, vectors=True).item() == pytest.approx(row.gamma, rel=1e-9)


def test_azimuth_is_clockwise_from_north_and_dip_is_upward():
    assert_allclose(rotation(90, 2)[0], [1, 0, 0])
    assert_allclose(rotation((0, 30, 0), 3)[0], [0, np.sqrt(0.75), 0.5])


@pytest.mark.parametrize("angles", [(10, 20, 30), (300, -70, -120), (45, 90, 10), (0, 0, 0)])
def test_angles_come_back_from_axes(angles):
    axes = rotation(angles, 3)
    assert_allclose(axes @ axes.T, np.eye(3), atol=1e-15)
    assert_allclose(rotation(angles_of(axes[0], axes[1]), 3), axes, atol=1e-14)


def test_a_zonal_structure_does_not_vary_along_its_infinite_axis():
    structure = xck.Spherical((np.inf, 10), angles=90)
    values = xck.Model([(structure, 1)]).covariance([[1e9, 0], [1e9, 5], [0, 5]], vectors=True)
    assert_allclose(values.ravel(), [1, 0.3125, 0.3125])
    assert_allclose(metric(structure, 2), [[0, 0, 0], [0, 0.1, 0], [0, 0, 0]])


@pytest.mark.parametrize(
    "bad", [0, -1, np.nan, np.inf, (np.inf, np.inf), (1, 0), (1, 2, 3, 4), (), "9", None, True]
)
def test_bad_ranges_are_refused(bad):
    with pytest.raises(xck.CokrigeError, match="positive number"):
        xck.Spherical(bad)


@pytest.mark.parametrize(
    ("ranges", "angles", "message"),
    [
        (5, 30, "same in every direction"),
        ((5, 2), (30, 10, 0), "only two ranges"),
        ((5, 2), np.nan, "azimuth in degrees"),
        ((5, 2, 1), (30, 10), "azimuth in degrees"),
    ],
)
def test_angles_that_would_be_ignored_or_guessed_are_refused(ranges, angles, message):
    with pytest.raises(xck.CokrigeError, match=message):
        xck.Exponential(ranges, angles=angles)


@pytest.mark.parametrize("nu", [0, 0.05, 21, np.nan, "1", None])
def test_bad_smoothness_is_refused(nu):
    with pytest.raises(xck.CokrigeError, match=r"0\.1 to 20"):
        xck.Matern(1, nu=nu)


def test_structures_are_values():
    assert xck.Spherical([2, 1, 1], angles=30) == xck.Spherical((2.0, 1, 1), angles=(30, 0, 0))
    assert xck.Spherical(2) != xck.Exponential(2)
    assert xck.Matern(2, nu=1) != xck.Matern(2, nu=2)
    with pytest.raises(AttributeError):
        xck.Spherical(2).range = 3
