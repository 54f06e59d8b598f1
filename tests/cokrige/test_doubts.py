"""A map that is largely empty or extrapolated says why, once."""

import warnings
from contextlib import contextmanager

import numpy as np
import pytest

import xcokrige as xck
from tests import cases

MODEL = cases.lmc(1)


@contextmanager
def told(*phrases):
    """Expect one warning that holds all the phrases, or none without any."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    messages = [str(w.message) for w in caught if w.category is xck.CokrigeWarning]
    assert len(messages) == bool(phrases), messages
    assert all(phrase in messages[0] for phrase in phrases), messages


@pytest.fixture
def west(samples):
    return samples.where(samples.x < 60, drop=True)


@pytest.fixture
def wild(raster):
    return raster.fillna(0).where(raster.x < 88, 50.0).chunk(6)


def test_a_short_radius_shows_at_the_call(west, raster):
    options = {"target": raster, "model": MODEL, "search": xck.Search(radius=12), "chunks": 6}
    with told("too_few_neighbors", "radius", "% of the cells"):
        result = west.cokrige(**options)
    with told():
        assert (result.status == 2).mean() > 0.25
        west.cokrige(mask=result.status.compute() == 0, **options).compute()
    with told():
        result = west.cokrige(mask=(raster.fillna(0) < 9).chunk(6), **options)
    with told("too_few_neighbors", "radius"):
        result.compute()


def test_samples_on_a_line_show_at_the_call(raster):
    line = cases.points(np.arange(20)[:, None] * [5, 4], np.arange(20), "a")
    with told("singular", "the linear drift", "on a line"):
        line.cokrige(target=raster, model=MODEL, drift="linear").compute()


@pytest.mark.slow
def test_what_takes_reading_is_told_once_when_it_is_computed(west, wild, tmp_path):
    with told():
        result = west.cokrige(drift=wild, model=MODEL, chunks=6)
    with told("extrapolated", "the drift 'b'"):
        result.estimate.compute()
        result.compute()
    with told("extrapolated", "the secondary 'b'"):
        xck.write(west.cokrige(wild, model=cases.lmc(2), chunks=6), tmp_path / "map.zarr")
    with told("singular", "the drift 'b'", "rare classes"):
        west.cokrige(drift=wild > 20, model=MODEL).compute()


def test_a_few_cells_are_told_of_only_if_their_values_are_absurd(west, raster):
    lone = (raster.x == 98) & (raster.y == 2)
    smooth = (raster.fillna(0) * 0 + raster.x / 50 + raster.y / 50).rename("dem")
    with told():
        result = west.cokrige(drift=smooth.where(~lone, 8), model=MODEL)
        for _ in range(12):  # Solving a tile again must not add up to much of the map.
            assert (result.status == 6).sum() == 1
    with told("1 of its 500 cells", "'dem'", "nodata"):
        west.cokrige(drift=smooth.where(~lone, 5000), model=MODEL).compute()
