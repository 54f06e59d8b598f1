"""Writing slices where no reader looks, and working out the record that takes them in."""

import json
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xcokrige._store.slices import journal
from xcokrige._store.slices.matching import aligned_chunks
from xcokrige._store.tiling import Tiling
from xcokrige._store.zarr.ledger import Ledger, attributes
from xcokrige._store.zarr.markers import StoredTile
from xcokrige._store.zarr.record import Growth, Record, crc
from xcokrige._store.zarr.tiles import Portion, Runner, portions


def take_in(
    run: Runner,
    tiling: Tiling,
    record: Record,
    metadata: dict[str, bytes],
    stored: xr.Dataset,
    positions: np.ndarray,
    stamp: str,
) -> None:
    """Write a result's slices at `positions`, and commit them. `stored` is the store as it is."""
    dim, growth, dataset = record.along, record.growth, tiling.dataset
    assert dim is not None
    assert growth is not None
    ledger, attrs = Ledger(run.location, record), attributes(dataset)
    labels = stored[dim].to_index()
    rows = np.unique(positions // record.extents[dim][1]).tolist()
    before = ledger.row_stamps(dim, rows)
    for position, label in zip(positions.tolist(), dataset[dim].to_index(), strict=True):
        known = ledger.get(position) or {"stamp": record.stamp, "attrs": growth.attrs}
        if position >= len(labels) or (known["stamp"], known["attrs"]) != (stamp, attrs):
            ledger.enter(position, {"stamp": stamp, "label": str(label), "attrs": attrs})
    small = {
        name: journal.with_labels(stored.variables[name], dataset.variables[name], dim, positions)
        for name, shape in record.shapes.items()
        if dim in shape.dims and name not in record.maps
    }
    new, objects = journal.grown_arrays(run.location, record, metadata, small, small[dim].size)
    pages = ledger.objects()
    new = replace(
        new,
        checksums=new.checksums | {key: crc(page) for key, page in pages.items()},
        growth=_grown(growth, attrs, stamp, labels, pd.Index(small[dim].values)),
    )
    wanted = portions(tiling, new, positions, ledger.row_stamps(dim, rows))
    moves = _write(run, tiling, record, new, metadata, wanted, positions, before)
    journal.commit(run, record, new, metadata, objects | pages, moves)


def tiled_like(
    record: Record, dataset: xr.Dataset, dim: str, positions: np.ndarray, most: int
) -> Tiling:
    """Cut a result like a store, with about `most` slices in a tile."""
    chunks: dict[Hashable, tuple[int, ...]] = {
        other: (chunk,) * (size // chunk) + (size % chunk,) * bool(size % chunk)
        for other, (size, chunk) in record.extents.items()
    }
    chunks[dim] = aligned_chunks(positions, record.extents[dim][1], most)
    for name, variable in dataset.variables.items():  # A coordinate is a map if it is lazy.
        if name in record.maps and name in dataset.coords and variable.chunks is None:
            variable.data = variable.chunk().data
        elif name not in record.maps:
            variable.load()
    return Tiling.of(dataset, regular=False, given=chunks)


def _grown(growth: Growth, attrs: dict, stamp: str, old: pd.Index, new: pd.Index) -> Growth:
    names = {*growth.attrs, *attrs}
    varying = {n for n in names if json.dumps(growth.attrs.get(n)) != json.dumps(attrs.get(n))}
    ordered = new.dtype.kind in "Mmiuf" and old.is_monotonic_increasing
    late = growth.late or (ordered and not new.is_monotonic_increasing)
    return replace(growth, varying=sorted({*growth.varying, *varying}), late=late, last=stamp)


def _write(
    run: Runner,
    tiling: Tiling,
    old: Record,
    new: Record,
    metadata: dict[str, bytes],
    wanted: list[Portion],
    positions: np.ndarray,
    before: dict[int, str | None],
) -> dict[str, str]:
    """Store the tiles that an earlier try has not. Return where those wait that replace others."""
    size, depth = old.extents[old.along or ""]
    left, moves, given = [], dict[str, str](), set(positions.tolist())
    placed = _already_stored(run, [portion.tile for portion in wanted])
    for portion in (portion for portion in wanted if portion.tile.marker not in placed):
        tile, live = portion.tile, range(portion.row * depth, min((portion.row + 1) * depth, size))
        if live or run.location.is_session:
            kept = None if given.issuperset(live) else replace(tile, stamp=before[portion.row])
            portion = replace(portion, tile=tile.aside(), before=kept)
            moves |= portion.tile.staged
        left.append(portion)
    ready = _already_stored(run, [portion.tile for portion in left if portion.tile.staged])
    left = [portion for portion in left if portion.tile.marker not in ready]
    run.write(tiling, new, metadata, left, len(wanted) - len(left))
    return moves


def _already_stored(run: Runner, tiles: list[StoredTile]) -> set[str]:
    markers = run.location.get_all(tile.where(tile.marker) for tile in tiles)
    stamped = [t for t in tiles if str(t.stamp).encode() in (markers[t.where(t.marker)] or b"")]
    return run.sound(stamped)
