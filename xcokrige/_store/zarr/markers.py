"""A tile's marker names the job that wrote it, and holds the checksums of its chunks."""

import json
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product

from xcokrige._errors import CokrigeError
from xcokrige._store.resume.digest import digest
from xcokrige._store.resume.identity import UNIDENTIFIED, Identity
from xcokrige._store.storage.location import Location
from xcokrige._store.zarr.record import MARKERS, READY, STAGED, Place, Record, crc

RANDOM = "random-"


def stamp_of(job: Identity) -> str:
    """Name a job in short. One that cannot be identified is like no other."""
    return RANDOM + uuid.uuid4().hex if UNIDENTIFIED in job else digest(job)


@dataclass(frozen=True)
class StoredTile:
    """The objects of one tile. Format 1 has no stamp, and no checksums."""

    marker: str
    chunks: dict[str, str]
    """The key of each map's chunk."""
    stamp: str | None
    staged: dict[str, str] = field(default_factory=dict)
    """Where these keys are kept while they wait to replace others."""

    @classmethod
    def at(cls, record: Record, place: Place, stamp: str | None) -> "StoredTile":
        """Look up a tile."""
        return cls(record.marker(place), record.chunks(place), stamp)

    def aside(self) -> "StoredTile":
        """Give the tile a place to wait in, where it disturbs no reader."""
        keys, number = [self.marker, *self.chunks.values()], self.marker.rpartition("/")[2]
        return replace(
            self, staged={key: f"{STAGED}/{self.stamp}-{number}-{n}" for n, key in enumerate(keys)}
        )

    def where(self, key: str) -> str:
        """Find where one of the tile's objects lies."""
        return self.staged.get(key, key)

    def seal(self, chunks: Mapping[str, bytes]) -> bytes:
        """Make the marker for these chunks."""
        if self.stamp is None:
            return b"\x01"
        sums = {key: crc(data) for key, data in sorted(chunks.items())}
        return json.dumps({"stamp": self.stamp, "checksums": sums}).encode()

    def fault(self, key: str, data: bytes | None, marker: bytes | None) -> str | None:
        """Say what is wrong with a chunk, if anything."""
        if data is None:
            return f"{key} is missing"
        if marker is None:
            return f"the marker of {key} is missing"
        if self.stamp is None:  # Blosc's header holds the length.
            return (
                None if int.from_bytes(data[12:16], "little") == len(data) > 0 else f"{key} is cut"
            )
        try:
            fields = json.loads(marker)
            stamp, expected = fields["stamp"], fields["checksums"][key]
        except (KeyError, TypeError, ValueError):
            return f"the marker of {key} has changed"
        if stamp != self.stamp:
            return f"{key} comes from another job"
        return None if crc(data) == expected else f"{key} has changed"

    def read(self, location: Location) -> tuple[dict[str, bytes], list[str]]:
        """Fetch the chunks that are sound, and say what is wrong with the others."""
        keys = [self.marker, *self.chunks.values()]
        objects = location.get_all(map(self.where, keys))
        marker, *chunks = (objects[self.where(key)] for key in keys)
        sound, faults = {}, []
        for key, data in zip(keys[1:], chunks, strict=True):
            if fault := self.fault(key, data, marker):
                faults.append(fault)
            else:
                sound[key] = data or b""
        return sound, faults


def tile_faults(location: Location, tile: StoredTile) -> list[str]:
    """Check a tile, as a task."""
    return tile.read(location)[1]


def places(record: Record) -> Iterator[dict[str, int]]:
    """List the tiles of a store."""
    for index in product(*map(range, record.counts.values())):
        yield dict(zip(record.counts, index, strict=True))


def present(location: Location, record: Record) -> set[str]:
    """Find the markers that exist, and `ready`."""
    keys = {READY, *(f"{MARKERS}/{number}" for number in range(record.tiles))}
    if not location.on_the_web:
        try:
            return keys & {f"{MARKERS}/{name}" for name in location.names(MARKERS)}
        except CokrigeError:  # One may be allowed to read but not to list.
            pass
    return {key for key, data in location.get_all(keys).items() if data is not None}


def finished_tiles(location: Location, record: Record) -> int:
    """Count the tiles that have a marker. Markers count only while the store is ready."""
    found = present(location, record)
    if READY not in found:
        return 0
    return len(found | {key for key in record.moves if key.startswith(f"{MARKERS}/")}) - 1
