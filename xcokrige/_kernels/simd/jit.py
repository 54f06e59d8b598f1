"""The decorators that compile kernels, and keep their machine code between processes."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import numba

from xcokrige._errors import CokrigeError, warn

F = TypeVar("F", bound=Callable[..., Any])

_njit: Any = numba.njit  # Its stubs lack some of the options used here.
_COMMON = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_FILES = sorted(Path(__file__).parents[1].rglob("*.py"))
_SOURCES = hashlib.sha256(b"".join(map(Path.read_bytes, _FILES))).hexdigest()[:12]
_DISABLED = numba.config.DISABLE_JIT  # type: ignore[attr-defined]


def _refuse(*_: Any) -> NoReturn:
    raise CokrigeError(
        "This computation runs only as compiled code, but NUMBA_DISABLE_JIT switches Numba's "
        "compiler off; unset it, on any Dask workers too, and start Python again."
    )


def bare_entry(function: F) -> F:
    """Compile a kernel that Python calls, and cache it on disk. It may not allocate."""
    if _DISABLED:
        return cast(F, _refuse)
    # Numba's cache overlooks a change to a callee in another file. It names its files after
    # the function, so a name that holds every kernel's source can't meet stale code.
    function.__qualname__ += f"_{_SOURCES}"
    try:
        return cast(F, _njit(cache=True, **_COMMON)(function))
    except RuntimeError:
        warn(
            "No folder for compiled code is writable, so every process will compile anew; "
            "set NUMBA_CACHE_DIR to a writable folder."
        )
        return cast(F, _njit(**_COMMON)(function))


def _widened(kind: Any) -> Any:
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)


def step(function: F, **options: Any) -> F:
    """Compile a function that only kernels call. It may not allocate."""
    if _DISABLED:
        return function
    dispatcher = _njit(no_cpython_wrapper=True, no_rewrites=True, **_COMMON, **options)(function)
    # Left alone, Numba compiles anew for each width of integer and for each literal argument.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(_widened, args)), kws)
    return cast(F, dispatcher)


def inline(function: F) -> F:
    """Like `step`, for a small function that must vanish into its caller's loop."""
    return step(function, forceinline=True)


def in_place(function: F) -> F:
    """Paste a function into its one caller, so that LLVM doesn't optimise its callees twice."""
    return cast(F, _njit(inline="always")(function))
