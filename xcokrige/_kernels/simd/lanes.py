"""A Numba type that holds one float64 for each of 64 cells.

The kernel solves 64 cells at once, one per *lane*. Arithmetic on `Lanes` reads like scalar code
and compiles to the processor's vector instructions, whatever their width; a sum held in a local
variable stays in registers. A comparison gives a *mask*: an int64 with one bit per lane.

The functions here exist only inside compiled code.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 64

Lanes = Any
"""For annotations: a value of the Numba type below."""

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_BITS = ir.VectorType(ir.IntType(1), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def _spread(context: Any, builder: Any, numba_type: Any, value: Any) -> Any:
    """Copy a number into every lane; leave lanes as they are."""
    if numba_type == _LANES:
        return value
    number = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(_DOUBLES(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _define_binary(function: Any, result: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    @type_callable(function)
    def typing(_: Any) -> Any:
        return lambda a, b: result if _LANES in (a, b) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(_spread(context, builder, *pair) for pair in pairs))

    for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *pair)(lower)


def _arithmetic(name: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(sign: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: builder.bitcast(builder.fcmp_ordered(sign, a, b), ir.IntType(64))


def _extreme(sign: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _compiled_only(name: str) -> Any:
    def function(*_: Any) -> Any:
        raise NotImplementedError(f"{name} exists only in compiled code")

    return function


minimum, maximum = _compiled_only("minimum"), _compiled_only("maximum")

for _function, _in_place, _name in (
    (operator.add, operator.iadd, "fadd"),
    (operator.sub, operator.isub, "fsub"),
    (operator.mul, operator.imul, "fmul"),
    (operator.truediv, operator.itruediv, "fdiv"),
):
    _define_binary(_function, _LANES, _arithmetic(_name))
    _define_binary(_in_place, _LANES, _arithmetic(_name))
for _function, _sign in ((operator.lt, "<"), (operator.le, "<="), (operator.gt, ">")):
    _define_binary(_function, types.int64, _comparison(_sign))
_define_binary(minimum, _LANES, _extreme("<"))
_define_binary(maximum, _LANES, _extreme(">"))


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    """Point at `array[index]`, with missing indices taken as 0."""
    index = [context.cast(builder, value, kind, types.intp) for kind, value in index]
    index += [context.get_constant(types.intp, 0)] * (array_type.ndim - len(index))
    view = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck:
        last = [*index[:-1], builder.add(index[-1], index[-1].type(LANES - 1))]
        for ends in (index, last):
            cgutils.get_item_pointer(context, builder, array_type, view, ends, boundscheck=True)
    item = cgutils.get_item_pointer(context, builder, array_type, view, index)
    return builder.bitcast(item, _DOUBLES.as_pointer())


load = _compiled_only("load")
"""`load(array, i, ...)`: the 64 numbers from `array[i, ...]` on; missing indices are 0."""

store = _compiled_only("store")
"""`store(lanes, array, i, ...)`: the reverse of `load`."""


@type_callable(load)
def _type_load(_: Any) -> Any:
    return lambda array, i, j=None, k=None: _LANES if array.dtype == types.float64 else None


@lower_builtin(load, types.Array, types.VarArg(types.Integer))
def _lower_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (array_type, array), *index = zip(signature.args, values, strict=True)
    return builder.load(_address(context, builder, array_type, array, index), align=8)


@type_callable(store)
def _type_store(_: Any) -> Any:
    return lambda lanes, array, i, j=None, k=None: types.none


@lower_builtin(store, types.Any, types.Array, types.VarArg(types.Integer))
def _lower_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    lanes, (array_type, array), *index = zip(signature.args, values, strict=True)
    address = _address(context, builder, array_type, array, index)
    builder.store(_spread(context, builder, *lanes), address, align=8)
    return context.get_dummy_value()


_intrinsic: Any = intrinsic  # Its callers leave out the first argument, which its stubs forbid.


@_intrinsic
def splat(_: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _LANES(number), lambda c, b, s, v: _spread(c, b, s.args[0], v[0])


@_intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes of the mask, `otherwise` in the rest."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (_spread(context, builder, signature.args[i], values[i]) for i in (1, 2))
        return builder.select(builder.bitcast(values[0], _BITS), a, b)

    return _LANES(types.int64, chosen, otherwise), emit


@_intrinsic
def sqrt(_: Any, lanes: Any) -> Any:
    """The square root of each lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64")
        return builder.call(function, values)

    return _LANES(_LANES), emit


@_intrinsic
def low_bits_as_exponent(_: Any, lanes: Any) -> Any:
    """The float64 whose exponent field is the lowest 11 bits of each lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shifted = builder.shl(builder.bitcast(values[0], _INTEGERS), _INTEGERS([52] * LANES))
        return builder.bitcast(shifted, _DOUBLES)

    return _LANES(_LANES), emit


@_intrinsic
def bits_of(_: Any, number: Any) -> Any:
    """A float64's bits, as an int64."""
    return types.int64(types.float64), lambda c, b, s, v: b.bitcast(v[0], ir.IntType(64))


@_intrinsic
def count_lanes(_: Any, mask: Any) -> Any:
    """How many lanes a mask holds."""
    return types.int64(types.int64), lambda c, b, s, v: b.ctpop(v[0])


@_intrinsic
def first_lane(_: Any, mask: Any) -> Any:
    """The lowest lane of a mask that isn't empty."""
    return types.int64(types.int64), lambda c, b, s, v: b.cttz(v[0], cgutils.true_bit)
