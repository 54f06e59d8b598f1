"""Writing a result to Zarr tile by tile, so that no finished work is lost."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
import zarr
from dask.task_spec import Task, TaskRef
from zarr.storage import MemoryStore

from xcokrige._errors import CokrigeError, warn
from xcokrige._progress import progress_bar
from xcokrige._store.failures import GaveUp
from xcokrige._store.resume.earlier import as_begun, translated
from xcokrige._store.resume.identity import (
    UNIDENTIFIED,
    Identity,
    differences,
    fingerprint,
    outline,
)
from xcokrige._store.tiling import Tiling
from xcokrige._store.waves import DaskKey, Waves
from xcokrige._store.zarr import layout
from xcokrige._store.zarr.location import Location, StoreLike, address, innermost


def write(
    result: xr.Dataset | xr.DataArray,
    store: StoreLike,
    *,
    resume: bool = False,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    progress: bool | None = None,
    zarr_format: int = 3,
) -> None:
    """Compute a result on the active Dask scheduler, and write it to a Zarr store.

    Workers write their own tiles and mark each as finished, so an interrupted job can be
    resumed. Passing failures of storage are retried for two minutes (Dask's setting
    ``xcokrige.retry-seconds``).

    Parameters
    ----------
    result : Dataset or DataArray
        What `cokrige` or `simulate` returned, or a part of it; lazy or in memory.
    store : path, URL or Zarr store
        Where to write. Every worker must be able to reach it.
    resume : bool
        Finish an existing store of the same job. A missing store is started, and a finished
        one is left alone.
    overwrite : bool
        Replace an existing store. Only one that xcokrige wrote is ever deleted.
    storage_options : dict, optional
        Passed to fsspec for a URL. They are never stored or logged.
    progress : bool, optional
        Show a progress bar. By default, only in a terminal or a notebook.
    zarr_format : {3, 2}
        The Zarr format of a new store. GDAL 3.10 reads only format 2.

    Raises
    ------
    CokrigeError
        If the store exists and may not be touched, or holds another job. Nothing is changed.
    OSError
        If storage or the cluster keeps failing, or the disk is full. Resume afterwards.

    See Also
    --------
    open_result, write_geotiff

    Examples
    --------
    >>> import tempfile
    >>> import xarray as xr
    >>> import xcokrige as xck
    >>> places = {"x": ("sample", [5.0, 35.0]), "y": ("sample", [5.0, 25.0])}
    >>> zinc = xr.DataArray([1.0, 3.0], places, "sample", name="zinc")
    >>> model = xck.Model([(xck.Spherical(50), 1.0)])
    >>> result = zinc.cokrige(target=xck.grid((0, 0, 40, 30), 10), model=model)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     xck.write(result, f"{folder}/zinc.zarr", resume=True)
    ...     print(xck.open_result(f"{folder}/zinc.zarr").estimate.sel(x=5, y=5).values.round(6))
    1.0
    """
    if resume and overwrite:
        raise CokrigeError("resume keeps finished tiles and overwrite deletes them; choose one.")
    if zarr_format not in (2, 3):
        raise CokrigeError(f"zarr_format={zarr_format!r} is not known; use 3 or 2.")
    tiling = Tiling.of(result, regular=True)
    location = Location.of(store, storage_options)
    record = inspect_store(location, resume=resume, overwrite=overwrite)
    if record and resume:
        tiling = Tiling.of(as_begun(result, record.job), regular=True)
    empty = layout.EmptyStore(tiling, record.zarr_format if record and resume else zarr_format)
    waves = Waves(tiling.graph, tiling.all_keys(), local=tiling.in_memory)
    _check_reach(location, waves)
    run = _Run(location, tiling, waves, progress)

    job = outline(tiling)
    if record and resume:
        _check_job(location, record.job, job)  # Before the wait for the rasters.
    job |= fingerprint(tiling, waves, run.evaluate)
    # Fingerprints take a while, in which another writer may have come.
    record = inspect_store(location, resume=resume, overwrite=overwrite)
    if record and resume:
        _check_job(location, record.job, job, whole=True)
    elif resume and UNIDENTIFIED in job:
        warn(f"This result can be written but not resumed: {job[UNIDENTIFIED]}.")

    try:
        if record is None or overwrite or location.get(layout.READY) is None:
            if record is not None:
                layout.clear(location, record)
            location.delete_tree(layout.GROUP)
            empty.create(location, job)
        run.write_tiles(empty.arrays, layout.Record(zarr_format, tiling.count, [], job))
    except GaveUp as error:
        advice = "Finished tiles are kept: resume the job once the cause is gone."
        if UNIDENTIFIED in job:
            advice = "Overwrite the store once the cause is gone."
        message = f"{error.strerror or error} {advice}"
        raise (OSError(error.errno, message) if error.errno else OSError(message)) from None
    layout.sweep(location)


def inspect_store(location: Location, *, resume: bool, overwrite: bool) -> layout.Record | None:
    """Refuse a place that may not be written to. Return the record of the store that is there."""
    store = location.store
    if store.read_only or not (store.supports_deletes and store.supports_listing):
        raise CokrigeError(
            f"{location.name} is read-only, or cannot list and delete what it holds; "
            "write to a folder or a bucket."
        )
    record = layout.read_record(location)
    if record is not None and not (resume or overwrite):
        done = len(layout.finished_tiles(location, record))
        raise CokrigeError(
            f"{location.name} already exists, with {done} of its {record.tiles} tiles finished; "
            "resume it (resume=True, --resume), overwrite it (overwrite=True, --overwrite), or "
            "write to another place."
        )
    if record is None and location.name.lower().endswith((".tif", ".tiff", ".nc")):
        raise CokrigeError(
            f"{location.name} would be a Zarr store, which is a folder; name it like map.zarr. "
            "For one file, use write_geotiff or the result's to_netcdf."
        )
    if (record is None or overwrite) and (others := layout.strangers(location, record)):
        listed = ", ".join(others[:3]) + (", ..." if len(others) > 3 else "")
        what = "holds more than xcokrige wrote" if record else "is not an xcokrige store"
        raise CokrigeError(
            f"{location.name} {what} (it has {listed}), so it is left alone; "
            "move that away, or write to another place."
        )
    return record


def _check_reach(location: Location, waves: Waves) -> None:
    if waves.leaves_process and isinstance(innermost(location.store), MemoryStore):
        raise CokrigeError(
            "Workers cannot write to a store in this process's memory; "
            "use a folder or a bucket, or the threaded scheduler."
        )
    here = address(location.store)
    for key in waves.order:
        source = waves.tasks[key]
        for _ in range(12):  # xarray wraps a lazy array in several layers.
            if isinstance(source, zarr.Array | np.ndarray | Task) or source is None:
                break
            inner = (getattr(source, name, None) for name in ("value", "array", "_array"))
            source = next((found for found in inner if found is not None), None)
        if isinstance(source, zarr.Array) and address(source.store) == here:
            raise CokrigeError(
                f"The result is read from {location.name}, so writing there would destroy its "
                "input; write to another place."
            )


def _check_job(
    location: Location, stored: Identity, given: Identity, *, whole: bool = False
) -> None:
    stored = translated(stored, given)
    if reason := given.get(UNIDENTIFIED) or stored.get(UNIDENTIFIED):
        whose = "this result" if UNIDENTIFIED in given else "the result in it"
        raise CokrigeError(
            f"{location.name} cannot be resumed, because the job of {whose} cannot be "
            f"identified: {reason}. Overwrite the store, or write elsewhere."
        )
    parts = differences(stored, given)
    if whole:
        parts += [f"{part} (only in the store's job)" for part in stored if part not in given]
    if parts:
        remedy = "Resume with the inputs of before, overwrite the store, or write elsewhere."
        if stored.get("model") != given.get("model"):
            remedy += " The stored model is in the attribute 'model', for Model.from_json."
        raise CokrigeError(
            f"{location.name} holds another job, and was left as it is. What differs: "
            f"{'; '.join(parts)}. {remedy}"
        )


@dataclass(frozen=True, repr=False)
class _TileWriter:
    """What a worker needs to store a tile. `ticket` tells this store from a later one."""

    location: Location
    arrays: dict[str, dict[str, Any]]
    ticket: bytes | None

    def check(self) -> None:
        found = self.location.get(layout.READY)
        if found is None or found != self.ticket:
            raise CokrigeError(
                f"A worker does not find the store that was just made at {self.location.name}. "
                "Either it does not share that disk (write to a bucket or a shared file system), "
                "or something else has deleted or overwritten the store."
            )


def write_tile(
    writer: _TileWriter, number: int, regions: dict[str, tuple[slice, ...]], *blocks: np.ndarray
) -> None:
    """Store a tile's blocks, then its status, then its marker."""
    values: dict[str, bytes] = {}
    status: dict[str, bytes] = {}
    for (name, region), block in zip(regions.items(), blocks, strict=True):
        encoded = layout.encode(name, writer.arrays[name], region, block)
        (status if name == "status" else values).update(encoded)
    writer.check()
    for objects in (values, status, {f"{layout.MARKERS}/{number}": b"\x01"}):
        writer.location.put(objects)


@dataclass(frozen=True)
class _Run:
    """Runs tasks with a progress bar, and again where reading their inputs fails for a while."""

    location: Location
    tiling: Tiling
    waves: Waves
    progress: bool | None

    def evaluate(self, tasks: list[Task]) -> list[Any]:
        values: dict[DaskKey, Any] = {}
        show = self.progress if len(tasks) > 100 else False
        with progress_bar(show, "Fingerprinting", "chunk", len(tasks)) as bar:

            def done(key: DaskKey, value: Any) -> None:
                values[key] = value
                bar.update()

            def attempt() -> None:
                self.waves.run([task for task in tasks if task.key not in values], done)

            replace(self.location.retry, subject="Reading the inputs")(attempt, values.__len__)
        return [values[task.key] for task in tasks]

    def write_tiles(self, arrays: dict[str, dict[str, Any]], record: layout.Record) -> None:
        location, tiling = self.location, self.tiling
        writer = _TileWriter(location, arrays, location.get(layout.READY))
        finished = layout.finished_tiles(location, record)

        def task(name: str, number: int) -> Task:
            keys = tiling.keys(tiling.tiles[number])
            regions = {map_: tiling.region(map_, tiling.tiles[number]) for map_ in keys}
            blocks = map(TaskRef, keys.values())
            return Task((name, number), write_tile, writer, number, regions, *blocks)

        def done(key: DaskKey, _: None) -> None:
            finished.add(key[1])
            bar.update()

        def attempt() -> None:
            finished.update(layout.finished_tiles(location, record))
            bar.update(len(finished) - bar.n)
            name = f"write-{uuid.uuid4().hex}"
            self.waves.run([task(name, n) for n in tiling.tiles if n not in finished], done)

        with progress_bar(self.progress, "Writing", "tile", tiling.count, len(finished)) as bar:
            replace(location.retry, subject="Computing the tiles")(attempt, finished.__len__)
        writer.check()
        if missing := tiling.count - len(layout.finished_tiles(location, record)):
            raise GaveUp(f"{missing} tiles that were written are missing from {location.name}.")
