"""Matrix products on addresses: BLAS's, and one of 16 × 16 matrices that stays in registers."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from xcokrige._kernels.shared.arguments import SIDE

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


@_intrinsic
def add_product(_: Any, gemm: Any, turned: Any, shape: Any, a: Any, b: Any, c: Any) -> Any:
    """C += A B for row-major matrices, with A given transposed if `turned`.

    `shape` is (rows of C, columns of C, rows of B, the length of A's rows in memory).
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def reference(value: Any) -> Any:
            return builder.bitcast(cgutils.alloca_once_value(builder, value), cgutils.voidptr_t)

        m, n, k, stride = (
            reference(builder.trunc(v, _INT)) for v in cgutils.unpack_tuple(builder, values[2])
        )
        left, right, out = (builder.inttoptr(v, cgutils.voidptr_t) for v in values[3:])
        plain, one = reference(_CHAR(ord("N"))), reference(_DOUBLE(1.0))
        way = reference(builder.select(values[1], _CHAR(ord("T")), _CHAR(ord("N"))))
        # BLAS counts by columns, so it is asked for Cᵀ += Bᵀ Aᵀ.
        arguments = [plain, way, n, m, k, one, right, n, left, stride, one, out, n]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(arguments))
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), arguments)
        return context.get_dummy_value()

    sizes, pointer = types.UniTuple(types.int64, 4), types.intp
    return types.none(pointer, types.boolean, sizes, pointer, pointer, pointer), emit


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
