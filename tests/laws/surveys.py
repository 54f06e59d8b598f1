"""Surveys that make tiles, halos and ties hard to get right."""

from dataclasses import dataclass, replace
from unittest import mock

import numpy as np
import xarray as xr

import xcokrige as xck
from tests import cases
from xcokrige._graph import inputs

MOVING = [strategy for strategy in cases.SEARCHES if strategy != "unique"]


def buckets_of(sites):
    """A tile gets whole buckets of samples, and the spare ones would hide too small a halo."""
    return mock.patch.object(inputs, "_BUCKET", sites)


@dataclass(frozen=True)
class Survey:
    """A primary, a raster and a point secondary. `scale` is the unit of their distances."""

    primary: xr.DataArray
    raster: xr.DataArray
    other: xr.DataArray
    target: xr.DataArray
    scale: float = 1.0

    changed = replace

    @property
    def variables(self):
        return [self.primary, self.raster, self.other]

    @property
    def model(self):
        return cases.lmc(3, scale=self.scale)

    def cokrige(self, search, method="standardized", **options):
        options = {"target": self.target, "model": self.model, "diagnostics": True} | options
        return self.primary.cokrige(self.variables[1:], search=search, method=method, **options)

    def search(self, strategy, shape="nearest"):
        options = {
            "nearest": {},
            "ellipse": {"radius": (30 * self.scale, 8 * self.scale), "angles": 45},
            "sectors": {"radius": 25 * self.scale, "sectors": 8},
        }
        return xck.Search(strategy, None if strategy == "unique" else 7, **options[shape])


def _survey(rng, coords, raster_axes, target_axes, scale=1.0):
    """A third of the places carry only the primary, a third both point variables."""
    coords, third = rng.permutation(coords), len(coords) // 3
    primary = cases.points(coords[: 2 * third], rng.normal(5, 1, 2 * third), "a")
    other = cases.points(coords[third:], rng.normal(1, 2, len(coords) - third), "c")
    raster = cases.raster(rng, raster_axes, "b", holes=0.1)
    rows, columns = raster.shape
    raster[rows // 2 : rows * 9 // 10, columns // 8 : columns // 2] = np.nan
    return Survey(primary, raster, other, cases.raster(rng, target_axes, "target"), scale)


def clustered(n=9000):
    """Tight clusters with empty land between, and targets beyond them. The raster is fine."""
    rng = np.random.default_rng(1)
    centres, spreads = rng.uniform(20, 380, (9, 2)), np.geomspace(0.5, 25, 9)
    which = rng.integers(0, 9, n)
    coords = centres[which] + spreads[which, None] * rng.normal(size=(n, 2))
    targets = [np.linspace(-60, 450, 21), np.linspace(-20, 420, 18)]
    return _survey(rng, coords, [np.arange(1, 400, 2.0)] * 2, targets)


def coarse(n=9000):
    """Hundreds of samples in each raster cell, so a node's own sample is seldom a neighbour."""
    rng = np.random.default_rng(2)
    targets = [np.linspace(0, 400, 21), np.linspace(0, 400, 17)]
    return _survey(rng, rng.uniform(0, 400, (n, 2)), [np.arange(25, 400, 50.0)] * 2, targets)


def gridded(n=6000, step=1.0, origin=(0, 0)):
    """Samples and targets on the raster's nodes, edges and corners: ties everywhere."""
    rng = np.random.default_rng(3)
    side = int(np.sqrt(n * 2))
    coords = np.column_stack(np.divmod(rng.choice(side**2, n, replace=False), side))
    axes = [o + step * np.arange(0, side, 2) for o in origin]
    targets = [o + step * np.arange(-2, side + 3, max(side // 32 * 2 - 1, 1)) for o in origin]
    return _survey(rng, origin + step * coords, axes, targets, step)


def utm(n=6000):
    """The gridded survey at 0.1 m, where the ties hold on paper only."""
    return gridded(n, 0.1, (612_345.7, 5_812_345.3))
