"""xcokrige beside its peers, in one run: check the results, then print the ratios.

Run it with `make bench`, which installs the peers in an environment of their own.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from dask.system import CPU_COUNT

import xcokrige as xck
from benchmarks import all_data, workloads
from benchmarks.workloads import Workload
from tests.dense import Dense

# Peers get a window of the grid, and only the data around it. G takes them ten times as long.
WINDOWS, MARGIN = dict.fromkeys("ABCDE", 300) | {"G": 120}, 130
PEERS = {
    "A": ("krigekit", "boitata", "gstat"),
    "B": ("boitata",),
    "C": ("krigekit", "gstat"),
    "D": ("krigekit", "boitata", "gstat"),
    "E": ("krigekit", "boitata", "gstat"),
    "G": ("boitata",),
}
# Where the peer chooses the same data. boitata's 32 are the nearest of both variables together.
SAME_SEARCH = {("A", "krigekit"), ("A", "gstat"), ("D", "krigekit"), ("D", "gstat")}
SAME_SEARCH |= {("E", peer) for peer in PEERS["E"]}
# krigekit is itself about 1e-7 from the dense solver.
AGREEMENT = {"gstat": 1e-8, "boitata": 1e-6, "krigekit": 1e-5}


def best_of_three(job: Callable[[], xr.Dataset]) -> tuple[xr.Dataset, float]:
    """From the call to arrays in memory, after one warm-up."""
    times = []
    for _ in range(4):
        start = time.perf_counter()
        result = job().compute(scheduler="threads")
        times.append(time.perf_counter() - start)
    return result, min(times[1:])


def around(array: xr.DataArray, x: tuple[float, float], y: tuple[float, float]) -> xr.DataArray:
    if array.ndim == 2:
        return array.sel(x=slice(*x), y=slice(*y))
    along, across = array.x.values, array.y.values
    return array[(along > x[0]) & (along < x[1]) & (across > y[0]) & (across < y[1])]


def table(array: xr.DataArray) -> np.ndarray:
    columns = xr.broadcast(array.x, array.y, array)
    return np.column_stack([column.transpose(*array.dims).values.ravel() for column in columns])


def peer_job(name: str, work: Workload, window: xr.DataArray) -> dict[str, np.ndarray]:
    low, high = float(window.x[0]), float(window.x[-1])
    margin = 15 if name == "D" else MARGIN
    primary = around(work.primary, *[(low - margin, high + margin)] * 2)
    job = {"primary": table(primary), "targets": table(window)[:, :2].copy()}
    if work.search.strategy == "multicollocated":
        at_samples = [v.sel(x=primary.x, y=primary.y, method="nearest") for v in work.secondaries]
        job["secondary"] = np.column_stack([job["primary"][:, :2], *at_samples])
        at_targets = [v.sel(x=window.x, y=window.y).values.ravel() for v in work.secondaries]
        job["at_targets"] = np.column_stack(at_targets)
    elif work.secondaries:
        margin = 5 if name == "C" else margin
        job["secondary"] = table(around(work.secondaries[0], *[(low - margin, high + margin)] * 2))
    sills = workloads.sills_for(max(len(work.secondaries), 1))
    return job | {"sills": sills, "cores": np.array(CPU_COUNT)}


def run_peer(python: str, peer: str, job: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        source, destination = Path(folder, "job.npz"), Path(folder, "map.npz")
        np.savez(source, **job)
        script = Path(__file__).with_name("peers.py")
        subprocess.run(
            [python, script, peer, source, destination], check=True, stdout=subprocess.DEVNULL
        )
        return dict(np.load(destination))


def check_against_dense(work: Workload, cells: xr.Dataset) -> float:
    """Solve a few neighbouring cells by brute force, from the data around them."""
    reach = 20 if work.primary.size * 10 > work.target.x.size**2 else MARGIN
    variables = [work.primary, *work.secondaries]
    x, y = float(cells.x[0]), float(cells.y[0])
    nearby = [around(v, (x - reach, x + reach), (y - reach, y + reach)) for v in variables]
    return check(cells, Dense(nearby, work.model, work.search).map(cells))


def check(
    cells: xr.Dataset, expected: dict[str, np.ndarray], whose: str = "the dense solver's"
) -> float:
    error = max(np.abs(cells[n].values - expected[n]).max() for n in ("estimate", "variance"))
    if not error < 1e-9:
        sys.exit(f"The results are {error:.1e} off {whose}, so the times mean nothing.")
    return error


def check_against_peer(
    work: Workload, ours: xr.Dataset, theirs: dict[str, np.ndarray], peer: str
) -> str:
    """Where a peer differs in a few cells, the dense solver must side with xcokrige in each."""
    errors = np.maximum(
        *(np.abs(ours[n].values.ravel() - theirs[n].ravel()) for n in ("estimate", "variance"))
    )
    differing = np.flatnonzero(~(errors < AGREEMENT[peer]))
    if len(differing) > len(errors) / 1000:
        sys.exit(f"{len(differing)} cells differ from {peer}'s, so the times mean nothing.")
    for row, column in zip(*np.divmod(differing, ours.x.size), strict=True):
        check_against_dense(work, ours.isel(y=[row], x=[column]))
    note = f"agrees to {np.delete(errors, differing).max():.0e}"
    return note + f"; off the dense solver in {len(differing)} cells" * bool(len(differing))


def compare(name: str, side: int, python: str) -> None:
    side, width = side // 2 if name == "G" else side, WINDOWS[name]
    work = workloads.make(name, side)
    result, seconds = best_of_three(work.cokrige)
    ours = 1e6 * seconds / side**2
    middle = slice(side // 2 - 3, side // 2 + 2)
    error = check_against_dense(work, result.isel(x=middle, y=middle))
    print(f"{name}  xcokrige {ours:7.3f} µs per cell   off the dense solver by {error:.0e}")
    first = (side - width) // 2
    window = result.isel(x=slice(first, first + width), y=slice(first, first + width))
    job, ratios = peer_job(name, work, window.estimate), []
    for peer in PEERS[name]:
        if peer == "gstat" and not shutil.which("Rscript"):
            print("   gstat    is left out: R is not installed")
            continue
        found = run_peer(python, peer, job)
        note = "other data or positions"
        if (name, peer) in SAME_SEARCH:
            note = check_against_peer(work, window, found, peer)
        theirs = 1e6 * float(found["seconds"]) / width**2
        ratios.append(theirs / ours)
        print(f"   {peer:8} {theirs:7.3f} µs per cell   {theirs / ours:5.1f}×   {note}")
    print(f"   {name}: {min(ratios):.1f}× the fastest peer", flush=True)


def compare_with_blas(side: int) -> None:
    work = all_data.survey(side)
    result, seconds = best_of_three(work.cokrige)
    middle = slice(side // 2 - 3, side // 2 + 2)
    cells = result.isel(x=middle, y=middle)
    dense = Dense([work.primary, *work.secondaries], work.model, xck.Search(neighbors=None))
    ours, error = 1e6 * seconds / side**2, check(cells, dense.map(cells))
    print(f"F  xcokrige {ours:7.3f} µs per cell   off the dense solver by {error:.0e}")
    window, times = dict.fromkeys("xy", slice(side // 2 - 125, side // 2 + 125)), []
    for threads in (1, CPU_COUNT) * 2:
        start = time.perf_counter()
        found = all_data.by_blas(work, work.secondaries[0].isel(window), threads)
        times.append(1e6 * (time.perf_counter() - start) / found["estimate"].size)
    note = f"agrees to {check(result.isel(window), found, 'those of BLAS'):.0e}"
    print(f"   BLAS     {min(times):7.3f} µs per cell   {min(times) / ours:5.1f}×   {note}")


def time_gaps(side: int) -> None:
    times = []
    for missing in (0, 0.05):
        work = all_data.gauges(side, missing)
        result, seconds = best_of_three(work.cokrige)
        day = [v.isel(time=40, drop=True) for v in (work.primary, *work.secondaries)]
        cells = result.isel(time=40, x=[0, side // 2], y=[side // 3, side - 1])
        error = check(cells, Dense(day, work.model, xck.Search(neighbors=None)).map(cells))
        times.append(seconds)
    print(
        f"H  {times[1]:.2f} s with gaps, {times[1] / times[0]:.1f}× the same days without; "
        f"off the dense solver by {error:.0e}",
        flush=True,
    )


def time_stack(side: int) -> None:
    work = workloads.make("A", side)
    one = best_of_three(work.cokrige)[1]
    days = xr.DataArray(np.linspace(1, 2, 100), dims="time")
    work.primary, work.secondaries = work.primary * days, [v * days for v in work.secondaries]
    ratio = best_of_three(work.cokrige)[1] / one
    print(f"100 slices of A with the same samples cost {ratio:.1f}× one")


def time_holes(side: int) -> None:
    """The search that `auto` chooses on drill holes, beside the plain one with 16 neighbours."""
    work = workloads.drill_holes(side)
    result, seconds = best_of_three(work.cokrige)
    chosen = json.loads(result.attrs["search"])
    cells = result.isel(x=[side // 2], y=[side // 3, side // 2], z=slice(0, None, 20))
    error = check(cells, Dense([work.primary], work.model, xck.Search(**chosen)).map(cells))
    plain = best_of_three(replace(work, search=xck.Search("multiple", 16)).cokrige)[1]
    print(
        f"holes  {1e6 * seconds / result.estimate.size:.2f} µs per cell with the choosing, "
        f"{seconds / plain:.1f}× a plain search of 16; off the dense solver by {error:.0e}\n"
        f"   auto chose {chosen}",
        flush=True,
    )


def time_covariates(side: int) -> None:
    """A map from covariates with everything fitted, beside kriging of the samples alone."""
    samples, layers, truth = workloads.landscape(side)
    target, scores = truth.coords.to_dataset(), []
    for covariates in (layers, None):
        start = time.perf_counter()
        lazy = samples.cokrige(covariates=covariates, target=target)
        fitting = time.perf_counter() - start
        result, seconds = best_of_three(lambda lazy=lazy: lazy)
        part = {"x": slice(side // 2, side // 2 + 5), "y": slice(side // 3, side // 3 + 5)}
        alone = samples.cokrige(covariates=covariates, target=target.isel(part)).compute()
        check(result.isel(part), alone, "those of a smaller map")
        scores.append((float(np.sqrt(((result.estimate - truth) ** 2).mean())), fitting, seconds))
    if not scores[0][0] < scores[1][0]:
        sys.exit("The covariates don't improve the map, so the times mean nothing.")
    for label, (error, fitting, seconds) in zip(("covariates", "   without"), scores, strict=True):
        print(
            f"{label}  {1e6 * seconds / side**2:.2f} µs per cell, "
            f"after {fitting:.1f} s of fitting; RMSE {error:.3f}"
        )


def start_up() -> None:
    """Time a small job in two new processes that share an empty cache of compiled code."""
    code = (
        "import time; from benchmarks.workloads import make; job = make('C', 100)\n"
        "start = time.perf_counter(); job.cokrige().compute(); print(time.perf_counter() - start)"
    )
    with tempfile.TemporaryDirectory() as cache:
        env = {**os.environ, "NUMBA_CACHE_DIR": cache}
        first, second = (
            float(subprocess.check_output([sys.executable, "-c", code], env=env)) for _ in range(2)
        )
    print(f"The first job takes {first:.1f} s, compiling; in a second process, {second:.1f} s")


# Each is given the side of the grid, and the peers' Python.
PARTS: dict[str, Callable[[int, str], None]] = {
    **{name: partial(compare, name) for name in "ABCDE"},
    "F": lambda side, _: compare_with_blas(side),
    "G": partial(compare, "G"),
    "H": lambda side, _: time_gaps(side * 3 // 20),
    "holes": lambda side, _: time_holes(side // 32),
    "covariates": lambda side, _: time_covariates(side // 4),
    "stack": lambda side, _: time_stack(side // 2),
    "start": lambda *_: start_up(),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; by default, all")
    parser.add_argument(
        "--peers", default=sys.executable, help="a Python with krigekit and boitata"
    )
    parser.add_argument("--side", type=int, default=2000, help="of the grid, in cells")
    arguments = parser.parse_args()
    if unknown := [part for part in arguments.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]}; choose from {', '.join(PARTS)}")
    print(f"{CPU_COUNT} cores; estimate and variance in float64. In A, C and D, krigekit and gstat")
    print("estimate both variables from their one factorisation.")
    for part in arguments.parts or PARTS:
        PARTS[part](arguments.side, arguments.peers)
