"""Shorter LLVM IR for what kernels are full of: elements of arrays, and arithmetic."""

import operator
from functools import cache
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


@cache
def resolve(typing_context: Any, function: Any, args: tuple[Any, ...]) -> Any:
    """Find a call's signature once. Numba tries dozens of templates for each `+` and each `[]`."""
    return typing_context.resolve_function_type(function, args, {})


def element(context: Any, builder: Any, kind: Any, array: Any, index: list[Any], wrap: bool) -> Any:
    """Point at an array's element. `index` has pairs of a Numba type and a value."""
    model = context.data_model_manager[kind]
    data, shape, strides = (model.get(builder, array, n) for n in ("data", "shape", "strides"))
    shape = cgutils.unpack_tuple(builder, shape)
    at = [context.cast(builder, value, own, types.intp) for own, value in index]
    for axis, (own, _) in enumerate(index):
        if wrap and own.signed and getattr(own, "literal_value", -1) < 0:
            negative = builder.icmp_signed("<", at[axis], at[axis].type(0))
            at[axis] = builder.select(negative, builder.add(at[axis], shape[axis]), at[axis])
    if context.enable_boundscheck:
        for position, length in zip(at, shape, strict=True):
            cgutils.do_boundscheck(context, builder, position, length)
    if kind.layout != "C":
        offset = at[0].type(0)
        for position, stride in zip(at, cgutils.unpack_tuple(builder, strides), strict=True):
            offset = builder.add(offset, builder.mul(position, stride))
        return cgutils.pointer_add(builder, data, offset)
    offset = at[0]
    for position, length in zip(at[1:], shape[1:], strict=True):
        offset = builder.add(builder.mul(offset, length), position)
    return builder.gep(data, [offset])


class _Lower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        if not self.fndesc.inline:  # A register that is spilled across two pages stalls the core.
            self.function.attributes.alignstack = 64

    def _element(self, array: Any, index: Any) -> Any:
        """Point at `array[index]`, if that is one number."""
        kind, own = self.typeof(array.name), self.typeof(index.name)
        kinds = list(own.types) if isinstance(own, (types.Tuple, types.UniTuple)) else [own]
        if not (isinstance(kind, types.Array) and kind.aligned and kind.ndim == len(kinds) > 0):
            return None
        if not all(isinstance(one, types.Integer) for one in kinds):
            return None
        value = self.loadvar(index.name)
        values = [value] if own is kinds[0] else cgutils.unpack_tuple(self.builder, value)
        pairs = list(zip(kinds, values, strict=True))
        return element(self.context, self.builder, kind, self.loadvar(array.name), pairs, True)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if (address := self._element(value, index)) is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        dtype = self.typeof(value.name).dtype
        item = self.context.unpack_value(self.builder, dtype, address)
        return self.context.cast(self.builder, item, dtype, resty)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        if (address := self._element(target, index)) is None:
            return super().lower_setitem(target, index, value, signature)
        dtype, own = self.typeof(target.name).dtype, self.typeof(value.name)
        item = self.context.cast(self.builder, self.loadvar(value.name), own, dtype)
        return self.context.pack_value(self.builder, dtype, item, address)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        """Numba first looks for three forms for constants, which only powers have."""
        if op is operator.pow:
            base, exponent = self.typeof(expr.lhs.name), self.typeof(expr.rhs.name)
            if base == resty == types.float64 and getattr(exponent, "literal_value", 0) == 2:
                return self.builder.fmul(*[self.loadvar(expr.lhs.name)] * 2)
            return super().lower_binop(resty, expr, op)
        context, builder, signature = self.context, self.builder, self.fndesc.calltypes[expr]
        values = [
            context.cast(builder, self.loadvar(side.name), self.typeof(side.name), kind)
            for side, kind in zip((expr.lhs, expr.rhs), signature.args, strict=True)
        ]
        typing = context.typing_context
        kind = typing.resolve_value_type(op)
        function = context.get_function(kind, resolve(typing, kind, signature.args))
        return context.cast(builder, function(builder, values), signature.return_type, resty)

    def delvar(self, name: str) -> None:
        """Kernels count no references, so there is nothing to release."""


@register_pass(mutates_CFG=True, analysis_only=False)
class ShortLowering(NativeLowering):
    """Takes the place of Numba's own pass."""

    _name = "xcokrige_lowering"
    lowering_class = _Lower
