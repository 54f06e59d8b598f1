"""What makes two results the same job, so that one may finish the other's store."""

import json
import re
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from xcokrige._core.data.variables import Raster
from xcokrige._graph.layer import JobLayer
from xcokrige._store.resume.digest import Unidentifiable, checksum, digest
from xcokrige._store.tiling import Tiling
from xcokrige._store.waves import DaskKey, Waves

Identity = dict[str, str]
Evaluate = Callable[[list[Task]], list[Any]]

UNIDENTIFIED = "unidentified"
_CHANGES = "operations on the result"
_TOKEN = re.compile(r"[0-9a-f]{16,}")


def outline(tiling: Tiling) -> Identity:
    """Describe all of a job that is known without reading a raster."""
    dataset = tiling.dataset
    labels = {
        name: (variable.dims, variable.values)
        for name, variable in dataset.variables.items()
        if name not in tiling.maps
    }
    sizes = ", ".join(f"{dim}: {dataset.sizes[dim]}" for dim in tiling.chunks)
    job = {
        "grid": f"{sizes}; coordinates {digest(labels)}",
        "tiles": ", ".join(f"{dim}: {sizes[0]}" for dim, sizes in tiling.chunks.items()),
        "variables": ", ".join(
            f"{name}({', '.join(map(str, dataset[name].dims))}) {dataset[name].dtype}"
            for name in sorted(tiling.maps)
        ),
    }
    for number, layer in enumerate(_job_layers(tiling)):
        job |= {_numbered(part, number): text for part, text in layer.identity.items()}
    return job


def fingerprint(tiling: Tiling, waves: Waves, evaluate: Evaluate) -> Identity:
    """Describe the rest: the rasters, and whatever was done to the result after the call."""
    layers = _job_layers(tiling)
    if not layers and not tiling.in_memory:
        return {UNIDENTIFIED: "it is lazy, but its graph does not come from an xcokrige job"}
    job = {}
    for number, layer in enumerate(layers):
        for name, (raster, whole) in layer.rasters.items():
            job[_numbered(f"raster {name!r}", number)] = _raster(
                raster, whole, tiling, waves, evaluate
            )
    try:
        job[_CHANGES if layers else "values"] = _lineage(tiling, waves, layers, evaluate)
    except Unidentifiable as error:
        job[UNIDENTIFIED] = f"it went through {error}, which may differ between runs"
    return job


def differences(stored: Identity, given: Identity) -> list[str]:
    """Name each part of `given` that the stored job does not share."""
    parts = [part for part in given if stored.get(part) != given[part]]
    if len(parts) > 1 and _CHANGES in parts:
        parts.remove(_CHANGES)  # It follows from the others.
    return [part + _detail(stored.get(part), given[part]) for part in parts]


def _detail(stored: str | None, given: str) -> str:
    if stored is None:
        return " (not in the store's job)"
    if (old := _settings(stored)) and (new := _settings(given)):
        changed = [name for name in old | new if old.get(name) != new.get(name)]
        stored, given = (
            ", ".join(f"{name}={side.get(name)!r}" for name in changed) for side in (old, new)
        )
    stored, given = (text.partition("; coordinates")[0] for text in (stored, given))
    if stored == given or len(stored + given) > 300 or _TOKEN.search(stored):
        return ""
    return f" (stored: {stored}; now: {given})"


def _settings(text: str) -> dict[str, Any]:
    """Read JSON of named settings, with those of the search among them; other text has none."""
    settings = json.loads(text) if text.startswith("{") else {}
    return (settings.pop("search") if isinstance(settings.get("search"), dict) else {}) | settings


def _numbered(part: str, number: int) -> str:
    return f"{part} of job {number + 1}" if number else part


def _job_layers(tiling: Tiling) -> list[JobLayer]:
    """Find the jobs behind the maps. A sum of two results has two."""
    layers = [layer for layer in tiling.graph.layers.values() if isinstance(layer, JobLayer)]
    return sorted(layers, key=lambda layer: sorted(layer.identity.items()))


def _raster(raster: Raster, whole: bool, tiling: Tiling, waves: Waves, evaluate: Evaluate) -> str:
    """Hash a raster's coordinates, and all values or those in the chunks that the maps need."""
    values = raster.values
    if values.name in tiling.graph.layers and not whole:
        starts, name = [np.cumsum((0, *sizes)) for sizes in values.chunks], uuid.uuid4().hex
        tasks = []
        for key in (k for k in waves.order if isinstance(k, tuple) and k[0] == values.name):
            origin = tuple(int(along[i]) for along, i in zip(starts, key[1:], strict=True))
            tasks.append(Task((f"fingerprint-{name}", *key[1:]), checksum, TaskRef(key), origin))
        total = sum(evaluate(tasks))
    else:  # It came from memory, or the graph does not show which chunks the job uses.
        sums = da.map_blocks(_block_checksum, values, chunks=(1,) * values.ndim, dtype=np.uint64)
        total = int(sums.sum().compute(scheduler="synchronous" if whole else None))
    return digest((raster.lattice.axes, tuple(map(int, values.shape)), total % 2**64))


def _block_checksum(block: np.ndarray, block_info: Any = None) -> np.ndarray:
    origin = tuple(start for start, _ in block_info[0]["array-location"])
    return np.full((1,) * block.ndim, checksum(block, origin), np.uint64)


def _lineage(tiling: Tiling, waves: Waves, layers: list[JobLayer], evaluate: Evaluate) -> str:
    """Hash how each block follows from the jobs' tiles: slices, arithmetic, other arrays.

    A task after a job is hashed from its function, its arguments and its inputs' hashes. Data
    that enter from elsewhere, like the condition of a `where`, are hashed by value.
    """
    blocks = [tiling.keys(tile) for tile in tiling.tiles.values()]
    outputs = [key for keys in blocks for key in keys.values()]
    owner = {key: number for number, layer in enumerate(layers) for key in layer}
    after = set(owner)
    for key in waves.order:
        if not after.isdisjoint(waves.needs[key]):
            after.add(key)
    wanted = set(outputs)
    for key in reversed(waves.order):
        if key in wanted and key in after and key not in owner:
            wanted |= waves.needs[key]

    known: dict[DaskKey, str] = {}
    outside = []
    for key in (key for key in waves.order if key in wanted):
        task = waves.tasks[key]
        if key in owner:
            name, *index = key if isinstance(key, tuple) else (key,)
            known[key] = digest((owner[key], _TOKEN.sub("", name), [str(i) for i in index]))
        elif key not in after and isinstance(task, DataNode | np.ndarray):
            known[key] = digest(task)
        elif key not in after:
            outside.append(key)
    name = f"fingerprint-{uuid.uuid4().hex}"
    tasks = [Task((name, n), digest, TaskRef(key)) for n, key in enumerate(outside)]
    known.update(zip(outside, evaluate(tasks), strict=True))
    for key in waves.order:
        if key in wanted and key not in known:
            known[key] = digest(waves.tasks[key], known)
    return digest([_by_name(keys, known) for keys in blocks])


def _by_name(keys: Mapping[str, DaskKey], known: Mapping[DaskKey, str]) -> str:
    return " ".join(f"{name}={known[keys[name]]}" for name in sorted(keys))
