"""Pass a named tuple between compiled functions as one pointer.

Numba passes a tuple by value, which for the kernel's arguments is hundreds of words per call
and most of the time spent compiling. A reference has the tuple's attributes, read-only.
"""

import hashlib
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        # The name is in the cache's keys, so it must be the same in every process.
        digest = hashlib.sha256(target.name.encode()).hexdigest()[:8]
        super().__init__(f"Reference{target.instance_class.__name__}{digest}")

    def field(self, name: str) -> tuple[int, Any]:
        position = self.target.fields.index(name)
        kind = self.target[position]
        return position, _Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        pointer = manager.lookup(numba_type.target).get_value_type().as_pointer()
        super().__init__(manager, numba_type, pointer)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:  # type: ignore[override]
        return reference.field(name)[1] if name in reference.target.fields else None


@lower_getattr_generic(_Reference)
def _lower_attribute(context: Any, builder: Any, reference: Any, value: Any, name: str) -> Any:
    position, kind = reference.field(name)
    address = cgutils.gep_inbounds(builder, value, 0, position)
    if isinstance(kind, _Reference):
        return address
    # Unless told that the tuple is constant, LLVM reads it again after every store to an array.
    field, describe, number = builder.load(address), builder.module.add_metadata, ir.IntType(64)
    constant = describe(["field", describe(["tuple"]), number(0)])
    field.set_metadata("tbaa", describe([constant, constant, number(0), number(1)]))
    return field


def _refer(_: Any, named_tuple: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = cgutils.alloca_once_value(builder, values[0])
        # An empty instruction hides where it points, so that no read can move before the copy.
        kind = ir.FunctionType(address.type, [address.type])
        return builder.asm(kind, "", "=r,0,~{memory}", [address], side_effect=True)

    return _Reference(named_tuple)(named_tuple), emit


by_reference: Any = intrinsic(_refer)
"""Refer to a named tuple, until the calling function returns. Only for `bare_entry` kernels."""
