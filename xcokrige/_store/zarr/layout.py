"""Format version 1 of a store: what lies where, and in which order it is made and removed.

Every step leaves a state from which a killed writer can go on. See docs/store-format.md.
"""

import json
import uuid
import warnings
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numcodecs
import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec
from zarr.storage import MemoryStore, StorePath

from xcokrige._errors import CokrigeError
from xcokrige._store.resume.identity import Identity
from xcokrige._store.tiling import Tiling
from xcokrige._store.zarr.location import Location
from xcokrige._version import __version__

FORMAT_VERSION = 1
GROUP = "_xcokrige"
MARKERS = f"{GROUP}/tiles"
READY = f"{MARKERS}/ready"
NOT_WRITTEN = 255

_RECORD = {3: f"{GROUP}/zarr.json", 2: f"{GROUP}/.zattrs"}
_ROOT = ("zarr.json", ".zgroup", ".zattrs", ".zmetadata")
_LITTER = (".partial", ".DS_Store", "Thumbs.db", ".aux.xml")


@dataclass(frozen=True)
class Record:
    """What a store says of itself."""

    zarr_format: int
    tiles: int
    arrays: list[str]
    job: Identity


def read_record(location: Location) -> Record | None:
    """Read a store's record; None if there is none. A later format is refused."""
    for zarr_format, key in _RECORD.items():
        if (raw := location.get(key)) is None:
            continue
        try:
            fields = json.loads(raw)
            fields = fields["attributes"] if zarr_format == 3 else fields
            version = fields["format_version"]
            if version == FORMAT_VERSION:
                return Record(zarr_format, int(fields["tiles"]), fields["arrays"], fields["job"])
        except (KeyError, TypeError, ValueError):
            raise CokrigeError(
                f"{location.name} is damaged: {key} is not the record that xcokrige wrote. "
                "Restore it from a copy, or delete the store yourself and write it again."
            ) from None
        raise CokrigeError(
            f"{location.name} has store format version {version}, but xcokrige {__version__} "
            f"knows only version {FORMAT_VERSION}; upgrade xcokrige."
        )
    return None


def finished_tiles(location: Location, record: Record) -> set[int]:
    """List the tiles that have a marker. Markers count only while the store is ready."""
    names = location.names(MARKERS)
    if READY.rpartition("/")[2] not in names:
        return set()
    return {int(name) for name in names if name.isdecimal() and int(name) < record.tiles}


def strangers(location: Location, record: Record | None) -> list[str]:
    """List the entries of a store's top level that xcokrige did not put there."""
    ours = {GROUP, *_ROOT, *record.arrays} if record else {GROUP}
    return sorted(name for name in location.names() - ours if not name.endswith(_LITTER))


def clear(location: Location, record: Record) -> None:
    """Delete all but the record, which keeps a half-deleted store recognisable."""
    location.delete(READY)
    for key in _ROOT:
        location.delete(key)
    for name in (MARKERS, *record.arrays):
        location.delete_tree(name)


def sweep(location: Location) -> None:
    """Remove the temporary files of local writes that a kill interrupted."""
    if location.folder is not None:
        for path in location.folder.rglob("*." + "[0-9a-f]" * 32 + ".partial"):
            path.unlink(missing_ok=True)


class EmptyStore:
    """An empty store for a result. It is built in memory, so that a refusal changes nothing."""

    def __init__(self, tiling: Tiling, zarr_format: int) -> None:
        self._tiling, self._format = tiling, zarr_format
        self._objects: dict[str, Any] = {}
        self._store = MemoryStore(self._objects)
        template, encoding = _template(tiling, zarr_format)
        try:
            template.to_zarr(
                self._store,
                compute=False,
                encoding=encoding,
                zarr_format=zarr_format,
                consolidated=False,
                safe_chunks=False,
            )
        except (NotImplementedError, TypeError, ValueError) as error:
            raise CokrigeError(f"The result cannot be stored as Zarr: {error}") from error
        self._root = zarr.open_group(self._store, mode="r+")
        self.arrays = {name: self._root[name].metadata.to_dict() for name in tiling.maps}
        """The Zarr metadata of each map."""

    def create(self, location: Location, job: Identity) -> None:
        """Lay out the store: the record first, and the sign that it is ready last."""
        record = {
            "format_version": FORMAT_VERSION,
            "tiles": self._tiling.count,
            "arrays": [
                *map(str, self._tiling.dataset.data_vars),
                *sorted(map(str, self._tiling.dataset.coords)),
            ],
            "job": job,
        }
        dimensions: dict[str, Any] = {"attributes": {"_ARRAY_DIMENSIONS": ["tile"]}}
        self._root.create_group(GROUP, attributes=record).create_array(
            "tiles",
            shape=(self._tiling.count,),
            chunks=(1,),
            dtype="uint8",
            fill_value=0,
            compressors=None,
            chunk_key_encoding={"name": "v2", "separator": "."},
            **(dimensions if self._format == 2 else {"dimension_names": ["tile"]}),
        )
        if location.store.supports_consolidated_metadata:
            with warnings.catch_warnings():  # That format 3 does not specify it yet.
                warnings.simplefilter("ignore")
                zarr.consolidate_metadata(self._store)  # It never changes, so it cannot go stale.
        objects = {key: value.to_bytes() for key, value in self._objects.items()}
        location.put({_RECORD[self._format]: objects.pop(_RECORD[self._format])})
        root = {key: objects.pop(key) for key in _ROOT if key in objects}
        location.put(self._unwritten_status())
        location.put(objects)
        location.put(root)
        location.put({READY: uuid.uuid4().hex.encode()})

    def _unwritten_status(self) -> dict[str, bytes]:
        """Spell out status 255 in format 2, where xarray would show a fill value as NaN."""
        if self._format == 3 or not _is_status(self._tiling.dataset, "status"):
            return {}
        array: Any = self._root["status"]
        first = tuple(slice(0, size) for size in array.chunks)
        (chunk,) = encode("status", self.arrays["status"], first, np.uint8(NOT_WRITTEN)).values()
        return {f"status/{'.'.join(map(str, i))}": chunk for i in np.ndindex(array.cdata_shape)}


def encode(
    name: str, metadata: dict[str, Any], region: tuple[slice, ...], block: Any
) -> dict[str, bytes]:
    """Turn a block that covers whole chunks of an array into the objects that store it."""
    objects: dict[str, Any] = {}
    path = StorePath(MemoryStore(objects), name)
    config: Any = {"write_empty_chunks": True}
    zarr.Array(zarr.AsyncArray(dict(metadata), path, config))[region] = block  # type: ignore[call-overload]
    return {key: value.to_bytes() for key, value in objects.items()}


def _is_status(dataset: xr.Dataset, name: str) -> bool:
    return name == "status" and name in dataset and dataset[name].dtype == np.uint8


def _template(tiling: Tiling, zarr_format: int) -> tuple[xr.Dataset, dict[str, dict[str, Any]]]:
    """Replace each map by one dummy chunk, and drop the encodings that inputs passed on."""
    template, encoding = tiling.dataset.copy(), {}
    template.encoding = {}
    for name, variable in list(template.variables.items()):
        if "grid_mapping" in variable.encoding:
            variable.attrs["grid_mapping"] = variable.encoding["grid_mapping"]
        variable.encoding = {}
        if name not in tiling.maps:
            if variable.dtype.kind == "U":  # Format 3 specifies only strings of variable length.
                template[name] = (variable.dims, variable.values.astype(object), variable.attrs)
            continue
        variable.data = da.empty(variable.shape, dtype=variable.dtype, chunks=-1)
        settings: dict[str, Any] = {"chunks": tuple(tiling.chunks[d][0] for d in variable.dims)}
        if zarr_format == 2:
            settings["compressors"] = (numcodecs.Blosc("zstd", 1, numcodecs.Blosc.SHUFFLE),)
        else:
            settings["compressors"] = (BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"),)
            if _is_status(template, str(name)):
                settings["fill_value"] = NOT_WRITTEN
            elif variable.dtype.kind == "f":
                settings["fill_value"] = np.nan
        encoding[str(name)] = settings
    return template, encoding
