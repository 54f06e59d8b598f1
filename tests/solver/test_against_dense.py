"""Every search and method against the dense solver, under odd tilings."""

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases
from tests.dense import Dense, assert_matches

PAIRS = [
    (s, m) for s in cases.SEARCHES for m in cases.METHODS if (s, m) != ("collocated", "ordinary")
]


def mix(ndim, kinds, seed=0):
    """A primary, secondaries of the given kinds, and a target that is partly on their data."""
    rng = np.random.default_rng(seed)
    extent = (100, 80, 30)[:ndim]
    steps = (10, 10, 10)[:ndim] if ndim == 2 else (20, 20, 10)
    axes = [np.arange(step / 2, side, step) for side, step in zip(extent, steps, strict=True)]
    nodes = np.stack(np.meshgrid(*axes), -1).reshape(-1, ndim)
    primary = cases.scattered(rng, 40, "a", extent)
    coords = np.vstack([nodes[rng.choice(len(nodes), 5, replace=False)], cases.coords_of(primary)])
    primary = cases.points(coords, rng.normal(5, 1, len(coords)), "a")
    along = [[-3, 5, 25, 30, 45, 77], [5, 11, 35, 50, 83]]
    along = along if ndim == 2 else [[10, 27, 40], [10, 33, 50], [5, 17]]
    secondaries = []
    for kind, name in zip(kinds, "bcd", strict=False):
        if kind == "points":
            secondaries.append(cases.partly_at(rng, primary, 30, 25, name, extent))
            for axis, values in zip("xyz"[:ndim], along, strict=False):
                secondaries[-1][axis].values[30:32] = values[1], values[-1]
        elif kind == "raster":
            secondaries.append(cases.raster(rng, axes, name, holes=0.1).chunk(3))
        else:
            uneven = [np.cumsum(rng.uniform(0.5, 1.5, 6)) * side / 6.5 for side in extent]
            secondaries.append(cases.raster(rng, [*uneven[:2], *axes[2:]], name, holes=0.1))
    target = cases.raster(rng, along[:ndim], "target")
    return primary, secondaries, target


def check(primary, secondaries, target, model, search, method="ordinary", **options):
    means = cases.means_for(method, 1 + len(secondaries))
    result = primary.cokrige(
        secondaries,
        target=target,
        model=model,
        search=search,
        method=method,
        means=means,
        chunks=dict.fromkeys(target.dims, 4),
        **options,
    ).compute()
    computed = [secondary.compute() for secondary in secondaries]
    assert_matches(
        result, Dense([primary, *computed], model, search, method, means=means, **options)
    )
    return result


def search_for(strategy, k=7, **options):
    return xck.Search(strategy, None if strategy == "unique" else k, **options)


@cases.one_in(
    3,
    {
        "ndim": [2, 3],
        "kinds": [["points"], ["raster"], ["raster", "points", "uneven"]],
        "strategy,method": PAIRS,
    },
)
def test_every_search_and_method(strategy, method, kinds, ndim):
    check(*mix(ndim, kinds), cases.lmc(1 + len(kinds), ndim), search_for(strategy), method)


@pytest.mark.parametrize("method", cases.METHODS)
@pytest.mark.parametrize("strategy", ["multiple", "unique"])
def test_kriging_alone(strategy, method):
    check(*mix(2, []), cases.lmc(1), search_for(strategy), method)


@cases.one_in(
    2,
    {
        "ndim": [2, 3],
        "strategy": [s for s in cases.SEARCHES if s != "unique"],
        "options": [
            {"radius": 20.0, "min_neighbors": 2},
            {"radius": "ellipse", "angles": 60},
            {"radius": 40.0, "sectors": 4},
            {"radius": "ellipse", "angles": 25, "sectors": 8},
        ],
    },
)
def test_radii_ellipses_and_sectors(strategy, options, ndim):
    if options["radius"] == "ellipse":
        angles = options["angles"] if ndim == 2 else (options["angles"], 15, -20)
        options = options | {"radius": (55, 25, 20)[:ndim], "angles": angles}
    search = search_for(strategy, 9, **options)
    check(*mix(ndim, ["raster", "points"], 1), cases.lmc(3, ndim), search, "standardized")


@pytest.mark.parametrize("strategy", ["multiple", "combined", "auto"])
@pytest.mark.parametrize("k", [(5, 3, 8), (None, 4, 2), (4, 2, None), (None, 3, None), (None,) * 3])
def test_k_per_variable(strategy, k):
    check(*mix(2, ["raster", "points"]), cases.lmc(3), xck.Search(strategy, k))


@pytest.mark.parametrize("strategy", ["single", "isotopic", "collocated", "multicollocated"])
@pytest.mark.parametrize("radius", [None, 30.0])
def test_all_neighbors(strategy, radius):
    search = xck.Search(strategy, None, radius=radius)
    check(*mix(2, ["raster", "points"]), cases.lmc(3), search, "simple")


@cases.one_in(
    2,
    {
        "ndim": [2, 3],
        "strategy": ["multiple", "combined", "auto", "unique"],
        "drift": ["linear", "quadratic", "external"],
    },
)
def test_drift(drift, strategy, ndim):
    primary, secondaries, target = mix(ndim, ["raster", "points"])
    if drift == "external":
        axes = [np.arange(-10, 110, 7.0)] * 2 + [np.arange(0, 35, 5.0)]
        drift = cases.raster(np.random.default_rng(5), axes[:ndim], "height")
    check(primary, secondaries, target, cases.lmc(3, ndim), search_for(strategy, 18), drift=drift)


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("strategy", ["multiple", "multicollocated", "unique"])
@pytest.mark.parametrize("drift", [None, "quadratic"])
def test_blocks(strategy, drift, ndim):
    block = np.array([12.0, 6.0, 3.0][:ndim])
    check(
        *mix(ndim, ["raster"]),
        cases.lmc(2, ndim),
        search_for(strategy, 18),
        block=block,
        drift=drift,
    )


@pytest.mark.parametrize("strategy", ["auto", "unique"])
def test_measurement_error(strategy):
    primary, secondaries, target = mix(2, ["raster"])
    errors = np.linspace(0, 0.5, primary.size)
    check(primary, secondaries, target, cases.lmc(2), search_for(strategy), error_variance=errors)


@pytest.mark.parametrize(
    "structure",
    [
        xck.Gaussian(40),
        xck.Cubic((80, 40), angles=110),
        xck.Spherical((np.inf, 40), angles=20),
        *(xck.Matern((60, 45), nu=nu, angles=70) for nu in (0.1, 0.5, 0.8, 1.0, 1.5, 2.5, 3.7, 12)),
    ],
    ids=repr,
)
def test_every_structure(structure):
    model = xck.Model(
        [(xck.Nugget(), [[0.1, 0.02], [0.02, 0.05]]), (structure, [[1, 0.6], [0.6, 1]])]
    )
    check(*mix(2, ["points"]), model, search_for("multiple"))


def test_pure_nugget():
    check(
        *mix(2, ["raster"]), xck.Model([(xck.Nugget(), [[1, 0.6], [0.6, 2]])]), search_for("auto")
    )


def test_regularised_model():
    primary, secondaries, target = mix(2, ["points"])
    model, search = xck.Model([(xck.Gaussian(25), [[1, 0.6], [0.6, 2]])]), search_for("multiple")
    with pytest.warns(xck.CokrigeWarning, match="added to their diagonal"):
        result = primary.cokrige(secondaries, target=target, model=model, search=search).compute()
    assert (result.status == 4).all()
    assert_matches(result, Dense([primary, *secondaries], model, search, jitter=1e-6))


@pytest.mark.parametrize("strategy", [s for s in cases.SEARCHES if s != "collocated"])
def test_scattered_targets(strategy):
    primary, secondaries, _ = mix(2, ["raster", "points"])
    elsewhere = np.random.default_rng(3).uniform(-20, 120, (70, 2))
    coords = np.vstack([cases.coords_of(secondaries[1])[25:35], elsewhere])
    target = cases.points(coords, np.zeros(len(coords)), "target")
    model, search = cases.lmc(3), search_for(strategy)
    result = primary.cokrige(secondaries, target=target, model=model, search=search).compute()
    assert_matches(result, Dense([primary, *(s.compute() for s in secondaries)], model, search))


@pytest.mark.slow
@cases.one_in(2, {"strategy": cases.SEARCHES, "samples,k": [(60, 8), (900, 12), (400, 150)]})
def test_full_blocks_of_cells(strategy, samples, k):
    """Sparse samples leave a block a large core, dense ones none, and a large k splits it."""
    rng = np.random.default_rng(4)
    primary = cases.scattered(rng, samples, "a", (24, 24) if samples > 60 else (150, 150))
    secondary = cases.raster(rng, [np.arange(0.5, 24)] * 2, "b", holes=0.05)
    model, search = cases.lmc(2), search_for(strategy, k)
    result = primary.cokrige(
        secondary, model=model, search=search, method="simple", means=[5, -2]
    ).compute()
    picked = xr.DataArray(rng.integers(0, 24, (2, 12)), dims=("axis", "cell"))
    dense = Dense([primary, secondary], model, search, "simple", means=[5, -2])
    cells = {"x": picked[0], "y": picked[1]}
    assert_matches(result.isel(cells), dense, mask=secondary.isel(cells).notnull().values)


@pytest.mark.parametrize(("strategy", "method"), PAIRS[::2])
def test_several_variables_and_a_combination(strategy, method):
    primary, (raster, other), target = mix(2, ["raster", "points"])
    coords = np.vstack([cases.coords_of(primary), cases.coords_of(other)[30:]])
    first = np.append(primary, np.full(25, np.nan))
    second = np.concatenate([other[:30], np.full(primary.size - 30, np.nan), other[30:]])
    table = xr.Dataset(
        {"a": cases.points(coords, first, "a"), "c": cases.points(coords, second, "c")}
    )
    model, search, means = cases.lmc(3), search_for(strategy), cases.means_for(method, 3)
    result = table.cokrige(
        raster,
        target=target,
        model=model,
        search=search,
        method=method,
        means=means,
        combinations={"mixed": {"a": 2, "c": -0.5}},
    ).compute()
    dense = Dense(
        [table.a, table.c, raster.compute()], model, search, method, means=means, several=True
    )
    for name, weights in {"a": (1, 0, 0), "c": (0, 1, 0), "mixed": (2, -0.5, 0)}.items():
        assert_matches(result.sel(variable=name), dense, weights)


@pytest.mark.parametrize("strategy", ["auto", "multiple", "single", "unique"])
@pytest.mark.parametrize("method", cases.METHODS)
def test_weights_and_diagnostics(strategy, method):
    primary, secondaries, target = mix(2, ["raster", "points"])
    model, search, means = cases.lmc(3), search_for(strategy), cases.means_for(method, 3)
    options = {"model": model, "search": search, "method": method, "means": means}
    dense = Dense(
        [primary, *(s.compute() for s in secondaries)], model, search, method, means=means
    )
    deviations = np.sqrt(np.diag(dense.sill))
    result = primary.cokrige(secondaries, target=target, diagnostics=True, **options).compute()
    for at in [(25.0, 11.0), (45.0, 35.0), (77.0, 50.0)]:
        expected, cell = dense.solve(at), result.sel(x=at[0], y=at[1])
        kinds = np.array([datum.variable for datum in expected["data"]])
        lam = expected["weights"] * (
            deviations[kinds] / deviations[0] if method == "standardized" else 1
        )
        np.testing.assert_allclose(cell.weight_sum, np.bincount(kinds, lam, 3), atol=1e-10)
        np.testing.assert_array_equal(cell.n_neighbors, np.bincount(kinds, minlength=3))
        assert cell.negative_weight == pytest.approx(
            np.minimum(lam[kinds == 0], 0).sum(), abs=1e-10
        )
        nearest = np.linalg.norm(cases.coords_of(primary) - at, axis=1).min()
        assert cell.nearest_distance == pytest.approx(nearest, abs=1e-12)

        shown = primary.cokrige.weights(secondaries, at=at, **options)
        places = zip(shown["variable"].values, shown.x.values, shown.y.values, strict=True)
        wanted = {
            ("abc"[d.variable], *d.coords): w for d, w in zip(expected["data"], lam, strict=True)
        }
        assert dict(zip(places, shown.weight.values, strict=True)) == pytest.approx(
            wanted, abs=1e-10
        )
        assert shown.estimate == pytest.approx(expected["estimate"], abs=1e-10)
        assert shown.variance == pytest.approx(expected["variance"], abs=1e-10)
        if method != "simple":
            assert (shown.weight * shown.value).sum() == pytest.approx(
                expected["estimate"], abs=1e-10
            )
