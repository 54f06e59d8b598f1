"""Score the default calls for texture and soil groups at held-out samples of Ebergötzen.

Usage: python benchmarks/soil.py FOLDER [texture] [groups] [--covariates]

FOLDER holds the public data sets. A quarter of the samples within the rasters is held out, at
random, and everything is learned from the rest.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

import xcokrige as xck

PARTS = ["sand", "silt", "clay"]
CATEGORICAL = ["PRMGEO6", "LNCCOR6"]
COVARIATES = [*CATEGORICAL, "DEMTOPx", "TWITOPx", "slope", "tpi21", "vdepth"]


def split(samples: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Hold out places, so that no duplicate of a held-out sample stays."""
    place = np.unique(np.c_[samples.x, samples.y], axis=0, return_inverse=True)[1].ravel()
    held = np.random.default_rng(0).permutation(place.max() + 1)[place] % 4 == 0
    return samples.isel(sample=~held), samples.isel(sample=held)


def nearest(train: xr.Dataset, test: xr.Dataset) -> np.ndarray:
    return KDTree(np.c_[train.x, train.y]).query(np.c_[test.x, test.y])[1]


def timed(call: Callable[..., xr.Dataset], **options: object) -> tuple[xr.Dataset, float]:
    start = time.process_time()
    return call(**options).compute(), time.process_time() - start


def texture(samples: xr.Dataset, ways: dict[str, dict]) -> pd.DataFrame:
    """Compare with the parts as they are. All ways get samples that are scaled to 100."""
    samples = samples[PARTS].dropna("sample")
    train, test = split(100 * samples / sum(samples[name] for name in PARTS))
    truth, known = test.to_dataarray().values, train.to_dataarray().values

    def errors(estimate: np.ndarray) -> dict[str, float]:
        found = np.sqrt(np.mean((estimate - truth) ** 2, axis=1))
        return {f"rmse {name}": own for name, own in zip(PARTS, found, strict=True)} | {
            "worst bias": np.abs(np.mean(estimate - truth, axis=1)).max(),
            "worst sum": np.abs(estimate.sum(axis=0) - 100).max(),
        }

    def one_by_one(**options: object) -> xr.Dataset:
        return xr.concat([train[name].cokrige(**options) for name in PARTS], "variable")

    rows = {"nearest sample": errors(known[:, nearest(train, test)])}
    calls = {"each part alone": (one_by_one, {})}
    for name, options in ways.items():
        calls[f"Composition{name}"] = train.cokrige, options | {"transform": xck.Composition(100)}
    for name, (call, options) in calls.items():
        result, seconds = timed(call, target=test, quantiles=[0.05, 0.95], **options)
        low, high = result.quantiles.transpose("quantile", ...).values
        rows[name] = errors(result.estimate.values) | {
            "negative quantiles": np.mean(low < 0),
            "coverage90": np.mean((low <= truth) & (truth <= high)),
            "cpu seconds": seconds,
        }
    return pd.DataFrame(rows).T.rename_axis(f"{truth.shape[1]} samples")


def groups(samples: xr.Dataset, ways: dict[str, dict]) -> pd.DataFrame:
    """The Brier score sums over the classes, and counts those that only held-out samples have."""
    train, test = split(samples.isel(sample=samples.soil_group.values != ""))
    labels = np.union1d(train.soil_group, test.soil_group)
    truth, known = (own.soil_group.values == labels[:, None] for own in (test, train))
    found = {
        "nearest sample": (1.0 * known[:, nearest(train, test)], 0.0),
        "shares": (known.mean(axis=1, keepdims=True), 0.0),
    }
    for name, options in ways.items():
        result, seconds = timed(train.soil_group.cokrige.probabilities, target=test, **options)
        every = result.probability.reindex(category=labels, fill_value=0.0)
        found[f"probabilities{name}"] = every.values, seconds
    rows = {
        name: {
            "brier": ((own - truth) ** 2).sum(axis=0).mean(),
            "accuracy": np.mean(own.argmax(axis=0) == truth.argmax(axis=0)),
            "cpu seconds": seconds,
        }
        for name, (own, seconds) in found.items()
    }
    table = pd.DataFrame(rows).T.rename_axis(f"{truth.shape[1]} samples")
    return table.assign(gain=1 - table.brier / table.brier["nearest sample"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("tasks", nargs="*", default=["texture", "groups"])
    parser.add_argument("--covariates", action="store_true", help="also map with covariates")
    given = parser.parse_args()
    folder = given.folder / "ebergoetzen"
    warnings.simplefilter("ignore", xck.CokrigeWarning)
    layers = xck.read_rasters([folder / f"{name}.tif" for name in COVARIATES])
    samples, dem = xck.read_samples(folder / "samples.csv", crs=31467), layers["DEMTOPx"]
    inside = [(samples[a] > dem[a].min()) & (samples[a] < dem[a].max()) for a in "xy"]
    samples = samples.isel(sample=np.all(inside, axis=0))
    ways: dict[str, dict] = {"": {}}
    if given.covariates:
        ways[", covariates"] = {"covariates": layers, "categorical": CATEGORICAL}
    for task in given.tasks:
        table = {"texture": texture, "groups": groups}[task](samples, ways)
        print(table.to_string(float_format="{:.4g}".format), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
