"""What a geologist looks at: variograms along holes and in bands, swaths and levels."""

import numpy as np
import pytest

import xcokrige as xck
from tests import cases
from tests.dense import Dense, assert_matches
from tests.solver.holes import MODEL, blocks, drilled
from xcokrige._core.fitting.selection import choose_sites

CU = drilled()
PLACES = np.column_stack([CU.x, CU.y, CU.z])
ONE, OTHER = np.triu_indices(len(CU), 1)
STEPS = PLACES[ONE] - PLACES[OTHER]
LENGTHS, HALVES = np.linalg.norm(STEPS, axis=1), (CU.values[ONE] - CU.values[OTHER]) ** 2 / 2


def assert_is_of_pairs(found, kept):
    found = found.squeeze(["first", "second"]).dropna("lag", subset=["gamma"])
    assert found.sizes["lag"] > 1
    for lag in (found.isel(lag=i) for i in range(found.sizes["lag"])):
        own = (
            kept & (lag.lag_start.item() + 1e-9 < LENGTHS) & (lag.lag_end.item() + 1e-9 >= LENGTHS)
        )
        assert lag.pairs == own.sum()
        np.testing.assert_allclose(lag.gamma, HALVES[own].mean(), rtol=1e-12)


@pytest.mark.parametrize("lags", [None, [0, 5, 10, 20, 200]])
def test_the_variogram_along_holes_takes_pairs_within_one(lags):
    found = CU.cokrige.variogram(lags=lags, groups="hole")
    assert_is_of_pairs(found, CU.hole.values[ONE] == CU.hole.values[OTHER])
    assert lags or found.lag_end.max() < 15


def test_each_direction_has_its_bandwidth_and_lags():
    lags = [np.arange(0, 81, 20), [0, 4, 8, 12, 16, 30]]
    found = CU.cokrige.variogram(lags=lags, directions=[(90, 0), (0, 90)], bandwidth=[8, 3])
    for number, (axis, width) in enumerate([(0, 8), (2, 3)]):
        cone = np.abs(STEPS[:, axis]) >= LENGTHS * np.cos(np.radians(22.5))
        band = np.linalg.norm(np.delete(STEPS, axis, 1), axis=1) <= width
        assert (cone & ~band).any()
        assert_is_of_pairs(found.isel(direction=number), cone & band)
    assert found.pairs.isel(direction=0, lag=-1) == 0
    assert xck.fit_variogram(found, structures=[xck.Nugget]).sill > 0


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"bandwidth": 5}, "give directions"),
        ({"bandwidth": [5, 0], "directions": [0, 90]}, "positive distance"),
        ({"lags": [[0, 5], [0, 9]], "directions": [0]}, "one for each"),
        ({"groups": np.arange(140)}, "No two samples share"),
    ],
)
def test_refusals(wrong, message):
    with pytest.raises(xck.CokrigeError, match=message):
        CU.cokrige.variogram(**wrong)


def test_the_patches_of_a_large_fit_reach_the_next_hole():
    hole, depth = np.divmod(np.arange(20_000), 200)
    places = np.column_stack([hole // 10 * 100.0, hole % 10 * 100.0, depth])
    for groups in (None, hole):
        chosen = choose_sites(places, [hole >= 0], [], 24, False, groups)
        own, *others = sorted(np.unique(hole[chosen], return_counts=True)[1], reverse=True)
        assert (own, sum(others)) == ((24, 0) if groups is None else (12, 12))
        assert np.ptp(places[chosen, :2], axis=0).max() <= 200


@pytest.fixture(scope="module")
def result():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    yield CU.cokrige(target=xck.grid((0, 0, 0, 100, 80, 20), 10), model=MODEL, search="unique")
    pyplot.close("all")


def test_a_swath_has_the_means_of_cells_and_of_the_samples_within_them(result):
    kept = result.where(result.x > 10)
    across, _, down = xck.plot.swath(kept, CU, slabs=5, weights=CU.x**2).axes
    expected = kept.estimate.mean(["y", "z"]).coarsen(x=2).mean()
    np.testing.assert_allclose(across.lines[0].get_xydata().T, [expected.x, expected])
    inside = CU[((PLACES >= 0) & (np.array([100, 80, 20]) >= PLACES)).all(axis=1)]
    halves = [inside[(inside.z >= 10) == lower] for lower in (False, True)]
    means = [np.average(own, weights=own.x**2) for own in halves]
    np.testing.assert_allclose(down.lines[1].get_ydata(), means)


@pytest.mark.parametrize(("thickness", "depths"), [(None, [15]), (7, [12, 15, 18])])
def test_a_level_shows_the_samples_near_it(result, thickness, depths):
    dots = xck.plot.estimate(result.sel(z=15), CU, thickness=thickness).axes[0].collections[1]
    np.testing.assert_array_equal(dots.get_array(), CU[CU.z.round(6).isin(depths)])


@pytest.mark.parametrize("role", ["drift", "secondary"])
def test_a_flat_map_holds_at_every_depth(role):
    flat = cases.raster(np.random.default_rng(0), [np.arange(-25.0, 130, 10)] * 2, "map")
    # Levels far above and below widen the middle one's cells, and lend them no node.
    levels = float(CU.z.median()) + np.array([-1e3, 0, 1e3])
    solid = flat.expand_dims(z=levels).where(lambda own: own.z == levels[1])
    model = MODEL if role == "drift" else cases.lmc(2, 3)
    search = xck.Search("multicollocated", 24)
    result = CU.cokrige(
        **{role: flat.chunk(5)}, target=blocks(), model=model, search=search, chunks=3
    )
    variables, drift = ([CU], solid) if role == "drift" else ([CU, solid], None)
    assert_matches(result.compute(), Dense(variables, model, search, drift=drift))
    with pytest.raises(xck.CokrigeError, match=r"give target=.* to map in 2-D"):
        CU.cokrige(**{role: flat}, model=model)
