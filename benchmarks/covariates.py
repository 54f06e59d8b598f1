"""How well and how fast `covariates=` maps, beside random forests. It needs scikit-learn.

tasks        eight public tasks in their five folds, against each one's best peer
ebergoetzen  sand from 18 raster files, in five folds of 1 km blocks, against forests
noise        made-up surveys whose covariates explain nothing, against kriging alone
speed        3,000 samples, 20 covariates and 10⁷ cells, against a default forest
large        100,000 samples: the time and the memory of the fit
"""

import argparse
import os
import resource
import time
import warnings
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr
from sklearn.ensemble import RandomForestRegressor

import xcokrige as xck

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
CLASSES = ["PRMGEO6", "LNCCOR6", "HBTSOLx"]


def rmse(errors):
    return float(np.sqrt(np.nanmean(np.square(errors))))


def tasks(args):
    best = pd.read_csv(DATA / "covariates" / "peers.csv").groupby("task").rmse.min()
    ratios = []
    print(f"{'task':<16}{'RMSE':>10}{'÷ best peer':>13}{'90% hold':>10}  transform")
    for name in args.only or best.index:
        table = pd.read_csv(DATA / "covariates" / f"{name}.csv.gz").to_xarray()
        table = table.set_coords(["x", "y"])
        found = table.target.cokrige.cross_validate(
            covariates=table.drop_vars(["target", "fold"]),
            folds=table.fold,
            transform="auto",
            quantiles=[0.05, 0.95],
        )
        low, high = found.quantiles
        held = float(((low <= found.observed) & (found.observed <= high)).mean())
        error = rmse(found.estimate - found.observed)
        ratios.append(error / best[name])
        chosen = found.attrs.get("transform", "")
        print(f"{name:<16}{error:>10.5g}{ratios[-1]:>13.3f}{held:>10.1%}  {chosen}", flush=True)
    print(f"geometric mean {np.exp(np.log(ratios).mean()):.3f}, worst {max(ratios):.3f}")


def at_samples(layers, samples):
    """The table that a forest needs, looked up without xcokrige."""
    import pyproj

    columns = {}
    for name, raster in layers.items():
        move = pyproj.Transformer.from_crs(31467, raster.rio.crs, always_xy=True).transform
        x, y = move(samples.x.values, samples.y.values)
        west, south, east, north = raster.rio.bounds()
        values = raster.compute().sel(x=xr.DataArray(x), y=xr.DataArray(y), method="nearest")
        inside = (west <= x) & (x < east) & (south <= y) & (y < north)
        columns[name] = np.where(inside, values, np.nan)
    return pd.DataFrame(columns)


def ebergoetzen(args):
    folder = DATA / "ebergoetzen"
    sand = xck.read_samples(folder / "samples.csv", crs=31467)["sand"].dropna("sample")
    layers = xck.read_rasters(folder)
    call = {"covariates": layers, "categorical": CLASSES, "target": layers["DEMTOPx"]}
    found = sand.cokrige.cross_validate(**call, folds=xck.Blocks(1000, folds=5))

    # The forests get the samples that have every covariate, and all are scored on those.
    table = at_samples(layers, sand)
    whole, fold = table.notna().all(axis=1).to_numpy(), found.fold.values
    table = pd.get_dummies(table.assign(x=sand.x.values, y=sand.y.values), columns=CLASSES)
    estimates = {"covariates": found.estimate.values}
    for label, share in (("default forest", 1.0), ("forest, a third of the columns", 1 / 3)):
        alone, kriged = np.full((2, sand.size), np.nan)
        for k in range(5):
            train, test = whole & (fold != k), whole & (fold == k)
            forest = RandomForestRegressor(
                args.trees, max_features=share, oob_score=True, random_state=0, n_jobs=args.cores
            ).fit(table[train], sand[train])
            alone[test] = forest.predict(table[test])
            residual = sand[train] - forest.oob_prediction_
            kriged[test] = alone[test] + residual.cokrige(target=sand[test]).estimate.values
        estimates |= {label: alone, f"{label}, with kriged residuals": kriged}
    print(f"RMSE at {whole.sum():,} samples")
    for label, estimate in estimates.items():
        print(f"{label:<56}{rmse((estimate - sand.values)[whole]):6.2f}")
    print(f"90% intervals hold {(abs(found.zscore[whole]) < 1.645).mean().item():.1%}")


def field(target, structure, seed):
    model = xck.Model([(structure, 1.0)])
    return xck.random_field(model, target, seed=seed, modes=200).squeeze(drop=True).compute()


def scattered(count, side, seed):
    x, y = np.random.default_rng(seed).uniform(0, side, (2, count))
    return xr.DataArray(np.zeros(count), {"x": ("sample", x), "y": ("sample", y)}, "sample")


def noise(_):
    structures = {
        "rough": (xck.Exponential(0.4), 0.5),
        "smooth": (xck.Matern(0.5, nu=2.5), 0.05),
        "anisotropic": (xck.Spherical((0.8, 0.15), angles=30), 0.2),
    }
    print(f"{'field':<13}{'covariates':<12}{'samples':>8}{'RMSE ÷ kriging':>16}{'worst':>8}")
    for label, (structure, error) in structures.items():
        for kind, count in (("white", 60), ("white", 250), ("correlated", 60), ("correlated", 250)):
            errors = []
            for seed in range(4):
                rng, places = np.random.default_rng(seed), scattered(count + 500, 1.0, seed)
                values = field(places, structure, seed) + error * rng.normal(size=places.size)
                layers = {
                    f"c{i}": places + rng.normal(size=places.size)
                    if kind == "white"
                    else field(places, xck.Exponential(0.3), 100 * (seed + 1) + i)
                    for i in range(10)
                }
                train, test = values[:count], values[count:]
                maps = (train.cokrige(target=test, covariates=given) for given in (layers, None))
                errors.append([rmse(found.estimate - test) for found in maps])
            ratios = np.divide(*np.transpose(errors))
            print(f"{label:<13}{kind:<12}{count:>8}{ratios.mean():>16.3f}{ratios.max():>8.3f}")


def landscape(side, samples):
    """Twenty rasters, from smooth to rough, and samples of a variable that follows ten of them."""
    cells, rng = xck.grid((0, 0, side, side), 1), np.random.default_rng(0)
    shapes = [xck.Matern(side / 3, nu=1.5), xck.Matern(side / 15, nu=1), xck.Exponential(side / 8)]
    layers = {f"c{i:02}": field(cells, shapes[i % 3], i).astype("float32") for i in range(20)}
    places = scattered(samples, side, 0)
    rows, columns = (side - 1 - places.y.values.astype(int)), places.x.values.astype(int)
    table = np.column_stack(
        [own.sortby("y")[::-1].values[rows, columns] for own in layers.values()]
    )
    u = ndtr(table.T)
    mean = 2 * np.sin(3 * u[0] * u[1]) + (u[2] > 0.5) + u[3] * u[4] + u[5:10].sum(axis=0) / 2
    spatial = field(places, xck.Exponential(side / 5), 99)
    return layers, (mean + 0.5 * spatial + 0.4 * rng.normal(size=samples)).rename("value"), table


def timed(work):
    """Give a result with the seconds it took: on the clock, and of all threads."""
    start = np.array([time.perf_counter(), time.process_time()])
    return work(), np.array([time.perf_counter(), time.process_time()]) - start


def show(label, seconds):
    print(f"{label:<34}{seconds[0]:8.1f} s{seconds[1]:8.1f} s of CPU", flush=True)


def speed(args):
    layers, values, table = landscape(round(args.cells**0.5), 3000)
    values[:200].cokrige(covariates=layers, target=layers["c00"][:9, :9]).compute()  # Compiles.
    result, seconds = timed(lambda: values.cokrige(covariates=layers))
    show("fit of the trend and the model", seconds)
    _, ours = timed(result.compute)
    show(f"{result.estimate.size:,} cells with variance", ours)
    forest = RandomForestRegressor(random_state=0, n_jobs=args.cores).fit(table, values)
    cells = np.column_stack([own.values.ravel() for own in layers.values()])
    _, theirs = timed(lambda: [forest.predict(part) for part in np.array_split(cells, 10)])
    show("the forest's prediction", theirs)
    print("we are {:.2f} times as fast, and {:.2f} by CPU".format(*theirs / ours))


def large(_):
    layers, values, _ = landscape(1000, 102_000)
    result, seconds = timed(
        lambda: values[:-2000].cokrige(covariates=layers, target=values[-2000:])
    )
    show("fit to 100,000 samples", seconds)
    print(f"RMSE {rmse(result.estimate - values[-2000:]):.3f}, of which 0.4 is noise")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")


def main():
    parts = {part.__name__: part for part in (tasks, ebergoetzen, noise, speed, large)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--only", nargs="+", help="names of tasks")
    parser.add_argument("--cores", type=int, default=os.cpu_count())
    parser.add_argument("--cells", type=float, default=1e7)
    parser.add_argument("--trees", type=int, default=300, help="of the forests on Ebergötzen")
    args = parser.parse_args()
    warnings.simplefilter("ignore", xck.CokrigeWarning)
    with dask.config.set(num_workers=args.cores):
        parts[args.part](args)


if __name__ == "__main__":
    main()
