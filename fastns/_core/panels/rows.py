"""Arithmetic on the rows of a panel, each of which is three registers."""

from typing import Any

from llvmlite import ir
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.typing import Context

from ..jit.compiler import hint_loop, intrinsic
from ..jit.pointers import POINTER_TYPE, WORD, advance
from ..jit.target import REGISTERS, VECTOR_BYTES
from ..matrix.chunks import emit_load, emit_store
from ..matrix.simd.values import (
    INDEX,
    call_llvm,
    from_parts,
    shuffle,
    splat,
    split_parts,
)
from ..matrix.storage import MatrixType, Operand, constant_of, on_matrix

ROW_BYTES = 3 * VECTOR_BYTES


def _width(panel: MatrixType) -> int:
    return 3 * panel.register // panel.parts


def _strip(panel: MatrixType) -> int:
    return max(h for h in range(1, REGISTERS // 4 + 1) if _width(panel) % h == 0)


# The columns of a panel, and the rows of a *strip*, whose sums fit in the registers.
width_of, strip_of = constant_of(types.int64, _width), constant_of(types.int64, _strip)


@intrinsic
def place(typing_context: Context, matrix: Any, row: Any, column: Any) -> Any:
    """Return a pointer to an entry."""
    indices = types.int64, types.int64
    return on_matrix(
        matrix, POINTER_TYPE, indices, lambda _, m, *at: m.entry_pointer(*at)
    )


def _registers(m: Operand, row: Any) -> list[Any]:
    """Emit pointers to the three registers of the row at a pointer."""
    return [advance(m.builder, row, j * VECTOR_BYTES) for j in range(3)]


def _read(m: Operand, row: Any) -> list[Any]:
    places = _registers(m, row)
    return [emit_load(m.builder, x, m.element, m.type.register) for x in places]


def _write(m: Operand, row: Any, values: list[Any]) -> None:
    for value, pointer in zip(values, _registers(m, row), strict=True):
        emit_store(m.builder, value, pointer)


def _times_i(m: Operand, x: Any, conjugated: Any = cgutils.false_bit) -> Any:
    """Emit i·x, or −i·x if conjugated, for a register of complex numbers."""
    builder, count = m.builder, m.type.register
    bits = ir.VectorType(ir.IntType(8 * m.type.itemsize), count)
    sign = 1 << 8 * m.type.itemsize - 1
    even, odd = (bits([sign * (e % 2 == k) for e in range(count)]) for k in range(2))
    swapped = shuffle(builder, x, x, (e ^ 1 for e in range(count)))
    signs = builder.select(conjugated, odd, even)
    return builder.bitcast(builder.xor(builder.bitcast(swapped, bits), signs), x.type)


def _subtraction(is_strip: bool) -> Any:
    """Return ``subtract(right, target, left, down, along, conjugated)``.

    From each row r of a strip, or from one row, at the pointer ``target`` it subtracts
    Σₖ left[r, k]·right[k]. Entries of ``left`` are ``down`` and ``along`` bytes apart.
    """

    def emit(
        builder: IRBuilder,
        m: Operand,
        target: Any,
        left: Any,
        down: Any,
        along: Any,
        bar: Any,
    ) -> None:
        height = _strip(m.type) if is_strip else 1
        zero = ir.VectorType(m.element, m.type.register)(None)
        sums = [
            [cgutils.alloca_once_value(builder, zero) for _ in range(3)]
            for _ in range(height)
        ]
        starts = [
            advance(builder, left, builder.mul(down, WORD(r))) for r in range(height)
        ]
        with cgutils.for_range(builder, m.rows) as loop:
            row = _read(
                m, advance(builder, m.data, builder.mul(loop.index, WORD(ROW_BYTES)))
            )
            for part in range(m.type.parts):
                row = [_times_i(m, x, bar) for x in row] if part else row
                offset = builder.add(
                    builder.mul(loop.index, along), WORD(part * m.type.itemsize)
                )
                for start, totals in zip(starts, sums, strict=True):
                    entry = builder.load(
                        advance(builder, start, offset), align=1, typ=m.element
                    )
                    entry = splat(builder, entry, m.type.register)
                    for x, total in zip(row, totals, strict=True):
                        old = builder.load(total, typ=zero.type)
                        builder.store(
                            call_llvm(builder, "fmuladd", entry, x, old), total
                        )
            body = builder.block
        hint_loop(body.terminator, ("unroll.disable",), ("isvectorized", INDEX(1)))
        for r, totals in enumerate(sums):
            here = advance(builder, target, r * ROW_BYTES)
            pairs = zip(_read(m, here), totals, strict=True)
            _write(
                m,
                here,
                [builder.fsub(x, builder.load(y, typ=zero.type)) for x, y in pairs],
            )

    def subtract(
        typing_context: Context,
        right: Any,
        target: Any,
        left: Any,
        down: Any,
        along: Any,
        conjugated: Any,
    ) -> Any:
        given = POINTER_TYPE, POINTER_TYPE, types.int64, types.int64, types.boolean
        return on_matrix(right, types.none, given, emit)

    return intrinsic(subtract)


subtract_from_strip, subtract_from_row = _subtraction(True), _subtraction(False)


@intrinsic
def scale_row(typing_context: Context, panel: Any, row: Any, factor: Any) -> Any:
    """Multiply a row by a number."""

    def emit(builder: IRBuilder, m: Operand, i: Any, z: Any) -> None:
        real, *rest = (
            splat(builder, x, panel.register) for x in split_parts(builder, z)
        )
        here = m.pointer(i, WORD(0))
        old = _read(m, here)
        new = [builder.fmul(real, x) for x in old]
        for imaginary in rest:
            pairs = zip(old, new, strict=True)
            new = [
                call_llvm(builder, "fmuladd", imaginary, _times_i(m, x), y)
                for x, y in pairs
            ]
        _write(m, here, new)

    return on_matrix(panel, types.none, (types.int64, panel.dtype), emit)


@intrinsic
def swap_rows(typing_context: Context, panel: Any, row: Any, other: Any) -> Any:
    """Exchange two rows."""

    def emit(builder: IRBuilder, m: Operand, i: Any, j: Any) -> None:
        first, second = m.pointer(i, WORD(0)), m.pointer(j, WORD(0))
        x, y = _read(m, first), _read(m, second)
        _write(m, first, y)
        _write(m, second, x)

    return on_matrix(panel, types.none, (types.int64, types.int64), emit)


@intrinsic
def dot_row(typing_context: Context, panel: Any, row: Any, vector: Any) -> Any:
    """Return the sum of a row's entries times those at a pointer."""

    def fold(builder: IRBuilder, xs: list[Any], ys: list[Any]) -> list[Any]:
        """Emit the sum of the products, or those of the even and of the odd ones."""
        total = builder.fmul(xs[0], ys[0])
        for x, y in zip(xs[1:], ys[1:], strict=True):
            total = call_llvm(builder, "fmuladd", x, y, total)
        while (count := total.type.count) > panel.parts:
            halves = range(count // 2), range(count // 2, count)
            total = builder.fadd(*(shuffle(builder, total, total, h) for h in halves))
        return [builder.extract_element(total, INDEX(i)) for i in range(panel.parts)]

    def emit(builder: IRBuilder, m: Operand, i: Any, pointer: Any) -> Any:
        xs, ys = _read(m, m.pointer(i, WORD(0))), _read(m, pointer)
        if panel.parts == 1:
            return fold(builder, xs, ys)[0]
        order = [e ^ 1 for e in range(panel.register)]
        crossed = fold(builder, xs, [shuffle(builder, y, y, order) for y in ys])
        return from_parts(
            builder, [builder.fsub(*fold(builder, xs, ys)), builder.fadd(*crossed)]
        )

    return on_matrix(panel, panel.dtype, (types.int64, POINTER_TYPE), emit)
