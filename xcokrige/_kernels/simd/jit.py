"""The decorators that compile kernels, and keep their machine code between processes."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from xcokrige._errors import warn

F = TypeVar("F", bound=Callable[..., Any])

_njit: Any = numba.njit  # Its stubs lack some of the options used here.
_COMMON = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def _digest_of_sources() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


_SOURCES = _digest_of_sources()


def _cached(function: F, **options: Any) -> F:
    # Numba's cache overlooks a change to a callee in another file. It names its files after
    # the function, so a name that holds every kernel's source can't meet stale code.
    function.__qualname__ += f"_{_SOURCES}"
    try:
        return cast(F, _njit(cache=True, **_COMMON, **options)(function))
    except RuntimeError:
        warn(
            "No folder for compiled code is writable, so every process will compile anew; "
            "set NUMBA_CACHE_DIR to a writable folder."
        )
        return cast(F, _njit(**_COMMON, **options)(function))


def entry(function: F) -> F:
    """Compile a kernel that Python calls, and cache it on disk."""
    return _cached(function)


def bare_entry(function: F) -> F:
    """Like `entry`, for a kernel that allocates nothing and so needs no reference counts."""
    return _cached(function, _nrt=False)


def _widened(kind: Any) -> Any:
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)


def _internal(function: F, **options: Any) -> F:
    dispatcher = _njit(_nrt=False, no_cpython_wrapper=True, no_rewrites=True, **_COMMON, **options)(
        function
    )
    # Left alone, Numba compiles anew for each width of integer and for each literal argument.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(_widened, args)), kws)
    return cast(F, dispatcher)


def step(function: F) -> F:
    """Compile a function that only kernels call. It may not allocate."""
    return _internal(function)


def inline(function: F) -> F:
    """Like `step`, for a small function that must vanish into its caller's loop."""
    return _internal(function, forceinline=True)


def in_place(function: F) -> F:
    """Paste a function into its one caller, so that LLVM doesn't optimise its callees twice."""
    return cast(F, _njit(inline="always")(function))
