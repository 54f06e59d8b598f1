"""The nearest sites of a block's cells are found from a guess at their distance."""

import numpy as np
import pytest
from scipy.spatial import KDTree

import xcokrige as xck
from tests import cases

LAYOUTS = {
    "even": lambda rng: rng.uniform(-2, 18, (900, 2)),
    "clusters in blocks' centres": lambda rng: np.vstack(
        [rng.normal(4, 0.01, (80, 2)), rng.normal(12, 0.3, (60, 2)), rng.uniform(-40, 60, (99, 2))]
    ),
    "a line": lambda rng: np.column_stack([rng.uniform(-9, 25, 400), np.full(400, 4.0)]),
    "far away": lambda rng: rng.uniform(900, 950, (200, 2)),
}


@pytest.mark.parametrize("k", [1, 6, 7, 40])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_pure_nugget_gives_the_mean_of_the_nearest(layout, k):
    rng = np.random.default_rng(k)
    coords = LAYOUTS[layout](rng)
    samples = cases.points(coords, rng.normal(size=len(coords)), "a")
    found = samples.cokrige(
        target=xck.grid((0, 0, 16, 16), 1),
        model=xck.Model([(xck.Nugget(), 1.0)]),
        search=xck.Search("multiple", k),
    ).estimate
    cells = np.stack(np.meshgrid(found.x, found.y), axis=-1)
    nearest = KDTree(coords).query(cells, np.arange(1, k + 1))[1]
    np.testing.assert_allclose(found, samples.values[nearest].mean(axis=-1), rtol=0, atol=1e-12)
