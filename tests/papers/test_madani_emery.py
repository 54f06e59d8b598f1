"""Madani and Emery (2018), "A comparison of search strategies to design the cokriging
neighborhood for predicting coregionalized variables": Tables 1 and 2.
"""

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases

SIMPLE = {"method": "simple", "means": [0, 0]}
CORNERS = [(-5, -5), (5, -5), (5, 5), (-5, 5)]
INNER = [(-3, -3), (3, -3), (3, 3), (-3, 3)]

# Weights of the primary's corners, the secondary's corners, inner points and centre; the variance.
TABLE_1 = {
    ("MM1", "collocated"): (0.0943, None, None, 0.6420, 0.4677),
    ("MM1", "multicollocated"): (0.1055, -0.0161, None, 0.6428, 0.4672),
    ("MM1", "unique"): (0.0946, -0.0302, 0.0481, 0.6024, 0.4595),
    ("MM2", "collocated"): (0.0120, None, None, 0.6926, 0.5094),
    ("MM2", "multicollocated"): (0.0251, -0.0176, None, 0.7000, 0.5088),
    ("MM2", "unique"): (0.0251, -0.0176, 0.0000, 0.7000, 0.5088),
    ("intrinsic", "collocated"): (0.0563, None, None, 0.6811, 0.4962),
    ("intrinsic", "multicollocated"): (0.1076, -0.0753, None, 0.7000, 0.4837),
    ("intrinsic", "unique"): (0.1076, -0.0753, 0.0000, 0.7000, 0.4837),
}

SEARCHES = ("single", "multiple", "isotopic", "collocated", "multicollocated", "unique")
TABLE_2 = {
    "MM1-A": (0.2147, 0.0941, 0.1351, 0.1180, 0.0873, 0.0871),
    "MM1-B": (0.4291, 0.3002, 0.5030, 0.3676, 0.2817, 0.2798),
    "MM2-A": (0.1949, 0.0784, 0.1872, 0.1561, 0.0600, 0.0597),
    "complex A": (0.6036, 0.4529, 0.4927, 0.4687, 0.4442, 0.4439),
    "complex B": (0.2341, 0.1020, 0.1351, 0.1153, 0.1017, 0.0849),
}

# How much a figure varies among random designs: its standard deviation over 24 of them, in percent.
# First for the five moving searches, then for the ratios of the first four to the fifth.
SPREADS = {
    "MM1-A": ((2.89, 2.19, 2.06, 1.63, 1.99), (1.52, 0.23, 0.09, 0.36)),
    "MM1-B": ((1.16, 0.66, 0.53, 0.35, 0.59), (0.74, 0.09, 0.07, 0.23)),
    "MM2-A": ((3.36, 3.07, 1.94, 1.45, 2.16), (1.88, 0.96, 0.24, 0.74)),
    "complex A": ((0.67, 0.39, 0.54, 0.35, 0.36), (0.43, 0.04, 0.19, 0.04)),
    "complex B": ((2.89, 1.81, 2.05, 1.69, 1.55), (1.68, 0.28, 0.51, 0.15)),
}

# Sills (C11, C12, C22) of the nugget, Exp56 and Exp40. The paper prints C12 = 0.7 Exp56 for MM2-A,
# but its figures follow from 0.7 Exp40.
SILLS = {
    "MM1-A": [(0, 0, 0), (1, 0.7, 0), (0, 0, 1)],
    "MM1-B": [(0.3, 0.21, 0.3), (1, 0.7, 0), (0, 0, 1)],
    "MM2-A": [(0, 0, 0), (0, 0, 1), (1, 0.7, 0)],
    "complex A": [(0.3, 0, 0), (1, 0.7, 0), (0, 0, 1)],
    "complex B": [(0, 0, 0.3), (1, 0, 0), (0, 0.7, 1)],
}


def exponential(reach):
    return xck.Model([(xck.Exponential(reach), 1.0)])


@pytest.mark.parametrize(("name", "search"), TABLE_1)
def test_table_1(name, search):
    model = {
        "MM1": xck.Model.markov1(exponential(14), exponential(10), 0.7),
        "MM2": xck.Model.markov2(exponential(10), exponential(14), 0.7),
        "intrinsic": xck.Model.intrinsic(exponential(10), [[1, 0.7], [0.7, 1]]),
    }[name]
    primary = cases.points(CORNERS, np.arange(4), "a")
    secondary = cases.points([*CORNERS, *INNER, (0, 0)], np.arange(9), "b")
    found = primary.cokrige.weights(secondary, at=(0, 0), model=model, search=search, **SIMPLE)

    *weights, variance = TABLE_1[name, search]
    groups = zip("abbb", [CORNERS, CORNERS, INNER, [(0, 0)]], weights, strict=True)
    printed = {(v, *place): w for v, places, w in groups if w is not None for place in places}
    data = zip(found["variable"].values, found.x.values, found.y.values, strict=True)
    assert dict(zip(data, found.weight.values.round(4), strict=True)) == printed
    assert round(found.variance.item(), 4) == variance


def mean_variance(name, strategy, seed, every=1):
    """Over the unsampled nodes of a 60 × 60 grid with 200 random samples."""
    structures = (xck.Nugget(), xck.Exponential(56), xck.Exponential(40))
    sills = zip(structures, SILLS[name], strict=True)
    model = xck.Model([(s, [[a, ab], [ab, b]]) for s, (a, ab, b) in sills if a or b])
    rng = np.random.default_rng(seed)
    secondary = cases.raster(rng, [np.arange(60)] * 2, "b")
    row, column = np.divmod(rng.choice(3600, 200, replace=False), 60)
    primary = cases.points(np.column_stack([column, row]), rng.normal(size=200), "a")
    mask = xr.ones_like(secondary, dtype=bool)
    mask.values[row, column] = False
    mask &= (mask.x + 2 * mask.y) % every == 0
    search = xck.Search(strategy, None if strategy == "unique" else 20)
    result = primary.cokrige(secondary, model=model, search=search, mask=mask, **SIMPLE)
    return result.variance.values[mask].mean()


@pytest.mark.slow
@pytest.mark.parametrize("name", TABLE_2)
def test_table_2(name):
    """The paper's design is not printed, so random ones stand in for it.

    Its figures may lie 3 deviations from the mean of all designs, and our mean of a few 4 standard
    errors. Most of the design cancels in the ratios, whose tolerance adds the table's rounding.
    """
    found = np.array([[mean_variance(name, s, seed) for s in SEARCHES[:5]] for seed in range(4)])
    printed, width = np.array(TABLE_2[name][:5]), (3 + 4 / np.sqrt(len(found))) / 100
    of_levels, of_ratios = (width * np.array(spread) for spread in SPREADS[name])
    np.testing.assert_array_less(np.abs(printed / found.mean(axis=0) - 1), of_levels)
    ratios, rounding = (found / found[:, 4:]).mean(axis=0), 5e-5 / printed + 5e-5 / printed[4]
    misses = np.abs(printed / printed[4] / ratios - 1)
    np.testing.assert_array_less(misses[:4], of_ratios + rounding[:4])


@pytest.mark.slow
@pytest.mark.parametrize("name", TABLE_2)
def test_table_2_with_all_data(name):
    """A cell costs 3,800² operations, so a fifth of them stand for all.

    The ratio to the multicollocated search varies among designs by at most 0.3%.
    """
    moving, unique = (mean_variance(name, s, 0, every=5) for s in SEARCHES[4:])
    assert unique / moving == pytest.approx(TABLE_2[name][5] / TABLE_2[name][4], rel=7 * 0.003)
