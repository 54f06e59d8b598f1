"""Where a Zarr store object really is, however it was opened."""

from pathlib import Path
from typing import Any

from fsspec.implementations.local import LocalFileSystem
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, ObjectStore, WrapperStore


def innermost(store: Store) -> Store:
    """Look through wrappers, such as a `LoggingStore`."""
    while isinstance(store, WrapperStore):
        store = store._store
    return store


def folder_of(store: Store) -> Path | None:
    """Find a store's folder, if it is on a local disk."""
    store = innermost(store)
    if isinstance(store, LocalStore):
        return store.root
    if isinstance(store, FsspecStore):
        filesystem, path = _unchained(store)
        return Path(path) if isinstance(filesystem, LocalFileSystem) else None
    if isinstance(store, ObjectStore) and type(store.store).__name__ == "LocalStore":
        return Path(store.store.prefix or "/")
    return None


def address(store: Store) -> str:
    """Spell where a store is, in one way for one place."""
    store = innermost(store)
    if (folder := folder_of(store)) is not None:
        return str(folder.resolve())
    if isinstance(store, FsspecStore):
        filesystem, path = _unchained(store)
        return str(filesystem.unstrip_protocol(path)).replace("s3a://", "s3://").rstrip("/")
    if isinstance(store, ObjectStore):
        scheme = {"S3Store": "s3", "GCSStore": "gs"}.get(type(store.store).__name__)
        if scheme is not None:
            inner: Any = store.store
            return f"{scheme}://{inner.config['bucket']}/{inner.prefix or ''}".rstrip("/")
    return str(store)


def _unchained(store: FsspecStore) -> tuple[Any, str]:
    """Find the file system and the path behind fsspec's caches and adapters."""
    filesystem, path = store.fs, store.path
    while inner := vars(filesystem).get("sync_fs") or vars(filesystem).get("fs"):
        if filesystem.protocol == "dir":
            path = f"{filesystem.path}/{path}"
        filesystem = inner
    return filesystem, path
