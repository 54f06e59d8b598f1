"""The decorators that compile kernels."""

from collections.abc import Callable
from typing import Any, NoReturn, TypeVar, cast

import numba

from xcokrige._errors import CokrigeError
from xcokrige._kernels.simd.caching import cached
from xcokrige._kernels.simd.linking import link_late, widened
from xcokrige._kernels.simd.pipeline import KernelPipeline, StepPipeline

F = TypeVar("F", bound=Callable[..., Any])

_njit: Any = numba.njit  # Its stubs lack some of the options used here.
_COMMON = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = {"no_cpython_wrapper": True, "no_rewrites": True, **_COMMON}
_DISABLED = numba.config.DISABLE_JIT  # type: ignore[attr-defined]


def _refuse(*_: Any) -> NoReturn:
    raise CokrigeError(
        "This computation runs only as compiled code, but NUMBA_DISABLE_JIT switches Numba's "
        "compiler off; unset it, on any Dask workers too, and start Python again."
    )


def bare_entry(function: F) -> F:
    """Compile a kernel that Python calls, and cache it on disk. It may not allocate."""
    return cast(
        F, _refuse if _DISABLED else cached(function, pipeline_class=KernelPipeline, **_COMMON)
    )


def step(function: F, **options: Any) -> F:
    """Compile a function that only kernels call. It may not allocate."""
    if _DISABLED:
        return function
    dispatcher = _njit(pipeline_class=StepPipeline, **_INNER, **options)(function)
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(widened, args)), kws)
    return cast(F, dispatcher)


def inline(function: F) -> F:
    """Like `step`, for a small function that must vanish into its caller's loop."""
    return step(function, forceinline=True)


def on_demand(function: F) -> F:
    """Like `step`, for one that many jobs never reach: it is compiled and cached at its first call.

    It may return nothing, or one number.
    """
    if _DISABLED:
        return function
    return cast(F, link_late(cached(function, pipeline_class=KernelPipeline, **_INNER)))
