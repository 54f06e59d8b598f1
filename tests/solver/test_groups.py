"""Limits on groups, separation and passes, against the dense solver."""

import json

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases
from tests.dense import Dense, assert_matches
from tests.solver.holes import EXTENT, MODEL, blocks, drilled
from tests.validation import by_hand

ELLIPSE = {"radius": (45, 30, 12), "angles": (30, 10, 0)}
LIMITS = {
    "per group": {"max_per_group": 2},
    "too few groups to fill it": {"max_per_group": 1, "neighbors": 30},
    "all in the groups": {"max_per_group": 2, "neighbors": None},
    "apart": {"separation": 9},
    "apart and ranked": {"separation": 20, "anisotropy": (4, 2, 1), "angles": (30, 10, 0)},
    "both": {"separation": 6, "max_per_group": 3, "neighbors": 9},
    "octants": {"sectors": 8, "max_per_group": 3, "min_groups": 3, "neighbors": 12, **ELLIPSE},
    "least groups": {"min_groups": 3},
}
PASSES = [
    xck.Search("multiple", 8, min_neighbors=5, max_per_group=3, min_groups=3, **ELLIPSE),
    xck.Search("multiple", 12, radius=25, min_groups=2),
]


def check(variables, search, model=MODEL, chunks=3, method="ordinary"):
    options = {"groups": "hole", "means": cases.means_for(method, len(variables))}
    result = variables[0].cokrige(
        variables[1:],
        target=blocks(),
        model=model,
        search=search,
        method=method,
        chunks=chunks,
        diagnostics=True,
        **options,
    )
    result = result.compute()
    assert_matches(result, Dense(variables, model, search, method, **options))
    return result


@pytest.mark.parametrize("regular", [False, True])
@pytest.mark.parametrize("limits", LIMITS.values(), ids=LIMITS)
def test_limits_match_the_dense_solver(limits, regular):
    search = xck.Search("multiple", **{"neighbors": 8} | limits)
    result = check([drilled(regular=regular)], search, chunks=3 if regular else 8)
    if "min_groups" in limits:
        np.testing.assert_array_equal(result.status == 2, result.n_groups < 3)
        assert (result.status == 2).any()


@pytest.mark.parametrize("strategy", ["multiple", "isotopic", "combined", "paired", "auto"])
def test_limits_hold_for_secondaries(strategy):
    cu, rng = drilled(), np.random.default_rng(1)
    ni = cu.isel(sample=slice(60)).rename("ni") ** 2
    soil = cases.partly_at(rng, ni, 40, 15, "soil", EXTENT)  # Partly in no hole.
    map_ = cases.raster(rng, [np.arange(10, side, 20) for side in (100, 80, 40)], "map")
    search = xck.Search(strategy, (6, 5, 4, 3), max_per_group=2, separation=5)
    check([ni, cu, soil, map_], search, cases.lmc(4, 3))


def test_each_variable_has_its_least_number():
    cu = drilled()
    other = drilled(5, seed=3, name="ni")
    search = xck.Search("multiple", 8, radius=30, min_neighbors=(2, 4))
    result = check([cu, other], search, cases.lmc(2, 3))
    enough = (result.n_neighbors >= xr.DataArray([2, 4], dims="variable")).all("variable")
    np.testing.assert_array_equal(result.status == 0, enough)
    assert ((result.n_neighbors[0] >= 2) & ~enough).any()


@pytest.mark.parametrize("method", ["ordinary", "simple"])
@pytest.mark.parametrize("last", [[], [xck.Search("unique")]])
def test_a_cell_takes_the_first_pass_with_enough_data(method, last):
    result = check([drilled()], PASSES + last, method=method)
    assert set(np.unique(result.search_pass)) == {1, 2, 3 * len(last)}
    again = drilled().cokrige(
        target=blocks(),
        model=MODEL,
        groups=drilled().hole.values,
        search=[xck.Search(**own) for own in json.loads(result.attrs["search"])],
        method=method,
        means=cases.means_for(method, 1),
    )
    cases.assert_same(result, again)


def test_passes_may_take_a_raster_in_different_ways():
    axes = [np.arange(5, side, 10) for side in EXTENT]
    map_ = cases.raster(np.random.default_rng(1), axes, "map", holes=0.1)
    passes = [xck.Search("multiple", 5, radius=15, min_neighbors=3), xck.Search("paired", 6)]
    assert set(np.unique(check([drilled(), map_], passes, cases.lmc(2, 3)).search_pass)) == {1, 2}


@pytest.mark.parametrize(
    "search",
    [
        xck.Search("multiple", 12, max_per_group=2),
        xck.Search("multiple", 12, separation=4),
        xck.Search("multiple", 12, separation=2, max_per_group=3),
        [xck.Search("multiple", 6, radius=1), xck.Search("multiple", 12, max_per_group=1)],
    ],
)
def test_halos_are_whole_where_a_tile_gets_few_of_the_samples(search):
    """With several buckets of samples, a tile lacks those beyond its halo."""
    samples = drilled(150, 60).sortby("z")
    target = xck.grid((-10, -10, 0, 110, 90, 30), (6, 6, 15))
    options = {"target": target, "model": MODEL, "search": search, "groups": "hole"}
    whole = samples.cokrige(**options).compute()
    cases.assert_same(samples[::-1].cokrige(chunks=7, **options).compute(), whole)


@pytest.mark.parametrize("limits", ["per group", "apart and ranked", "both"])
def test_blocks_of_a_fine_grid_keep_all_that_their_cells_need(limits):
    samples, search = drilled(30, 12), xck.Search("multiple", **{"neighbors": 8} | LIMITS[limits])
    target = xck.grid((0, 0, 10, 100, 80, 11), 1)
    result = samples.cokrige(target=target, model=MODEL, search=search, groups="hole").compute()
    corners = result.isel(x=[0, 7, 8, 47, 48, 99], y=[0, 31, 32, 79])
    assert_matches(corners, Dense([samples], MODEL, search, groups="hole"))


@pytest.mark.slow
@pytest.mark.parametrize("by_hole", [False, True])
@pytest.mark.parametrize("search", [PASSES, xck.Search("multiple", 8, separation=9)])
def test_cross_validation_leaves_out_before_it_limits(search, by_hole):
    samples = drilled(36, 2) if by_hole else drilled(6, 4)
    labels = samples.hole.values if by_hole else None
    by_hand.check(samples, [], search, labels=labels, model=MODEL, groups="hole")


def test_weights_simulate_and_compare_take_groups_and_passes():
    samples, options = drilled(), {"model": MODEL, "groups": "hole", "search": PASSES}
    expected = Dense([samples], MODEL, PASSES, groups="hole").solve((40, 20, 13.5))
    found = samples.cokrige.weights(at=(40, 20, 13.5), **options)
    np.testing.assert_allclose(np.sort(found.weight), np.sort(expected["weights"]), atol=1e-9)

    kriged = samples.cokrige(target=blocks(), **options).compute()
    draws = samples.cokrige.simulate(target=blocks(), seed=1, modes=16, **options).squeeze()
    np.testing.assert_array_equal(draws.isnull(), kriged.search_pass == 0)
    tiled = samples.cokrige.simulate(target=blocks(), seed=1, modes=16, chunks=2, **options)
    np.testing.assert_allclose(tiled.squeeze(), draws, atol=1e-9)

    passes = [*PASSES, "multiple"]
    table = samples.cokrige.compare(
        model=MODEL, groups="hole", methods="ordinary", searches=[passes]
    )
    cv = samples.cokrige.cross_validate(**options | {"search": passes})
    assert table.rmse.iloc[0] == pytest.approx(
        float(((cv.estimate - cv.observed) ** 2).mean() ** 0.5)
    )


def test_a_place_in_two_holes_belongs_to_the_one_that_sorts_first():
    samples = drilled()
    wedge = samples.isel(sample=slice(4)).assign_coords(hole=("sample", ["A wedge"] * 4))
    search = xck.Search("multiple", 8, max_per_group=2)
    relabelled = xr.concat([wedge, samples.isel(sample=slice(4, None))], "sample")
    for parts in ([samples, wedge], [wedge, samples]):
        with pytest.warns(xck.CokrigeWarning, match="duplicate"):
            result = xr.concat(parts, "sample").cokrige(
                target=blocks(), model=MODEL, search=search, groups="hole"
            )
        assert_matches(result.compute(), Dense([relabelled], MODEL, search, groups="hole"))


@pytest.mark.parametrize("strategy", ["combined", "paired"])
def test_each_variable_of_a_dataset_gets_its_own_neighbours(strategy):
    cu = drilled()
    table = xr.Dataset({"cu": cu, "ni": (cu**2).where(cu.hole.isin(["DH0", "DH1"]))})
    model, search = cases.lmc(2, 3), xck.Search(strategy, 5)
    result = table.cokrige(target=blocks(), model=model, search=search).compute()
    assert (result.status == 0).all()
    dense = Dense([table.cu, table.ni], model, search, several=True)
    assert_matches(result.sel(variable="ni"), dense, weights=[0, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"search": xck.Search(max_per_group=2), "groups": None}, "give groups="),
        ({"groups": "well"}, "names no coordinate"),
        ({"groups": ["a", "b"]}, "140 samples"),
        ({"groups": [None] + ["a"] * 139}, "no label for 1 measured"),
        ({"search": xck.Search("multiple", 4, min_groups=5)}, "min_groups=5 exceeds"),
        ({"search": xck.Search(min_neighbors=(1, 2))}, "min_neighbors has 2 values"),
        ({"search": xck.Search(anisotropy=(2, 1))}, r"anisotropy=\(major, minor, vertical"),
        ({"search": []}, "0 passes"),
        ({"search": [["auto"]]}, "search"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(xck.CokrigeError, match=message):
        drilled().cokrige(**{"target": blocks(), "model": MODEL, "groups": "hole"} | options)


@pytest.mark.parametrize(
    "arguments",
    [
        {"max_per_group": 0},
        {"min_groups": 1.5},
        {"separation": -1},
        {"separation": 5, "neighbors": None},
        {"anisotropy": (2, 0)},
        {"anisotropy": (2, 1), "radius": 5},
        {"strategy": "unique", "max_per_group": 2},
    ],
)
def test_a_search_refuses_limits_without_meaning(arguments):
    with pytest.raises(xck.CokrigeError):
        xck.Search(**arguments)
