"""Kill a daily pipeline at random moments, on a disk or on an S3 server of its own.

python -m tests.store.kills 40 disk
"""

import multiprocessing
import os
import sys
import tempfile
import time
from contextlib import nullcontext

import numpy as np
import xarray as xr

import xcokrige as xck
from tests.store.races import bucket, level


def deliver(run, store, access):
    """Add the day `run`. Every third run also revises the day before."""
    days = (run - 1, run) if run % 3 == 2 else (run,)
    result = level(run + 1.0, days)
    xck.write(result, store, append_dim="time", revise=len(days) > 1, resume=True, **access)


def after(runs):
    """The level of each day once so many runs have ended."""
    return [day + 2.0 if day % 3 == 1 and day + 1 < runs else day + 1.0 for day in range(runs)]


def levels(dataset):
    values = dataset.estimate.values
    assert np.ptp(values, axis=(1, 2)).max() < 1e-9
    return values[:, 0, 0].round(9).tolist()


def main(count, place):
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    rng, cut_short = np.random.default_rng(0), 0
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["tests.store.races", "botocore.session", "s3fs"])
    with tempfile.TemporaryDirectory() as store, bucket() if place == "s3" else nullcontext() as s3:
        access = {"storage_options": s3.options} if s3 else {}
        store = "s3://races/daily" if s3 else store
        deliver(0, store, access)
        span = 0.0
        for run in range(1, count + 1):
            begun = processes.Event()
            writer = processes.Process(target=announced, args=(begun, run, store, access))
            writer.start()
            begun.wait()
            start = time.monotonic()
            writer.join(rng.uniform(0, span) if span else None)
            span = span or 1.2 * (time.monotonic() - start)
            writer.kill()
            writer.join()
            cut_short += writer.exitcode != 0
            assert levels(xck.open_result(store, **access)) in (after(run), after(run + 1)), run
            assert levels(xr.open_zarr(store, **access).isel(time=[0])) == [1.0], run
            deliver(run, store, access)
            for opened in (xck.open_result(store, **access), xr.open_zarr(store, **access)):
                assert levels(opened) == after(run + 1), run
    print(f"{place}: {cut_short} of {count} runs were killed before their end; nothing was lost")


def announced(begun, run, store, access):
    level(0.0, (0,)).compute()  # Loads the kernel, so that the kill meets the write.
    xck.open_result(store, **access)
    begun.set()
    deliver(run, store, access)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
