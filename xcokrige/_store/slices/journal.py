"""Changing many objects as one: the record says first what is to be done, and then it is done."""

import base64
import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._store.storage.location import Location
from xcokrige._store.zarr.layout import as_objects, label_encoding
from xcokrige._store.zarr.metadata import is_metadata, own_group, reconsolidated, without_attribute
from xcokrige._store.zarr.record import (
    FORMAT_VERSION,
    METADATA,
    RECORD,
    ROOT,
    STAGED,
    Pending,
    Record,
    Shape,
    crc,
    owns,
)
from xcokrige._store.zarr.tiles import Runner


def grown_arrays(
    location: Location,
    record: Record,
    metadata: Mapping[str, bytes],
    labels: Mapping[str, xr.Variable],
    length: int,
) -> tuple[Record, dict[str, bytes]]:
    """Lengthen the maps, and put `labels` in place of the other arrays along the slices.

    Return the record for that, and the objects that change.
    """
    version, dim = record.zarr_format, record.along
    objects = {}
    for name, shape in record.shapes.items():
        if name in record.maps and dim in shape.dims:
            key = f"{name}/{METADATA[version][0]}"
            sizes = [
                length if d == dim else n for d, n in zip(shape.dims, shape.sizes, strict=True)
            ]
            objects[key] = json.dumps(
                json.loads(metadata[key]) | {"shape": sizes}, indent=2
            ).encode()
    for name, variable in labels.items():
        objects |= _stored_labels(name, variable, record, metadata, location.is_session)
    sums = {k: v for k, v in record.checksums.items() if k.partition("/")[0] not in labels}
    sums |= {key: crc(data) for key, data in objects.items() if not is_metadata(key)}
    every = {**metadata, **objects}
    shapes = {name: Shape.of(name, every, shape.role) for name, shape in record.shapes.items()}
    changed = {k: data for k, data in objects.items() if record.checksums.get(k) != crc(data)}
    return replace(record, checksums=sums).with_shapes(shapes), changed


def _stored_labels(
    name: str,
    variable: xr.Variable,
    record: Record,
    metadata: Mapping[str, bytes],
    fixed_keys: bool,
) -> dict[str, bytes]:
    encoding, version = label_encoding(variable, record.along), record.zarr_format
    plain = xr.Dataset({name: variable})
    objects = as_objects(plain, {name: encoding}, version, consolidated=False)
    objects = {key: data for key, data in objects.items() if key.startswith(f"{name}/")}
    if version == 2 or fixed_keys:
        return objects
    key = f"{name}/zarr.json"
    new, old = json.loads(objects.pop(key)), json.loads(metadata[key])
    separator = old["chunk_key_encoding"].get("configuration", {}).get("separator", "/")
    if _coding(new) != _coding(old):
        # Under other keys, the new chunks do not disturb a reader that has the old metadata.
        separator = "." if separator == "/" else "/"
    new["chunk_key_encoding"] = {"name": "default", "configuration": {"separator": separator}}
    chunks = {
        f"{name}/{k.removeprefix(f'{name}/').replace('/', separator)}": data
        for k, data in objects.items()
    }
    return chunks | {key: json.dumps(new, indent=2).encode()}


def _coding(fields: dict[str, Any]) -> list[Any]:
    return [fields["chunk_grid"], fields["data_type"], fields["attributes"].get("units")]


def with_labels(old: xr.Variable, new: xr.Variable, dim: str, positions: np.ndarray) -> xr.Variable:
    """Put new values into an array along the slices, which grows where they lie beyond its end."""
    axis, size = old.get_axis_num(dim), old.sizes[dim]
    order = np.arange(max(size, positions.max() + 1))
    order[positions] = size + np.arange(len(positions))
    values = np.concatenate([old.values, new.values], axis).take(order, axis)
    return xr.Variable(old.dims, values, old.attrs)


def commit(
    run: Runner,
    old: Record,
    new: Record,
    metadata: Mapping[str, bytes],
    objects: dict[str, bytes],
    moves: dict[str, str],
    outdated: Iterable[str] = (),
) -> Record:
    """Make `new` the store's record in one write, and then bring everything else in line."""
    for name in new.growth.varying if new.growth else ():
        objects = objects | without_attribute({**metadata, **objects}, name)
    # The consolidated metadata of a migrated store still describe our subgroup as in format 1.
    own = own_group(new.zarr_format, FORMAT_VERSION)
    objects = objects | reconsolidated(metadata, objects | own)
    texts = {
        key: base64.b64encode(data).decode()
        for key, data in objects.items()
        if data != metadata.get(key) and key != RECORD[new.zarr_format]
    }
    removals = sorted({*old.checksums, *outdated} - {*new.checksums, *moves})
    decided = replace(new, pending=Pending(texts, moves, removals))
    run.location.put(decided.objects())
    return conclude(run, decided)


def conclude(run: Runner, record: Record) -> Record:
    """Carry out a record's pending change, and leave no trace of it."""
    complete(run, record)
    run.location.delete(run.location.objects(STAGED))
    record = replace(record, pending=None, writer=None)
    run.location.put(record.objects())
    return record


def complete(run: Runner, record: Record) -> None:
    """Carry out a record's pending change. That may be done any number of times."""
    if record.pending is None:
        return
    location, waiting = run.location, record.waiting
    root = {key: waiting.pop(key) for key in ROOT[record.zarr_format] if key in waiting}
    arrays = {key: waiting.pop(key) for key in list(waiting) if is_metadata(key)}
    # Where an array gains a dimension, its old chunks have the names of its new folders.
    early = {key for key in record.pending.removals if not owns(record, key)}
    location.delete(sorted(early))
    if location.is_session:  # Icechunk takes no chunk beyond an array's end.
        location.put(arrays)
    run.each("Moving", move, record.moves.items())
    for objects in (waiting, {} if location.is_session else arrays, root):
        location.put(objects)
    location.delete([*sorted(set(record.pending.removals) - early), *record.moves.values()])


def move(location: Location, keys: tuple[str, str]) -> None:
    """Copy a staged object to its key, as a task. One that is gone has been copied before."""
    if (data := location.get(keys[1])) is not None:
        location.put({keys[0]: data})
