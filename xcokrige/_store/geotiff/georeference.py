"""Where a result's cells lie, as the affine transform and the CRS of a GeoTIFF."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xcokrige._errors import CokrigeError
from xcokrige._inputs.coords.axes import find_horizontal, geographic_axis
from xcokrige._inputs.coords.crs import WGS84, read_crs


@dataclass(frozen=True)
class Georeference:
    """The dimensions that run east and north, and their place on the ground with north up."""

    x: Hashable
    y: Hashable
    transform: tuple[float, ...]
    crs: str | None

    @classmethod
    def of(cls, dataset: xr.Dataset) -> "Georeference":
        """Find the frame of a result, or refuse one that is no even grid."""
        pair = find_horizontal(dataset, "the result")
        if pair is None or any(dataset[name].dims != (name,) for name in pair):
            raise CokrigeError(
                f"A GeoTIFF needs a grid with the dimensions x and y, but the result has "
                f"{list(dataset.dims)}. Rename them; or, for points, use to_dataframe().to_csv()."
            )
        x, y = pair
        shapes = {str(name): set(array.dims) for name, array in dataset.items()}
        if lacking := [name for name, dims in shapes.items() if len({x, y} & dims) == 1]:
            raise CokrigeError(
                f"{', '.join(lacking)} cannot be a band without the dimensions {x} and {y}; "
                "leave it out with drop_vars."
            )
        west, _, width = _edges(dataset[x])
        _, north, height = _edges(dataset[y])
        crs = read_crs(dataset)
        if crs is None and geographic_axis(x, dataset[x].attrs) == 0:
            crs = WGS84
        return cls(x, y, (width, 0.0, west, 0.0, -height, north), crs.wkt if crs else None)

    def placeless(self, dataset: xr.Dataset) -> list[str]:
        """List the variables that have no place on the ground, such as a figure for each slice."""
        return [str(name) for name, v in dataset.items() if not {self.x, self.y} & set(v.dims)]

    def orient(self, dataset: xr.Dataset) -> xr.Dataset:
        """Put rows and columns last, from north to south and from west to east."""
        x, y = dataset[self.x].values, dataset[self.y].values
        backwards = {self.x: x[0] > x[-1], self.y: y[0] < y[-1]}
        flips = {dim: slice(None, None, -1) for dim, flip in backwards.items() if flip}
        return dataset.isel(flips).transpose(..., self.y, self.x)


def _edges(axis: xr.DataArray) -> tuple[float, float, float]:
    """Give the low and the high edge of an axis, and the size of its cells."""
    centres = axis.values.astype(np.float64)
    if len(centres) < 2:
        raise CokrigeError(
            f"The result has one cell along {axis.name}, so its size is unknown; "
            "a GeoTIFF needs at least two."
        )
    even, step = np.linspace(centres[0], centres[-1], len(centres), retstep=True)
    rounding = 2 * float(np.spacing(np.abs(axis.values).max())) if axis.dtype.kind == "f" else 0.0
    if not step or not np.abs(centres - even).max() <= 1e-3 * abs(step) + rounding:
        steps = np.diff(centres)
        raise CokrigeError(
            f"The steps along {axis.name} run from {steps.min():g} to {steps.max():g}, but a "
            "GeoTIFF needs even ones; cokrige onto xcokrige.grid(...), or write to Zarr."
        )
    size = float(abs(step))
    return float(centres.min()) - size / 2, float(centres.max()) + size / 2, size
