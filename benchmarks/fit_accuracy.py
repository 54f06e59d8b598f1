"""Score the default call: on simulated surveys against the true model, and on public data.

python -m benchmarks.fit_accuracy [--cases 100] [--data FOLDER]
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xcokrige as xck
from benchmarks.fit_cases import SIDE, make_case

Z90 = 1.6448536269514722


def _points(places: np.ndarray, values: np.ndarray, name: str) -> xr.DataArray:
    coords = {"x": ("sample", places[:, 0]), "y": ("sample", places[:, 1])}
    return xr.DataArray(values, coords, "sample", name=name)


def _score(result: xr.Dataset, truth: xr.DataArray) -> tuple[float, float]:
    """Give the RMSE, which is NaN if any estimate is, and the share within the 90% intervals."""
    result = result.compute()
    error = result.estimate.values - truth.values
    inside = np.abs(error) <= Z90 * np.sqrt(result.variance.values)
    return float(np.sqrt(np.mean(error**2))), float(inside.mean())


def score_case(number: int) -> dict[str, float]:
    """Map one simulated survey with no options, with its true model, and without its raster."""
    case = make_case(number)
    primary = _points(case.places, case.values[0], "primary")
    samples, truth = primary[: case.size], primary[case.size :]
    cells, axis = np.full((SIDE, SIDE), np.nan), np.arange(SIDE) + 0.5
    cells[tuple(case.places.astype(int).T[::-1])] = case.values[1]
    raster = xr.DataArray(cells, {"y": axis, "x": axis}, ("y", "x"), name="secondary")
    with warnings.catch_warnings():
        warnings.simplefilter("error", xck.CokrigeWarning)
        result = samples.cokrige(raster, target=truth)
        rmse, coverage = _score(result, truth)
        best, _ = _score(samples.cokrige(raster, target=truth, model=case.model), truth)
        alone = np.nan if case.correlation else _score(samples.cokrige(target=truth), truth)[0]
    return {
        "samples": case.size,
        "rmse / true model's": rmse / best,
        "90% coverage": coverage,
        "useless / kriging": rmse / alone,
        "structures": len(xck.Model.from_json(result.attrs["model"]).structures) - 1,
    }


def _read(path: Path) -> xr.Dataset:
    return (
        pd.read_csv(path)
        .rename_axis("sample")
        .to_xarray()
        .drop_vars("sample")
        .set_coords(["x", "y"])
    )


def score_jura(folder: Path) -> tuple[float, float]:
    """Estimate cadmium at the validation sites, with nickel and zinc known at all 359."""
    train, validation = _read(folder / "jura_train.csv"), _read(folder / "jura_validation.csv")
    secondaries = xr.concat([train, validation], "sample")[["Ni", "Zn"]]
    return _score(train["Cd"].cokrige(secondaries, target=validation), validation["Cd"])


def score_walker(folder: Path) -> tuple[float, float]:
    """Estimate V at every 37th row of the Walker Lake field, with U as a raster."""
    field = folder / "walker_exhaustive.csv"
    raster = pd.read_csv(field).set_index(["y", "x"])["U"].to_xarray()
    truth = _read(field)["V"][::37]
    return _score(_read(folder / "walker.csv")["V"].cokrige(raster, target=truth), truth)


def main() -> None:
    """Print the scores."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=100)
    parser.add_argument("--data", type=Path, help="a folder with the Jura and Walker Lake files")
    arguments = parser.parse_args()
    if arguments.data:
        for name, score in [("Jura Cd", score_jura), ("Walker Lake V", score_walker)]:
            rmse, coverage = score(arguments.data)
            print(f"{name}: RMSE {rmse:.4g}, 90% coverage {coverage:.2f}")
    if arguments.cases:
        start = time.perf_counter()
        scores = pd.DataFrame([score_case(number) for number in range(arguments.cases)])
        table = scores.groupby("samples").mean()
        table.loc["all"], table.loc["greatest"] = scores.mean(), scores.max()
        print(table.round(3).to_string())
        failures = scores["rmse / true model's"].isna().sum()
        print(f"{len(scores)} cases, {failures} failed, {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()
