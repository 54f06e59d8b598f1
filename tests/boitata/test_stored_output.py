import numpy as np

import xcokrige as xck
from tests import cases
from tests.boitata import stored


def test_blocks_and_their_diagnostics():
    result = cases.points(stored.SAMPLES, stored.VALUES, "grade").cokrige(
        target=cases.points(stored.CENTRES, np.zeros(12), "centre"),
        model=xck.Model([(xck.Nugget(), 0.2), (xck.Spherical(60), 0.8)]),
        search=xck.Search("multiple", stored.NEIGHBORS),
        block=stored.SIZE,
        discretization=stored.POINTS,
        diagnostics=True,
    )
    found = result[["estimate", "variance", "slope", "efficiency", "block_variance"]].to_dataarray()
    expected = np.loadtxt(stored.STORED, delimiter=",", skiprows=1)
    np.testing.assert_allclose(found.T, expected, rtol=0, atol=1e-9)
