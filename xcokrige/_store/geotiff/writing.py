"""Writing a result as a GeoTIFF, one tile in memory at a time."""

import errno
import json
import os
import shutil
import tempfile
import uuid
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray as xr
from dask.task_spec import Task, TaskRef

from xcokrige._errors import CokrigeError, require
from xcokrige._progress import progress_bar
from xcokrige._store.failures import redact
from xcokrige._store.geotiff.georeference import Georeference
from xcokrige._store.geotiff.raw import describe, put_plane
from xcokrige._store.tiling import TileIndex, Tiling
from xcokrige._store.waves import DaskKey, Waves

_MOST_BANDS = 65535
_CACHE_BYTES = 128 << 20


def write_geotiff(
    result: xr.Dataset | xr.DataArray, path: str | os.PathLike[str], *, progress: bool | None = None
) -> None:
    """Compute a result on the active Dask scheduler, and write it as a GeoTIFF.

    Each map becomes a named band: ``estimate``, ``variance``, ``status``, and for a further
    dimension one band per label, such as ``quantiles[quantile=0.9]``. North is up, and NaN means
    no data. The file gets its name only once it is whole, and then replaces any file of that name.
    A variable that has neither x nor y becomes a tag. A CRS that a GeoTIFF's own keys cannot
    hold, such as a rotated pole, goes to GDAL's sidecar ``NAME.tif.aux.xml``, which must stay
    beside it.

    The tiles pass through this process, and the work cannot be resumed. For a long job, `write`
    to Zarr first, and export what `open_result` returns.

    Parameters
    ----------
    result : Dataset or DataArray
        Maps on an evenly spaced grid.
    path : path
        A file on a local disk, which needs room for an uncompressed copy as well.
    progress : bool, optional
        Show a progress bar. By default, only in a terminal or a notebook.

    Examples
    --------
    >>> import tempfile
    >>> import rasterio
    >>> import xarray as xr
    >>> import xcokrige as xck
    >>> places = {"x": ("sample", [5.0, 35.0]), "y": ("sample", [5.0, 25.0])}
    >>> zinc = xr.DataArray([1.0, 3.0], places, "sample", name="zinc")
    >>> model = xck.Model([(xck.Spherical(50), 1.0)])
    >>> result = zinc.cokrige(target=xck.grid((0, 0, 40, 30), 10), model=model)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     xck.write_geotiff(result, f"{folder}/zinc.tif")
    ...     with rasterio.open(f"{folder}/zinc.tif") as file:
    ...         print(file.descriptions)
    ('estimate', 'variance', 'status')
    """
    rasterio = require("rasterio", "geotiff", "Writing a GeoTIFF")
    copy = require("rasterio.shutil", "geotiff", "Writing a GeoTIFF").copy
    path = check_destination(path)
    whole = Tiling.of(result, regular=False)
    frame = Georeference.of(whole.dataset)
    lazy_coords = [name for name in whole.maps if name in whole.dataset.coords]
    small = frame.placeless(whole.dataset)
    notes = {name: json.dumps(whole.dataset[name].values.tolist(), default=str) for name in small}
    maps = whole.dataset.drop_vars([*lazy_coords, *small]).assign_attrs(notes)
    tiling = Tiling.of(frame.orient(maps), regular=False)
    names = _band_names(tiling)
    dtype = np.result_type(np.float32, *(tiling.dataset[name].dtype for name in names))
    height, width = tiling.dataset.sizes[frame.y], tiling.dataset.sizes[frame.x]
    count = sum(labels.size for labels in names.values())
    if count > _MOST_BANDS:
        raise CokrigeError(
            f"The result has {count:,} maps, but a GeoTIFF holds at most {_MOST_BANDS:,} bands; "
            "select some, or write to Zarr."
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    if (need := count * height * width * dtype.itemsize) > shutil.disk_usage(path.parent).free:
        raise OSError(errno.ENOSPC, f"Writing {path} needs at least {need / 1e9:.3g} GB of space.")

    options = {"driver": "GTiff", "tiled": True, "interleave": "band", "bigtiff": "if_safer"}
    options |= {"compress": "deflate", "predictor": 3, "zlevel": 1}
    for side, size in {"blockxsize": width, "blockysize": height}.items():
        options[side] = min(256, 16 * -(-size // 16))
    with (
        tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as folder,
        rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES, GDAL_PAM_ENABLED=True),
    ):
        # Tiles need not line up with the file's blocks, and a compressed block that is written
        # twice is stored twice. So compression comes last.
        plain, packed = Path(folder, "plain"), Path(folder, "packed")
        with plain.open("wb") as file:
            waves = Waves(tiling.graph, tiling.all_keys(), local=whole.in_memory)
            _stream(file, tiling, names, dtype, waves, progress)
        try:
            with rasterio.open(describe(plain, tiling.dataset, frame, names, dtype)) as source:
                copy(source, packed, **options)
                # GDAL reports no error that it meets while closing a file, such as a full disk.
                with rasterio.open(packed) as made:
                    sound = all(made.checksum(b) == source.checksum(b) for b in source.indexes)
        except Exception as error:  # GDAL's own errors have no public class.
            raise OSError(f"{path} could not be written ({error}); is the disk full?") from error
        if not sound:
            raise OSError(f"{path} did not read back as it was written; is the disk full?")
        with packed.open("rb+") as raw:
            os.fsync(raw.fileno())
        for suffix in (".ovr", ".aux.xml", ".msk"):  # A GIS would show these of the old map.
            Path(f"{path}{suffix}").unlink(missing_ok=True)
        if (sidecar := Path(f"{packed}.aux.xml")).exists():  # A CRS that TIFF's keys cannot hold.
            sidecar.replace(f"{path}.aux.xml")
        packed.replace(path)


def check_destination(path: str | os.PathLike[str]) -> Path:
    """Refuse a place where no GeoTIFF can be written."""
    if not isinstance(path, str | os.PathLike):
        raise CokrigeError(f"path is a {type(path).__name__}, but must name a file.")
    if "://" in str(path):
        raise CokrigeError(
            f"{redact(str(path))} is a URL, but a GeoTIFF is written to a local file; "
            "upload it afterwards, or write to Zarr."
        )
    path = Path(os.path.expanduser(path))
    if path.is_dir():
        raise CokrigeError(f"{path} is a folder; name a file, such as 'map.tif'.")
    return path


def _band_names(tiling: Tiling) -> dict[str, np.ndarray]:
    """Name the bands of each map, in an array along its dimensions other than y and x."""
    names = {}
    for name in tiling.maps:
        array = tiling.dataset[name]
        labels = [[f"{dim}={_label(v)}" for v in array[dim].values] for dim in array.dims[:-2]]
        names[name] = np.empty(array.shape[:-2], object)
        for index in np.ndindex(array.shape[:-2]):
            where = ", ".join(along[i] for along, i in zip(labels, index, strict=True))
            names[name][index] = f"{name}[{where}]" if where else name
    return names


def _label(value: Any) -> str:
    return str(np.datetime_as_string(value, "auto") if isinstance(value, np.datetime64) else value)


def fetch_tile(*blocks: np.ndarray) -> tuple[np.ndarray, ...]:
    """Bring a tile's blocks together, so that they cost one solve."""
    return blocks


def _stream(
    file: BinaryIO,
    tiling: Tiling,
    names: dict[str, np.ndarray],
    dtype: np.dtype,
    waves: Waves,
    progress: bool | None,
) -> None:
    numbers, first = {}, 0
    for name, labels in names.items():
        numbers[name] = np.arange(first, first + labels.size).reshape(labels.shape)
        first += labels.size
    height, width = tiling.dataset[tiling.maps[0]].shape[-2:]

    def done(key: DaskKey, blocks: tuple[np.ndarray, ...]) -> None:
        tile: TileIndex = tiling.tiles[key[1]]
        for name, block in zip(tiling.keys(tile), blocks, strict=True):
            *others, rows, columns = tiling.region(name, tile)
            planes = np.ascontiguousarray(block, dtype).reshape(-1, *block.shape[-2:])
            for band, plane in zip(np.ravel(numbers[name][tuple(others)]), planes, strict=True):
                put_plane(file, (height, width), (int(band), rows.start, columns.start), plane)
        bar.update()

    label = f"fetch-{uuid.uuid4().hex}"
    tasks = (
        Task((label, number), fetch_tile, *map(TaskRef, tiling.keys(tile).values()))
        for number, tile in tiling.tiles.items()
    )
    with progress_bar(progress, "Writing", "tile", tiling.count) as bar:
        waves.run(tasks, done, bulky=True)
