"""Two writers on one store, one of them held up at a storage call that a seed picks.

The tests run a few races. For many, on a disk and on an S3 server of its own:

    python -m tests.store.races 200
"""

import itertools
import logging
import os
import sys
import tempfile
import threading
from collections import Counter
from contextlib import contextmanager
from functools import cache
from unittest import mock

import numpy as np
import xarray as xr

import xcokrige as xck
from tests.cluster.conftest import Server
from xcokrige._store.storage.location import Location
from xcokrige._store.zarr.record import read_record

MODES = ({}, {"overwrite": True}, {"resume": True})
GROWING = ({"append_dim": "time"}, {"append_dim": "time", "revise": True})


class Gate:
    """Holds up call number `at` until `length` others have passed, or it is opened."""

    def __init__(self, at=-1, length=0):
        self.at, self.length, self.calls = at, length, itertools.count()
        self.reached, self.open = threading.Event(), threading.Event()

    def __call__(self):
        if (number := next(self.calls)) == self.at:
            self.reached.set()
            self.open.wait(30)
        elif number == self.at + self.length:
            self.open.set()


@contextmanager
def on_disk(gate):
    """Stall between a writer's last look at its ticket and the change itself."""
    replace = os.replace

    def late(*paths):
        gate()
        replace(*paths)

    with mock.patch("os.replace", late):
        yield


class StallingServer(Server):
    """Its gate sees every request, or `only` those with one method and path."""

    gate, only = Gate(), None

    def __call__(self, request, respond):
        if self.only in (None, (request["REQUEST_METHOD"], request["PATH_INFO"])):
            self.gate()
        return super().__call__(request, respond)

    @contextmanager
    def stalling(self, gate):
        with mock.patch.object(self, "gate", gate):
            yield


@cache
def level(value, days):
    """Maps of two tiles a day that equal `value` everywhere."""
    places = {"x": ("s", [5.0, 35.0]), "y": ("s", [5.0, 15.0]), "time": list(days)}
    rain = xr.DataArray(np.full((len(days), 2), value), places, ("time", "s"), name="rain")
    model = xck.Model([(xck.Spherical(50), 1.0)])
    maps = rain.cokrige(target=xck.grid((0, 0, 40, 20), 10), model=model, chunks={"x": 2})
    return maps[["estimate"]]


def race(seed, store, stalling, calls, **access):
    """Run one race and check the store. Say how many writers succeeded, and how it was left."""
    rng = np.random.default_rng(seed)
    growing = rng.random() < 0.4
    modes = (*GROWING, *GROWING, MODES[1]) if growing else MODES
    formats = rng.choice([3, 3, 2], 3).tolist()
    if growing or rng.random() < 0.5:
        xck.write(level(1.0, (0,)), store, zarr_format=formats[2], **access)
        modes = modes if growing else MODES[1:2]  # Any other would be refused at once.
    writers = []
    for value, zarr_format in zip((10.0, 20.0), formats, strict=False):
        mode = modes[rng.integers(len(modes))]
        days = (int(rng.integers(1, 3)),) if growing else (0,)
        writers.append((value, (0, *days) if "revise" in mode else days, mode, zarr_format))
    succeeded, errors = [], []

    def write(value, days, mode, zarr_format):
        try:
            xck.write(level(value, days), store, zarr_format=zarr_format, **mode, **access)
            succeeded.append((value, days, mode))
        except xck.CokrigeError:
            pass
        except BaseException as error:
            errors.append(error)
        finally:
            gate.reached.set()

    stalls = rng.random() < 0.8
    gate = Gate(int(rng.integers(calls)), int(rng.integers(1, 4 * calls))) if stalls else Gate()
    first, second = (threading.Thread(target=write, args=writer) for writer in writers)
    with stalling(gate):
        first.start()
        if stalls:
            gate.reached.wait()
        second.start()
        second.join()
        gate.open.set()
        first.join()
    assert not errors, (seed, errors)
    return len(succeeded), judge(seed, store, succeeded, access)


def judge(seed, store, succeeded, access):
    try:
        opened = xck.open_result(store, **access)
    except xck.CokrigeError as error:
        return "damaged" if "damaged" in str(error) else "unfinished"
    try:
        found = opened.estimate.load()
    except xck.CokrigeError:
        return "damaged"
    record = read_record(Location.of(store, access.get("storage_options")))
    if record.pending is None:  # Until then, plain readers lag behind.
        plain = xr.open_zarr(store, zarr_format=record.zarr_format, **access).estimate
        np.testing.assert_array_equal(plain.sortby("time"), found.sortby("time"), f"seed {seed}")
    assert np.ptp(found.values, axis=(1, 2)).max() < 1e-9, f"seed {seed} mixed two jobs"
    if len(succeeded) == 1:  # Unless the other was stopped after its last tile, this one's stays.
        value, days, _ = succeeded[0]
        if (
            not set(days) <= set(found.time.values)
            or abs(found.sel(time=days[0]) - value).max() > 1
        ):
            return "replaced"
    return "whole"


@contextmanager
def bucket():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = StallingServer()
    threading.Thread(target=server.http.serve_forever, daemon=True).start()
    server.files().mkdir("races")
    yield server
    server.http.shutdown()


def main(count, places=("disk", "s3")):
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    with tempfile.TemporaryDirectory() as folder, bucket() as s3:
        ways = {
            "disk": lambda n: race(n, f"{folder}/{n}", on_disk, 24),
            "s3": lambda n: race(n, f"s3://races/{n}", s3.stalling, 90, storage_options=s3.options),
        }
        for place in places:
            outcomes = {seed: ways[place](seed) for seed in range(count)}
            print(f"{place}: {count} races, none mixed")
            for (writers, state), n in sorted(Counter(outcomes.values()).items()):
                seeds = [seed for seed, outcome in outcomes.items() if outcome == (writers, state)]
                print(f"  {n:4} {state}, with {writers} writers told of success; seeds {seeds[:5]}")


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:] or ("disk", "s3"))
