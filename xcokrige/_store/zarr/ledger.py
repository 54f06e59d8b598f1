"""The job and the attributes of each slice that was added or revised, in pages of fixed length."""

import gzip
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._store.resume.digest import digest
from xcokrige._store.storage.location import Location
from xcokrige._store.zarr.record import MARKERS, Damaged, Record, crc

_PAGE = 64

SliceEntry = dict[str, Any]
"""A slice's `stamp`, its `label` as text, and its `attrs`."""


def page_key(position: int) -> str:
    """Find the page of a slice."""
    return f"{MARKERS}/slices-{position // _PAGE}"


def attributes(dataset: xr.Dataset) -> dict[str, Any]:
    """Collect a result's attributes as JSON has them. A variable's are named `variable/name`."""
    found = dict(dataset.attrs)
    for name, array in dataset.data_vars.items():
        found |= {f"{name}/{key}": v for key, v in array.attrs.items() if key != "grid_mapping"}
    return json.loads(json.dumps(found, default=lambda value: np.asarray(value).tolist()))


class Ledger:
    """Reads the pages that are asked for, and keeps changes to them."""

    def __init__(self, location: Location, record: Record) -> None:
        self._location, self._record = location, record
        self._pages: dict[str, dict[str, SliceEntry]] = {}
        self._changed: set[str] = set()

    def load(self, positions: Iterable[int]) -> None:
        """Fetch the pages of these slices together."""
        keys = set(map(page_key, positions)) - set(self._pages)
        waiting, sums = self._record.waiting, self._record.checksums
        objects = self._location.get_all(keys & set(sums) - set(waiting)) | waiting
        for key in keys:
            data = objects.get(key) or b""
            if key in sums and crc(data) != sums[key]:
                raise Damaged(
                    f"{self._location.name} is damaged: {key}, which describes its slices, is "
                    "missing or has changed. Restore it from a copy, or write the store again."
                )
            self._pages[key] = json.loads(gzip.decompress(data)) if key in sums else {}

    def get(self, position: int) -> SliceEntry | None:
        """Look up a slice; None if it is as the store began."""
        if page_key(position) not in self._pages:
            self.load([position])
        return self._pages[page_key(position)].get(str(position))

    def enter(self, position: int, entry: SliceEntry) -> None:
        """Note a new or revised slice."""
        self.load([position])
        self._pages[page_key(position)][str(position)] = entry
        self._changed.add(page_key(position))

    def objects(self) -> dict[str, bytes]:
        """Spell the changed pages for storage."""
        return {
            key: gzip.compress(json.dumps(self._pages[key]).encode(), 1, mtime=0)
            for key in sorted(self._changed)
        }

    def stamp(self, position: int) -> str | None:
        """Name the job of a slice."""
        entry = self.get(position)
        return entry["stamp"] if entry else self._record.stamp

    def row_stamps(self, dim: str, rows: Iterable[int]) -> dict[int, str | None]:
        """Find the stamp of the markers in these rows of tiles, from the jobs of their slices."""
        depth = self._record.extents[dim][1]
        spans = {row: range(row * depth, (row + 1) * depth) for row in rows}
        self.load(position for span in spans.values() for position in span)
        stamps = {}
        for row, span in spans.items():
            entries = ((position, self.get(position)) for position in span)
            marks = [(n, entry["stamp"], entry["label"]) for n, entry in entries if entry]
            stamps[row] = digest((self._record.stamp, marks)) if marks else self._record.stamp
        return stamps

    def attrs(self, length: int, first: Mapping[str, Any]) -> list[Mapping[str, Any]]:
        """List the attributes of all slices. Those without an entry have `first`."""
        self.load(range(length))
        return [entry["attrs"] if entry else first for entry in map(self.get, range(length))]
