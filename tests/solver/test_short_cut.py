"""The short cut for grids that take all data, against the dense solver and the kernel."""

from functools import partial
from unittest import mock

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from benchmarks import all_data
from tests import cases
from tests.dense import Dense
from xcokrige._core.solver.shortcut import columns, running

pytestmark = pytest.mark.filterwarnings("ignore:The secondary .* is left unused")

SHAPES = (xck.Spherical, xck.Exponential, xck.Gaussian, xck.Cubic, 0.5, 0.8, 1.5, 2.5)
ALL = xck.Search(neighbors=None)


@pytest.fixture
def runs(monkeypatch):
    """For each run: its patterns, the share of cells that it solved, and if any data were far."""
    found, run = [], running.estimate_grid

    def watched(packed, cut):
        wanted = cut.solved.left.sum()
        run(packed, cut)
        counts = cut.boxes.listed
        found.append(
            (len(cut.solved.left), 1 - cut.solved.left.sum() / wanted, any(counts < counts[0]))
        )

    monkeypatch.setattr(running, "estimate_grid", watched)
    monkeypatch.setattr(running, "pays", lambda *_: True)  # These surveys are too small for it to.
    monkeypatch.setattr(columns, "LEAST_WORK", 0)
    return found


def random_model(rng, shapes, variables, ndim, unit, isotropic):
    structures = [xck.Nugget()] * (rng.random() < 0.8 or {0.5, xck.Spherical}.isdisjoint(shapes))
    for shape in shapes:
        ranges, options = unit * rng.uniform(10, 150), {}
        if not isotropic and rng.random() < 0.5:
            ranges = tuple(ranges * np.r_[1, rng.uniform(0.2, 1, ndim - 1)])
            options = {"angles": rng.uniform(0, 180) if ndim == 2 else (40, 20, 10)}
        matern = isinstance(shape, float)
        structures += [
            xck.Matern(ranges, nu=shape, **options) if matern else shape(ranges, **options)
        ]
    factors = [rng.normal(0.5, 1, (variables, variables + 3)) / 4 for _ in structures]
    return xck.Model([(s, f @ f.T) for s, f in zip(structures, factors, strict=True)])


def random_job(seed):
    """Samples are clustered, or stand on the cells and edges where patches and boxes meet."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    space = pick("plane", "plane", "plane", "far", "volume", "sphere")
    size = np.array([pick(96, 130), pick(64, 75), 2][: 3 if space == "volume" else 2])
    origin, step = {"far": ((6e5, 58e5), 1.0), "sphere": ((170.0, 50.0), 0.125)}.get(space, (0, 1))

    def places(n):
        coords = rng.uniform(-5, size + 5, (n, len(size)))
        if (kind := pick("uniform", "clustered", "edges")) == "clustered":
            coords = coords[rng.integers(0, 4, n)] + rng.normal(0, 5, coords.shape)
        elif kind == "edges":
            coords = np.round(coords / 8) * 8 - rng.choice([0, 0.5, 1], coords.shape)
        return np.unique(origin + step * coords, axis=0)

    def grid(start, stride, beyond=0):
        return [
            np.add(origin, 0 * size)[i] + step * np.arange(start - beyond, n + beyond, stride)
            for i, n in enumerate(size)
        ]

    coords = places(pick(20, 45))
    variables = [cases.points(coords, rng.normal(2, 1, len(coords)), "a")]
    for name in "bcd"[: pick(0, 1, 1, 1, 2, 3)]:
        if (kind := pick("points", "same", "same", "other")) == "points":
            own = np.unique([*coords[:9], *places(15)], axis=0)
            variables.append(cases.points(own, rng.normal(1, 2, len(own)), name))
        else:
            axes = grid(0, 1) if kind == "same" else grid(pick(0, 0.25), pick(0.75, 1, 1.5), 2)
            variables.append(cases.raster(rng, axes, name, holes=pick(0, 0.05)) * pick(0.7, 0.7, 2))
    method, unit = pick("ordinary", *cases.METHODS), 12 if space == "sphere" else 1
    shapes = [SHAPES[seed % len(SHAPES)], *[pick(*SHAPES)] * pick(0, 1)]
    options = {
        "model": random_model(rng, shapes, len(variables), len(size), unit, space == "sphere"),
        "search": xck.Search(pick("auto", "auto", "auto", "paired", "multicollocated"), None),
        "method": method,
        "means": None if method == "ordinary" else [2.0, -1.0, 0.5, 3.0][: len(variables)],
        "error_variance": pick(0.0, 0.0, 0.2),
    }
    if options["search"].strategy == "multicollocated" and any(v.ndim == 1 for v in variables[1:]):
        options["search"] = ALL
    if method == "ordinary" and space != "volume":
        external = cases.raster(rng, grid(0, 4, 40), "e")
        options["drift"] = pick(None, "linear", "quadratic", external, ["linear", external])
    axes = grid(0, 1)
    axes[1] = axes[1][:: pick(1, -1)]
    return variables, cases.raster(rng, axes, "t"), options, space == "sphere", rng


def cokrige(variables, target, options, spherical=False, **more):
    names = {"x": "lon", "y": "lat"} if spherical else {}

    def renamed(given):
        if isinstance(given, list):
            return [renamed(item) for item in given]
        return given.rename(names) if isinstance(given, xr.DataArray) else given

    primary, *secondaries = renamed(variables)
    options = {name: renamed(value) for name, value in options.items()} | more
    result = primary.cokrige(secondaries, target=renamed(target), **options)
    return result.compute(scheduler="sync").rename({new: old for old, new in names.items()})


def by_the_kernel():
    return mock.patch.object(columns, "LEAST_WORK", np.inf)


def assert_close(result, expected):
    for name in {"estimate", "variance", "status"} | (set(expected) & set(result)):
        np.testing.assert_allclose(result[name], expected[name], 1e-9, 1e-9, err_msg=name)


def check(seed, runs):
    variables, target, options, spherical, _ = random_job(seed)
    call = partial(cokrige, variables, target, options, spherical, diagnostics=seed % 3 == 0)
    result, before = call(), len(runs)
    with by_the_kernel():
        assert_close(result, call())
    assert len(runs) == before
    near = {n: np.abs(result[n].values - variables[0][n].values[5]).argmin() for n in "xy"}
    cells = result.isel({n: [i, (i + 1) % result.sizes[n], 15, 32] for n, i in near.items()})
    assert_close(cells, Dense(variables, spherical=spherical, **options).map(cells))


@pytest.mark.always
@pytest.mark.parametrize("seed", [0, pytest.param(8, marks=pytest.mark.slow)])
def test_random_jobs_with_every_structure(seed, runs):
    for own in range(seed, seed + 8):
        check(own, runs)
    _, solved, far = np.transpose(runs)
    assert len(runs) >= 5 and np.median(solved) > 0.9 and far.mean() > 0.5  # noqa: PT018


def test_quantities_transforms_and_masks_go_through(runs):
    rng, axes = np.random.default_rng(0), [np.arange(100.0), np.arange(80.0)]
    primary = cases.scattered(rng, 40, "a")
    data = xr.Dataset({"a": primary, "c": primary * 0 + rng.uniform(1, 3, 40)})
    raster = cases.raster(rng, axes, "b", holes=0.1)
    mask = raster.x + raster.y < 130
    calls = [
        {"transform": "log", "quantiles": [0.1], "drift": "linear"},
        {"combinations": {"gap": {"a": 1, "c": -1}}, "method": "standardized"},
    ]
    for options in calls:
        options |= {"model": cases.lmc(3), "search": ALL, "mask": mask}
        result = data.cokrige(raster, **options).compute()
        with by_the_kernel():
            assert_close(result, data.cokrige(raster, **options).compute())
    assert [share for _, share, _ in runs] == [1.0, 1.0]


def test_realisations_are_those_of_small_tiles(runs):
    rng = np.random.default_rng(1)
    primary, raster = cases.scattered(rng, 30, "a"), cases.raster(rng, [range(64)] * 2, "b")
    options = {"model": cases.lmc(2), "search": ALL, "seed": 3}
    whole = primary.cokrige.simulate(raster, 2, **options).compute()
    with by_the_kernel():
        tiled = primary.cokrige.simulate(raster, 2, chunks=32, **options).compute()
    assert len(runs) == 1
    xr.testing.assert_allclose(whole, tiled, rtol=0, atol=1e-9)


def test_a_smooth_secondary_loses_neither_accuracy_nor_speed(runs):
    """Like terrain, it has next to no nugget, and so the inverse has entries of 1e5."""
    rng, target = np.random.default_rng(2), xck.grid((0, 0, 160, 128), 1)
    rough, smooth = np.array([[0.3, 1e-3], [1e-3, 2e-5]]), np.array([[0.7, 0.7], [0.7, 1.0]])
    model = xck.Model(
        [(xck.Nugget(), rough / 3), (xck.Exponential(50), rough), (xck.Matern(300, nu=1.5), smooth)]
    )
    fields = xck.random_field(model, target, seed=0).squeeze(drop=True).compute()
    first, second = (fields.isel(variable=i, drop=True) for i in range(2))
    rows, places = np.divmod(rng.choice(first.size, 100, replace=False), 160)
    coords = np.column_stack([target.x[places], target.y[rows]])
    variables = [cases.points(coords, first.values[rows, places], "a"), second.rename("b")]
    result = cokrige(variables, second, {"model": model, "search": ALL})
    cells = result.isel(x=[*places[:3], places[0] + 1, 40], y=[*rows[:3], 77])
    assert_close(cells, Dense(variables, model, ALL).map(cells))
    assert runs[0][1] > 0.99


def test_a_large_map_takes_the_short_cut_unasked_and_tiles_do_not_show():
    work = all_data.survey(200)
    with mock.patch.object(running, "estimate_grid", wraps=running.estimate_grid) as run:
        whole = work.cokrige().compute(scheduler="sync")
        assert run.call_count == 1
        options = {"target": work.target, "model": work.model, "chunks": (72, 200)}
        tiled = work.primary.cokrige(work.secondaries, **options).compute(scheduler="sync")
        assert run.call_count == 3  # The last tile is too small, and goes to the kernel.
    assert_close(tiled, whole)
    window = {"x": slice(60, 90), "y": slice(60, 90)}
    expected = all_data.by_blas(work, work.secondaries[0].isel(window))
    assert_close(whole.isel(window), expected | {"status": 0})


def stack_with_gaps(seed, days=6):
    """Some gauges share a cell, some days lack part of the cube, and the last lacks most gauges."""
    variables, target, options, spherical, rng = random_job(seed)
    stacked = []
    for variable in variables:
        if variable.ndim > 1 and rng.random() < 0.3:
            stacked.append(variable)
            continue
        values = variable.values + rng.normal(0, 0.5, (days, *variable.shape))
        values[rng.random(values.shape) < (0.1 if variable.ndim == 1 else 0.01)] = np.nan
        if variable is variables[0]:
            values[1], values[-1, 12:] = values[0] + 1, np.nan
        stacked.append(variable.expand_dims(time=range(days)).copy(data=values))
    return stacked, target.isel(x=slice(48), y=slice(40)), options, spherical


def check_stack(seed):
    variables, target, options, spherical = stack_with_gaps(seed)
    result = cokrige(variables, target, options, spherical)
    with by_the_kernel():
        assert_close(result, cokrige(variables, target, options, spherical))
    day = [v.isel(time=2, drop=True, missing_dims="ignore") for v in variables]
    cells = result.isel(time=2, x=[0, 16, 31], y=[15, 39])
    assert_close(cells, Dense(day, spherical=spherical, **options).map(cells))


@pytest.mark.always
@pytest.mark.parametrize("seed", [100, pytest.param(106, marks=pytest.mark.slow)])
def test_random_stacks_with_gaps(seed, runs):
    for own in range(seed, seed + 6):
        check_stack(own)
    assert sum(patterns > 2 and solved > 0.5 for patterns, solved, _ in runs) >= 3
