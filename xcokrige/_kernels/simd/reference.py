"""Pass a named tuple between compiled functions as one pointer.

Numba passes a tuple by value, which for the kernel's arguments is hundreds of words per call
and most of the time spent compiling. So a kernel gets a reference to each named tuple that
Python gives it. A reference has the tuple's attributes, read-only.
"""

import hashlib
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)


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


def _copy_fields(reference: _Reference, source: Any, address: Any, c: Any) -> Any:
    """Describe a Python tuple's fields at an address, and tell whether that failed."""
    failed = cgutils.false_bit
    for name in reference.target.fields:
        position, kind = reference.field(name)
        item = c.pyapi.tuple_getitem(source, position)
        field = cgutils.gep_inbounds(c.builder, address, 0, position)
        if isinstance(kind, _Reference):
            error = _copy_fields(kind, item, field, c)
        elif isinstance(kind, types.Array):
            code = c.pyapi.numba_array_adaptor(item, c.builder.bitcast(field, cgutils.voidptr_t))
            error = cgutils.is_not_null(c.builder, code)
        else:
            native = c.unbox(kind, item)
            c.builder.store(native.value, field)
            error = native.is_error
        failed = c.builder.or_(failed, error)
    return failed


@unbox(_Reference)
def _unbox(reference: _Reference, source: Any, c: Any) -> Any:
    address = cgutils.alloca_once(c.builder, c.context.get_value_type(reference.target))
    return NativeValue(address, is_error=_copy_fields(reference, source, address, c))


def is_reference(kind: Any) -> bool:
    """Whether a Numba type is one of these."""
    return isinstance(kind, _Reference)


def referred(kind: Any) -> Any:
    """The type that a kernel sees of an argument from Python."""
    return _Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


def _refer(_: Any, reference: Any) -> Any:
    return reference(reference), lambda c, b, s, v: v[0]


by_reference: Any = intrinsic(_refer)
"""Gives its argument back: an entry's named tuples are references already."""
