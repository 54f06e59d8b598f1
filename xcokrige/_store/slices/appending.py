"""Adding and revising slices, at a cost that does not depend on the length of the store.

New tiles go beyond the store's end, where no reader looks, and tiles that replace others are
staged. One write of the record then takes them all in. See docs/store-format.md.
"""

import json
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xcokrige._errors import CokrigeError
from xcokrige._store.resume.identity import UNIDENTIFIED
from xcokrige._store.slices import journal
from xcokrige._store.slices.matching import aligned_chunks, conform, find_positions, listed
from xcokrige._store.slices.migration import migrate
from xcokrige._store.storage.location import Location
from xcokrige._store.tiling import Tiling
from xcokrige._store.waves import Waves
from xcokrige._store.zarr.checked import Checked
from xcokrige._store.zarr.guards import check_strangers
from xcokrige._store.zarr.ledger import Ledger, attributes
from xcokrige._store.zarr.markers import RANDOM, StoredTile, finished_tiles
from xcokrige._store.zarr.metadata import read_metadata
from xcokrige._store.zarr.reading import require_finished
from xcokrige._store.zarr.record import READY, STAGED, Growth, Record, crc
from xcokrige._store.zarr.tiles import Portion, Runner, portions
from xcokrige._store.zarr.whole import Delivery, create, finish, take_over


def append(delivery: Delivery, found: Record, dim: str, *, revise: bool, resume: bool) -> None:
    """Take a result's slices into the store with the record `found`."""
    location = delivery.location
    if found.growth is None and not _has_begun(delivery, found, dim, resume):
        return
    if location.get(READY) is None:
        require_finished(location, found, 0)
    record, metadata = read_metadata(location, found)
    _check_dimension(location, record, dim)
    ledger = Ledger(location, record)
    checked = Checked(location, record, metadata, ledger.row_stamps(dim, [0]), None)
    stored = location.retry(checked.dataset)
    dataset = conform(delivery.tiling.dataset, stored, dim, location.name)
    labels = stored[dim].to_index()
    positions = find_positions(dataset[dim].to_index(), labels, location.name)
    if (np.diff(positions) < 0).any():
        dataset, positions = dataset.isel({dim: np.argsort(positions)}), np.sort(positions)
    if not revise:
        _check_repeats(delivery, record, ledger, labels, positions[positions < len(labels)], resume)
    tiling = _tiled_like(record, dataset, dim, positions, delivery.tiling.chunks[dim][0])
    waves = Waves(tiling.graph, tiling.all_keys(), local=delivery.tiling.in_memory)
    stamp = delivery.stamp

    location = take_over(location, found)
    run = Runner(location, waves, delivery.progress)
    if record.format_version == 1:
        record = migrate(run, record)
    growth = record.growth or Growth(len(labels), attributes(stored), last=record.stamp or "")
    # This changes the record's version, so an earlier writer's stalled commit cannot land.
    record = replace(record, along=dim, growth=growth, writer=location.ticket.decode())
    location.put(record.objects())
    journal.complete(run, record)

    ledger, depth = Ledger(location, record), record.extents[dim][1]
    rows = np.unique(positions // depth).tolist()
    before, attrs = ledger.row_stamps(dim, rows), attributes(dataset)
    for position, label in zip(positions.tolist(), dataset[dim].to_index(), strict=True):
        known = ledger.get(position) or {"stamp": record.stamp, "attrs": growth.attrs}
        if position >= len(labels) or (known["stamp"], known["attrs"]) != (stamp, attrs):
            ledger.enter(position, {"stamp": stamp, "label": str(label), "attrs": attrs})
    small = {
        name: journal.with_labels(stored.variables[name], dataset.variables[name], dim, positions)
        for name, shape in record.shapes.items()
        if dim in shape.dims and name not in record.maps
    }
    new, objects = journal.grown_arrays(location, record, metadata, small, small[dim].size)
    new = replace(
        new,
        checksums=new.checksums | {key: crc(page) for key, page in ledger.objects().items()},
        growth=_grown(growth, attrs, stamp, labels, pd.Index(small[dim].values)),
    )
    wanted = portions(tiling, new, positions, ledger.row_stamps(dim, rows))
    moves = _write(run, tiling, record, new, metadata, wanted, positions, before)
    journal.commit(run, record, new, metadata, objects | ledger.objects(), moves)
    location.release()


def _has_begun(delivery: Delivery, record: Record, dim: str, resume: bool) -> bool:
    """Tell whether a store's first slices are whole. If they are this job's, see to them."""
    location = delivery.location
    done = finished_tiles(location, record)
    if record.along != dim:
        require_finished(location, record, done)
        return True
    unsure = done < record.tiles or resume or location.holder() is not None
    if unsure and delivery.stamp == record.stamp:
        finish(delivery, record)
        return False
    if done < record.tiles and location.holder() is not None and UNIDENTIFIED in record.job:
        # It cannot be resumed, but the same command must finish it.
        check_strangers(location, record)
        create(delivery, record, resume=False, overwrite=False)
        return False
    require_finished(location, record, done)
    return True


def _check_dimension(location: Location, record: Record, dim: str) -> None:
    if record.along not in (None, dim):
        raise CokrigeError(
            f"{location.name} grows along {record.along!r}, and cannot grow along {dim!r} too; "
            "write to another place."
        )
    if dim not in record.tiled or dim not in record.shapes:
        raise CokrigeError(
            f"{location.name} has no labelled dimension {dim!r}. Begin a store that can grow: "
            f"write(open_result(old), new, append_dim={dim!r})."
        )


def _check_repeats(
    delivery: Delivery,
    record: Record,
    ledger: Ledger,
    labels: pd.Index,
    taken: np.ndarray,
    resume: bool,
) -> None:
    """Refuse labels that the store has, unless this same job wrote them and is being finished."""
    if not len(taken):
        return
    location, last = delivery.location, record.growth.last if record.growth else None
    stamps = {ledger.stamp(position) for position in taken.tolist()}
    interrupted = stamps == {last} and (record.pending or location.holder() is not None)
    if (resume or interrupted) and stamps == {delivery.stamp}:
        return
    if (
        interrupted
        and record.pending
        and all(s.startswith(RANDOM) for s in (str(last), delivery.stamp))
    ):
        return  # Neither job can be identified, and the first never reported success.
    raise CokrigeError(
        f"{location.name} already has {labels.name} {listed(labels[taken])}"
        f"{', from another job' if resume else ''}, and was left as it is. Replace such slices "
        "with revise=True (--revise), or leave them out."
    )


def _tiled_like(
    record: Record, dataset: xr.Dataset, dim: str, positions: np.ndarray, most: int
) -> Tiling:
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
            keys, number = [tile.marker, *tile.chunks.values()], tile.marker.rpartition("/")[2]
            staged = {key: f"{STAGED}/{tile.stamp}-{number}-{n}" for n, key in enumerate(keys)}
            kept = None if given.issuperset(live) else replace(tile, stamp=before[portion.row])
            portion = replace(portion, tile=replace(tile, staged=staged), before=kept)
            moves |= staged
        left.append(portion)
    ready = _already_stored(run, [portion.tile for portion in left if portion.tile.staged])
    left = [portion for portion in left if portion.tile.marker not in ready]
    run.write(tiling, new, metadata, left, len(wanted) - len(left))
    return moves


def _already_stored(run: Runner, tiles: list[StoredTile]) -> set[str]:
    markers = run.location.get_all(tile.where(tile.marker) for tile in tiles)
    stamped = [t for t in tiles if str(t.stamp).encode() in (markers[t.where(t.marker)] or b"")]
    return run.sound(stamped)
