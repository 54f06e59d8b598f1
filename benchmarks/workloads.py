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

# Cells per primary sample, the kind and the number of secondaries, and the search.
KINDS = {
    "A": (400, "points", 1, "multiple"),
    "B": (400, "raster", 1, "multicollocated"),
    "C": (400, "raster", 1, "multiple"),
    "D": (4, "points", 1, "multiple"),
    "E": (400, None, 0, "multiple"),
    "G": (400, "raster", 4, "multicollocated"),
}


@dataclass
class Workload:
    primary: xr.DataArray
    secondaries: list[xr.DataArray]
    target: xr.Dataset
    model: xck.Model
    search: xck.Search

    def cokrige(self) -> xr.Dataset:
        return self.primary.cokrige(
            self.secondaries or None, target=self.target, model=self.model, search=self.search
        )


def scattered(rng: np.random.Generator, n: int, side: int, name: str) -> xr.DataArray:
    places = {axis: ("sample", rng.uniform(0, side, n)) for axis in "xy"}
    return xr.DataArray(rng.normal(size=n), dims="sample", coords=places, name=name)


def sills_for(secondaries: int) -> np.ndarray:
    """Give each secondary the sills of the one in `SILLS`. Only the primary links them."""
    loading = np.column_stack([SILLS[:, 0, 0], *[SILLS[:, 0, 1]] * secondaries])
    sills = loading[:, :, None] * loading[:, None] / SILLS[:, :1, :1]
    others = np.arange(1, secondaries + 1)
    sills[:, others, others] = SILLS[:, 1, 1:]
    return sills


def make(name: str, side: int) -> Workload:
    cells_per_sample, kind, count, strategy = KINDS[name]
    rng, n = np.random.default_rng(ord(name)), side**2 // cells_per_sample
    target = xck.grid((0, 0, side, side), 1)
    cells = {"y": target.y, "x": target.x}
    secondaries = [
        scattered(rng, 4 * n, side, f"secondary{i}")
        if kind == "points"
        else xr.DataArray(rng.normal(size=(side, side)), cells, ("y", "x"), f"secondary{i}")
        for i in range(count)
    ]
    model = xck.Model(list(zip(STRUCTURES, sills_for(count), strict=True)))
    search = xck.Search(strategy, NEIGHBORS)
    return Workload(scattered(rng, n, side, "primary"), secondaries, target, model, search)


def drill_holes(side: int) -> Workload:
    """200 leaning holes of 50 composites, a grid of `side` × `side` × 50, and no search named."""
    rng = np.random.default_rng(0)
    collars, leans = rng.uniform(0, 5000, (2, 200, 1)), rng.normal(0, 0.15, (2, 200, 1))
    depth = np.tile(np.arange(5.0, 500, 10), (200, 1))
    coords = dict(zip("xyz", (*(collars + leans * depth), depth), strict=True))
    places = xr.Dataset(coords={axis: ("sample", along.ravel()) for axis, along in coords.items()})
    shapes = xck.Exponential((900, 600, 150), angles=(60, 0, 0)), xck.Spherical((2000, 2000, 500))
    model = xck.Model([(xck.Nugget(), 0.2), (shapes[0], 0.4), (shapes[1], 0.4)])
    grades = field(model, places, 0).rename("grade")
    target = xck.grid((0, 0, 0, 5000, 5000, 500), (5000 / side, 5000 / side, 10))
    return Workload(grades, [], target, model, xck.Search())


def landscape(side: int) -> tuple[xr.DataArray, dict[str, xr.DataArray], xr.DataArray]:
    """Give 2,000 noisy samples, ten covariates of which four matter, and the true map."""
    cells, rng = xck.grid((0, 0, side, side), 1), np.random.default_rng(0)
    shapes = xck.Matern(side / 3, nu=1.5), xck.Matern(side / 15, nu=1), xck.Exponential(side / 8)
    *layers, rest = (field(xck.Model([(shapes[i % 3], 1.0)]), cells, i) for i in range(11))
    truth = np.sin(2 * layers[0]) + (layers[1] > 0) + layers[2] * layers[3] / 2 + rest / 2
    samples = scattered(rng, 2000, side, "value")
    samples = 0.3 * samples + truth.sel(x=samples.x, y=samples.y, method="nearest").values
    return samples, {f"layer{i}": layer for i, layer in enumerate(layers)}, truth


def field(model: xck.Model, target: xr.Dataset, seed: int) -> xr.DataArray:
    return xck.random_field(model, target, seed=seed).squeeze(drop=True).compute()
