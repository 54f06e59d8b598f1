"""A store as its record describes it, in which every chunk is checked as it is read."""

import asyncio
import re
from collections.abc import AsyncIterator, Iterable, Mapping
from typing import Any, NoReturn

import xarray as xr
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store
from zarr.buffer import default_buffer_prototype

from xcokrige._store.resume.digest import digest
from xcokrige._store.storage.addresses import address
from xcokrige._store.storage.location import Location
from xcokrige._store.zarr.markers import StoredTile
from xcokrige._store.zarr.metadata import is_metadata, remedy
from xcokrige._store.zarr.record import DATES, MAP, Damaged, Record, crc


class Checked(Store):
    """`stamps` holds what the markers must say, for each row of tiles in a store that has grown.

    This is no `WrapperStore`, which would pass on, unchecked, any way to read that Zarr adds.
    """

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(
        self,
        location: Location,
        record: Record,
        metadata: Mapping[str, bytes],
        stamps: Mapping[int, str | None],
        ready: bytes | None,
    ) -> None:
        super().__init__(read_only=True)
        self.location, self._record, self._stamps = location, record, stamps
        self._known = {**record.waiting, **metadata}
        self._token = digest((address(location.store), ready, record.objects(), dict(metadata)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Checked) and self._token == other._token

    def __repr__(self) -> str:
        return self.location.name

    def __dask_tokenize__(self) -> str:
        return self._token

    def dataset(self) -> xr.Dataset:
        """Open the store with xarray. Numbers stay numbers, even if their units name a date."""
        record = self._record
        decode: Any = {name: False for name, shape in record.shapes.items() if shape.role != DATES}
        dataset = xr.open_zarr(
            self,
            zarr_format=record.zarr_format,
            consolidated=False,
            decode_times=decode,
            decode_timedelta=decode,
        )
        for name, variable in list(dataset.variables.items()):
            if variable.dtype.kind == "T":  # Text as in the result; NetCDF lacks NumPy's own type.
                dataset[name] = (variable.dims, variable.values.astype(object), variable.attrs)
            elif record.along in variable.dims and name not in record.maps:
                variable.load()  # The next append changes these chunks.
        # A store lists its arrays in any order, and the bands of a GeoTIFF would follow that.
        order = dict.fromkeys([*record.arrays, *sorted(map(str, dataset.variables))])
        return dataset[[name for name in order if name in dataset.variables]]

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        name, _, rest = key.partition("/")
        record, shape = self._record, self._record.shapes.get(name)
        data, fault = self._known.get(key), None
        if data is not None or is_metadata(key):
            pass
        elif shape is None:
            return await self.location.view.get(key, prototype, byte_range)
        elif shape.role == MAP:
            place = dict(zip(shape.dims, map(int, re.findall(r"\d+", rest)), strict=True))
            stamp = self._stamps[place.get(record.along, 0)] if record.along else record.stamp
            tile = StoredTile(record.marker(place), {}, stamp)
            data, marker = await asyncio.gather(self._fetch(key), self._fetch(tile.marker))
            fault = tile.fault(key, data, marker)
        elif record.format_version == 1 or key in record.checksums:
            data = await self._fetch(key)
            fault = label_fault(record, key, data)
        if fault:
            raise Damaged(
                f"{self.location.name} is damaged, or was written to after it was opened: "
                f"{fault}. Open it again. If that does not help, "
                f"{remedy(record, in_tile=name in record.maps)}."
            )
        return None if data is None else prototype.buffer.from_bytes(data)

    async def _fetch(self, key: str) -> bytes | None:
        for place in dict.fromkeys((self._record.moves.get(key, key), key)):
            if (
                found := await self.location.view.get(place, default_buffer_prototype())
            ) is not None:
                return found.to_bytes()
        return None

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await self.get(key, default_buffer_prototype()) is not None

    async def set(self, key: str, value: Buffer) -> NoReturn:
        raise NotImplementedError("This store is read-only.")

    async def delete(self, key: str) -> NoReturn:
        raise NotImplementedError("This store is read-only.")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in self._known:
            if key.startswith(prefix) and is_metadata(key) and not key.startswith("_xcokrige/"):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        start = f"{prefix.rstrip('/')}/" if prefix else ""
        for name in {key[len(start) :].split("/")[0] async for key in self.list_prefix(start)}:
            yield name

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")


def label_fault(record: Record, key: str, data: bytes | None) -> str | None:
    """Say what is wrong with an object that belongs to no tile, if anything."""
    if record.format_version > 1:
        if data is None:
            return f"{key} is missing"
        return None if crc(data) == record.checksums[key] else f"{key} has changed"
    # Format 1 leaves out a chunk that holds only the fill value, as no axis of two labels does.
    name = key.partition("/")[0]
    shape = record.shapes[name]
    is_axis = shape.dims == [name] and shape.sizes[0] > 1 and shape.sizes[0] % shape.chunks[0] != 1
    return f"{key} is missing" if data is None and is_axis else None
