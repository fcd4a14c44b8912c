"""Emits the register-tiled loops of C = αAB + βD, for every layout and dtype.

A block of C stays in registers while the inner dimension runs. An entry of A is
repeated to fill a register: it is one number in a tile, and one for each matrix in
lanes. A complex row of A counts as two real ones, which are joined at the end.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature

from ...jit.compiler import hint_loop, intrinsic
from ...jit.pointers import WORD, advance
from ...jit.target import REGISTERS
from ..chunks import emit_load, emit_store
from ..simd.values import call_llvm, shuffle, splat
from ..storage import MatrixType, Operand

Sums = dict[tuple[int, int], Any]

# Only so many last rows of a product can fall in the blocks that split their sums.
SPLIT_ROWS = 3


def _shapes(matrix: MatrixType) -> dict[int, tuple[int, ...]]:
    """Return the heights of C's blocks, tallest first, by their width in registers."""
    many = REGISTERS == 32
    in_pairs = matrix.entry > matrix.register
    if matrix.parts == 2:
        if in_pairs:
            return {4: (2, 1), 2: (4, 2, 1)} if many else {2: (3, 2, 1)}
        if many:
            return {4: (3, 2, 1), 2: (4, 2, 1), 1: (4, 2, 1)}
        return {2: (3, 2, 1), 1: (4, 2, 1)}
    if matrix.lanes >= matrix.register:
        sizes = (4, 3, 2, 1) if many else (3, 2, 1)
        return dict.fromkeys(sizes, sizes)
    if many:
        return {4: (6, 4, 2, 1), 3: (8, 4, 2, 1), 2: (8, 4, 2, 1), 1: (8, 4, 3, 2, 1)}
    return {2: (6, 4, 2, 1), 1: (8, 4, 2, 1)}


@contextmanager
def _while_room(builder: IRBuilder, cursor: Any, step: int, end: Any) -> Iterator[Any]:
    """Loop, advancing a cursor in memory, while a whole step fits before ``end``."""
    test, body, done = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    position = builder.load(cursor, typ=WORD)
    following = builder.add(position, WORD(step))
    builder.cbranch(builder.icmp_signed("<=", following, end), body, done)
    builder.position_at_end(body)
    yield position
    builder.store(following, cursor)
    # The blocks are unrolled already; more only costs compile time and set-up.
    hint_loop(builder.branch(test), ("unroll.disable",))
    builder.position_at_end(done)


class _Product:
    """Emits the loops of one product; ``args`` are those of `register_product`."""

    def __init__(self, builder: IRBuilder, matrix: MatrixType, args: Any) -> None:
        self.builder = builder
        self.type = matrix
        self.c, self.a, self.b, self.d = (Operand(builder, matrix, x) for x in args[:4])
        self.width = matrix.register
        # An entry of two registers is two independent problems.
        self.halves = max(1, matrix.lanes // self.width)
        self.step = self.width * self.halves  # from vector to vector of one of them
        self.factors = [splat(builder, x, self.step) for x in args[4:]]
        self.zero = ir.Constant(ir.VectorType(self.c.element, self.width), None)

    def emit(self) -> None:
        builder = self.builder
        with cgutils.for_range(builder, WORD(self.halves)) as half:
            self.offset = builder.mul(half.index, WORD(self.width))
            self.alpha, self.beta = map(self._half, self.factors)
            self._column_blocks()

    def _half(self, factor: Any) -> Any:
        """Emit the register of α or β that belongs to the current half of the lanes."""
        low, high = (
            shuffle(self.builder, factor, factor, range(start, start + self.width))
            for start in (0, self.step - self.width)
        )
        return self.builder.select(
            cgutils.is_null(self.builder, self.offset), low, high
        )

    def _column_blocks(self) -> None:
        """Emit the loops over the blocks of C, from the widest and tallest down."""
        builder = self.builder
        matrix = self.type
        padded = builder.add(self.c.columns, WORD(matrix.span - 1))
        reals = builder.mul(
            builder.and_(padded, WORD(-matrix.span)), WORD(matrix.entry)
        )
        vectors = builder.udiv(builder.add(reals, WORD(self.step - 1)), WORD(self.step))
        column_cursor = cgutils.alloca_once_value(builder, WORD(0))
        for span, heights in _shapes(matrix).items():
            with _while_room(builder, column_cursor, span, vectors) as column:
                start = builder.add(builder.mul(column, WORD(self.step)), self.offset)
                row_cursor = cgutils.alloca_once_value(builder, WORD(0))
                for height in heights:
                    with _while_room(builder, row_cursor, height, self.c.rows) as row:
                        sums = self._accumulate(row, start, height, span)
                        self._write(self._joined(sums), row, start)

    def _accumulate(self, row: Any, start: Any, height: int, span: int) -> Sums:
        """Emit the inner loop for one block; return its sums by row and register."""
        builder = self.builder
        cells = [(i, j) for i in range(height * self.type.parts) for j in range(span)]
        # A small block splits each sum in two, to hide the latency of an FMA.
        ways = 2 if height <= 2 and len(cells) <= 4 and self.type.span > 1 else 1
        sums = [
            {cell: cgutils.alloca_once_value(builder, self.zero) for cell in cells}
            for _ in range(ways)
        ]
        cursor = cgutils.alloca_once_value(builder, WORD(0))
        for step in sorted({ways, 1}, reverse=True):
            with _while_room(builder, cursor, step, self.a.columns) as k:
                for way in range(step):
                    inner = builder.add(k, WORD(way))
                    self._add_outer_product(sums[way], row, inner, start)
        totals = {cell: self._value(sums[0][cell]) for cell in cells}
        for other in sums[1:]:
            totals = {c: builder.fadd(totals[c], self._value(other[c])) for c in cells}
        return totals

    def _add_outer_product(self, sums: Sums, row: Any, k: Any, start: Any) -> None:
        """Emit the addition of column k of A times row k of B to a block's sums."""
        builder = self.builder
        lanes = min(self.type.lanes, self.width)
        last_row, last_column = max(sums)
        b_row = self.b.pointer(k, start)
        right = [self._load(b_row, j) for j in range(last_column + 1)]
        for i in range(last_row + 1):
            below, part = divmod(i, self.type.parts)
            entry = self.a.entry_pointer(builder.add(row, WORD(below)), k)
            entry = advance(
                builder,
                entry,
                builder.add(self.offset, WORD(part * lanes)),
                self.a.element,
            )
            left = emit_load(builder, entry, self.a.element, lanes)
            left = splat(builder, left, self.width)
            for j, vector in enumerate(right):
                new = call_llvm(
                    builder, "fmuladd", left, vector, self._value(sums[i, j])
                )
                builder.store(new, sums[i, j])

    def _joined(self, sums: Sums) -> Sums:
        """Return Re(A)·B + i·Im(A)·B from their sums, or real sums unchanged."""
        if self.type.parts == 1:
            return sums
        builder = self.builder
        lanes = self.type.lanes
        width = self.width
        joined = {}
        for (i, j), of_real in sums.items():
            if i % 2:
                continue
            if lanes == width:  # the parts of an entry are a register each
                join = builder.fadd if j % 2 else builder.fsub
                joined[i // 2, j] = join(of_real, sums[i + 1, j ^ 1])
                continue
            other = sums[i + 1, j]
            swapped = shuffle(builder, other, other, (e ^ lanes for e in range(width)))
            signs = self.zero.type([1.0 if e & lanes else -1.0 for e in range(width)])
            joined[i // 2, j] = call_llvm(builder, "fmuladd", swapped, signs, of_real)
        return joined

    def _value(self, variable: Any) -> Any:
        return self.builder.load(variable, typ=self.zero.type)

    def _at(self, row_pointer: Any, j: int) -> Any:
        return advance(self.builder, row_pointer, j * self.step, self.c.element)

    def _load(self, row_pointer: Any, j: int) -> Any:
        pointer = self._at(row_pointer, j)
        return emit_load(self.builder, pointer, self.c.element, self.width)

    def _write(self, sums: Sums, row: Any, start: Any) -> None:
        """Emit the stores of α·sums + βD to a block of C. D may be absent."""
        builder = self.builder
        last_row, last_column = max(sums)
        with builder.if_else(cgutils.is_not_null(builder, self.d.rows)) as branches:
            for branch, with_d in zip(branches, (True, False), strict=True):
                with branch:
                    for i in range(last_row + 1):
                        here = builder.add(row, WORD(i))
                        c_row, d_row = (
                            m.pointer(here, start) for m in (self.c, self.d)
                        )
                        for j in range(last_column + 1):
                            value = builder.fmul(self.alpha, sums[i, j])
                            if with_d:
                                d = self._load(d_row, j)
                                value = call_llvm(
                                    builder, "fmuladd", self.beta, d, value
                                )
                            emit_store(builder, value, self._at(c_row, j))


@intrinsic
def register_product(
    typing_context: Context, c: Any, a: Any, b: Any, d: Any, alpha: Any, beta: Any
) -> Any:
    """Write C = αAB + βD for real α and β, or αAB if D has no rows."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        _Product(builder, c, args).emit()
        return context.get_dummy_value()

    return types.none(c, c, c, c, c.per_item, c.per_item), emit
