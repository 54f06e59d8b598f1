"""Products of row-major matrices, by their addresses: BLAS's, and one for 16 × 16."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from xcokrige._kernels.shared.arguments import POINTS, SIDE

_intrinsic: Any = intrinsic  # Its callers leave out the first argument, which its stubs forbid.
_DOUBLE, _INT, _CHAR = ir.DoubleType(), ir.IntType(32), ir.IntType(8)
_ROW = ir.VectorType(_DOUBLE, SIDE)


@_intrinsic
def address(_: Any, array: Any, first: Any, rows: Any, *index: Any) -> Any:
    """Point at `array[*index, first]`, of which `rows` are going to be used."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(array)(context, builder, values[0])
        lead = zip(cgutils.unpack_tuple(builder, values[3]), signature.args[3], strict=True)
        numbers = [*lead, (values[1], first), (values[2], rows)]
        *where, start, count = (context.cast(builder, v, kind, types.intp) for v, kind in numbers)
        zeros = [start.type(0)] * (array.ndim - len(where) - 1)
        if context.enable_boundscheck:
            with builder.if_then(builder.icmp_signed(">", count, count.type(0))):
                last = [*where, builder.sub(builder.add(start, count), count.type(1)), *zeros]
                cgutils.get_item_pointer(context, builder, array, view, last, boundscheck=True)
        item = cgutils.get_item_pointer(context, builder, array, view, [*where, start, *zeros])
        return builder.ptrtoint(item, start.type)

    return types.intp(array, first, rows, types.StarArgTuple.from_types(index)), emit


def _call_blas(builder: Any, routine: Any, *arguments: Any) -> None:
    """Pass addresses as they are, and all else by reference. BLAS counts by columns."""
    pointers = []
    for given in arguments:
        value = _CHAR(ord(given)) if isinstance(given, str) else given
        if value.type == ir.IntType(64):
            pointers.append(builder.inttoptr(value, cgutils.voidptr_t))
        else:
            slot = cgutils.alloca_once_value(builder, value)
            pointers.append(builder.bitcast(slot, cgutils.voidptr_t))
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
    builder.call(builder.inttoptr(routine, kind.as_pointer()), pointers)


def _way(builder: Any, turned: Any) -> Any:
    return builder.select(turned, _CHAR(ord("T")), _CHAR(ord("N")))


@_intrinsic
def add_product(_: Any, gemm: Any, turned: Any, shape: Any, a: Any, b: Any, c: Any) -> Any:
    """C += A B, with A given transposed if `turned`. B and C have `POINTS` columns.

    `shape` is (rows of C, rows of B, the length of A's rows in memory).
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        m, k, stride = (builder.trunc(v, _INT) for v in cgutils.unpack_tuple(builder, values[2]))
        (left, right, out), n, one = values[3:], _INT(POINTS), _DOUBLE(1.0)
        way = _way(builder, values[1])
        _call_blas(builder, values[0], "N", way, n, m, k, one, right, n, left, stride, one, out, n)
        return context.get_dummy_value()

    sizes, pointer = types.UniTuple(types.int64, 3), types.intp
    return types.none(pointer, types.boolean, sizes, pointer, pointer, pointer), emit


@_intrinsic
def substitute(_: Any, trsm: Any, turned: Any, rows: Any, stride: Any, lower: Any, b: Any) -> Any:
    """B = L⁻¹B, or L⁻ᵀB if `turned`. B has `POINTS` columns, and L's rows are `stride` long."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        n, stride = (builder.trunc(v, _INT) for v in values[2:4])
        sizes = (_INT(POINTS), n, _DOUBLE(1.0), values[4], stride, values[5], _INT(POINTS))
        _call_blas(builder, values[0], "R", "U", _way(builder, values[1]), "N", *sizes)
        return context.get_dummy_value()

    return types.none(types.intp, types.boolean, *[types.intp] * 4), emit


@_intrinsic
def square_product(_: Any, a: Any, b: Any, c: Any) -> Any:
    """C = A B for 16 × 16 matrices."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left = builder.inttoptr(values[0], _DOUBLE.as_pointer())
        right, out = (builder.inttoptr(value, _ROW.as_pointer()) for value in values[1:])
        number, everywhere = values[0].type, ir.VectorType(_INT, SIDE)(None)
        with cgutils.for_range_slice(builder, number(0), number(SIDE), number(2)) as (row, _):
            start, sums = builder.mul(row, number(SIDE)), [None, None]
            for k in range(SIDE):
                line = builder.load(builder.gep(right, [number(k)]), align=8)
                for i, total in enumerate(sums):
                    at = builder.gep(left, [builder.add(start, number(i * SIDE + k))])
                    factor = builder.insert_element(_ROW(ir.Undefined), builder.load(at), _INT(0))
                    factor = builder.shuffle_vector(factor, factor, everywhere)
                    term = builder.fmul(factor, line, flags=("contract",))
                    sums[i] = term if k == 0 else builder.fadd(total, term, flags=("contract",))
            for i, total in enumerate(sums):
                builder.store(total, builder.gep(out, [builder.add(row, number(i))]), align=8)
        return context.get_dummy_value()

    return types.none(types.intp, types.intp, types.intp), emit
