"""Score the default call on public surveys, with whole holes or spatial blocks held out.

python -m benchmarks.defaults [--data FOLDER] [--only TEXT ...] [--no-intervals]

Every fold is a call of its own, so no fit sees the samples that it is scored on. The exit status
is 1 if a survey misses a limit.
"""

import argparse
import sys
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import xcokrige as xck
from benchmarks.surveys import Survey, surveys

LIMITS = {"÷ regression": 1.02, "÷ kriging": 1.02, "÷ named": 1.03}
COVERAGE = (0.85, 0.95)
NAMED = ("single", "multiple", "isotopic", "multicollocated", "combined", "paired")
_MOST_TARGETS = 3_000  # In one fold. More are thinned evenly.
_MOST_SHARED = 4_000  # All data are tried where a survey has no more than this.


def _at(variable: xr.DataArray, samples: xr.DataArray) -> xr.DataArray:
    if "sample" in variable.dims:
        return variable
    axes = [axis for axis in variable.dims if axis not in samples.dims]
    return variable.sel({axis: samples[axis] for axis in axes}, method="nearest")


def regression(survey: Survey, held: np.ndarray) -> np.ndarray:
    """Fit a plane in the covariates to each slice. Where one is missing, take the plain mean."""
    samples, size = survey.primary, survey.primary.sizes["sample"]
    covariates = (survey.secondary | survey.drift).values()
    columns = [np.broadcast_to(_at(c, samples).values, samples.shape) for c in covariates]
    designs = np.stack([np.ones(samples.shape), *columns], axis=-1).reshape(
        -1, size, len(columns) + 1
    )
    found = []
    for design, values in zip(designs, samples.values.reshape(-1, size), strict=True):
        known = ~held & ~np.isnan(values) & ~np.isnan(design).any(axis=1)
        line = design @ np.linalg.lstsq(design[known], values[known])[0]
        found.append(np.where(np.isnan(line), np.nanmean(values[~held]), line))
    return np.reshape(found, samples.shape)


def _fold(survey: Survey, held: np.ndarray, intervals: bool) -> dict[str, np.ndarray]:
    """Give the truth and each way's estimates at the held-out samples."""
    samples = survey.primary
    scored = np.flatnonzero(held & samples.notnull().values.reshape(-1, len(held)).any(axis=0))
    scored = scored[:: len(scored) // _MOST_TARGETS + 1]
    truth, known = samples.isel(sample=scored), samples.isel(sample=~held)
    target = xr.Dataset(coords=truth.coords).drop_dims(set(truth.dims) - {"sample"})

    def call(**options: Any) -> xr.Dataset:
        data = {"secondary": survey.secondary or None, "drift": survey.drift or None}
        return xck.cokrige(known, target=target, **data | options).compute()

    default = call()
    found = {"truth": truth, "default": default.estimate}
    found["kriging"] = default.estimate
    if survey.secondary or survey.drift:
        found["kriging"] = call(secondary=None, drift=None).estimate
    named: dict[str, Any] = {name: name for name in (NAMED if survey.secondary else ["multiple"])}
    named["paired 64"] = xck.Search("paired", 64)
    if int(known.count("sample").max()) * (1 + len(survey.secondary)) <= _MOST_SHARED:
        named["all data"] = xck.Search(neighbors=None)
    model = xck.Model.from_json(default.attrs["model"])
    found |= {name: call(model=model, search=own).estimate for name, own in named.items()}
    if intervals:
        result = call(transform="auto", quantiles=(0.05, 0.95))
        found["low"], found["high"] = result.quantiles.transpose("quantile", ...)
        found["transformed"] = result.estimate
    flat = {name: array.transpose(*truth.dims).values.ravel() for name, array in found.items()}
    return flat | {"regression": regression(survey, held)[..., scored].ravel()}


def score(survey: Survey, intervals: bool) -> dict[str, Any]:
    """Give the default's RMSE, and its ratio to that of others. An empty cell makes one NaN."""
    parts = defaultdict(list)
    for fold in np.unique(survey.fold[survey.fold >= 0]):
        for name, values in _fold(survey, survey.fold == fold, intervals).items():
            parts[name].append(values)
    count = len(parts["truth"])
    table = pd.DataFrame({n: np.concatenate(p) for n, p in parts.items() if len(p) == count})
    table = table.dropna(subset="truth")
    rmse = (table.sub(table.truth, axis=0) ** 2).mean(skipna=False) ** 0.5
    named = rmse[rmse.index.isin([*NAMED, "paired 64", "all data"])]
    row = {"held out": len(table), "RMSE": rmse.default}
    row |= {f"÷ {name}": rmse.default / rmse[name] for name in ("regression", "kriging")}
    row |= {"÷ named": rmse.default / named.min(), "best named": named.idxmin()}
    if intervals:
        row["coverage"] = table.truth.between(table.low, table.high).mean()
        row["transformed ÷ plain"] = rmse.transformed / rmse.default
    row["misses"] = [name for name, limit in LIMITS.items() if not row[name] <= limit]
    row["misses"] += ["coverage"] * (
        intervals and not COVERAGE[0] <= row["coverage"] <= COVERAGE[1]
    )
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the surveys' names")
    parser.add_argument("--no-intervals", action="store_true")
    arguments, rows = parser.parse_args(), {}
    warnings.simplefilter("ignore", xck.CokrigeWarning)
    for survey in surveys(arguments.data):
        if any(text in survey.name for text in arguments.only):
            rows[survey.name] = score(survey, not arguments.no_intervals)
            print(survey.name, "is scored", file=sys.stderr, flush=True)
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.to_string(float_format="{:.3f}".format, formatters={"RMSE": "{:.4g}".format}))
    sys.exit(int(table.misses.map(bool).any()))


if __name__ == "__main__":
    main()
