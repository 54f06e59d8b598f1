"""Two writers on one store."""

import asyncio
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import dask
import numpy as np
import pytest
import xarray as xr
from zarr.storage import LocalStore, MemoryStore, WrapperStore

import xcokrige as xck
from tests.store.races import level, on_disk, race


@pytest.mark.parametrize("seed", range(6))
def test_a_race_leaves_one_job_or_a_store_that_is_visibly_unfinished(tmp_path, seed):
    assert race(seed, str(tmp_path), on_disk, 24)[1] != "damaged"


class Stalling(WrapperStore):
    """Holds up the first write to a key."""

    def __init__(self, store, key):
        super().__init__(store)
        self.key, self.reached, self.go = key, threading.Event(), threading.Event()

    async def set(self, key, value):
        if key == self.key and not self.reached.is_set():
            self.reached.set()
            await asyncio.to_thread(self.go.wait, 30)
        await super().set(key, value)


def meanwhile(slow, first, second):
    """Run `second` while `first` is held up, and return the outcome of `first`."""
    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(first)
        assert slow.reached.wait(30)
        try:
            second()
        finally:
            slow.go.set()
    return outcome


@pytest.mark.parametrize("key", ["estimate/c/0/0/1", "_xcokrige/tiles/0", "zarr.json"])
@pytest.mark.parametrize("kind", [LocalStore, lambda _: MemoryStore()])
def test_a_stalled_writer_lands_nothing_in_the_store_that_replaced_its_own(tmp_path, kind, key):
    store, new = kind(tmp_path), level(20.0, (0,)).assign_attrs(by="the second")
    slow = Stalling(store, key)
    outcome = meanwhile(
        slow,
        lambda: xck.write(level(10.0, (0,)), slow),
        lambda: xck.write(new, store, overwrite=True),
    )
    with pytest.raises(xck.CokrigeError, match="no longer belongs to this writer"):
        outcome.result()
    for opened in (xck.open_result(store), xr.open_zarr(store)):
        np.testing.assert_allclose(opened.estimate, 20.0)
        assert opened.attrs["by"] == "the second"


def test_where_a_late_tile_cannot_be_stopped_it_is_not_read(tmp_path):
    class Unconditional(LocalStore):
        reached, go = threading.Event(), threading.Event()

        async def set(self, key, value):
            if key == "estimate/c/0/0/0":
                self.reached.set()
                await asyncio.to_thread(self.go.wait, 30)
            await super().set(key, value)

    slow, new = Unconditional(tmp_path), level(20.0, (0,))
    meanwhile(
        slow,
        lambda: xck.write(level(10.0, (0,)), slow),
        lambda: xck.write(new, tmp_path, overwrite=True),
    )
    with pytest.raises(xck.CokrigeError, match="estimate/c/0/0/0 has changed"):
        xck.open_result(tmp_path).load()
    xck.write(new, tmp_path, resume=True)
    np.testing.assert_allclose(xck.open_result(tmp_path).estimate, 20.0)


def test_creation_is_exclusive(tmp_path):
    def second():
        with pytest.raises(xck.CokrigeError, match="another writer is creating it"):
            xck.write(level(20.0, (0,)), tmp_path, zarr_format=2)

    slow = Stalling(LocalStore(tmp_path), "_xcokrige/zarr.json")
    meanwhile(slow, lambda: xck.write(level(10.0, (0,)), slow), second).result()
    np.testing.assert_allclose(xck.open_result(tmp_path).estimate, 10.0)


def test_two_writers_of_one_job_both_succeed(tmp_path):
    slow, result = Stalling(LocalStore(tmp_path), "estimate/c/0/0/1"), level(10.0, (0,))
    outcome = meanwhile(
        slow, lambda: xck.write(result, slow), lambda: xck.write(result, tmp_path, resume=True)
    )
    outcome.result()
    np.testing.assert_allclose(xck.open_result(tmp_path).estimate, 10.0)


def test_a_stalled_delete_takes_nothing_from_the_next_store(tmp_path):
    xck.write(level(1.0, (0,)), tmp_path)
    slow, replace = Stalling(MemoryStore(), ""), os.replace

    def late(source, target):
        if Path(source) == tmp_path / "estimate/c/0/0/0" and not slow.reached.is_set():
            slow.reached.set()
            slow.go.wait(30)
        replace(source, target)

    with mock.patch("os.replace", late), dask.config.set(scheduler="sync"):
        outcome = meanwhile(
            slow,
            lambda: xck.write(level(10.0, (0,)), tmp_path, overwrite=True),
            lambda: xck.write(level(20.0, (0,)), tmp_path, overwrite=True),
        )
    assert isinstance(outcome.exception(), xck.CokrigeError)
    np.testing.assert_allclose(xck.open_result(tmp_path).estimate, 20.0)
