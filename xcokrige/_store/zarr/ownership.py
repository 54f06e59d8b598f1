"""What may be deleted: only keys that this store wrote, and never the input of the job."""

import os
import pickle
import re
from contextlib import suppress
from types import FunctionType
from typing import Any

import cloudpickle
import numpy as np
import zarr
from zarr.abc.store import Store

from xcokrige._errors import CokrigeError
from xcokrige._store.storage.addresses import address, innermost
from xcokrige._store.storage.fences import GROUP, TICKET
from xcokrige._store.storage.location import Location
from xcokrige._store.waves import Waves
from xcokrige._store.zarr.checked import Checked
from xcokrige._store.zarr.record import MARKERS, READY, RECORD, ROOT, Record, owns

_LITTER = (".partial", ".DS_Store", "Thumbs.db", ".aux.xml")
_LEFTOVER = re.compile(r"\.[0-9a-f]{32}\.partial$")


def strangers(location: Location, record: Record | None) -> list[str]:
    """List what a store holds that xcokrige did not put there."""
    ours = {GROUP, *ROOT[record.zarr_format], *record.arrays} if record else {GROUP}
    names = {name for name in location.names() if not name.endswith(_LITTER)}
    # The top level comes first, because a folder that was named by mistake may be vast.
    found = names - ours or {
        k for k in (location.objects() if names else ()) if not owns(record, k)
    }
    return sorted(key for key in found - _outdated(record) if not key.endswith(_LITTER))


def _outdated(record: Record | None) -> set[str]:
    return set(record.pending.removals if record and record.pending else ())


def clear(location: Location, record: Record | None) -> None:
    """Delete all but the record and the ticket, which keep a half-deleted store recognisable."""
    kept = {TICKET, *RECORD.values()}
    if location.is_session:  # Icechunk would delete everything with the root.
        kept.add("zarr.json")
    keys = {
        key
        for key in location.objects() - kept
        if (owns(record, key) and ".partial/" not in key) or _LEFTOVER.search(key)
    } | _outdated(record)
    markers = {key for key in keys if key.startswith(f"{MARKERS}/")}
    root = {key for key in keys if "/" not in key}
    for step in ({READY} & keys, root, markers - {READY}, keys - root - markers):
        location.delete(sorted(step))
    # Some storage answers a delete that it refuses as if all were well.
    if keys and (left := sorted(keys & location.objects())):
        raise CokrigeError(
            f"{location.name} still holds {left[0]} after it was deleted; check that you may "
            "delete there and that nothing else is writing, or write to another place."
        )


def sweep(location: Location, record: Record) -> None:
    """Remove the temporary files that Zarr leaves on a local disk when it is killed."""
    if location.folder is not None:
        ours = (GROUP, *record.arrays)
        location.delete(k for k in location.objects() if _LEFTOVER.search(k) and k.startswith(ours))


def protect_inputs(location: Location, waves: Waves) -> None:
    """Refuse to clear a store that any task of the result refers to."""
    search = _Visitor(location)
    for key in waves.order:
        with suppress(Exception):  # What cannot be pickled may say so in any way.
            search.dump(waves.tasks[key])
        if search.found:
            raise CokrigeError(
                f"The result is read from {location.name}, so writing there would destroy its "
                "input; write to another place, or load that input into memory first."
            )


class _Visitor(cloudpickle.Pickler):
    """Pickles into nothing, which visits all that a task holds: arrays, stores, paths, closures."""

    def __init__(self, location: Location) -> None:
        super().__init__(self, protocol=pickle.HIGHEST_PROTOCOL)
        self.store, self.home = innermost(location.store), address(location.store)
        self.found = False
        self._seen: set[Any] = set()

    def write(self, _: Any) -> None:
        pass

    def persistent_id(self, thing: Any) -> int | None:
        """Look at an object. What is answered with 0 is not looked into."""
        if type(thing) in (int, float, tuple, list, dict, slice):  # Most objects, and so first.
            return None
        if isinstance(thing, zarr.Array | zarr.AsyncArray | zarr.Group | Store):
            store, path = (thing, "") if isinstance(thing, Store) else (thing.store, thing.path)
            store = innermost(store.location.store if isinstance(store, Checked) else store)
            self.found |= store == self.store
            self._look_at(f"{address(store)}/{path}")
            return 0
        if isinstance(thing, os.PathLike):
            self._look_at(os.path.abspath(thing))
        elif isinstance(thing, str) and len(thing) < 4096 and re.search(r"[/\\.]", thing):
            self._look_at(thing.split('"')[1] if thing.startswith('ZARR:"') else thing)
        elif isinstance(thing, FunctionType) and thing not in self._seen:
            self._seen.add(thing)  # A function in a module is pickled by its name alone.
            code = thing.__code__
            for used in (*code.co_consts, *map(thing.__globals__.get, code.co_names)):
                if not isinstance(used, str) or used.strip("./\\"):
                    self.persistent_id(used)
        elif isinstance(thing, np.ndarray) or type(thing).__name__ in ("lock", "RLock"):
            return 0
        return None

    def _look_at(self, place: str) -> None:
        if place in self._seen or "\0" in place:
            return
        self._seen.add(place)
        place = os.path.expanduser(place.removeprefix("file://").replace("/vsis3/", "s3://"))
        if "://" not in place and not place.startswith("<"):
            if not os.path.exists(place):
                return
            place = os.path.realpath(place)
        self.found |= f"{place.replace(os.sep, '/')}/".startswith(
            f"{self.home}/".replace(os.sep, "/")
        )
