"""Icechunk holds only Zarr's own keys, so our other objects go in as the attributes of groups."""

import base64
import json
from collections.abc import AsyncIterator
from contextlib import suppress
from urllib.parse import quote, unquote

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store
from zarr.storage import WrapperStore

from xcokrige._store.storage.fences import GROUP, as_buffer

_NODES = f"{GROUP}/objects"


def is_icechunk(store: Store) -> bool:
    """Tell a store of Icechunk, without importing it."""
    return type(store).__module__.startswith("icechunk")


class KeyedGroup(WrapperStore[Store]):
    """An Icechunk store that takes any key under our group, and has no error for what it lacks."""

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if not await self._can_hold(key):
            return None
        found = await self._store.get(_node(key), prototype, byte_range)
        if found is None or _node(key) == key:
            return found
        return as_buffer(base64.b64decode(json.loads(found.to_bytes())["attributes"]["content"]))

    async def set(self, key: str, value: Buffer) -> None:
        if _node(key) != key:
            content = {"content": base64.b64encode(value.to_bytes()).decode()}
            group = {"zarr_format": 3, "node_type": "group", "attributes": content}
            value = as_buffer(json.dumps(group).encode())
        await self._store.set(_node(key), value)

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        if not await self._store.exists(_node(key)):
            await self.set(key, value)

    async def delete(self, key: str) -> None:
        if await self._can_hold(key):
            with suppress(KeyError):
                await self._store.delete(_node(key))

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        async for key in self._store.list():
            if key.startswith(f"{_NODES}/"):
                key = f"{GROUP}/{unquote(key.split('/')[2])}"
            if key.startswith(prefix):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        start = f"{prefix}/" if prefix else ""
        for name in {key[len(start) :].split("/")[0] async for key in self.list_prefix(start)}:
            yield name

    async def _can_hold(self, key: str) -> bool:
        if _node(key).endswith("zarr.json"):
            return True
        array, _, _ = key.partition("/")
        return key.startswith(f"{array}/c") and await self._store.exists(f"{array}/zarr.json")


def _node(key: str) -> str:
    if not key.startswith(f"{GROUP}/") or key.endswith("zarr.json"):
        return key
    return f"{_NODES}/{quote(key.removeprefix(f'{GROUP}/'), safe='')}/zarr.json"
