"""The public surveys as jobs, each with whole holes or spatial blocks dealt into folds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import rioxarray
import xarray as xr

FOLDS = 5
_BLOCKS = 8  # Along the longer side of a survey.
_TERRAIN = "DEMTOPx TWITOPx DEMSRT6 TWISRT6 NVILANx curv east north relief slope"
_TERRAIN += " tpi5 tpi21 tpi61 vdepth"


@dataclass
class Survey:
    """Samples along `sample`, with a `fold` each. A fold of -1 is never held out.

    Point secondaries lie on the same samples, and stay known where the primary is held out.
    """

    name: str
    primary: xr.DataArray
    fold: np.ndarray
    secondary: dict[str, xr.DataArray] = field(default_factory=dict)
    drift: dict[str, xr.DataArray] = field(default_factory=dict)


def _samples(table: pd.DataFrame, axes: dict[str, str], *names: str) -> list[xr.DataArray]:
    places = {axis: ("sample", table[column].to_numpy(float)) for axis, column in axes.items()}
    return [xr.DataArray(table[n].to_numpy(float), places, "sample", name=n) for n in names]


def _dealt(labels: np.ndarray) -> np.ndarray:
    numbers = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
    return np.random.default_rng(0).permutation(numbers.max() + 1)[numbers] % FOLDS


def _by_block(samples: xr.DataArray, axes: tuple[str, str] = ("x", "y")) -> np.ndarray:
    places = np.column_stack([samples[axis] for axis in axes])
    return _dealt(np.floor((places - places.min(axis=0)) / np.ptp(places, axis=0).max() * _BLOCKS))


def _gridded(path: Path, name: str) -> xr.DataArray:
    return pd.read_csv(path).set_index(["y", "x"])[name].to_xarray()


def _raster(path: Path) -> xr.DataArray:
    opened = rioxarray.open_rasterio(path, masked=True)
    assert isinstance(opened, xr.DataArray)
    return opened.drop_vars("spatial_ref").astype(float).drop_attrs().load().squeeze(drop=True)


_XY = {"x": "x", "y": "y"}


def _meuse(folder: Path) -> Iterator[Survey]:
    (zinc,) = _samples(pd.read_csv(folder / "meuse.csv"), _XY, "zinc")
    dist = {"dist": _gridded(folder / "meuse_grid.csv", "dist")}
    yield Survey("Meuse zinc | river", zinc, _by_block(zinc), dist)


def _jura(folder: Path) -> Iterator[Survey]:
    table = pd.concat(pd.read_csv(folder / f"jura_{part}.csv") for part in ("train", "validation"))
    cd, ni, zn = _samples(table, _XY, "Cd", "Ni", "Zn")
    yield Survey("Jura Cd | Ni, Zn", cd, _by_block(cd), {"Ni": ni, "Zn": zn})


def _walker(folder: Path) -> Iterator[Survey]:
    u, v = _samples(pd.read_csv(folder / "walker.csv"), _XY, "U", "V")
    yield Survey("Walker U | V", u, _by_block(u), {"V": v})
    raster = _gridded(folder / "walker_exhaustive.csv", "U")
    yield Survey("Walker V | U raster", v, _by_block(v), {"U": raster})


def _ebergoetzen(folder: Path) -> Iterator[Survey]:
    folder /= "ebergoetzen"
    rasters = {name: _raster(folder / f"{name}.tif") for name in _TERRAIN.split()}
    table = pd.read_csv(folder / "samples.csv").dropna(subset="sand").drop_duplicates(["X", "Y"])
    table = table[table.X.between(3570000, 3579999) & table.Y.between(5708000, 5717999)]
    (sand,) = _samples(table, {"x": "X", "y": "Y"}, "sand")
    two = {name: rasters[name] for name in ("DEMTOPx", "TWITOPx")}
    yield Survey("Ebergötzen sand | 2 rasters", sand, _by_block(sand), two)
    yield Survey("Ebergötzen sand, 2 drifts", sand, _by_block(sand), drift=two)
    yield Survey("Ebergötzen sand, 14 drifts", sand, _by_block(sand), drift=rasters)


def _valparaiso(folder: Path) -> Iterator[Survey]:
    """Take the days on which it rained at over half of the gauges."""
    folder /= "valparaiso"
    table = pd.read_csv(folder / "rain_by_station.csv")
    values = table.iloc[:, 3:].to_numpy(float).T
    wet = np.flatnonzero((values > 0).mean(axis=1) > 0.5)
    places = {axis: ("sample", table[axis].to_numpy(float)) for axis in ("lon", "lat")}
    rain = xr.DataArray(values[wet], {"day": wet, **places}, ("day", "sample"), name="rain")
    chirps = _raster(folder / "chirps.tif").rename(x="lon", y="lat", band="day")[wet]
    secondary = {"chirps": chirps.assign_coords(day=wet)}
    yield Survey("Valparaíso rain | CHIRPS", rain, _by_block(rain, ("lon", "lat")), secondary)


def _babbitt(folder: Path) -> Iterator[Survey]:
    """Take the main domain. Wedges share their upper samples, and go with their parent hole."""
    table = pd.read_csv(folder / "babbitt.csv.gz", dtype={"hole": str})
    table = table[table.domain == "MPZ"]
    parent = (
        table.groupby(["X", "Y", "Z"]).hole.transform("min").groupby(table.hole).transform("min")
    )
    table = table.assign(hole=parent).drop_duplicates(["X", "Y", "Z"])
    cu, ni = _samples(table, {"x": "X", "y": "Y", "z": "Z"}, "cu", "ni_all")
    holes = _dealt(pd.factorize(table.hole)[0])
    assayed = table.ni.notna().groupby(table.hole).transform("any").to_numpy()
    secondary = {"cu": cu.clip(max=2)}
    yield Survey("Babbitt Ni | Cu", ni.clip(max=0.5), np.where(assayed, -1, 0), secondary)
    yield Survey("Babbitt Cu", cu.clip(max=2), holes)
    yield Survey("Babbitt raw Cu", cu, holes)


def _covariates(folder: Path) -> Iterator[Survey]:
    """Take the two numeric covariates that are most correlated with each target."""
    for path in sorted((folder / "covariates").glob("*.csv.gz")):
        table = pd.read_csv(path).drop_duplicates(["x", "y"])
        numeric = table.iloc[:, 4:].select_dtypes("number").dropna(axis=1)
        best = numeric.corrwith(table.target).abs().nlargest(2).index
        target, *others = _samples(table, _XY, "target", *best)
        secondary = dict(zip(best, others, strict=True))
        yield Survey(path.name.split(".")[0], target, _by_block(target), secondary)


_READERS: list[Callable[[Path], Iterator[Survey]]] = [
    *(_meuse, _jura, _walker, _ebergoetzen, _valparaiso, _babbitt, _covariates)
]


def surveys(folder: Path) -> Iterator[Survey]:
    for read in _READERS:
        yield from read(folder)
