"""Zarr to Zarr at scale: time, memory, parallel speed-up, graph building and scheduler load.

    python -m benchmarks.scale                      # 1e9 cells and 1e6 samples; needs 11 GB of disk
    python -m benchmarks.scale --cells 4e7 --only size parallel
    python -m benchmarks.scale --only processes     # against threads, on 1e8 cells; 2 minutes

The job is ordinary multicollocated cokriging with 16 neighbours and one raster, in float32, with
one sample per 1,000 cells. Times cover the call to `cokrige` and all of `write`, but not starting
the workers or loading the compiled kernel.
"""

import argparse
import logging
import math
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import dask
import numpy as np
import xarray as xr
import zarr
from distributed import Client, LocalCluster

import xcokrige as xck
from xcokrige._store.bundles import Bundler

CHUNK = 1024
CELLS_PER_SAMPLE = 1000
MODEL = xck.Model(
    [
        (xck.Nugget(), [[0.1, 0.02], [0.02, 0.05]]),
        (xck.Spherical(300), [[0.9, 0.6], [0.6, 0.95]]),
    ]
)
# These run by the clock, whatever the work, and would only blur what a tile costs the scheduler.
QUIET = {
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "10s",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}


def make_raster(path, side, chunk=CHUNK, filled=True):
    """Make a square raster of unit cells. It repeats one chunk, so that making it is a copy."""
    axis = np.arange(side) + 0.5
    xr.Dataset(coords={"y": axis[::-1], "x": axis}).to_zarr(path, consolidated=False)
    layout = {"shape": (side, side), "chunks": (chunk, chunk), "dimension_names": ("y", "x")}
    array = zarr.create_array(path, name="covariate", dtype="float32", fill_value=1.0, **layout)
    if not filled:
        return
    wave = np.sin(np.arange(chunk) * 2 * np.pi / chunk)
    block = np.outer(wave, wave) + 0.3 * np.random.default_rng(0).normal(size=(chunk, chunk))
    array[:chunk, :chunk] = block[:side, :side]
    chunks = path / "covariate" / "c"
    for row, column in list(np.ndindex(array.cdata_shape))[1:]:
        (chunks / str(row)).mkdir(exist_ok=True)
        shutil.copyfile(chunks / "0" / "0", chunks / str(row) / str(column))


def make_samples(side, count):
    rng = np.random.default_rng(1)
    x, y = rng.uniform(0, side, (2, count))
    values = np.sin(x / 100) * np.cos(y / 130) + 0.3 * rng.normal(size=count)
    return xr.DataArray(values, {"x": ("sample", x), "y": ("sample", y)}, "sample", name="primary")


def cokrige(samples, store, **options):
    raster = xr.open_zarr(store, consolidated=False)["covariate"]
    search = xck.Search("multicollocated", 16)
    return samples.cokrige(raster, model=MODEL, search=search, dtype="float32", **options)


def warm_up():
    """Load the compiled kernel and the storage code into this process."""
    with tempfile.TemporaryDirectory() as name, dask.config.set(scheduler="sync"):
        make_raster(Path(name, "in"), 256, 256)
        xck.write(cokrige(make_samples(256, 65), Path(name, "in")), Path(name, "out"))


def peak_memory():
    """Give the most memory that this process has held, in GB."""
    status = Path("/proc/self/status")
    if status.exists():  # Unlike ru_maxrss, this does not start at the parent's figure.
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


class Runs:
    """Times each combination of size and scheduler once."""

    def __init__(self, folder):
        self.folder, self.done = folder, {}

    def __call__(self, cells, processes=0, threads=0):
        key = (cells, processes, threads)
        if key not in self.done:
            self.done[key] = self.measure(*key)
        return self.done[key]

    def measure(self, cells, processes, threads):
        side = math.ceil(math.sqrt(cells))
        source, output = self.folder / f"raster-{side}", self.folder / "map"
        if not source.exists():
            make_raster(source, side)
        samples = make_samples(side, round(cells / CELLS_PER_SAMPLE))
        with ExitStack() as stack:
            if processes:
                cluster = LocalCluster(
                    n_workers=processes,
                    threads_per_worker=1,
                    memory_limit=0,  # Nothing spills to disk, so the peak is the whole need.
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                    silence_logs=logging.ERROR,
                )
                client = stack.enter_context(Client(stack.enter_context(cluster)))
                client.gather(
                    [client.submit(warm_up, workers=w, pure=False) for w in client.nthreads()]
                )
            else:
                stack.enter_context(dask.config.set(scheduler="threads", num_workers=threads))

            def spent():
                workers = client.run(time.process_time).values() if processes else ()
                return np.array([time.perf_counter(), time.process_time() + sum(workers)])

            start = spent()
            xck.write(cokrige(samples, source), output)
            seconds, cpu = spent() - start
            peak = max(client.run(peak_memory).values()) if processes else math.nan
        corner = xck.open_result(output).isel(x=slice(-50, None), y=slice(-50, None)).compute()
        if not (np.isfinite(corner.estimate) & (corner.status == 0)).all():
            raise RuntimeError("the map has cells without an estimate")
        stored = sum(path.stat().st_size for path in output.rglob("*") if path.is_file())
        shutil.rmtree(output)
        how = f"{processes} worker process(es)" if processes else f"{threads} threads"
        print(
            f"{side**2:.3g} cells, {samples.size:.3g} samples, {how}: {seconds:.1f} s, "
            f"{cpu:.1f} s of CPU, "
            f"{seconds * (processes or threads) / side**2 * 1e6:.2f} µs per cell and core, "
            f"{stored / 1e9:.2f} GB written"
            + (f", peak {peak:.2f} GB per worker" * bool(processes)),
            flush=True,
        )
        return seconds, peak, cpu


def report(what, value, goal, met):
    print(f"  {what}: {value} (goal: {goal}; {'met' if met else 'MISSED'})", flush=True)


def size(runs, cells):
    small, large = runs(cells / 10, processes=2), runs(cells, processes=2)
    slower, larger = large[0] / small[0], large[1] / small[1]
    report("peak memory per worker", f"{large[1]:.2f} GB", "under 1 GB", large[1] < 1)
    report("time at 10× the cells", f"{slower:.2f}×", "at most 11×", slower <= 11)
    report("peak memory at 10× the cells", f"{larger:.2f}×", "at most 1.3×", larger <= 1.3)


def parallel(runs, cells):
    two, one = runs(cells / 10, processes=2)[0], runs(cells / 10, processes=1)[0]
    report("two processes against one", f"{one / two:.2f}× as fast", "1.7×", one / two >= 1.7)


def processes(runs, cells):
    apart, together = runs(cells / 10, processes=2), runs(cells / 10, threads=2)
    for what, ratio in {"time": apart[0] / together[0], "CPU": apart[2] / together[2]}.items():
        found = f"{ratio:.2f}× the {what}"
        report("two processes against two threads", found, "1.25×", ratio <= 1.25)
    report("peak memory per worker", f"{apart[1]:.2f} GB", "under 1 GB", apart[1] < 1)


def graph(runs, cells):
    reads, get = [], zarr.storage.LocalStore.get

    def counting(store, key, *args, **kwargs):
        if key.startswith("covariate/c/"):
            reads.append(key)
        return get(store, key, *args, **kwargs)

    with mock.patch.object(zarr.storage.LocalStore, "get", counting):
        build_and_cut(runs, cells, reads)


def build_and_cut(runs, cells, reads):
    side = math.ceil(math.sqrt(10 * cells))
    make_raster(runs.folder / "hollow", side, filled=False)
    samples = make_samples(side, round(cells / CELLS_PER_SAMPLE))
    start = time.perf_counter()
    result = cokrige(samples, runs.folder / "hollow")
    seconds = time.perf_counter() - start
    print(f"graph for {side**2:.3g} cells and {samples.size:.3g} samples")
    report("time to build", f"{seconds:.1f} s", "under 10 s", seconds < 10)
    report("raster chunks read to build", len(reads), "none", not reads)
    # The worst place for a window is where four tiles meet.
    middle = {d: sum(sizes[: len(sizes) // 2]) for d, sizes in result.chunksizes.items()}
    window = result.isel({d: slice(max(0, at - 250), at + 250) for d, at in middle.items()})
    for name, act in {
        "computed": window.compute,
        "written": lambda: xck.write(window, runs.folder / "window"),
    }.items():
        reads.clear()
        act()
        chunks = len(set(reads))
        found = f"{chunks} chunks in {len(reads)} reads"
        report(f"500 × 500 window on four tiles, {name}", found, "at most 25", 0 < chunks <= 25)


@contextmanager
def separate_scheduler(folder):
    """Start a scheduler and two workers, each in a process of its own."""
    shared = ["--scheduler-file", str(folder / "scheduler.json"), "--host", "127.0.0.1"]
    worker = ["worker", *shared, "--nthreads", "1", "--no-nanny", "--no-dashboard"]
    with ExitStack() as stack:
        for arguments in ["scheduler", *shared, "--port", "0", "--no-dashboard"], worker, worker:
            command = [sys.executable, "-m", "dask", *arguments]
            process = subprocess.Popen(command, stderr=subprocess.DEVNULL, env=os.environ | QUIET)
            stack.callback(stack.enter_context(process).kill)
        client = stack.enter_context(Client(scheduler_file=shared[1], timeout=60))
        client.wait_for_workers(2, timeout=60)
        yield client


def scheduler_load(dask_scheduler):
    kinds = dask_scheduler.task_prefixes.values()
    done = sum(kind.state_counts["memory"] for kind in kinds)
    return np.array([time.process_time(), done, time.perf_counter()])


def own_time(folder):
    """Give the CPU seconds that a default tile takes a thread, with its reading and writing."""
    make_raster(folder / "few", 2 * CHUNK)
    result = cokrige(make_samples(2 * CHUNK, 4 * CHUNK**2 // CELLS_PER_SAMPLE), folder / "few")
    with dask.config.set(scheduler="sync"):
        start = time.process_time()
        xck.write(result, folder / "few-maps")
    return (time.process_time() - start) / result.estimate.data.npartitions


def scheduler(runs, cells):
    """Run the graph with tiny tiles, which have as many samples as real ones and bundle like them.

    What the scheduler spends while it is idle is taken off, since that doesn't grow with the tiles.
    """
    chunk, across, own = 32, 2 * math.ceil(math.sqrt(cells) / CHUNK / 2), own_time(runs.folder)
    side, tiles = across * chunk, across**2
    make_raster(runs.folder / "tiny", side, chunk)
    samples = make_samples(side, tiles * CHUNK**2 // CELLS_PER_SAMPLE)
    result = cokrige(samples, runs.folder / "tiny", chunks={"y": chunk, "x": chunk})
    learn = Bundler.learn

    def as_if_real(bundler, seconds, timings):
        learn(
            bundler, own if any(kind.startswith("write") for kind in timings) else seconds, timings
        )

    print(f"scheduler, against a default tile's own {own * 1e3:.0f} ms of CPU")
    with separate_scheduler(runs.folder) as client, mock.patch.object(Bundler, "learn", as_if_real):
        xck.write(result.isel(y=slice(2 * chunk), x=slice(2 * chunk)), runs.folder / "warm")
        before = client.run_on_scheduler(scheduler_load)
        time.sleep(5)
        idle, _, wall = client.run_on_scheduler(scheduler_load) - before
        for name, act in [
            ("write", lambda: xck.write(result, runs.folder / "tiny-map")),
            ("compute", result.compute),
        ]:
            before, start = client.run_on_scheduler(scheduler_load), time.process_time()
            act()
            whole, tasks, span = (client.run_on_scheduler(scheduler_load) - before) / tiles
            seconds, mine = whole - span * idle / wall, (time.process_time() - start) / tiles
            print(
                f"  {name}, per tile of {tiles}: {tasks:.2f} tasks, {seconds * 1e3:.2f} ms of the "
                f"scheduler's CPU ({whole * 1e3:.2f} with its idling), {mine * 1e3:.1f} ms of the "
                "client's"
            )
            fed = own / seconds
            if name == "write":
                report("cores that it can feed", f"{fed:.0f}", "500", fed >= 500)


def main():
    parts = {part.__name__: part for part in (graph, scheduler, processes, parallel, size)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--cells", type=float, default=1e9, help="of the largest map written")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--folder", help="on the disk to use; default: the temporary folder")
    arguments = parser.parse_args()
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, Dask {dask.__version__}")
    warm_up()
    with tempfile.TemporaryDirectory(prefix="xcokrige-scale-", dir=arguments.folder) as folder:
        runs = Runs(Path(folder))
        for name in dict.fromkeys(arguments.only):
            parts[name](runs, arguments.cells)


if __name__ == "__main__":
    main()
