"""A product with the transpose of a caller's matrix, read where it lies."""

from typing import Any

from llvmlite import ir
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature

from ...jit.compiler import intrinsic
from ...jit.linker import kernel
from ...jit.pointers import WORD
from ...jit.target import WIDTH
from ..chunks import emit_load, emit_store, first_lanes
from ..simd.values import call_llvm, indices
from ..storage import Doubles, Operand


def _sum_each(builder: IRBuilder, vectors: list[Any]) -> Any:
    """Emit one vector whose element i is the sum of the i-th of `WIDTH` vectors."""
    side = 1
    while len(vectors) > 1:
        low = [j + WIDTH - side if j & side else j for j in range(WIDTH)]
        high = [j + side for j in low]
        vectors = [
            builder.fadd(
                *(builder.shuffle_vector(x, y, indices(h)) for h in (low, high))
            )
            for x, y in zip(vectors[::2], vectors[1::2], strict=True)
        ]
        side *= 2
    return vectors[0]


def _dot_products(height: int) -> Any:
    """Return an intrinsic that writes one block of C = XAᵀ.

    It multiplies ``height`` rows of X, from row i, by `WIDTH` rows of A, from row j.
    """

    def define(typing_context: Context, c: Any, x: Any, a: Any, i: Any, j: Any) -> Any:
        def emit(
            context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
        ) -> Any:
            target, left, right = (Operand(builder, c, value) for value in args[:3])
            x_rows = [builder.add(args[3], WORD(r)) for r in range(height)]
            last = builder.sub(right.rows, WORD(1))
            a_rows = [builder.add(args[4], WORD(r)) for r in range(WIDTH)]
            a_rows = [
                builder.select(builder.icmp_signed("<", r, last), r, last)
                for r in a_rows
            ]
            zero = ir.Constant(ir.VectorType(target.element, WIDTH), None)
            sums = [
                [cgutils.alloca_once_value(builder, zero) for _ in a_rows]
                for _ in x_rows
            ]

            def add_terms(k: Any, mask: Any) -> None:
                xs = [
                    emit_load(builder, left.pointer(r, k), left.element, WIDTH, mask)
                    for r in x_rows
                ]
                for column, r in enumerate(a_rows):
                    entries = emit_load(
                        builder, right.pointer(r, k), right.element, WIDTH, mask
                    )
                    for row, factor in zip(sums, xs, strict=True):
                        old = builder.load(row[column], typ=zero.type)
                        new = call_llvm(builder, "fmuladd", factor, entries, old)
                        builder.store(new, row[column])

            # A load that straddles two cache lines costs double, so a masked head
            # runs up to where the first row is aligned, and with luck all of them.
            head = builder.and_(
                builder.neg(builder.lshr(builder.ptrtoint(right.data, WORD), WORD(3))),
                WORD(WIDTH - 1),
            )
            head = builder.select(
                builder.icmp_signed("<", head, right.columns), head, WORD(0)
            )
            end = builder.add(
                head, builder.and_(builder.sub(right.columns, head), WORD(-WIDTH))
            )
            with builder.if_then(cgutils.is_not_null(builder, head)):
                skipped = first_lanes(builder, builder.sub(WORD(WIDTH), head), WIDTH)
                add_terms(builder.sub(head, WORD(WIDTH)), builder.not_(skipped))
            with cgutils.for_range_slice(builder, head, end, WORD(WIDTH)) as (k, _):
                add_terms(k, None)
            tail = builder.sub(right.columns, end)
            with builder.if_then(cgutils.is_not_null(builder, tail)):
                add_terms(end, first_lanes(builder, tail, WIDTH))
            exists = first_lanes(builder, builder.sub(right.rows, args[4]), WIDTH)
            for r, row in zip(x_rows, sums, strict=True):
                value = _sum_each(
                    builder, [builder.load(part, typ=zero.type) for part in row]
                )
                value = builder.select(exists, value, zero)
                emit_store(builder, value, target.pointer(r, args[4]))
            return context.get_dummy_value()

        return types.none(c, x, a, types.int64, types.int64), emit

    return intrinsic(define)


_one_row, _two_rows = _dot_products(1), _dot_products(2)


@kernel()
def multiply_transposed(c: Doubles, x: Doubles, a: Doubles, upwards: bool) -> None:
    """Write C = XAᵀ for an X of a few rows. A needs neither padding nor alignment.

    ``upwards`` reads A from its last row. A pass in the other direction from the one
    before begins with what is still in cache.
    """
    last = (a.rows - 1) & -WIDTH
    for offset in range(0, a.rows, WIDTH):
        j = last - offset if upwards else offset
        for i in range(0, c.rows - 1, 2):
            _two_rows(c, x, a, i, j)
        if c.rows & 1:
            _one_row(c, x, a, c.rows - 1, j)
