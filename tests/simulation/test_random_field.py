from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import xcokrige as xck
from tests import cases
from tests.dense import correlation
from xcokrige._core.simulation import sequential
from xcokrige._core.solver.blas import one_thread

ALGORITHMS = ("spectral", "sequential")


def variogram_at(values, steps):
    """The variograms (p, p) of an array (p, *shape), at a lag of so many cells per axis."""
    ahead = values[(slice(None), *(slice(s, None) if s >= 0 else slice(s) for s in steps))]
    behind = values[(slice(None), *(slice(-s) if s > 0 else slice(-s, None) for s in steps))]
    rises = (ahead - behind).reshape(len(values), -1)
    return rises @ rises.T / rises.shape[1] / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "shape", "seeds"),
    [
        ("spectral", (150, 150), 30),
        ("spectral", (24, 24, 24), 30),
        ("sequential", (28, 28), 30),
        ("sequential", (9, 9, 9), 30),
    ],
)
def test_variograms_are_the_models_within_sampling_error(algorithm, shape, seeds):
    model = cases.lmc(2, len(shape), scale=0.15)
    target = xck.grid((*[0] * len(shape), *shape), 1)
    lags = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (2, 2, 1), (2, -2, 0), (0, 6, -3), (8, 0, 0)]
    lags = np.array([lag[: len(shape)] for lag in lags if any(lag[: len(shape)])])
    fields = [xck.random_field(model, target, seed=s, algorithm=algorithm) for s in range(seeds)]
    found = [[variogram_at(f, lag[::-1]) for lag in lags] for f in map(np.asarray, fields)]
    truth = model.variogram(lags, vectors=True)
    error = np.std(found, axis=0, ddof=1) / np.sqrt(seeds)
    assert (error < 0.05 * model.sill.max()).all()
    assert np.abs((np.mean(found, axis=0) - truth) / error).max() < 4


@pytest.mark.parametrize("shape", [(26, 26, 1), (9, 9, 9)])
@pytest.mark.parametrize("kind", [xck.Spherical, xck.Exponential, xck.Cubic, xck.Gaussian])
def test_a_sequential_path_implies_the_models_covariance(kind, shape):
    """A field is linear in its errors, so the identity as errors gives a root of its covariance."""
    path = np.random.default_rng(0).permutation(np.argwhere(np.ones(shape))) / 10
    root = sequential._along(kind(1), path, np.eye(len(path)))
    misses = root @ root.T - correlation(kind(1), path[:, None] - path)
    assert np.sqrt(np.mean(misses**2)) < 0.025


def test_values_are_gaussian_and_seeds_independent():
    model, target = cases.lmc(1, scale=0.01), xck.grid((0, 0, 600, 600), 3)
    a, b = (xck.random_field(model, target, seed=seed).values.ravel() for seed in (0, 1))
    assert stats.kstest(a / np.sqrt(model.sill[0, 0]), "norm").pvalue > 0.001
    assert abs(np.corrcoef(a, b)[0, 1]) < 4 / np.sqrt(a.size)


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_field_is_a_function_of_position(ndim):
    """Not of tiles, window, axis order or direction; at UTM offsets, and with a nugget."""
    low = np.array([500_000.1, 5_700_000.3, -20.0][:ndim])
    target = xck.grid((*low, *(low + [30, 21, 9][:ndim])), 1.5)
    model = cases.lmc(3, ndim)

    def field(target, **options):
        return xck.random_field(model, target, seed=7, **options)

    whole = field(target).compute()
    xr.testing.assert_allclose(field(target, chunks=4), whole, rtol=0, atol=1e-12)
    part = whole[0].drop_vars("variable").isel(x=slice(15, 3, -2), y=slice(None, None, -1)).T
    xr.testing.assert_allclose(
        field(part), whole.sel(x=part.x, y=part.y).transpose("variable", *part.dims), 0, 1e-12
    )
    listed = whole.stack(point=whole.dims[1:]).reset_index("point").isel(point=slice(None, None, 7))
    np.testing.assert_allclose(field(listed[0], chunks=11), listed, rtol=0, atol=1e-12)


def test_the_nugget_overlooks_rounding_but_not_distance():
    model, x = xck.Model([(xck.Nugget(), 1.0)]), np.arange(-500, 500)
    one, other = (
        xck.random_field(model, cases.points(np.column_stack([a, a]), x, "a"), seed=1).values[0]
        for a in (x * 0.1, x / 10 + 1e-17)
    )
    np.testing.assert_array_equal(one, other)
    assert len(np.unique(one)) == len(x)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_on_the_sphere_ranges_are_chords_and_the_poles_are_points(algorithm):
    model = xck.Model([(xck.Nugget(), 0.1), (xck.Exponential(3000), 1.0)])
    target = xr.Dataset(coords={"lat": [0.0, 60.0, 90.0], "lon": np.arange(0, 360, 5.0)})
    fields = np.array(
        [xck.random_field(model, target, seed=s, algorithm=algorithm)[0] for s in range(25)]
    )
    assert np.ptp(fields[:, 2], axis=1).max() < 1e-9
    gamma = np.mean((fields - np.roll(fields, 1, axis=2)) ** 2, axis=(0, 2))[:2] / 2
    chords = 2 * 6371 * np.array([1, 0.5]) * np.sin(np.radians(2.5))
    np.testing.assert_allclose(gamma, model.variogram(chords)[:, 0, 0], rtol=0.12)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_zonal_structure_is_constant_along_its_axis(algorithm):
    model = xck.Model([(xck.Spherical((np.inf, 8), angles=45), 1.0)])
    field = xck.random_field(model, xck.grid((0, 0, 50, 50), 1), seed=1, algorithm=algorithm)
    assert variogram_at(field.values, (3, 3)) < 1e-12
    assert variogram_at(field.values, (3, -3)) > 0.3


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_perfect_correlation_is_perfect(algorithm):
    model = xck.Model([(xck.Gaussian(9), [[1, -2], [-2, 4]])], ("a", "b"))
    field = xck.random_field(model, xck.grid((0, 0, 30, 30), 1), seed=1, algorithm=algorithm)
    np.testing.assert_allclose(field.sel(variable="b"), -2 * field.sel(variable="a"), atol=1e-12)
    assert 0.6 < field[0].std() < 1.4


def test_a_sequential_field_ignores_the_order_of_its_targets():
    model, target = cases.lmc(2), xck.grid((0, 0, 60, 40), 4)
    flipped = target.isel(y=slice(None, None, -1))
    a, b = (xck.random_field(model, t, seed=2, algorithm="sequential") for t in (target, flipped))
    xr.testing.assert_allclose(a, b.sortby("y"), rtol=0, atol=1e-12)


def test_a_huge_field_is_lazy_and_a_window_costs_one_tile():
    target = xck.grid((0, 0, 100_000, 100_000), 1, crs="EPSG:32631")
    with dask.config.set(scheduler=lambda *a, **k: pytest.fail("computed")):
        field = xck.random_field(cases.lmc(1), target, seed=1, dtype="float32")
    corner = field.isel(x=slice(-5, None), y=slice(-5, None)).compute()
    assert corner.dtype == np.float32
    assert corner.attrs["grid_mapping"] in corner.coords
    assert np.isfinite(corner).all()


def test_a_fresh_seed_is_recorded():
    model, target = cases.lmc(1), xck.grid((0, 0, 8, 8), 1)
    first, second = (xck.random_field(model, target) for _ in range(2))
    assert not np.allclose(*dask.compute(first, second))
    xr.testing.assert_identical(xck.random_field(model, target, seed=first.seed), first)


def test_a_store_knows_its_seed(tmp_path):
    model, target, store = cases.lmc(2), xck.grid((0, 0, 8, 8), 1), tmp_path / "field.zarr"
    field = xck.random_field(model, target, seed=1, chunks=4)
    xck.write(field, store)
    xck.write(field, store, resume=True)
    np.testing.assert_array_equal(xck.open_result(store).field, field)
    with pytest.raises(xck.CokrigeError, match="seed"):
        xck.write(xck.random_field(model, target, seed=2, chunks=4), store, resume=True)


def test_blas_is_restored_only_by_the_last_task_to_leave():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def elsewhere(call):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(call).result()

    outer = elsewhere(lambda: threadpool_limits(2, "blas"))
    try:
        first, second = one_thread(), one_thread()
        first.__enter__()
        elsewhere(second.__enter__)
        first.__exit__(None, None, None)
        during = threads()
        elsewhere(lambda: second.__exit__(None, None, None))
        assert 1 in during
        assert threads() == {2}
    finally:
        elsewhere(outer.restore_original_limits)


MARKOV = xck.Model.markov1(*(xck.Model([(xck.Exponential(a), 1.0)]) for a in (30, 60)), 0.45)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": -1}, "seed=-1"),
        ({"seed": 1.5}, "whole number"),
        ({"modes": 3}, "modes=3"),
        ({"algorithm": "sequental"}, "Did you mean 'sequential'"),
        ({"model": "Spherical"}, "not an xcokrige Model"),
        ({"model": xck.grid((0, 0, 2, 2), 1)}, "model first"),
        ({"model": cases.lmc(1, 3)}, "2-D"),
        ({"chunks": {"time": 2}}, "time"),
        ({"target": xck.grid((0, 0, 1e4, 1e4), 1), "chunks": -1}, "limits"),
        ({"target": xck.grid((0, 0, 9, 9), 1, crs="EPSG:4326")}, "anisotropic"),
        ({"algorithm": "sequential", "chunks": 4}, "neither chunks"),
        ({"algorithm": "sequential", "model": MARKOV}, "use algorithm='spectral'"),
        ({"algorithm": "sequential", "target": xck.grid((0, 0, 2e3, 2e3), 1)}, "1,000,000"),
    ],
)
def test_refusals(options, message):
    given = {"model": cases.lmc(1), "target": xck.grid((0, 0, 8, 8), 1), **options}
    with pytest.raises(xck.CokrigeError, match=message):
        xck.random_field(**given)
