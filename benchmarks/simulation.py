"""Time random fields against GSTools, and realisations that share their systems, on one core.

python -m benchmarks.simulation
python -m benchmarks.simulation criteria   # how often the criteria for intrinsic correlation reject
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import dask
import gstools
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import xcokrige as xck

MODES = 1000
REALIZATIONS = 50


def seconds(work: Callable[[], Any], repeats: int = 2) -> float:
    """The best of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def against_gstools(*sides: int) -> None:
    """One exponential structure with the same number of modes, from the model to the values."""
    target = xck.grid((*[0] * len(sides), *sides), 1)
    axes = [target[name].values for name in "xyz"[: len(sides)]]
    theirs = gstools.Exponential(dim=len(sides), len_scale=20)
    model = xck.Model.from_gstools(theirs)
    ours = seconds(lambda: xck.random_field(model, target, seed=1, modes=MODES).values)
    peer = seconds(lambda: gstools.SRF(theirs, seed=1, mode_no=MODES).structured(axes), 1)
    size = " × ".join(map(str, sides))
    print(f"field of {size}: {ours:.3f} s; GSTools {peer:.2f} s; {peer / ours:.0f} times as fast")


def sequential() -> None:
    """The grid of Hernández et al."""
    model, target = xck.Model([(xck.Spherical(60), 1.0)]), xck.grid((0, 0, 200, 200), 1)
    taken = seconds(lambda: xck.random_field(model, target, seed=1, algorithm="sequential"), 1)
    print(f"sequential field of 200 × 200: {taken:.2f} s")


def shared_systems(samples: int, side: int) -> None:
    """Samples and a raster, with a nugget and one structure, and the default search."""
    model = xck.Model(
        [(xck.Nugget(), [[0.1, 0.03], [0.03, 0.1]]), (xck.Spherical(60), [[1, 0.7], [0.7, 1]])],
        ("zinc", "terrain"),
    )
    x, y = np.random.default_rng(0).uniform(0, side, (2, samples))
    sites = xr.Dataset(coords={"x": ("sample", x), "y": ("sample", y)})
    zinc, terrain = (
        xck.random_field(model, target, seed=1).compute().to_dataset("variable")[name]
        for name, target in (("zinc", sites), ("terrain", xck.grid((0, 0, side, side), 1)))
    )

    def run(count: int, seed: int) -> np.ndarray:
        return zinc.cokrige.simulate(terrain, model=model, realizations=count, seed=seed).values

    run(1, 0)
    together = seconds(lambda: run(REALIZATIONS, 0))
    apart = seconds(lambda: [run(1, seed) for seed in range(REALIZATIONS)], 1)
    kriging = seconds(lambda: zinc.cokrige(terrain, model=model).compute())
    print(
        f"{REALIZATIONS} realisations of {side} × {side} from {samples} samples: {together:.2f} s; "
        f"one by one {apart:.2f} s; share {together / apart:.2f}; one map {kriging:.3f} s"
    )


def criteria(surveys: int = 100) -> None:
    """Count rejections among surveys of 300 random sites, given the true model."""
    structures = xck.Spherical(8), xck.Spherical(45)
    short = np.array([[1, -0.8, 0.6], [-0.8, 1, -0.4], [0.6, -0.4, 1]])
    long = np.array([[2, 1.8, 0.4], [1.8, 2, 0.6], [0.4, 0.6, 2]])
    cases = {
        "intrinsic": (long / 2, long),
        "changing sign, three variables": (short, long),
        "changing sign, two variables": (short[:2, :2], long[:2, :2]),
    }
    for name, sills in cases.items():
        names, rejected = ("a", "b", "c")[: len(sills[0])], 0
        model = xck.Model(list(zip(structures, sills, strict=True)), names)
        for seed in range(surveys):
            x, y = np.random.default_rng(seed).uniform(0, 150, (2, 300))
            sites = xr.Dataset(coords={"x": ("sample", x), "y": ("sample", y)})
            data = xck.random_field(model, sites, seed=seed).compute().to_dataset("variable")
            rejected += ~data.cokrige.coregionalization(model=model).intrinsic.values
        print(f"{name}: of {surveys} surveys, the three criteria reject {rejected}")


def main() -> None:
    if sys.argv[1:] == ["criteria"]:
        return criteria()
    gstools.config.NUM_THREADS = 1
    with dask.config.set(scheduler="synchronous"), threadpool_limits(1):
        against_gstools(500, 500)
        against_gstools(64, 64, 64)
        sequential()
        shared_systems(155, 200)
        shared_systems(2000, 300)


if __name__ == "__main__":
    main()
