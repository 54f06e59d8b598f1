"""A store without its tiles: built in memory, so that a refusal changes nothing, then laid out."""

import json
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import dask.array as da
import numcodecs
import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from xcokrige._errors import CokrigeError
from xcokrige._store.resume.identity import Identity
from xcokrige._store.storage.location import Location
from xcokrige._store.tiling import Tiling
from xcokrige._store.zarr.markers import places
from xcokrige._store.zarr.metadata import is_metadata, own_group, reconsolidated
from xcokrige._store.zarr.record import (
    DATES,
    FORMAT_VERSION,
    LABELS,
    MAP,
    METADATA,
    READY,
    RECORD,
    ROOT,
    Record,
    Shape,
    crc,
)
from xcokrige._store.zarr.tiles import encode

NOT_WRITTEN = 255
_LABELS_PER_CHUNK = 4096


class EmptyStore:
    """The metadata and the labels of a result. `along` names a dimension that is to grow."""

    def __init__(self, tiling: Tiling, zarr_format: int, along: str | None) -> None:
        self._format, dataset = zarr_format, tiling.dataset
        chunks = {dim: 1 if dim == along else sizes[0] for dim, sizes in tiling.chunks.items()}
        template, encoding = dataset.copy(), dict[Hashable, dict[str, Any]]()
        for name, variable in template.variables.items():
            if name in tiling.maps:
                variable.data = da.empty(variable.shape, dtype=variable.dtype, chunks=-1)
                encoding[name] = _map_encoding(name, variable, chunks, zarr_format)
            else:
                encoding[name] = label_encoding(variable, along)
        self.objects = as_objects(template, encoding, zarr_format, consolidated=True)
        arrays = [*map(str, dataset.data_vars), *sorted(map(str, dataset.coords))]
        roles = {name: _role(name, tiling, self.objects, zarr_format) for name in arrays}
        sums = {
            key: crc(data) for key, data in sorted(self.objects.items()) if not is_metadata(key)
        }
        tiled = list(map(str, chunks))
        self._record = Record(
            zarr_format, FORMAT_VERSION, 0, arrays, {}, tiled=tiled, checksums=sums, along=along
        ).with_shapes({name: Shape.of(name, self.objects, roles[name]) for name in arrays})
        self._unwritten = zarr_format == 2 and _is_status("status", dataset.variables.get("status"))

    def record(self, job: Identity, stamp: str | None) -> Record:
        """Make the store's record."""
        return replace(self._record, job=job, stamp=stamp)

    def for_store(self, location: Location) -> dict[str, bytes]:
        """Give all objects but the record."""
        own = own_group(self._format, FORMAT_VERSION)
        objects = self.objects | own | reconsolidated(self.objects, own)
        del objects[RECORD[self._format]]
        if location.is_session:  # Icechunk has no use for consolidated metadata.
            fields = json.loads(objects["zarr.json"]) | {"consolidated_metadata": None}
            objects["zarr.json"] = json.dumps(fields).encode()
        return objects

    def lay_out(self, location: Location, record: Record, marked: set[str]) -> None:
        """Write the record first, and the sign that the store is ready last.

        The tiles with a marker in `marked` are left as they are.
        """
        objects = self.for_store(location)
        root = {key: objects.pop(key) for key in ROOT[self._format] if key in objects}
        location.put(record.objects())
        location.put(self._unwritten_status(record, marked))
        location.put({key: data for key, data in objects.items() if is_metadata(key)})
        location.put({key: data for key, data in objects.items() if not is_metadata(key)})
        location.put(root)
        location.put({READY: location.ticket})

    def _unwritten_status(self, record: Record, marked: set[str]) -> dict[str, bytes]:
        """Spell out status 255 in format 2, where xarray would show a fill value as NaN."""
        if not self._unwritten or "status" not in record.maps:
            return {}
        block = np.full(record.shapes["status"].chunks, NOT_WRITTEN, np.uint8)
        chunk = encode(json.loads(self.objects["status/.zarray"]), block)
        tiles = (record.chunks(p) for p in places(record) if record.marker(p) not in marked)
        return {keys["status"]: chunk for keys in tiles if "status" in keys}


def as_objects(
    dataset: xr.Dataset,
    encoding: Mapping[Hashable, dict[str, Any]],
    zarr_format: int,
    *,
    consolidated: bool,
) -> dict[str, bytes]:
    """Let xarray store a Dataset in memory, without its lazy chunks or inherited encodings."""
    dataset = dataset.copy()
    dataset.encoding = {}
    for name, variable in list(dataset.variables.items()):
        if "grid_mapping" in variable.encoding:
            variable.attrs["grid_mapping"] = variable.encoding["grid_mapping"]
        variable.encoding = {}
        if variable.dtype.kind == "U":  # Format 3 specifies only strings of variable length.
            dataset[name] = (variable.dims, variable.values.astype(object), variable.attrs)
    objects: dict[str, Any] = {}
    store = MemoryStore(objects)
    try:
        dataset.to_zarr(
            store,
            compute=False,
            encoding=encoding,
            zarr_format=zarr_format,
            consolidated=False,
            safe_chunks=False,
            write_empty_chunks=True,  # So that a missing chunk is always a lost one.
        )
    except (NotImplementedError, TypeError, ValueError) as error:
        raise CokrigeError(f"The result cannot be stored as Zarr: {error}") from error
    if consolidated:
        with warnings.catch_warnings():  # That format 3 does not specify it yet.
            warnings.simplefilter("ignore")
            zarr.consolidate_metadata(store)
    return {key: value.to_bytes() for key, value in objects.items()}


def label_encoding(variable: xr.Variable, along: str | None) -> dict[str, Any]:
    """Store dates, and all that lies along a growing dimension, so that more can follow."""
    if along not in variable.dims and not (variable.dtype.kind == "M" and variable.ndim == 1):
        return {}
    grows = along if along in variable.dims else variable.dims[0]
    sizes = variable.sizes.items()
    encoding: dict[str, Any] = {
        "chunks": tuple(_LABELS_PER_CHUNK if dim == grows else size for dim, size in sizes)
    }
    if variable.size > 64 * _LABELS_PER_CHUNK and along != grows:
        return {}  # The dates of many points, which Zarr cuts into fewer chunks.
    if isinstance(variable.dtype, np.dtype) and variable.dtype.kind == "M":
        dates = variable.values
        if ((dates == dates.astype("datetime64[s]")) | np.isnat(dates)).all():
            encoding |= {"units": "seconds since 1970-01-01", "dtype": "int64"}
    return encoding


def _is_status(name: Hashable, variable: xr.Variable | None) -> bool:
    return name == "status" and variable is not None and variable.dtype == np.uint8


def _map_encoding(
    name: Hashable, variable: xr.Variable, chunks: Mapping[Hashable, int], zarr_format: int
) -> dict[str, Any]:
    encoding: dict[str, Any] = {"chunks": tuple(chunks[dim] for dim in variable.dims)}
    if zarr_format == 2:  # GDAL 3.10 knows no filter that checks.
        return encoding | {"compressors": (numcodecs.Blosc("zstd", 1, numcodecs.Blosc.SHUFFLE),)}
    encoding["compressors"] = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"), Crc32cCodec()
    if _is_status(name, variable):
        encoding["fill_value"] = NOT_WRITTEN
    elif variable.dtype.kind == "f":
        encoding["fill_value"] = np.nan
    return encoding


def _role(name: str, tiling: Tiling, objects: Mapping[str, bytes], zarr_format: int) -> str:
    if name in tiling.maps:
        return MAP
    kind = tiling.dataset.variables[name].dtype.kind
    has_calendar = b'"calendar"' in objects[f"{name}/{METADATA[zarr_format][-1]}"]
    return DATES if kind in "mM" or (kind == "O" and has_calendar) else LABELS
