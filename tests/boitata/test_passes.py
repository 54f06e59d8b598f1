import numpy as np

import xcokrige as xck
from tests import cases
from tests.boitata import holes


def test_passes_with_limits_on_holes():
    passes = [
        xck.Search(
            "multiple",
            most,
            radius=ranges,
            angles=holes.AZIMUTH,
            min_neighbors=least,
            max_per_group=per_hole,
            min_groups=fewest,
        )
        for ranges, most, least, per_hole, fewest in holes.PASSES
    ]
    result = cases.points(holes.SAMPLES, holes.VALUES, "grade").cokrige(
        target=cases.points(holes.PLACES, np.zeros(40), "place"),
        model=xck.Model([(xck.Nugget(), 0.2), (xck.Spherical(60), 0.8)]),
        search=passes,
        groups=holes.HOLES,
        diagnostics=True,
    )
    result = result.squeeze("variable").compute()
    assert set(np.unique(result.search_pass)) == {0, 1, 2}
    names = ["estimate", "variance", "search_pass", "n_neighbors", "n_groups"]
    found = result[names].where(result.search_pass > 0).to_dataarray("output")
    expected = np.loadtxt(holes.STORED, delimiter=",", skiprows=1)
    np.testing.assert_allclose(found.T, expected, rtol=0, atol=1e-9)
