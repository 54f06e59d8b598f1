"""The tasks that store a result's tiles, and running them and others with a progress bar."""

import json
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import zarr
from dask.task_spec import Task, TaskRef
from zarr.storage import MemoryStore, StorePath

from xcokrige._progress import progress_bar
from xcokrige._store.storage.fences import as_buffer
from xcokrige._store.storage.location import Location
from xcokrige._store.tiling import Tiling
from xcokrige._store.waves import DaskKey, Waves
from xcokrige._store.zarr.markers import StoredTile, tile_faults
from xcokrige._store.zarr.record import METADATA, Damaged, Record


@dataclass(frozen=True)
class Portion:
    """A stored tile, and the part of a computed tile that goes into it."""

    tile: StoredTile
    source: int
    """The number of the computed tile."""
    row: int = 0
    """The stored tile's index along the growing dimension, if there is one."""
    taken: tuple[int, ...] = ()
    """The computed tile's slices that go into it."""
    offsets: tuple[int, ...] = ()
    """Their places in the chunks."""
    before: StoredTile | None = None
    """The tile as it is now, if it has other slices that must stay."""


def portions(
    tiling: Tiling, record: Record, positions: np.ndarray | None, stamps: Mapping[int, str | None]
) -> list[Portion]:
    """Deal a result out to a store's tiles. Its slices go to `positions`, which ascend."""
    found, dim = [], record.along
    for number, index in tiling.tiles.items():
        place = dict(zip(map(str, tiling.chunks), index, strict=True))
        if dim is None or positions is None:
            found.append(Portion(StoredTile.at(record, place, record.stamp), number))
            continue
        start, sizes = sum(tiling.chunks[dim][: place[dim]]), tiling.chunks[dim]
        rows, offsets = np.divmod(positions[start:][: sizes[place[dim]]], record.extents[dim][1])
        for row in np.unique(rows).tolist():
            tile = StoredTile.at(record, place | {dim: row}, stamps.get(row, record.stamp))
            taken = np.flatnonzero(rows == row)
            found.append(
                Portion(tile, number, row, tuple(taken.tolist()), tuple(offsets[taken].tolist()))
            )
    return found


def encode(
    metadata: dict[str, Any], block: np.ndarray, where: Any = None, before: bytes | None = None
) -> bytes:
    """Turn a block into a chunk. It goes to `where` in the chunk `before`, or to its corner."""
    if metadata["zarr_format"] == 3:
        shape = metadata["chunk_grid"]["configuration"]["chunk_shape"]
    else:
        shape = metadata["chunks"]
    objects: dict[str, Any] = {}
    config: Any = {"write_empty_chunks": True}
    path = StorePath(MemoryStore(objects))
    array = zarr.Array(zarr.AsyncArray(metadata | {"shape": shape}, path, config))  # type: ignore[call-overload]
    if before is not None:
        objects[array.metadata.encode_chunk_key((0,) * len(shape))] = as_buffer(before)
    array[where or tuple(map(slice, block.shape))] = block
    (chunk,) = objects.values()
    return chunk.to_bytes()


@dataclass(frozen=True, repr=False)
class _TileWriter:
    """What a worker needs to store a tile: each map's metadata, and its growing axis if any."""

    location: Location
    arrays: dict[str, dict[str, Any]]
    axes: dict[str, int]

    def chunks(self, portion: Portion, blocks: Mapping[str, np.ndarray]) -> dict[str, bytes]:
        before: dict[str, bytes] = {}
        if portion.before is not None:
            before, faults = portion.before.read(self.location)
            if faults:
                raise Damaged(
                    f"{self.location.name} is damaged: {faults[0]}, and it holds other slices "
                    "too. `xcokrige status --verify` names them; revise them together."
                )
        chunks = {}
        for name, key in portion.tile.chunks.items():
            block, axis = blocks[name], self.axes.get(name)
            if axis is None:
                chunks[key] = encode(self.arrays[name], block)
                continue
            block = block.take(portion.taken, axis)
            where: list[Any] = list(map(slice, block.shape))
            if portion.offsets != tuple(range(len(portion.offsets))):
                where[axis] = np.array(portion.offsets)
            chunks[key] = encode(self.arrays[name], block, tuple(where), before.get(key))
        return chunks


def write_tile(
    writer: _TileWriter, portions: Sequence[Portion], names: Sequence[str], *blocks: np.ndarray
) -> None:
    """Store a tile's blocks, then its status, then its marker."""
    values: dict[str, bytes] = {}
    status: dict[str, bytes] = {}
    markers: dict[str, bytes] = {}
    for portion in portions:
        tile = portion.tile
        chunks = writer.chunks(portion, dict(zip(names, blocks, strict=True)))
        for key, data in chunks.items():
            (status if key.startswith("status/") else values)[tile.where(key)] = data
        markers[tile.where(tile.marker)] = tile.seal(chunks)
    for objects in (values, status, markers):
        writer.location.put(objects)


@dataclass(frozen=True)
class Runner:
    """Runs tasks with a progress bar, and again where reading their inputs fails for a while."""

    location: Location
    waves: Waves
    progress: bool | None

    def evaluate(self, tasks: list[Task], label: str = "Fingerprinting") -> list[Any]:
        """Run tasks for their values."""
        show = self.progress if len(tasks) > 100 else False
        with progress_bar(show, label, "chunk", len(tasks)) as bar:
            return self._run(tasks, "Reading the inputs", lambda _: bar.update())

    def each(self, label: str, function: Callable[..., Any], items: Iterable[Any]) -> list[Any]:
        """Call `function(location, item)` for each item, on the workers."""
        name = f"{label.lower()}-{uuid.uuid4().hex}"
        tasks = [Task((name, n), function, self.location, item) for n, item in enumerate(items)]
        return self.evaluate(tasks, label)

    def sound(self, tiles: Sequence[StoredTile]) -> set[str]:
        """Read tiles, and list the markers of those that are as they should be."""
        faults = self.each("Checking", tile_faults, tiles)
        return {tile.marker for tile, fault in zip(tiles, faults, strict=True) if not fault}

    def write(
        self,
        tiling: Tiling,
        record: Record,
        metadata: Mapping[str, bytes],
        wanted: Sequence[Portion],
        done: int,
    ) -> None:
        """Compute and store tiles. The bar also counts those that are `done`."""
        arrays, axes = {}, {}
        for name in record.maps:
            arrays[name] = json.loads(metadata[f"{name}/{METADATA[record.zarr_format][0]}"])
            arrays[name]["attributes"] = {}
            if record.along in (dims := record.shapes[name].dims):
                axes[name] = dims.index(record.along)
        writer = _TileWriter(self.location, arrays, axes)
        groups: dict[int, list[Portion]] = {}
        for portion in wanted:
            groups.setdefault(portion.source, []).append(portion)
        tasks, label = [], f"write-{uuid.uuid4().hex}"
        for number, group in groups.items():
            keys = tiling.keys(tiling.tiles[number])
            names = tuple(name for name in keys if any(name in p.tile.chunks for p in group))
            blocks = (TaskRef(keys[name]) for name in names)
            tasks.append(Task((label, number), write_tile, writer, tuple(group), names, *blocks))
        with progress_bar(self.progress, "Writing", "tile", done + len(wanted), done) as bar:
            self._run(tasks, "Computing the tiles", lambda key: bar.update(len(groups[key[1]])))

    def _run(self, tasks: list[Task], subject: str, tell: Callable[[DaskKey], Any]) -> list[Any]:
        values: dict[DaskKey, Any] = {}

        def attempt() -> None:
            suffix = uuid.uuid4().hex[:8]  # A cluster may still hold the failure of an old key.
            keys: list[DaskKey] = [task.key for task in tasks]
            old = {(key[0] + suffix, *key[1:]): key for key in keys}

            def done(key: DaskKey, value: Any) -> None:
                values[old[key]] = value
                tell(key)

            left = (pair for pair in zip(old, tasks, strict=True) if old[pair[0]] not in values)
            self.waves.run([Task(key, task.func, *task.args) for key, task in left], done)

        replace(self.location.retry, subject=subject)(attempt, values.__len__)
        return [values[task.key] for task in tasks]
