"""A Numba type that holds one float64 for each of 64 cells.

The kernel solves 64 cells at once, one per *lane*. Arithmetic on `Lanes` reads like scalar code
and compiles to the processor's vector instructions, whatever their width; a sum held in a local
variable stays in registers. A comparison gives a *mask*: an int64 with one bit per lane.

All 64 lanes fill every register of AVX2, so the busiest loops take a *strip* of them at a time.
A strip has the same arithmetic, and its masks start at its own first lane.

The functions here exist only inside compiled code.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from xcokrige._kernels.simd.lowering import element

LANES = 64

_FEATURES = config.CPU_FEATURES  # type: ignore[attr-defined]
STRIP = 32 if "+avx512f" in (get_host_cpu_features() if _FEATURES is None else _FEATURES) else 16
"""The lanes in four vector registers. Numba's cache tells processors apart by the same features."""

Lanes = Any
"""For annotations: a value of the Numba type below, whole or a strip."""


class _LanesType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes{width}")

    def vector(self, element: Any = None) -> Any:
        return ir.VectorType(element or ir.DoubleType(), self.width)


_LANES, _STRIP = _LanesType(LANES), _LanesType(STRIP)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector())


def _common(*kinds: Any, default: Any = None) -> Any:
    """The one type of lanes among some types. Strips don't mix with whole lanes."""
    found = {kind for kind in kinds if isinstance(kind, _LanesType)} or {default}
    return found.pop() if len(found) == 1 else None


def _spread(context: Any, builder: Any, lanes: Any, numba_type: Any, value: Any) -> Any:
    """Copy a number into every lane; leave lanes as they are."""
    if numba_type == lanes:
        return value
    number = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(lanes.vector()(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, lanes.vector(ir.IntType(32))(None))


def _call(builder: Any, name: str, lanes: Any) -> Any:
    """Apply one of LLVM's own functions."""
    kind, name = ir.FunctionType(lanes.type, [lanes.type]), f"llvm.{name}.v{lanes.type.count}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [lanes])


def _define_binary(function: Any, result: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    @type_callable(function)
    def typing(_: Any) -> Any:
        return lambda a, b: _common(a, b) and (result or _common(a, b))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes, pairs = _common(*signature.args), zip(signature.args, values, strict=True)
        return emit(builder, *(_spread(context, builder, lanes, *pair) for pair in pairs))

    for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *pair)(lower)


def _arithmetic(name: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(sign: str) -> Callable[[Any, Any, Any], Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(sign, a, b), ir.IntType(a.type.count))
        return builder.zext(bits, ir.IntType(64))

    return emit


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
    _define_binary(_function, None, _arithmetic(_name))
    _define_binary(_in_place, None, _arithmetic(_name))
for _function, _sign in ((operator.lt, "<"), (operator.le, "<="), (operator.gt, ">")):
    _define_binary(_function, types.int64, _comparison(_sign))
_define_binary(minimum, None, _extreme("<"))
_define_binary(maximum, None, _extreme(">"))


def _address(context: Any, builder: Any, lanes: Any, kind: Any, array: Any, index: Any) -> Any:
    """Point at the lanes from `array[index]` on, with missing indices taken as 0."""
    at = [context.cast(builder, value, own, types.intp) for own, value in index]
    at += [context.get_constant(types.intp, 0)] * (kind.ndim - len(at))
    if context.enable_boundscheck:
        last = [*at[:-1], builder.add(at[-1], at[-1].type(lanes.width - 1))]
        element(context, builder, kind, array, [(types.intp, i) for i in last], False)
    item = element(context, builder, kind, array, [(types.intp, i) for i in at], False)
    return builder.bitcast(item, lanes.vector().as_pointer())


def _define_load(name: str, lanes: Any) -> Any:
    function = _compiled_only(name)

    @type_callable(function)
    def typing(_: Any) -> Any:
        return lambda array, i, j=None, k=None, m=None: (
            lanes if array.dtype == types.float64 else None
        )

    @lower_builtin(function, types.Array, types.VarArg(types.Integer))
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (kind, array), *index = zip(signature.args, values, strict=True)
        return builder.load(_address(context, builder, lanes, kind, array, index), align=8)

    return function


load = _define_load("load", _LANES)
"""`load(array, i, ...)`: the 64 numbers from `array[i, ...]` on; missing indices are 0."""

load_strip = _define_load("load_strip", _STRIP)
"""The same for `STRIP` numbers."""

store = _compiled_only("store")
"""`store(lanes, array, i, ...)`: the reverse of both. A number goes to all 64 lanes."""


@type_callable(store)
def _type_store(_: Any) -> Any:
    return lambda lanes, array, i, j=None, k=None, m=None: types.none


@lower_builtin(store, types.Any, types.Array, types.VarArg(types.Integer))
def _lower_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    given, (kind, array), *index = zip(signature.args, values, strict=True)
    lanes = _common(given[0], default=_LANES)
    address = _address(context, builder, lanes, kind, array, index)
    # Without the fence, storing a choice between old and new values becomes a masked store,
    # which on AMD's processors costs as much as a dozen plain ones.
    value = _call(builder, "arithmetic.fence", _spread(context, builder, lanes, *given))
    builder.store(value, address, align=8)
    return context.get_dummy_value()


_intrinsic: Any = intrinsic  # Its callers leave out the first argument, which its stubs forbid.


@_intrinsic
def splat(_: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _LANES(number), lambda c, b, s, v: _spread(c, b, _LANES, s.args[0], v[0])


@_intrinsic
def splat_strip(_: Any, number: Any) -> Any:
    """The same number in every lane of a strip."""
    return _STRIP(number), lambda c, b, s, v: _spread(c, b, _STRIP, s.args[0], v[0])


@_intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes of the mask, `otherwise` in the rest. Two numbers give all 64."""
    lanes = _common(chosen, otherwise, default=_LANES)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (_spread(context, builder, lanes, signature.args[i], values[i]) for i in (1, 2))
        bits = builder.trunc(values[0], ir.IntType(lanes.width))
        return builder.select(builder.bitcast(bits, lanes.vector(ir.IntType(1))), a, b)

    return lanes and (lanes(types.int64, chosen, otherwise), emit)


@_intrinsic
def sqrt(_: Any, lanes: Any) -> Any:
    """The square root of each lane."""
    return lanes(lanes), lambda c, b, s, v: _call(b, "sqrt", v[0])


@_intrinsic
def low_bits_as_exponent(_: Any, lanes: Any) -> Any:
    """The float64 whose exponent field is the lowest 11 bits of each lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integers = lanes.vector(ir.IntType(64))
        shifted = builder.shl(builder.bitcast(values[0], integers), integers([52] * lanes.width))
        return builder.bitcast(shifted, lanes.vector())

    return lanes(lanes), emit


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
