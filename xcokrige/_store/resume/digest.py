"""Hashes that are the same on every machine: of raster values, and of the parts of a task."""

import dataclasses
import functools
import hashlib
import sys
from collections.abc import Callable, Mapping
from types import FunctionType
from typing import Any

import numpy as np
from dask.task_spec import Alias, DataNode, Task, TaskRef
from dask.utils import methodcaller

_LIBRARIES = {"builtins", "_operator", "operator", "numpy", "scipy", "dask", "xarray", "xcokrige"}
_PIECE = 1 << 15  # Values hashed at a time, so that the work stays in the cache.


class Unidentifiable(Exception):
    """Something whose effect on a map cannot be known, such as a user's own function."""


def checksum(block: np.ndarray, origin: tuple[int, ...]) -> int:
    """Sum a hash of each value with its place in the whole array, modulo 2⁶⁴.

    The sums of an array's blocks add up to that of the array, however it is cut. `origin` is
    the index of the block's first value.
    """
    block = np.asarray(block)
    places = [
        _mix(np.arange(start, start + size, dtype=np.uint64) + np.uint64((axis + 1) << 48))
        for axis, (start, size) in enumerate(zip(origin, block.shape, strict=True))
    ]
    rows = np.ravel(functools.reduce(np.add.outer, places[:-1], np.zeros((), np.uint64)))
    table = block.reshape(len(rows), block.shape[-1])
    total, step = 0, max(1, _PIECE // max(1, table.shape[1]))
    for start in range(0, len(rows), step):
        values = table[start : start + step].astype(np.float64, order="C")
        values[np.isnan(values)] = np.nan  # Processors differ in the sign that they give a NaN.
        bits = values.view(np.uint64)
        bits ^= rows[start : start + step, None] + places[-1]
        total += int(_mix(bits).sum())
    return total % 2**64


def _mix(bits: np.ndarray) -> np.ndarray:
    """Scramble in place with the finaliser of SplitMix64, which is one-to-one."""
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    bits ^= bits >> np.uint64(31)
    return bits


def digest(thing: Any, known: Mapping[Any, str] | None = None) -> str:
    """Hash data or a task by what it is. Dask keys stand for their hashes in `known`."""
    try:
        text = _spell(thing, known or {})
    except RecursionError:
        raise Unidentifiable("an object that contains itself") from None
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _spell(thing: Any, known: Mapping[Any, str]) -> str:
    def group(label: str, *parts: Any) -> str:
        return f"{label}({','.join(_spell(part, known) for part in parts)})"

    if isinstance(thing, np.ndarray | np.generic):
        return _spell_array(np.asarray(thing))
    if isinstance(thing, str | tuple) and _is_key(thing, known):
        return known[thing]
    if (
        thing is None
        or thing is ...
        or isinstance(thing, bool | int | float | complex | str | bytes)
    ):
        return repr(thing)
    if isinstance(thing, Alias | TaskRef):
        key = thing.target if isinstance(thing, Alias) else thing.key
        return known.get(key) or repr(key)  # Otherwise it is a name inside a fused task.
    if isinstance(thing, DataNode):
        return _spell(thing.value, {})
    if isinstance(thing, Task):
        return group("task", thing.func, thing.args, thing.kwargs)
    if isinstance(thing, tuple | list):
        return group("list" if isinstance(thing, list) else "tuple", *thing)
    if isinstance(thing, slice):
        return group("slice", thing.start, thing.stop, thing.step)
    if isinstance(thing, Mapping | set | frozenset):
        items = thing.items() if isinstance(thing, Mapping) else thing
        return f"{{{','.join(sorted(_spell(item, known) for item in items))}}}"
    if isinstance(thing, np.dtype):
        return thing.name
    if isinstance(thing, functools.partial):
        return group("partial", thing.func, thing.args, thing.keywords)
    if isinstance(thing, methodcaller):
        return group("method", thing.method)
    if type(thing).__name__ == "Compose" and type(thing).__module__.endswith("toolz.functoolz"):
        return group("compose", thing.first, thing.funcs)
    if dataclasses.is_dataclass(thing) and type(thing).__module__.startswith("xcokrige"):
        fields = (getattr(thing, field.name) for field in dataclasses.fields(thing))
        return group(type(thing).__name__, *fields)
    if callable(thing) and _is_library_function(thing):
        cells = getattr(thing, "__closure__", None) or ()
        return group(thing.__name__, *(cell.cell_contents for cell in cells))
    name = getattr(thing, "__name__", None)
    raise Unidentifiable(f"the function {name}" if name else f"a {type(thing).__name__}")


def _is_key(thing: Any, known: Mapping[Any, str]) -> bool:
    try:
        return thing in known
    except TypeError:
        return False


def _is_library_function(thing: Callable[..., Any]) -> bool:
    """Tell functions that mean the same tomorrow from those that their owner may edit."""
    name = getattr(thing, "__name__", "")
    if isinstance(thing, FunctionType):
        return thing.__globals__.get("__name__", "").partition(".")[0] in _LIBRARIES
    homes = [getattr(thing, "__module__", None) or "numpy", "scipy.special"]
    return any(
        home.partition(".")[0] in _LIBRARIES and getattr(sys.modules.get(home), name, None) is thing
        for home in homes
    )


def _spell_array(array: np.ndarray) -> str:
    if array.dtype.kind not in "fiubcmM":  # Labels, which NumPy and pandas hold in several ways.
        return repr((array.shape, [str(label) for label in array.ravel()]))
    if array.dtype.kind == "f":
        array = np.where(np.isnan(array), np.nan, array)
    if array.dtype.kind == "M":  # The default unit of time depends on the version of pandas.
        array = array.astype("datetime64[us]")
    plain = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1)
    return f"{array.dtype.name}{array.shape}{hashlib.sha256(plain.view(np.uint8).data).hexdigest()}"
