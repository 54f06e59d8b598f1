"""A path, a URL or a Zarr store as a few blocking operations on bytes, each retried."""

import asyncio
import os
import shutil
from collections.abc import AsyncIterator, Callable, Coroutine, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import fsspec
from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype
from zarr.core.sync import sync  # Asynchronous file systems are bound to Zarr's event loop.
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from xcokrige._errors import CokrigeError, require
from xcokrige._store.failures import Retrier, configured_patience, redact, secrets_in

T = TypeVar("T")

StoreLike: TypeAlias = str | os.PathLike[str] | Store | fsspec.FSMap

_AT_ONCE = 64


@dataclass(frozen=True, repr=False)
class Location:
    """Where a store is. `name` is fit for messages: it holds no credential."""

    store: Store
    name: str
    retry: Retrier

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
        return cls(store, name, Retrier(f"Access to {name}", secrets, configured_patience()))

    @property
    def folder(self) -> Path | None:
        """The folder, if the store is on a local disk."""
        store = innermost(self.store)
        return store.root if isinstance(store, LocalStore) else None

    def get(self, key: str) -> bytes | None:
        """Read one object; None if there is none."""
        if self.folder is not None and not self.retry(self.folder.is_dir):
            return None  # Zarr would create the folder.
        found = self._run(lambda: self.store.get(key, default_buffer_prototype()))
        return None if found is None else found.to_bytes()

    def put(self, objects: Mapping[str, bytes]) -> None:
        """Write objects in any order. On return, they are all stored durably."""
        wrap = default_buffer_prototype().buffer.from_bytes

        async def put_all(keys: list[str]) -> None:
            writes = (self.store.set(key, wrap(objects[key])) for key in keys)
            # Wait for all, so that none is still under way after a failure is reported.
            for outcome in await asyncio.gather(*writes, return_exceptions=True):
                if outcome is not None:
                    raise outcome

        def put_batch() -> None:
            sync(put_all(batch))
            if self.folder is not None:
                for key in batch:  # Or a power cut could keep a marker and lose its tile.
                    with open(self.folder / key, "rb+") as file:
                        os.fsync(file.fileno())

        keys = list(objects)
        for start in range(0, len(keys), _AT_ONCE):
            batch = keys[start : start + _AT_ONCE]
            self.retry(put_batch)

    def names(self, prefix: str = "") -> set[str]:
        """List what lies directly under `prefix`."""

        async def collect(listing: AsyncIterator[str]) -> set[str]:
            self._forget_listings()
            return {name.rstrip("/") async for name in listing} - {""}

        return self._run(lambda: collect(self.store.list_dir(prefix)))

    def delete(self, key: str) -> None:
        """Delete one object, if it exists."""
        self._run(lambda: self.store.delete(key))

    def delete_tree(self, name: str) -> None:
        """Delete an object, or everything under a prefix."""
        if self.folder is not None and (self.folder / name).is_dir():
            tree = self.folder / name
            self.retry(lambda: tree.unlink() if tree.is_symlink() else shutil.rmtree(tree))
            return
        if self.folder is None:
            self._forget_listings()
            self._run(lambda: self.store.delete_dir(name))
        self.delete(name)

    def _run(self, start: Callable[[], Coroutine[Any, Any, T]]) -> T:
        return self.retry(lambda: sync(start()))

    def _forget_listings(self) -> None:
        # s3fs remembers listings, and does not see what other processes have written since.
        filesystem = getattr(innermost(self.store), "fs", None)
        if filesystem is not None:
            filesystem.invalidate_cache()


def innermost(store: Store) -> Store:
    """Look through wrappers, such as a `LoggingStore`."""
    while isinstance(store, WrapperStore):
        store = store._store
    return store


def address(store: Store) -> str:
    """Spell where a store is, in the same way however it was opened."""
    store = innermost(store)
    if isinstance(store, LocalStore):
        return str(store.root.resolve())
    if isinstance(store, FsspecStore):
        return str(store.fs.unstrip_protocol(store.path)).removeprefix("file://").rstrip("/")
    return str(store)


def _from_url(url: str, options: dict[str, Any], read_only: bool) -> Store:
    if url.startswith(("s3://", "s3a://")):
        require("s3fs", "s3", "An s3:// address")
    try:
        return FsspecStore.from_url(url.rstrip("/"), options, read_only=read_only)
    except (ImportError, TypeError, ValueError) as error:
        problem = f"{url} cannot be opened: {error}"
    raise CokrigeError(redact(problem, tuple(secrets_in(options))))
