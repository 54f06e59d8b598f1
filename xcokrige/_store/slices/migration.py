"""Preparing for growth a store of format 1, or one that holds a single slice without its axis."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xcokrige._store.resume.digest import digest
from xcokrige._store.slices.journal import commit
from xcokrige._store.storage.location import Location
from xcokrige._store.tiling import Tiling
from xcokrige._store.waves import Waves
from xcokrige._store.zarr.damage import label_keys
from xcokrige._store.zarr.layout import EmptyStore
from xcokrige._store.zarr.ledger import attributes
from xcokrige._store.zarr.markers import StoredTile, places, stamp_of
from xcokrige._store.zarr.metadata import own_group
from xcokrige._store.zarr.record import FORMAT_VERSION, RECORD, Damaged, Growth, Record, crc
from xcokrige._store.zarr.tiles import Runner, portions


def migrate(run: Runner, record: Record) -> Record:
    """Put checksums into the markers, whose content format 1 ignores, and then write the record."""
    location, stamp = run.location, stamp_of(record.job)
    run.each("Migrating", reseal, (StoredTile.at(record, place, stamp) for place in places(record)))
    labels = location.get_all(label_keys(record))
    sums = {key: crc(data) for key, data in labels.items() if data is not None}
    new = replace(record, format_version=FORMAT_VERSION, stamp=stamp, checksums=sums)
    own = own_group(record.zarr_format, FORMAT_VERSION)
    del own[RECORD[record.zarr_format]]
    location.put(own)
    location.put(new.objects())
    return new


def reseal(location: Location, tile: StoredTile) -> None:
    """Give a tile a marker with checksums, as a task."""
    chunks, faults = replace(tile, stamp=None).read(location)
    if faults:
        raise Damaged(
            f"{location.name} is damaged: {faults[0]}. To mend it, run the job that began it "
            "again with resume=True (--resume)."
        )
    location.put({tile.marker: tile.seal(chunks)})


def unfold(run: Runner, old: Record, stored: xr.Dataset, dim: str) -> Record:
    """Write a store's one slice again as `stored` has it: with its scalar label as a dimension."""
    tiling = Tiling.of(stored, regular=True)
    empty = EmptyStore(tiling, old.zarr_format, dim)
    new = empty.record(old.job, digest((old.stamp, dim)))
    new = replace(new, growth=Growth(1, attributes(stored)), writer=run.location.ticket.decode())
    wanted = [replace(p, tile=p.tile.aside()) for p in portions(tiling, new, np.arange(1), {})]
    run = replace(run, waves=Waves(tiling.graph, tiling.all_keys()))
    run.write(tiling, new, empty.objects, wanted, 0)
    moves = {key: place for portion in wanted for key, place in portion.tile.staged.items()}
    chunks = [key for place in places(old) for key in old.chunks(place).values()]
    same = {key for key, checksum in new.checksums.items() if old.checksums.get(key) == checksum}
    objects = {key: data for key, data in empty.for_store(run.location).items() if key not in same}
    return commit(run, old, new, {}, objects, moves, chunks)
