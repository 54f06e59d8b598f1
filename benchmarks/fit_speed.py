"""Time `fit`, `variogram` and the default call, each job in a process of its own.

python -m benchmarks.fit_speed [JOB ...]
"""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

import xcokrige as xck

_CHUNK = 1000
_WAVES = 32


def _waves(side: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Draw frequencies and phases, with wavelengths from the map's size to a 300th of it."""
    random = np.random.default_rng(seed)
    turn, phase = random.uniform(0, 2 * np.pi, (2, _WAVES))
    return np.geomspace(1, 300, _WAVES) * 2 * np.pi / side * [np.cos(turn), np.sin(turn)], phase


def _at(x: np.ndarray, y: np.ndarray, side: int, seed: int) -> np.ndarray:
    (kx, ky), phase = _waves(side, seed)
    return sum((np.cos(a * x + b * y + c) for a, b, c in zip(kx, ky, phase, strict=True)), 0 * x)


def make_survey(samples: int, side: int) -> tuple[xr.DataArray, xr.DataArray, list[Any]]:
    """Give samples, a lazy raster of side × side cells, and a list of the chunks that were read."""
    axis, reads = np.arange(side) + 0.5, []
    (kx, ky), phase = _waves(side, 0)

    def chunk(block_id: tuple[int, int] = (0, 0)) -> np.ndarray:
        reads.append(block_id)
        y, x = (axis[_CHUNK * i : _CHUNK * (i + 1)] for i in block_id)
        rows, columns = np.outer(y, ky) + phase, np.outer(kx, x)
        noise = np.random.default_rng(block_id).standard_normal((len(y), len(x)))
        return np.cos(rows) @ np.cos(columns) - np.sin(rows) @ np.sin(columns) + noise

    chunks = ((_CHUNK,) * (side // _CHUNK),) * 2
    values = da.map_blocks(chunk, chunks=chunks, meta=np.empty((0, 0)), name="terrain")
    raster = xr.DataArray(values, {"y": axis, "x": axis}, ("y", "x"), name="secondary")
    random = np.random.default_rng(2)
    x, y = random.uniform(0, side, (2, samples))
    data = _at(x, y, side, 0) + 0.7 * _at(x, y, side, 1) + random.standard_normal(samples)
    coords = {"x": ("sample", x), "y": ("sample", y)}
    return xr.DataArray(data, coords, "sample", name="primary"), raster, reads


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def time_call(name: str, samples: int, side: int) -> str:
    """Time `fit` or `variogram`. The memory is the whole process's, inputs included."""
    primary, raster, reads = make_survey(samples, side)
    call = getattr(xck, name)
    call(primary[:100])  # Imports and compiled code are loaded once per process.
    _, seconds = _timed(lambda: call(primary, raster))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )
    return f"{seconds:.2f} s, {peak:.2f} GB, {len(reads)} of {raster.data.npartitions} chunks read"


def time_map(samples: int, side: int) -> str:
    """Time the default call, from a raster in memory to arrays in memory."""
    primary, raster, _ = make_survey(samples, side)
    raster = raster.compute()
    primary.cokrige(raster, target=raster[:8, :8]).compute()
    result, fitting = _timed(lambda: primary.cokrige(raster))
    result, seconds = _timed(result.compute)
    if not np.isfinite(result.estimate).all():
        raise RuntimeError("the map has cells without an estimate")
    structures = len(xck.Model.from_json(result.attrs["model"]).structures) - 1
    per_cell = seconds / raster.size * 1e6
    return f"call {fitting:.2f} s, then {per_cell:.2f} µs per cell; nugget and {structures} more"


def time_many(samples: int, secondaries: int) -> str:
    """Time a fit with many rasters, in CPU seconds."""
    primary, raster, _ = make_survey(samples, _CHUNK)
    raster = raster.compute()
    rasters = {f"raster{k}": raster.roll(x=29 * k, y=k) for k in range(secondaries)}
    primary[:100].cokrige.fit()
    start = time.process_time()
    primary.cokrige.fit(rasters)
    return f"{time.process_time() - start:.1f} s of CPU"


JOBS: dict[str, tuple[Callable[..., str], tuple[Any, ...]]] = {
    "fit-500": (time_call, ("fit", 500, 2000)),
    "fit-1e6": (time_call, ("fit", 1_000_000, 100_000)),
    **{f"fit-{count}-rasters": (time_many, (2000, count)) for count in (3, 15, 31)},
    "variogram-1e6": (time_call, ("variogram", 1_000_000, 100_000)),
    "map-200": (time_map, (200, 1000)),
    "map-10000": (time_map, (10_000, 2000)),
}


def main() -> None:
    """Run the jobs that the command line names, or all."""
    names = sys.argv[1:] or list(JOBS)
    if not set(names) <= set(JOBS):
        sys.exit(f"The jobs are {', '.join(JOBS)}.")
    for name in names:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print(f"{name}: {pool.apply(*JOBS[name])}", flush=True)


if __name__ == "__main__":
    main()
