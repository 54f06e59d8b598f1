"""Creating a store for a result, or finishing and mending one that holds the same job.

Every step leaves a state from which a killed writer can go on. See docs/store-format.md.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xcokrige._errors import CokrigeError, warn
from xcokrige._store.failures import GaveUp
from xcokrige._store.resume.identity import UNIDENTIFIED, Identity, fingerprint, outline
from xcokrige._store.storage.fences import Ousted
from xcokrige._store.storage.location import Location
from xcokrige._store.tiling import Tiling
from xcokrige._store.waves import Waves
from xcokrige._store.zarr.damage import label_faults
from xcokrige._store.zarr.guards import check_job, check_strangers, inspect_store
from xcokrige._store.zarr.layout import EmptyStore
from xcokrige._store.zarr.markers import finished_tiles, present, stamp_of
from xcokrige._store.zarr.metadata import read_metadata
from xcokrige._store.zarr.ownership import clear, protect_inputs, sweep
from xcokrige._store.zarr.record import READY, RECORD, Damaged, Record, read_record
from xcokrige._store.zarr.tiles import Portion, Runner, portions


@dataclass(frozen=True)
class Delivery:
    """A result on its way to a store. `along` names a dimension in which that store may grow."""

    location: Location
    tiling: Tiling
    along: str | None
    zarr_format: int
    progress: bool | None

    @cached_property
    def waves(self) -> Waves:
        """The result's tasks."""
        return Waves(self.tiling.graph, self.tiling.all_keys(), local=self.tiling.in_memory)

    @cached_property
    def job(self) -> Identity:
        """The whole identity of the result, which takes a read of its rasters."""
        run = Runner(self.location, self.waves, self.progress)
        return outline(self.tiling) | fingerprint(self.tiling, self.waves, run.evaluate)

    @cached_property
    def stamp(self) -> str:
        """That identity in short."""
        return stamp_of(self.job)


def create(delivery: Delivery, record: Record | None, *, resume: bool, overwrite: bool) -> None:
    """Write a new store, in place of the one with this `record` if there is one."""
    location = delivery.location
    empty = EmptyStore(delivery.tiling, delivery.zarr_format, delivery.along)
    if record is not None:
        protect_inputs(location, delivery.waves)
    new = empty.record(delivery.job, delivery.stamp)
    if resume and UNIDENTIFIED in new.job:
        warn(f"This result can be written but not resumed: {new.job[UNIDENTIFIED]}.")
    # Fingerprints take a while, in which another writer may have come. It need not be stopped.
    now = inspect_store(location, keep=resume or delivery.along is not None, overwrite=overwrite)
    if now != record and now is not None and resume:
        return finish(delivery, now)
    if not overwrite:
        require_unchanged(location, record)
    location = location.take(force=resume or overwrite or delivery.along is not None)
    with released_if_refused(location):
        if overwrite:
            record = read_record(location)
        else:
            require_unchanged(location, record)
        if record != now or not overwrite:
            check_strangers(location, record)
    _replace(location, record, new, empty)
    _fill(delivery, location, new, empty.objects, set())


def finish(delivery: Delivery, record: Record) -> None:
    """Write what a store of the same job lacks, and what is damaged in it."""
    location = delivery.location
    if record.along != delivery.along:
        raise CokrigeError(
            f"{location.name} holds slices along {record.along!r}; to add, finish or mend some, "
            f"give append_dim={record.along!r}."
        )
    check_job(location, record.job, outline(delivery.tiling), whole=False)  # Before the wait.
    check_job(location, record.job, delivery.job, whole=True)
    ready, full, metadata = location.get(READY), record, None
    try:
        if ready is not None:
            full, metadata = read_metadata(location, record)
            metadata = None if label_faults(location, full) else metadata
    except Damaged:
        pass
    empty = None
    if metadata is None:
        empty = EmptyStore(delivery.tiling, record.zarr_format, delivery.along)
        metadata, full = empty.objects, empty.record(delivery.job, record.stamp or delivery.stamp)
    # The markers of format 1 vouch for no chunk of a layout that is made anew.
    marked = present(location, record) if full.format_version == record.format_version else set()
    tiles = [portion.tile for portion in _portions(delivery, full) if portion.tile.marker in marked]
    sound = Runner(location, delivery.waves, delivery.progress).sound(tiles)
    joins = empty is None and location.holder() == ready
    if empty is None and len(sound) == full.tiles and not joins:
        return
    # Two writers of one job may share a ticket, since they write the same tiles.
    if joins:
        require_unchanged(location, record)
    location = replace(location, ticket=ready or b"") if joins else take_over(location, record)
    if empty is not None and full.format_version != record.format_version:
        _replace(location, record, full, empty)
    elif empty is not None:
        empty.lay_out(location, full, sound)
    elif not joins:
        location.put({READY: location.ticket})
    sweep(location, full)
    _fill(delivery, location, full, metadata, sound)


def take_over(location: Location, record: Record) -> Location:
    """Become the one writer of the store that was examined."""
    require_unchanged(location, record)  # Not to stop another writer for nothing.
    location = location.take(force=True)
    require_unchanged(location, record)
    return location


def require_unchanged(location: Location, record: Record | None) -> None:
    """Stop if a store is no longer the one that was examined."""
    if read_record(location) != record:
        raise CokrigeError(
            f"{location.name} already exists, and another writer has just changed it. It was "
            "left alone; wait for that writer, and try again."
        )


@contextmanager
def released_if_refused(location: Location) -> Iterator[None]:
    """Leave no ticket behind in a store that is not written to after all."""
    try:
        yield
    except CokrigeError:
        location.release()
        raise


def _replace(location: Location, old: Record | None, new: Record, empty: EmptyStore) -> None:
    clear(location, old)
    if old is not None and old.zarr_format != new.zarr_format:
        location.delete([RECORD[old.zarr_format]])
    empty.lay_out(location, new, set())


def _portions(delivery: Delivery, record: Record) -> list[Portion]:
    positions = np.arange(record.extents[record.along][0]) if record.along else None
    return portions(delivery.tiling, record, positions, {})


def _fill(
    delivery: Delivery,
    location: Location,
    record: Record,
    metadata: dict[str, bytes],
    sound: set[str],
) -> None:
    wanted = [
        portion for portion in _portions(delivery, record) if portion.tile.marker not in sound
    ]
    run = Runner(location, delivery.waves, delivery.progress)
    try:
        run.write(delivery.tiling, record, metadata, wanted, len(sound))
        missing = record.tiles - finished_tiles(location, record)
        location.check()
        if location.get(READY) != location.ticket:  # The first release knew no other ticket.
            raise Ousted(f"Another writer has overwritten the store {location.name} meanwhile.")
    except Ousted:
        shared = location.holder() is None and location.get(READY) == location.ticket
        if shared and finished_tiles(location, record) == record.tiles:
            return require_unchanged(location, record)  # A writer of the same job was quicker.
        raise
    if missing:
        raise GaveUp(f"{missing} tiles that were written are missing from {location.name}.")
    location.release()
