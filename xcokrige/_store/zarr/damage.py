"""Reading a whole store to find what is damaged."""

import numpy as np
from dask.highlevelgraph import HighLevelGraph

from xcokrige._store.storage.location import Location
from xcokrige._store.waves import Waves
from xcokrige._store.zarr.checked import label_fault
from xcokrige._store.zarr.ledger import Ledger
from xcokrige._store.zarr.markers import StoredTile, places, present, tile_faults
from xcokrige._store.zarr.metadata import read_metadata
from xcokrige._store.zarr.record import MAP, READY, Damaged, Record, chunk_key
from xcokrige._store.zarr.tiles import Runner


def label_keys(record: Record) -> list[str]:
    """List the objects that belong to no tile and are no metadata."""
    if record.format_version > 1:
        return list(record.checksums)
    return [
        chunk_key(name, index, record.zarr_format)
        for name, shape in record.shapes.items()
        if shape.role != MAP
        for index in np.ndindex(
            *(-(-n // c) for n, c in zip(shape.sizes, shape.chunks, strict=True))
        )
    ]


def label_faults(location: Location, record: Record) -> dict[str, str]:
    """Say what is wrong with each of those objects that is not as it was written."""
    objects = location.get_all(key for key in label_keys(record) if key not in record.waiting)
    faults = {key: label_fault(record, key, data) for key, data in objects.items()}
    return {key: fault for key, fault in faults.items() if fault}


def find_damage(location: Location, record: Record) -> tuple[list[str], list[int]]:
    """List the faults in all that is written, and the positions of the slices that they touch."""
    dim = record.along
    marked = present(location, record) | set(record.moves)
    if READY not in marked:
        return [], []
    try:
        record, _ = read_metadata(location, record)
        stamps = Ledger(location, record).row_stamps(dim, range(record.counts[dim])) if dim else {}
    except Damaged as error:
        return [str(error).partition("is damaged: ")[2].partition(". ")[0]], []
    rows, tiles = [], []
    for place in places(record):
        row = place.get(dim or "", 0)
        tile = StoredTile.at(record, place, stamps.get(row, record.stamp))
        if tile.marker in marked or record.growth:  # In a store that has grown, none is to come.
            rows.append(row)
            tiles.append(_as_it_lies(location, record, tile))
    run = Runner(location, Waves(HighLevelGraph({}, {}), []), None)
    found = run.each("Checking", tile_faults, tiles)
    faults = [*label_faults(location, record).values(), *(f for some in found for f in some)]
    size, depth = record.extents[dim] if dim else (0, 1)
    hit = {row for row, some in zip(rows, found, strict=True) if some}
    return faults, [position for position in range(size) if position // depth in hit]


def _as_it_lies(location: Location, record: Record, tile: StoredTile) -> StoredTile:
    """Point to the objects of a tile that an interrupted revision has not yet moved."""
    moves = {k: record.moves[k] for k in (tile.marker, *tile.chunks.values()) if k in record.moves}
    found = location.get_all(moves.values()) if moves else {}
    staged = {key: place for key, place in moves.items() if found[place] is not None}
    return StoredTile(tile.marker, tile.chunks, tile.stamp, staged)
