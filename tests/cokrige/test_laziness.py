"""What is computed, and when."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases
from xcokrige._core.solver import estimate


def no_compute(*_, **__):
    raise AssertionError("something was computed")


class Recorded:
    """Random values, which note the chunks that are read."""

    def __init__(self, side, chunk):
        self.shape, self.dtype, self.ndim = (side, side), np.dtype(float), 2
        self.chunk, self.read = chunk, []

    def __getitem__(self, window):
        self.read.append(tuple(w.start // self.chunk for w in window))
        return np.random.default_rng(self.read[-1]).normal(size=[w.stop - w.start for w in window])

    def raster(self):
        values = da.from_array(self, self.chunk, name=False, meta=np.empty((0, 0)))
        return xr.DataArray(values, {d: np.arange(self.shape[0]) + 0.5 for d in "yx"}, name="b")


@pytest.fixture
def solves(monkeypatch):
    """The number of targets in each call of the solver."""
    calls, solve = [], estimate.solve

    def counted(problem, *more):
        calls.append(int(problem.targets.wanted.sum()))
        return solve(problem, *more)

    monkeypatch.setattr(estimate, "solve", counted)
    return calls


@pytest.mark.parametrize(
    "options",
    [
        *({"search": s, "method": "simple", "means": [0, 0]} for s in cases.SEARCHES),
        {"method": "standardized", "means": [5, -2]},
        {"drift": "linear", "block": True, "error_variance": 0.1},
        {"transform": {"a": "normal-score", "b": "log"}, "quantiles": 0.5, "thresholds": 1},
        {"diagnostics": True, "dtype": "float32", "chunks": 7},
    ],
    ids=str,
)
def test_a_call_with_a_model_computes_nothing(samples, raster, model, options, solves):
    lazy = raster.chunk(8)
    with dask.config.set(scheduler=no_compute):
        result = samples.cokrige(lazy, model=model, mask=lazy > -3, **options)
        repr(result.sel(x=slice(0, 30)))
        with pytest.raises(AssertionError, match="something was computed"):
            result.compute()
    assert all(isinstance(array.data, da.Array) for array in result.values())
    assert not solves


def test_nor_with_a_lazy_drift_target_or_stack(samples, raster, model):
    lazy, days = raster.chunk(8), {"time": [1, 2]}
    with dask.config.set(scheduler=no_compute):
        result = samples.expand_dims(days).cokrige(
            lazy.expand_dims(days), target=lazy, drift=lazy.rename("height"), model=model
        )
    assert result.estimate.shape == (2, 20, 25)


def test_all_outputs_cost_one_solve(samples, raster, model, solves):
    result = samples.cokrige(raster, model=model, chunks=10, quantiles=0.1, diagnostics=True)
    result.compute()
    assert (len(solves), sum(solves)) == (6, raster.count())
    dask.compute(result.estimate.mean(), np.sqrt(result.variance))
    assert len(solves) == 12
    result.estimate[:10, 10:15].compute()
    assert len(solves) == 13


def test_complete_slices_share_their_solve(samples, raster, model, solves):
    stack = samples * xr.DataArray(np.arange(20), dims="time")
    stack[0, 7] = np.nan
    stack.cokrige(raster, model=model).compute()
    assert len(solves) == 2


@pytest.mark.parametrize("lazy", [False, True])
def test_masked_cells_cost_nothing(samples, raster, model, lazy, solves):
    mask = (raster.x < 20) & (raster.y > 50)
    mask = mask.chunk(6) if lazy else mask
    samples.cokrige(raster, target=raster, model=model, chunks=10, mask=mask).compute()
    assert solves == [5 * 7]


@pytest.mark.parametrize("strategy", ["multicollocated", "multiple", "collocated"])
def test_a_window_reads_only_the_chunks_around_it(model, strategy):
    source = Recorded(1200, 100)
    samples = cases.scattered(np.random.default_rng(0), 6000, "a", (1200, 1200))
    options = {"search": strategy, "method": "simple", "means": [5, 0], "chunks": 100}
    result = samples.cokrige(source.raster(), model=model, **options)
    assert not source.read
    assert result.estimate[810:850, 310:350].notnull().all()
    assert len(source.read) == len(set(source.read))
    assert np.abs(np.array(source.read) - (8, 3)).max() == (strategy != "collocated")


def test_default_means_and_weights_read_only_chunks_with_samples(model):
    source = Recorded(4000, 100)
    samples = cases.points([(50, 50), (60, 70), (1250, 3350)], [1, 2, 3], "a")
    samples.cokrige(source.raster(), model=model, method="standardized")
    assert sorted(source.read) == [(0, 0), (33, 12)]
    source.read.clear()
    samples.cokrige.weights(source.raster(), at=(550, 550), model=model)
    assert sorted(source.read) == [(0, 0), (5, 5), (33, 12)]


@pytest.mark.slow
def test_results_that_differ_in_anything_do_not_collide(samples, raster, model):
    base = {"primary": samples, "secondary": raster, "model": model, "target": raster}
    height = raster.fillna(0).rename("height")
    changes = [
        {},
        {"primary": samples + 1},
        {"primary": samples.assign_coords(x=samples.x + 1)},
        {"secondary": raster * 2},
        {"secondary": (raster * 3).chunk(9)},
        {"secondary": raster.assign_coords(x=raster.x + 1)},
        {"target": raster.assign_coords(x=raster.x + 1)},
        {"target": raster[::-1]},
        {"target": None},
        {"model": cases.lmc(2, scale=2)},
        *({"search": xck.Search("multiple", 4, radius=r)} for r in (20, 21, (21, 20))),
        *({"search": xck.Search("multiple", (4, k))} for k in (3, 4)),
        {"method": "standardized"},
        *({"method": "simple", "means": [m, 0]} for m in (1, 2)),
        *({"drift": drift} for drift in ("linear", "quadratic", height, height**2)),
        *({"transform": t} for t in ("log", "normal-score", {"b": "normal-score"})),
        *({"error_variance": e} for e in (0.1, 0.2)),
        *({"block": b} for b in (True, 5, (5, 6))),
        *({"mask": raster > limit} for limit in (-2, -1)),
        *({"quantiles": q} for q in (0.1, 0.2)),
        *({"thresholds": t} for t in (4, 5)),
        {"dtype": "float32"},
    ]
    results = [xck.cokrige(**base | change) for change in changes]
    for lazy, together in zip(results, dask.compute(*results), strict=True):
        xr.testing.assert_identical(together, lazy.compute())


def test_the_same_call_has_the_same_name(samples, raster, model):
    first, second = (samples.cokrige(raster, model=model).estimate.data for _ in range(2))
    assert first.name == second.name


def test_inputs_are_neither_changed_nor_kept_by_reference(samples, raster, model):
    mask, errors = raster > -3, np.full(50, 0.1)
    target, before = samples.copy(deep=True), (samples.copy(deep=True), raster.copy(deep=True))
    results = [
        samples.cokrige(raster, model=model, mask=mask, error_variance=errors),
        samples.cokrige(raster, model=model, target=target),
    ]
    expected = dask.compute(*results)
    xr.testing.assert_identical(samples, before[0])
    xr.testing.assert_identical(raster, before[1])
    for array in (samples.values, raster.values, mask.values, errors, target.x.values):
        array[:] = 0
    for result, first in zip(results, expected, strict=True):
        np.testing.assert_array_equal(result.estimate, first.estimate)
