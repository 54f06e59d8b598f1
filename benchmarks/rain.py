"""Score daily maps of rain at held-out gauges, on the Valparaíso data and on a simulated network.

    python benchmarks/rain.py ../shared/data/valparaiso
    python benchmarks/rain.py simulated

The model is fitted once. Each fold of gauges is then taken out of the data and estimated by
`cokrige`, so the script also runs on a release that has no `transform="auto"`: put that on
PYTHONPATH, and give `--transforms none normal-score`.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import rioxarray
import xarray as xr
from scipy.ndimage import gaussian_filter

import xcokrige as xck

LEVELS = (np.arange(50) + 0.5) / 50  # Their mean pinball loss is half the CRPS.
HEAVIEST = 0.05  # Of the days, by the gauges' mean.

Network = tuple[xr.DataArray, dict[str, xr.DataArray]]


def valparaiso(folder: Path) -> Network:
    table = pd.read_csv(folder / "rain_by_station.csv")
    days = {"time": pd.to_datetime(table.columns[3:])}
    places = {axis: ("sample", table[axis].to_numpy(float)) for axis in ("lon", "lat")}
    values = table.iloc[:, 3:].to_numpy(float).T
    rasters = {}
    for name in ("chirps", "persiann", "dem"):
        opened = rioxarray.open_rasterio(folder / f"{name}.tif", masked=True)
        assert isinstance(opened, xr.DataArray)
        raster = opened.drop_vars("spatial_ref").astype(float).drop_attrs().load()
        raster = raster.rename(name, x="lon", y="lat", band="time")
        rasters[name] = raster.squeeze(drop=True) if name == "dem" else raster.assign_coords(days)
    return xr.DataArray(values, days | places, ("time", "sample"), name="rain"), rasters


def simulated(gauges: int = 500, days: int = 120, seed: int = 0) -> Network:
    """Make showers and fronts of any size, more of them on hills, and a radar that errs by day."""
    rng, side = np.random.default_rng(seed), 100

    def field(scale: float) -> np.ndarray:
        smooth = gaussian_filter(rng.standard_normal((side, side)), scale, mode="wrap")
        return np.asarray(smooth / smooth.std())

    hills, truth, radar = field(5), np.zeros((days, side, side)), np.zeros((days, side, side))
    for day in range(days):
        level, size = rng.normal(-1.2, 1.8), rng.lognormal(0.7, 0.7)
        weather = 0.9 * field(rng.uniform(3, 12)) + 0.35 * field(1.2) + rng.normal(0.2, 0.2) * hills
        truth[day] = size * np.maximum(weather + level, 0) ** 1.6
        seen = weather + level + rng.uniform(0.3, 1.2) * (0.8 * field(4) + 0.4 * field(1))
        radar[day] = size * rng.lognormal(0, 0.4) * np.maximum(seen, 0) ** 1.6
    x, y = rng.uniform(0, side, (2, gauges))
    values = truth[:, y.astype(int), x.astype(int)] * rng.lognormal(0, 0.15, (days, gauges))
    values = np.where(rng.random(values.shape) < 0.03, np.nan, values.round(1))
    dates, axis = pd.date_range("2020-01-01", periods=days), 3.0 * (np.arange(side) + 0.5)
    places = {"time": dates, "x": ("sample", 3 * x), "y": ("sample", 3 * y)}
    return xr.DataArray(values, places, ("time", "sample"), name="rain"), {
        "radar": xr.DataArray(radar, {"time": dates, "y": axis, "x": axis}, name="radar"),
        "dem": xr.DataArray(900 + 300 * hills, {"y": axis, "x": axis}, name="dem"),
    }


def held_out(rain: xr.DataArray, rasters: list, folds: int, **options: object) -> xr.Dataset:
    fold, parts = np.arange(rain.sizes["sample"]) % folds, []
    for number in range(folds):
        target = rain.isel(time=0, drop=True)[fold == number]
        found = rain[:, fold != number].cokrige(
            rasters, target=target, quantiles=LEVELS, thresholds=0, **options
        )
        parts.append(found[["estimate", "quantiles", "exceedance"]].compute())
    return xr.concat(parts, "sample").isel(sample=np.argsort(np.argsort(fold, kind="stable")))


def scores(rain: xr.DataArray, found: xr.Dataset) -> dict[str, float]:
    error = rain - found.quantiles
    pinball = error * (found["quantile"] - (error < 0))
    daily = rain.mean("sample")
    low, high = (found.quantiles.sel(quantile=q, method="nearest") for q in (0.05, 0.95))
    inside = ((low <= rain + 1e-9) & (rain <= high + 1e-9)).where(rain.notnull())
    return {
        "CRPS": float(2 * pinball.mean()),
        "RMSE": float(((found.estimate - rain) ** 2).mean() ** 0.5),
        "bias": float((found.estimate - rain).mean()),
        "chance": float(found.exceedance.where(rain.notnull()).mean()),
        "frequency": float((rain > 0).where(rain.notnull()).mean()),
        "90% heavy": float(inside.where(daily >= daily.quantile(1 - HEAVIEST)).mean()),
    }


def of_maps(rain: xr.DataArray, maps: xr.DataArray) -> dict[str, float]:
    """Count days with gaps, and sum the all-dry days as a share of the mean total."""
    cells = [dim for dim in maps.dims if dim != "time"]
    land = maps.notnull().any("time")
    dry = abs(maps.where(rain.max("sample") == 0).sum("time").where(land))
    total = maps.sum("time").where(land).mean()
    return {
        "gaps": int((maps.isnull() & land).any(cells).sum()),
        "dry, mean": float(dry.mean() / total),
        "dry, worst": float(dry.max() / total),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="the folder of the Valparaíso data, or 'simulated'")
    parser.add_argument("--transforms", nargs="+", default=["auto"])
    parser.add_argument("--secondaries", nargs="+", help="such as: none chirps chirps+dem")
    parser.add_argument("--folds", type=int, help="by default one per gauge, or 5 if simulated")
    given = parser.parse_args()
    warnings.simplefilter("ignore", xck.CokrigeWarning)
    real = given.data != "simulated"
    rain, layers = valparaiso(Path(given.data)) if real else simulated()
    first, rows = next(iter(layers)), {}
    for transform in given.transforms:
        for names in given.secondaries or ("none", first, f"{first}+dem"):
            rasters = [layers[name] for name in names.split("+") if name != "none"] or None
            options: dict = {"transform": None if transform == "none" else transform}
            start = time.process_time()
            options["model"] = rain.cokrige.fit(rasters, **options)
            fitted = time.process_time()
            area = layers[first][0].drop_vars("time")
            maps = rain.cokrige(rasters, target=area, mask=area.notnull(), **options)
            row = of_maps(rain, maps.estimate.compute())
            row |= {"fit, s": fitted - start, "maps, s": time.process_time() - fitted}
            folds = given.folds or (rain.sizes["sample"] if real else 5)
            rows[transform, names] = scores(rain, held_out(rain, rasters, folds, **options)) | row
    print(pd.DataFrame(rows).T.to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
