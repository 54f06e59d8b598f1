"""Call a function that is compiled, or read from the cache, only when a kernel gets to it."""

import inspect
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_RESULTS = {None: types.none, bool: types.boolean, int: types.int64, float: types.float64}
_dispatchers: dict[str, Any] = {}


def widened(kind: Any) -> Any:
    """Left alone, Numba compiles anew for each width of integer and for each literal argument."""
    return types.int64 if isinstance(kind, types.Integer) else types.unliteral(kind)


def _address_of(request: tuple[str, Any]) -> int:
    name, signature = request
    dispatcher = _dispatchers[name]
    dispatcher.compile(signature)
    compiled = dispatcher.overloads[signature.args]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _look_up(context: Any, builder: Any, name: str, signature: Any, slot: Any) -> None:
    """Have Python fill a slot with a function's address. An error there ends the kernel."""
    python = context.get_python_api(builder)
    state = python.gil_ensure()
    finder, request = (
        python.unserialize(python.serialize_object(x)) for x in (_address_of, (name, signature))
    )
    address = python.call_function_objargs(finder, [request])
    python.decref(finder)
    python.decref(request)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, address)):
        python.gil_release(state)
        context.call_conv.return_exc(builder)
    builder.store(python.long_as_voidptr(address), slot)
    python.decref(address)
    python.gil_release(state)


def link_late(dispatcher: Any) -> Any:
    """Give what kernels call in a function's place. Its annotation tells what it returns."""
    function = dispatcher.py_func
    name, declared = f"{function.__module__}.{function.__name__}", inspect.signature(function)
    _dispatchers[name] = dispatcher

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result, kinds = signature.return_type, signature.args
        slot = ir.GlobalVariable(
            builder.module, cgutils.voidptr_t, builder.module.get_unique_name("address")
        )
        slot.linkage, slot.initializer = "internal", cgutils.voidptr_t(None)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
            _look_up(context, builder, name, result(*kinds), slot)
        kind = context.call_conv.get_function_type(result, kinds).as_pointer()
        callee = builder.bitcast(builder.load(slot), kind)
        status, value = context.call_conv.call_function(builder, callee, result, kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return value

    def typer(_: Any, *kinds: Any) -> Any:
        return _RESULTS[declared.return_annotation](*map(widened, kinds)), emit

    first = inspect.Parameter("_", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    typer.__signature__ = inspect.Signature([first, *declared.parameters.values()])  # type: ignore[attr-defined]
    return intrinsic(typer)
