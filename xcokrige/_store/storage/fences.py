"""Writes and deletes that take effect only while their writer holds the store's ticket.

To look at the ticket and then write is not enough, because the write may stall for any time in
between. So each kind of storage ties the write to something that a later writer will change.
"""

import asyncio
import os
import shutil
import uuid
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from zarr.abc.buffer import Buffer
from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype
from zarr.storage import FsspecStore, LocalStore, ObjectStore, WrapperStore

from xcokrige._errors import CokrigeError
from xcokrige._store.storage.addresses import folder_of

GROUP = "_xcokrige"
TICKET = f"{GROUP}/writer"

_CONFLICTS = {"PreconditionFailed", "ConditionalRequestConflict", "FileExistsError"}
_CONFLICTS |= {"AlreadyExistsError", "PreconditionError"}
_UNSUPPORTED = {"NotImplemented", "NotImplementedError", "NotSupportedError"}
_UNSUPPORTED |= {"ParamValidationError"}


class Ousted(CokrigeError):
    """Another writer has taken the store."""


def as_buffer(data: bytes) -> Buffer:
    """Wrap bytes as Zarr wants them."""
    return default_buffer_prototype().buffer.from_bytes(data)


class Fence(WrapperStore[Store]):
    """For storage without conditional writes: it looks at the ticket just before each change."""

    def __init__(self, store: Store, ticket: bytes, name: str) -> None:
        super().__init__(store)
        self.ticket, self.name = ticket, name

    async def holder(self) -> bytes | None:
        """Read the ticket that the store has."""
        found = await self._store.get(TICKET, default_buffer_prototype())
        return None if found is None else found.to_bytes()

    async def check(self) -> None:
        """Stop a writer that has lost the store."""
        self._require(await self.holder())

    async def claim(self, force: bool) -> None:
        """Put in our ticket: in any case, or only if there is none."""
        put = self._store.set if force else self._store.set_if_not_exists
        await put(TICKET, as_buffer(self.ticket))

    async def set(self, key: str, value: Buffer) -> None:
        await self.check()
        await self._store.set(key, value)

    async def delete(self, key: str) -> None:
        await self.check()
        if isinstance(self._store, FsspecStore):  # Zarr's way would read [1] or * as a pattern.
            with suppress(FileNotFoundError):
                await self._store.fs._rm_file(f"{self._store.path}/{key}")
        else:
            await self._store.delete(key)

    def _require(self, found: bytes | None) -> None:
        if found != self.ticket:
            raise Ousted(
                f"{self.name} no longer belongs to this writer. Either another one has taken, "
                "deleted or overwritten the store (run one at a time), or a worker does not "
                "share that disk (write to a bucket or a shared file system)."
            )


class FolderFence(Fence):
    """Each change is a rename out of, or into, a scratch folder made before the ticket is read.

    A new writer puts in its ticket and then removes all scratch folders, so a rename that comes
    later fails.
    """

    def __init__(self, store: Store, ticket: bytes, name: str, root: Path) -> None:
        super().__init__(store, ticket, name)
        self.root = root

    async def holder(self) -> bytes | None:
        return await asyncio.to_thread(self._holder)

    async def claim(self, force: bool) -> None:
        await asyncio.to_thread(self._claim, force)

    async def set(self, key: str, value: Buffer) -> None:
        def place(scratch: Path) -> None:
            with open(scratch / "new", "wb") as file:
                file.write(value.as_buffer_like())
                file.flush()
                os.fsync(file.fileno())  # Or a power cut could keep a marker and lose its tile.
            (self.root / key).parent.mkdir(parents=True, exist_ok=True)
            os.replace(scratch / "new", self.root / key)

        await asyncio.to_thread(self._change, place)

    async def delete(self, key: str) -> None:
        def remove(scratch: Path) -> None:
            if (self.root / key).is_file():
                os.replace(self.root / key, scratch / "old")
            with suppress(OSError):  # It ends at the first folder that holds anything.
                for parent in list(Path(key).parents)[:-1]:
                    (self.root / parent).rmdir()

        await asyncio.to_thread(self._change, remove)

    def _holder(self) -> bytes | None:
        try:
            return (self.root / TICKET).read_bytes()
        except FileNotFoundError:
            return None

    def _change(self, action: Callable[[Path], None]) -> None:
        for tries_left in reversed(range(20)):
            scratch = self.root / GROUP / f"{uuid.uuid4().hex}.partial"
            try:
                scratch.mkdir()
                self._require(self._holder())
                return action(scratch)
            except FileNotFoundError:  # Somebody removed the scratch folder, or an empty parent.
                self._require(self._holder())
                if not tries_left:
                    raise
            finally:
                shutil.rmtree(scratch, ignore_errors=True)

    def _claim(self, force: bool) -> None:
        (self.root / GROUP).mkdir(parents=True, exist_ok=True)
        try:
            with open(self.root / TICKET, "wb" if force else "xb") as file:
                file.write(self.ticket)
        except FileExistsError:
            return
        for scratch in list((self.root / GROUP).glob("[0-9a-f]" * 32 + ".partial")):
            shutil.rmtree(scratch, ignore_errors=True)
            with suppress(FileNotFoundError):  # Its owner may have put a file in meanwhile.
                shutil.rmtree(scratch)


class BucketFence(Fence):
    """Each change is on condition that the object is absent, or still the version that was seen
    before the ticket was read. This class speaks obstore."""

    async def claim(self, force: bool) -> None:
        if force:
            return await super().claim(force)
        await self._made(self._put(TICKET, self.ticket, None), lambda: Fence.claim(self, False))

    async def set(self, key: str, value: Buffer) -> None:
        data, version = value.to_bytes(), None
        while not await self._made(
            self._put(key, data, version), lambda: Fence.set(self, key, value), version
        ):
            version = await self._version(key)
            await self.check()

    async def _made(
        self, change: Awaitable[Any], plain: Callable[[], Awaitable[None]], version: Any = None
    ) -> bool:
        """Tell whether a change met its condition. A server that takes none gets it `plain`."""
        try:
            await change
        except Exception as error:
            answer = getattr(error.__cause__, "response", None) or {}
            kinds = {type(error).__name__, answer.get("Error", {}).get("Code")}
            if kinds & _CONFLICTS or (version and isinstance(error, FileNotFoundError)):
                return False
            if not kinds & _UNSUPPORTED:
                raise
            await plain()
        return True

    async def _put(self, key: str, data: bytes, version: str | None) -> None:
        store: Any = self._store
        await store.store.put_async(key, data, mode={"e_tag": version} if version else "create")

    async def _version(self, key: str) -> str | None:
        store: Any = self._store
        with suppress(FileNotFoundError):
            return (await store.store.head_async(key))["e_tag"]
        return None


class S3Fence(BucketFence):
    """The same through s3fs, where a delete takes a condition too."""

    async def delete(self, key: str) -> None:
        while (version := await self._version(key)) is not None:
            await self.check()
            change = self._call("delete_object", key, IfMatch=version)
            if await self._made(change, lambda: Fence.delete(self, key), version):
                return

    async def _put(self, key: str, data: bytes, version: str | None) -> None:
        condition = {"IfMatch": version} if version else {"IfNoneMatch": "*"}
        await self._call("put_object", key, Body=data, **condition)

    async def _version(self, key: str) -> str | None:
        with suppress(FileNotFoundError):
            return (await self._call("head_object", key))["ETag"]
        return None

    async def _call(self, method: str, key: str, **arguments: Any) -> Any:
        store: Any = self._store
        bucket, name, _ = store.fs.split_path(f"{store.path}/{key}")
        store.fs.invalidate_cache(f"{store.path}/{key}")
        return await store.fs._call_s3(method, Bucket=bucket, Key=name, **arguments)


def fence(store: Store, ticket: bytes, name: str) -> Fence:
    """Choose the strongest fence for a store that is no wrapper."""
    # A subclass may store things in a way of its own, so it is written through its own methods.
    if type(store) in (LocalStore, FsspecStore, ObjectStore):
        if (root := folder_of(store)) is not None:
            return FolderFence(store, ticket, name, root)
        if isinstance(store, ObjectStore):
            return BucketFence(store, ticket, name)
        if hasattr(type(getattr(store, "fs", None)), "_call_s3"):
            return S3Fence(store, ticket, name)
    return Fence(store, ticket, name)


def beneath(store: Store, core: Store) -> Store:
    """Put `core` under a user's wrappers, which then see every call and keep their own state.

    A fence above them could not stop a call that stalls inside one.
    """
    if not isinstance(store, WrapperStore):
        return core
    inner, kind = beneath(store._store, core), type(store)
    twin: Store = object.__new__(
        type(kind.__name__, (kind,), {"_store": property(lambda _: inner)})
    )
    twin.__dict__ = store.__dict__
    return twin
