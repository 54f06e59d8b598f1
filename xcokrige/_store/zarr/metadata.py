"""Zarr's own metadata of a store: fetching it, holding it to the record, and changing it."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from xcokrige._store.storage.fences import GROUP
from xcokrige._store.storage.location import Location
from xcokrige._store.tiling import is_name
from xcokrige._store.zarr.record import DATES, MAP, METADATA, ROOT, Damaged, Record, Shape


def remedy(record: Record, *, in_tile: bool = False) -> str:
    """Say how to mend damage to a tile, or to anything else."""
    if record.growth is None:
        return "run the job again with resume=True (--resume)"
    if in_tile:
        return "write the slices that `xcokrige status --verify` names again, with revise=True"
    return "restore it from a copy, or write the store again"


def is_metadata(key: str) -> bool:
    """Tell Zarr's metadata from chunks."""
    return key.rpartition("/")[2] in (*ROOT[3], *ROOT[2], *METADATA[2])


def read_metadata(location: Location, record: Record) -> tuple[Record, dict[str, bytes]]:
    """Fetch the metadata of the root and all arrays. A record of format 1 gets its shapes."""
    version, waiting, mend = record.zarr_format, record.waiting, f"To mend it, {remedy(record)}."

    def fetch(keys: list[str]) -> dict[str, bytes]:
        found = location.get_all(key for key in keys if key not in waiting) | waiting
        return {key: data for key in keys if (data := found[key]) is not None}

    def of(names: Any) -> list[str]:
        return [f"{name}/{key}" for name in names for key in METADATA[version]]

    objects = fetch([*ROOT[version], *of(record.arrays)])
    lost = [name for name in record.arrays if not set(of([name])) <= set(objects)]
    if lost := lost or [key for key in ROOT[version][:2] if key not in objects]:
        raise Damaged(f"{location.name} is damaged: it has lost {', '.join(lost)}. {mend}")
    try:
        for data in objects.values():
            json.loads(data)
        shapes = {name: _shape(name, objects, record) for name in record.arrays}
        added = {key.partition("/")[0] for key in _consolidated(objects)[2]}
    except (AttributeError, KeyError, TypeError, ValueError):
        raise Damaged(f"{location.name} is damaged: its metadata cannot be read. {mend}") from None
    if changed := [name for name, shape in record.shapes.items() if shape != shapes[name]]:
        raise Damaged(
            f"{location.name} is damaged: the shape or type of {', '.join(changed)} is not what "
            f"xcokrige wrote. {mend}"
        )
    if record.format_version == 1 and not location.on_the_web:
        added |= location.names()
    # A user may have added variables with xarray.
    objects |= fetch(of(sorted(filter(is_name, added - set(record.arrays)))))
    return replace(record, shapes=shapes), objects


def _shape(name: str, objects: Mapping[str, bytes], record: Record) -> Shape:
    if record.shapes:
        return Shape.of(name, objects, record.shapes[name].role)
    shape = Shape.of(name, objects, DATES)
    is_map = f", {name}({', '.join(shape.dims)}) " in f", {record.job['variables']}"
    return replace(shape, role=MAP) if is_map else shape


def _consolidated(objects: Mapping[str, bytes]) -> tuple[str, dict[str, Any], dict[str, Any]]:
    """Parse the consolidated metadata: its key, all its fields, and the table of nodes in them."""
    if "zarr.json" in objects:
        root = json.loads(objects["zarr.json"])
        return "zarr.json", root, (root.get("consolidated_metadata") or {}).get("metadata", {})
    root = json.loads(objects.get(".zmetadata", b"{}"))
    return ".zmetadata", root, root.get("metadata", {})


def reconsolidated(objects: Mapping[str, bytes], changes: Mapping[str, bytes]) -> dict[str, bytes]:
    """Give the consolidated metadata of a store with these objects, once `changes` are made."""
    key, root, nodes = _consolidated({**objects, **changes})
    if not nodes:
        return {}
    for name, data in changes.items():
        if is_metadata(name) and name != key:
            nodes[name.removesuffix("/zarr.json")] = json.loads(data)
    return {key: json.dumps(root, indent=2).encode()}


def without_attribute(objects: Mapping[str, bytes], path: str) -> dict[str, bytes]:
    """Take an attribute out of the root's metadata, or with `variable/name` out of a variable's."""
    folder, slash, name = path.rpartition("/")
    for key in (f"{folder}{slash}zarr.json", f"{folder}{slash}.zattrs"):
        if key in objects:
            fields = json.loads(objects[key])
            attrs = fields.get("attributes", {}) if key.endswith("zarr.json") else fields
            if name in attrs:
                del attrs[name]
                return {key: json.dumps(fields, indent=2).encode()}
    return {}


def own_group(zarr_format: int, format_version: int) -> dict[str, bytes]:
    """Make our subgroup, without its record. Zarr does not look into `tiles`, an empty array."""
    attrs = {"format_version": format_version}
    nodes: dict[str, Any] = {
        ".zgroup": {"zarr_format": 2},
        ".zattrs": attrs,
        # GDAL 3.9 refuses a store with a length of 0. With two axes, no marker is named as a chunk.
        "tiles/.zattrs": {"_ARRAY_DIMENSIONS": ["tile", "unused"]},
        "tiles/.zarray": {"zarr_format": 2, "shape": [1, 1], "chunks": [1, 1], "dtype": "|u1"}
        | {"compressor": None, "filters": None, "fill_value": 0, "order": "C"},
    }
    if zarr_format == 3:
        nodes = {
            "zarr.json": {"zarr_format": 3, "node_type": "group", "attributes": attrs},
            "tiles/zarr.json": {"zarr_format": 3, "node_type": "array", "shape": [0]}
            | {"data_type": "uint8", "fill_value": 0, "codecs": [{"name": "bytes"}]}
            | {"chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [1]}}}
            | {"chunk_key_encoding": {"name": "default"}, "dimension_names": ["tile"]},
        }
    return {f"{GROUP}/{key}": json.dumps(node).encode() for key, node in nodes.items()}
