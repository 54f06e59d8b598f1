"""The processor time of `cross_validate` and `compare`, on one thread."""

import time

import dask
import numpy as np
import xarray as xr

import xcokrige as xck

MODEL = xck.Model(
    [
        (xck.Nugget(), [[0.1, 0.02], [0.02, 0.1]]),
        (xck.Spherical(150), [[1.0, 0.6], [0.6, 1.0]]),
    ]
)


def survey(samples: int, side: int = 2000) -> tuple[xr.DataArray, xr.DataArray]:
    """Scattered samples that follow a square raster."""
    rng, axis = np.random.default_rng(0), np.arange(side) + 0.5
    values = np.sin(axis / 40) * np.cos(axis / 30)[:, None] + 0.3 * rng.normal(size=(side, side))
    x, y = rng.uniform(0, side, (2, samples))
    own = values[y.astype(int), x.astype(int)] + np.sin(x / 50) + 0.3 * rng.normal(size=samples)
    return (
        xr.DataArray(own, {"x": ("sample", x), "y": ("sample", y)}, "sample", name="zinc"),
        xr.DataArray(values, {"y": axis, "x": axis}, ("y", "x"), name="dem"),
    )


def report(name: str, call, *data, **options) -> None:
    start = time.process_time()
    call(*data, model=MODEL, **options)
    print(f"{name:<48}{time.process_time() - start:7.2f} s", flush=True)


def main() -> None:
    for search in ("auto", "multiple"):  # These load the compiled kernels.
        xck.cross_validate(*survey(50), model=MODEL, search=search)
    report("500 samples, all data", xck.cross_validate, *survey(500))
    everything = xck.Search("auto", None)
    report("2,000 samples, all data", xck.cross_validate, *survey(2000), search=everything)
    zinc, dem = survey(100_000)
    squares = (zinc.x // 40 + 100 * (zinc.y // 40)).values
    report("100,000 samples, leave-one-out", xck.cross_validate, zinc, dem)
    report("100,000 samples, 10 folds", xck.cross_validate, zinc, dem, folds=10)
    report("100,000 samples, 2,500 squares as folds", xck.cross_validate, zinc, dem, folds=squares)
    report("100,000 samples, compare", xck.compare, zinc, dem)


if __name__ == "__main__":
    with dask.config.set(scheduler="synchronous"):
        main()
