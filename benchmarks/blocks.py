"""What blocks cost beside points: three variables from drill holes, in one run, in CPU time."""

import argparse
import time

import numpy as np
import xarray as xr

import xcokrige as xck

CORRELATION = np.array([[1, 0.8, 0.6], [0.8, 1, 0.5], [0.6, 0.5, 1]])
SHAPE = xck.Model(
    [
        (xck.Nugget(), 0.2),
        (xck.Exponential((600, 400, 120), angles=(60, 0, 0)), 0.4),
        (xck.Spherical((2000, 2000, 500)), 0.4),
    ]
)


def holes(rng: np.random.Generator, shared: bool) -> xr.Dataset:
    """200 holes of 50 composites. Unless all are `shared`, nickel is known in one hole of three."""
    collars = rng.uniform(0, 5000, (2, 200)).repeat(50, axis=1)
    coords = {"x": collars[0], "y": collars[1], "z": np.tile(np.arange(5.0, 500, 10), 200)}
    values = {name: rng.normal(size=10_000) for name in ("cu", "ni", "s")}
    values["ni"][(np.arange(10_000) // 50 % 3 > 0) & (not shared)] = np.nan
    return xr.Dataset(
        {name: ("sample", own) for name, own in values.items()},
        {axis: ("sample", along) for axis, along in coords.items()},
    )


def seconds(samples: xr.Dataset, **options: object) -> float:
    result = samples.cokrige(model=xck.Model.intrinsic(SHAPE, CORRELATION), **options)
    times = []
    for _ in range(3):
        start = time.process_time()
        result.compute(scheduler="synchronous")
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cell", type=float, default=100, help="width of a block")
    cell = parser.parse_args().cell
    target = xck.grid((0, 0, 0, 50 * cell, 50 * cell, 500), (cell, cell, 25))
    for shared in (True, False):
        samples = holes(np.random.default_rng(0), shared)
        for search in (xck.Search("multiple", 16), xck.Search("single", 24)):
            options = {"target": target, "search": search}
            points = seconds(samples, **options)
            blocks = seconds(samples, block=True, discretization=4, **options)
            sampling = "all assayed" if shared else "nickel in a third"
            print(
                f"{sampling:18} {search.strategy:9} points {points:5.2f} s  "
                f"blocks {blocks:5.2f} s  ratio {blocks / points:4.1f}"
            )


if __name__ == "__main__":
    main()
