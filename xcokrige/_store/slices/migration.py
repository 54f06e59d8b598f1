"""Turning a finished store of format 1 into one of format 2, without changing a chunk."""

from dataclasses import replace

from xcokrige._store.storage.location import Location
from xcokrige._store.zarr.damage import label_keys
from xcokrige._store.zarr.markers import StoredTile, places, stamp_of
from xcokrige._store.zarr.metadata import MEND, own_group
from xcokrige._store.zarr.record import FORMAT_VERSION, RECORD, Damaged, Record, crc
from xcokrige._store.zarr.tiles import Runner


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
        raise Damaged(f"{location.name} is damaged: {faults[0]}. {MEND}")
    location.put({tile.marker: tile.seal(chunks)})
