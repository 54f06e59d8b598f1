"""A job whose numbers were corrected is another job than it was, and no other is."""

import json

import pytest

import xcokrige as xck
from tests.calls.test_identity import AREA, DEM, ZINC, identity_of

SHAPE = xck.Model([(xck.Spherical(30), 1.0)])


def settings(*secondary, **options):
    return json.loads(identity_of(ZINC.cokrige(*secondary, target=AREA, **options))["options"])


@pytest.mark.parametrize("method", ["ordinary", "standardized"])
@pytest.mark.parametrize("correlation", [-0.5, 0.0, 0.5])
def test_the_sign_of_a_standardized_secondary(method, correlation):
    model = xck.Model.intrinsic(SHAPE, [[1, correlation], [correlation, 1]])
    corrected = "corrections" in settings(DEM, model=model, method=method)
    assert corrected == (method == "standardized" and correlation < 0)


def test_the_points_of_a_block():
    assert "discretization" not in settings(model=SHAPE, block=5)
    assert "discretization" in settings(model=SHAPE, block=40)
    assert "discretization" not in settings(model=SHAPE, block=40, discretization=4)
