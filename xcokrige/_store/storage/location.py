"""A path, a URL or a Zarr store as a few blocking operations on bytes, each retried."""

import asyncio
import os
import uuid
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import fsspec
from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype
from zarr.core.sync import sync  # Asynchronous file systems are bound to Zarr's event loop.
from zarr.storage import FsspecStore, LocalStore, MemoryStore

from xcokrige._errors import CokrigeError, require
from xcokrige._store.failures import Retrier, configured_patience, redact, secrets_in
from xcokrige._store.storage.addresses import address, folder_of, innermost
from xcokrige._store.storage.fences import TICKET, Fence, as_buffer, beneath, fence
from xcokrige._store.storage.icechunk import KeyedGroup, is_icechunk

T = TypeVar("T")

StoreLike: TypeAlias = str | os.PathLike[str] | Store | fsspec.FSMap

_AT_ONCE = 64


@dataclass(frozen=True, repr=False)
class Location:
    """Where a store is. `name` is fit for messages: it holds no credential.

    `put` and `delete` work only while the store has this writer's `ticket`.
    """

    store: Store
    name: str
    retry: Retrier
    ticket: bytes = b""

    def __repr__(self) -> str:
        return f"Location({self.name})"

    @classmethod
    def of(
        cls, where: StoreLike, options: Mapping[str, Any] | None = None, *, read_only: bool = False
    ) -> "Location":
        """Resolve what a user passed as `store`, without touching it."""
        is_url = isinstance(where, str) and "://" in where and not where.startswith("file://")
        if options and not is_url:
            raise CokrigeError(
                "storage_options apply only to a URL such as 's3://bucket/map.zarr', but the "
                "store is a local path or a store object; leave them out."
            )
        store: Store
        if isinstance(where, Store):
            store = where
        elif isinstance(where, fsspec.FSMap):
            store = FsspecStore.from_mapper(where, read_only=read_only)
        elif is_url:
            store = _from_url(str(where), dict(options or {}), read_only)
        elif isinstance(where, str | os.PathLike) and os.fspath(where):
            # Absolute, because a worker's working directory may be another.
            path = Path(os.path.expanduser(os.fspath(where).removeprefix("file://"))).absolute()
            if path.is_file():
                raise CokrigeError(f"{path} is a file, but a Zarr store is a folder.")
            store = LocalStore(path, read_only=read_only)
        else:
            found = "empty" if where == "" else f"a {type(where).__name__}"
            raise CokrigeError(f"store is {found}; give a path, a URL or a Zarr store object.")
        filesystem = getattr(innermost(store), "fs", None)
        secrets = tuple(secrets_in([options, getattr(filesystem, "storage_options", None)]))
        name = redact(str(where) if is_url else address(store), secrets)
        if is_icechunk(innermost(store)):
            name = "The Icechunk store"
        return cls(store, name, Retrier(f"Access to {name}", secrets, configured_patience()))

    @property
    def folder(self) -> Path | None:
        """The folder, if the store is on a local disk."""
        return folder_of(self.store)

    @property
    def is_session(self) -> bool:
        """Whether this is a session of Icechunk, whose changes nobody sees before its commit."""
        return is_icechunk(innermost(self.store))

    @property
    def in_process(self) -> bool:
        """Whether other processes could write only to a copy of the store."""
        store = innermost(self.store)
        kinds = type(store).__name__, type(getattr(store, "store", None)).__name__
        return self.is_session or isinstance(store, MemoryStore) or "MemoryStore" in kinds

    @property
    def on_the_web(self) -> bool:
        """Whether a web server has the store. Its listings, if any, are not to be trusted."""
        return self.name.startswith(("http://", "https://")) or "HTTPStore" in self.name

    @property
    def view(self) -> Store:
        """The store, as one that takes any key."""
        return beneath(self.store, self._core) if self.is_session else self.store

    def get(self, key: str) -> bytes | None:
        """Read one object; None if there is none."""
        return self.get_all([key])[key]

    def get_all(self, keys: Iterable[str]) -> dict[str, bytes | None]:
        """Read objects, many at once."""
        keys, store = list(keys), self.view
        if self.folder is not None and not self.retry(self.folder.is_dir):
            return dict.fromkeys(keys)  # Zarr would create the folder.
        found = self._each(keys, lambda key: store.get(key, default_buffer_prototype()))
        return {key: None if data is None else data.to_bytes() for key, data in found.items()}

    def put(self, objects: Mapping[str, bytes]) -> None:
        """Write objects in any order. On return, they are all stored durably."""
        if objects:
            self.check()
            store = beneath(self.store, self._fence)
            self._each(objects, lambda key: store.set(key, as_buffer(objects[key])))

    def delete(self, keys: Iterable[str]) -> None:
        """Delete exactly these objects, where they exist."""
        store = beneath(self.store, self._fence)
        self._each(keys, store.delete)

    def names(self, prefix: str = "") -> set[str]:
        """List what lies directly under `prefix`."""
        found = self._list(lambda: self.view.list_dir(prefix))
        return {name.rstrip("/") for name in found} - {""}

    def objects(self, prefix: str = "") -> set[str]:
        """List the objects at any depth under `prefix`."""
        if (folder := self.folder) is not None:  # A link counts as an object, and is not followed.
            paths = self.retry(lambda: list((folder / prefix).rglob("*")))
            files = (path for path in paths if path.is_symlink() or path.is_file())
            return {path.relative_to(folder).as_posix() for path in files}
        found = self._list(lambda: self.view.list_prefix(f"{prefix}/" if prefix else ""))
        return {key for key in found if not key.endswith("/")}

    def holder(self) -> bytes | None:
        """Read the ticket of the writer that is at work, or was when it was interrupted."""
        return self._run(self._fence.holder)

    def take(self, *, force: bool) -> "Location":
        """Become the store's one writer. With `force`, any other can change nothing further."""
        mine = replace(self, ticket=uuid.uuid4().hex.encode())
        self._run(lambda: mine._fence.claim(force))
        if not force and self.holder() != mine.ticket:
            raise CokrigeError(
                f"{self.name} already exists: another writer is creating it, or was interrupted. "
                "Wait for it, resume it (resume=True, --resume), overwrite it (overwrite=True, "
                "--overwrite), or write to another place."
            )
        return mine

    def check(self) -> None:
        """Stop if another writer has taken the store."""
        self._run(self._fence.check)

    def release(self) -> None:
        """Give up the store. A ticket that stays behind does no harm."""
        with suppress(CokrigeError):
            self._run(lambda: self._fence.delete(TICKET))

    @property
    def _core(self) -> Store:
        return KeyedGroup(innermost(self.store)) if self.is_session else innermost(self.store)

    @property
    def _fence(self) -> Fence:
        return fence(self._core, self.ticket, self.name)

    def _each(
        self, keys: Iterable[str], call: Callable[[str], Coroutine[Any, Any, T]]
    ) -> dict[str, T]:
        async def together() -> list[Any]:
            # Wait for all, so that none is still under way after a failure is reported.
            outcomes = await asyncio.gather(*map(call, batch), return_exceptions=True)
            for outcome in outcomes:
                if isinstance(outcome, BaseException):
                    raise outcome
            return outcomes

        keys, found = list(keys), dict[str, T]()
        for start in range(0, len(keys), _AT_ONCE):
            batch = keys[start : start + _AT_ONCE]
            found.update(zip(batch, self._run(together), strict=True))
        return found

    def _list(self, start: Callable[[], AsyncIterator[str]]) -> list[str]:
        async def collect() -> list[str]:
            # s3fs remembers listings, and does not see what other processes have written since.
            if (filesystem := getattr(innermost(self.store), "fs", None)) is not None:
                filesystem.invalidate_cache()
            return [name async for name in start()]

        return self._run(collect)

    def _run(self, start: Callable[[], Coroutine[Any, Any, T]]) -> T:
        return self.retry(lambda: sync(start()))


def _from_url(url: str, options: dict[str, Any], read_only: bool) -> Store:
    if url.startswith(("s3://", "s3a://")):
        require("s3fs", "s3", "An s3:// address")
    try:
        return FsspecStore.from_url(url.rstrip("/"), options, read_only=read_only)
    except (ImportError, TypeError, ValueError) as error:
        problem = f"{url} cannot be opened: {error}"
    raise CokrigeError(redact(problem, tuple(secrets_in(options))))
