"""What storing costs, in CPU time.

python -m benchmarks.stores write OTHER   # Workload B to Zarr, against the checkout OTHER.
python -m benchmarks.stores append        # 243 daily appends, the last against the second.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xcokrige as xck

ROOT = Path(__file__).resolve().parents[1]

# Run by both checkouts. It takes the workload from this one.
WRITER = """
import json, runpy, sys, tempfile, time
import xcokrige as xck

make = runpy.run_path(sys.argv[1])["make"]
result = make("B", int(sys.argv[2])).cokrige()
with tempfile.TemporaryDirectory() as folder:
    xck.write(make("B", 100).cokrige(), folder)
for _ in sys.stdin:
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time(), time.perf_counter()
        xck.write(result, folder)
        spent = time.process_time() - start[0], time.perf_counter() - start[1]
        print(json.dumps(spent), flush=True)
"""


def write(other: Path, side: int, repeats: int) -> None:
    """Let two processes take turns, so that both meet the same load."""
    command = [sys.executable, "-c", WRITER, str(ROOT / "benchmarks/workloads.py"), str(side)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    writers = {
        name: subprocess.Popen(
            command, cwd=home, env=os.environ | {"PYTHONPATH": str(home)}, **pipes
        )
        for name, home in {"this": ROOT, "other": other.resolve()}.items()
    }
    times: dict[str, list[list[float]]] = {name: [] for name in writers}
    for _ in range(repeats + 1):
        for name, writer in writers.items():
            writer.stdin.write("\n")
            times[name].append(json.loads(writer.stdout.readline()))
    for writer in writers.values():
        writer.communicate()
    ours, theirs = (np.median(found[1:], axis=0) for found in times.values())
    print(f"Workload B, {side} × {side} cells to Zarr; medians of {repeats} runs")
    for label, a, b in zip(("CPU", "wall"), ours, theirs, strict=True):
        print(f"  {label:<4} {a:.3f} s against {b:.3f} s: {a / b:.3f} times")


def network(days: int) -> Callable[[int | slice], xr.Dataset]:
    """Make up 34 gauges with gaps and a satellite; return what maps some of their days."""
    rng, area = np.random.default_rng(0), xck.grid((0, 0, 190, 200), 5)
    dates = {"time": pd.date_range("2024-01-01", periods=days)}
    places = {axis: ("gauge", rng.uniform(0, 190, 34)) for axis in "xy"}
    values = np.where(rng.random((days, 34)) < 0.1, np.nan, rng.gamma(1, 5, (days, 34)))
    rain = xr.DataArray(values, dates | places, ("time", "gauge"), name="rain")
    grid = dates | {"y": area.y, "x": area.x}
    satellite = xr.DataArray(rng.gamma(1, 5, (days, 40, 38)), grid, name="satellite")
    model = xck.Model([(xck.Exponential(80), [[25, 15], [15, 25]])])
    options = {"model": model, "search": xck.Search("multicollocated", 16)}
    return lambda day: rain.isel(time=day).cokrige(satellite.isel(time=day), **options)


def append(days: int, repeats: int) -> None:
    """Append day by day. Time the second and the last day on copies, taking turns."""
    maps = network(days)
    warnings.filterwarnings("ignore", "In this map")  # The satellite is noise, with a long tail.
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for day in range(days):
            if day in (1, days - 1):
                shutil.copytree(folder / "daily", folder / f"before {day}")
            xck.write(maps(slice(day, day + 1)), folder / "daily", append_dim="time")
        times: dict[int, list[float]] = {1: [], days - 1: []}
        for _ in range(repeats):
            for day, found in times.items():
                shutil.copytree(folder / f"before {day}", folder / "copy")
                result, start = maps(slice(day, day + 1)), time.process_time()
                xck.write(result, folder / "copy", append_dim="time")
                found.append(time.process_time() - start)
                shutil.rmtree(folder / "copy")
        xck.write(maps(slice(None)), folder / "once")
        daily, once = (xck.open_result(folder / store).load() for store in ("daily", "once"))
    xr.testing.assert_allclose(daily, once, rtol=1e-9, atol=1e-9)
    assert daily.attrs == once.attrs
    second, last = (np.median(found) for found in times.values())
    gap = float(abs(daily - once).to_dataarray().max())
    print(f"{days} appends equal one write to within {gap:.1e}; medians of {repeats} runs")
    print(
        f"  CPU {last:.3f} s for the last, {second:.3f} s for the second: {last / second:.2f} times"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["write", "append"])
    parser.add_argument("other", type=Path, nargs="?", help="a checkout to compare with")
    parser.add_argument("--side", type=int, default=2048)
    parser.add_argument("--days", type=int, default=243)
    parser.add_argument("--repeats", type=int, default=7)
    given = parser.parse_args()
    if given.what == "append":
        append(given.days, given.repeats)
    elif given.other is None:
        parser.error("write needs the checkout to compare with")
    else:
        write(given.other, given.side, given.repeats)
