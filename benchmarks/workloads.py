"""The speed benchmark's jobs: ordinary cokriging on unit cells, 16 neighbours per variable."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

import xcokrige as xck

NEIGHBORS = 16
SILLS = np.array(
    [[[0.10, 0.02], [0.02, 0.05]], [[0.50, 0.35], [0.35, 0.45]], [[0.40, 0.33], [0.33, 0.50]]]
)
STRUCTURES = (xck.Nugget(), xck.Exponential(300), xck.Spherical(900))

# Cells per primary sample, the secondary, and the search.
KINDS = {
    "A": (400, "points", "multiple"),
    "B": (400, "raster", "multicollocated"),
    "C": (400, "raster", "multiple"),
    "D": (4, "points", "multiple"),
    "E": (400, None, "multiple"),
}


@dataclass
class Workload:
    primary: xr.DataArray
    secondary: xr.DataArray | None
    target: xr.Dataset
    model: xck.Model
    search: xck.Search

    def cokrige(self) -> xr.Dataset:
        return self.primary.cokrige(
            self.secondary, target=self.target, model=self.model, search=self.search
        )


def scattered(rng: np.random.Generator, n: int, side: int, name: str) -> xr.DataArray:
    places = {axis: ("sample", rng.uniform(0, side, n)) for axis in "xy"}
    return xr.DataArray(rng.normal(size=n), dims="sample", coords=places, name=name)


def make(name: str, side: int) -> Workload:
    cells_per_sample, kind, strategy = KINDS[name]
    rng, n = np.random.default_rng(ord(name)), side**2 // cells_per_sample
    target = xck.grid((0, 0, side, side), 1)
    secondary = None
    if kind == "points":
        secondary = scattered(rng, 4 * n, side, "secondary")
    elif kind == "raster":
        values = rng.normal(size=(side, side))
        secondary = xr.DataArray(values, {"y": target.y, "x": target.x}, ("y", "x"), "secondary")
    sills = SILLS if kind else SILLS[:, :1, :1]
    model = xck.Model(list(zip(STRUCTURES, sills, strict=True)))
    search = xck.Search(strategy, NEIGHBORS)
    return Workload(scattered(rng, n, side, "primary"), secondary, target, model, search)
