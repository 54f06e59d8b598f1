"""Keep machine code between processes, and let processes that start together compile it once."""

import gc
import hashlib
import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import locket
import numba

from xcokrige._errors import warn

_KERNELS = Path(__file__).parents[1]
_PATIENCE = 300  # Seconds to wait for a process that is compiling: it may have been suspended.


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A module's source, and the modules of `_kernels` that it imports."""
    source, imported = path.read_bytes(), []
    pattern = r"^\s*(?:from|import) xcokrige\._kernels([\w.]*)(?: import (\([^)]*\)|.*))?"
    for module, names in re.findall(pattern, source.decode(), re.MULTILINE):
        base = _KERNELS.joinpath(*module.split("."))
        imported += [Path(f"{base}.py"), *(base / f"{n}.py" for n in re.findall(r"\w+", names))]
    return source, [file for file in imported if file.is_file()]


def digest_of(path: Path) -> str:
    """Hash a module's source, and that of every kernel module that it can reach."""
    reached = [path]
    for file in reached:
        reached += [other for other in dict.fromkeys(_read(file)[1]) if other not in reached]
    return hashlib.sha256(b"".join(_read(file)[0] for file in reached)).hexdigest()[:12]


def _compile_in_turns(dispatcher: Any) -> None:
    """Make a process that finds nothing in the cache wait for a lock, and look again."""
    disk, held = dispatcher._cache, ExitStack()
    load, compile_ = disk.load_overload, dispatcher.compile
    path = str(Path(disk.cache_path, f"{dispatcher.py_func.__qualname__}.lock"))

    def load_or_lock(*arguments: Any) -> Any:
        if found := load(*arguments):
            return found
        with suppress(OSError, locket.LockError):  # Without the lock, only time is lost.
            held.enter_context(locket.lock_file(path, timeout=_PATIENCE))
        if gc.isenabled():  # It would go through the compiler's many objects again and again.
            gc.disable()
            held.callback(gc.enable)
        return load(*arguments)

    def compile_and_unlock(signature: Any) -> Any:
        with numba.core.compiler_lock.global_compiler_lock, held:
            return compile_(signature)

    disk.load_overload, dispatcher.compile = load_or_lock, compile_and_unlock


def cached(function: Callable[..., Any], **options: Any) -> Any:
    """Give a function a dispatcher that keeps its machine code on disk."""
    # Numba's cache overlooks a change to a callee in another file. It names its files after
    # the function, so a name that holds the sources can't meet stale code.
    source = Path(function.__code__.co_filename)
    function.__qualname__ += f"_{digest_of(source)}" if source.is_file() else ""
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        warn(
            "No folder for compiled code is writable, so every process will compile anew; "
            "set NUMBA_CACHE_DIR to a writable folder."
        )
        return numba.njit(**options)(function)
    _compile_in_turns(dispatcher)
    return dispatcher
