"""A result as maps cut into common tiles, and the labels that go with them."""

import math
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph

from xcokrige._errors import CokrigeError

TileIndex = tuple[int, ...]

_TILE_VALUES = 1 << 20


@dataclass(frozen=True, eq=False)
class Tiling:
    """`maps` names the Dask-backed variables of `dataset`; they share `chunks`.

    A tile is an index along each dimension of `chunks`. A map that lacks a dimension belongs
    to the first tile along it.
    """

    dataset: xr.Dataset
    maps: tuple[str, ...]
    chunks: Mapping[Hashable, tuple[int, ...]]
    in_memory: bool

    @classmethod
    def of(
        cls,
        result: xr.Dataset | xr.DataArray,
        *,
        regular: bool,
        given: Mapping[Hashable, tuple[int, ...]] | None = None,
    ) -> "Tiling":
        """Tile a result, as `given` or as it is chunked.

        With `regular`, only a dimension's last tile may be smaller.
        """
        dataset = as_dataset(result)
        maps = tuple(
            str(name)
            for name, variable in dataset.variables.items()
            if variable.dtype.kind in "fiub"
            and variable.ndim > 0
            and (name in dataset.data_vars or (variable.chunks and variable.ndim > 1))
        )
        if not set(maps) & set(dataset.data_vars):
            raise CokrigeError(
                "The result holds no array of numbers; give what cokrige or simulate returned."
            )
        if empty := [str(dim) for dim, size in dataset.sizes.items() if size == 0]:
            raise CokrigeError(
                f"The result is empty along {', '.join(empty)}. In sel(), a slice must run in "
                "the direction of its axis: y=slice(north, south) where y descends."
            )
        # The first lazy map leads, so that a covariate added to a result cannot change its tiles.
        variables = {name: dataset.variables[name] for name in maps}
        chunks: dict[Hashable, tuple[int, ...]] = {}
        for variable in variables.values():
            for dim, sizes in variable.chunksizes.items():
                chunks.setdefault(dim, tuple(size for size in sizes if size))
        in_memory = not chunks
        for variable in variables.values():
            guess = da.core.normalize_chunks("auto", variable.shape, _TILE_VALUES, np.dtype("u1"))
            for dim, sizes in zip(variable.dims, guess, strict=True):
                chunks.setdefault(dim, sizes)
        if regular:
            chunks = {dim: _regular(sizes) for dim, sizes in chunks.items()}
        chunks |= given or {}

        for name, variable in dataset.variables.items():
            if name not in variables:
                variable.load()
                continue
            wanted = tuple(chunks[dim] for dim in variable.dims)
            if variable.chunks is None:
                variable.data = da.from_array(variable.values, wanted, name=False)
            else:  # A peer-to-peer rechunk could not be cut into waves.
                variable.data = variable.data.rechunk(wanted, method="tasks")
        return cls(dataset, maps, chunks, in_memory)

    @property
    def shape(self) -> tuple[int, ...]:
        """Tiles along each dimension."""
        return tuple(len(sizes) for sizes in self.chunks.values())

    @property
    def count(self) -> int:
        """The number of tiles."""
        return math.prod(self.shape)

    @cached_property
    def graph(self) -> HighLevelGraph:
        """The layers behind all the maps."""
        return HighLevelGraph.merge(*(self.dataset.variables[name].data.dask for name in self.maps))

    @cached_property
    def tiles(self) -> dict[int, TileIndex]:
        """The tiles by number (row-major), listed so that those close in the list are neighbours.

        Neighbours share samples and raster chunks, so a run of them makes a small graph.
        """
        index = np.indices(self.shape).reshape(len(self.shape), -1)
        bits = [(row >> bit) & 1 for bit in range(max(self.shape).bit_length()) for row in index]
        return {int(n): tuple(index[:, n].tolist()) for n in np.lexsort(bits)}  # Z-order

    def keys(self, tile: TileIndex) -> dict[str, Any]:
        """Find the Dask key of each map's block in a tile."""
        return {
            name: (array, *(tile[axis] for axis in axes))
            for name, (array, axes) in self._arrays.items()
            if not any(index for axis, index in enumerate(tile) if axis not in axes)
        }

    def all_keys(self) -> list[Any]:
        """List the Dask keys of all blocks."""
        return [key for tile in self.tiles.values() for key in self.keys(tile).values()]

    def region(self, name: str, tile: TileIndex) -> tuple[slice, ...]:
        """Find where a map's block lies in the whole map."""
        _, axes = self._arrays[name]
        return tuple(slice(*self._edges[a][tile[a] : tile[a] + 2]) for a in axes)

    @cached_property
    def _arrays(self) -> dict[str, tuple[str, list[int]]]:
        dims, variables = list(self.chunks), self.dataset.variables
        return {
            name: (variables[name].data.name, [dims.index(dim) for dim in variables[name].dims])
            for name in self.maps
        }

    @cached_property
    def _edges(self) -> list[list[int]]:
        return [list(accumulate(sizes, initial=0)) for sizes in self.chunks.values()]


def as_dataset(result: object) -> xr.Dataset:
    """Copy a result as a Dataset, or refuse what no file can hold."""
    if isinstance(result, xr.DataArray):
        name = "values" if result.name is None else result.name
        result = result.to_dataset(name=name).assign_attrs(
            {key: value for key, value in result.attrs.items() if key == "model"}
        )
    if not isinstance(result, xr.Dataset):
        raise CokrigeError(
            f"result is a {type(result).__name__}, but must be a Dataset or a DataArray. "
            "The result comes first, then the place to write it."
        )
    for name in (*result.variables, *result.dims):
        if not is_name(name):
            raise CokrigeError(f"{name!r} cannot name an array in a file; rename it.")
    return result.copy()


def is_name(name: object) -> bool:
    """Tell a name that leads to an array's own folder, directly inside a store."""
    return (
        isinstance(name, str)
        and name not in ("", "_xcokrige", "zarr.json")
        and not re.search(r"^\.|[/\\\x00-\x1f]", name)
    )


def _regular(sizes: tuple[int, ...]) -> tuple[int, ...]:
    whole, rest = divmod(sum(sizes), max(sizes))
    return (max(sizes),) * whole + ((rest,) if rest else ())
