"""Emits the register-tiled loops of C = αAB + βD, for tiles and for lanes.

A block of C stays in registers while the inner dimension runs. The layouts
differ in one thing: an entry of A is a broadcast scalar in a tile and a whole
vector in lanes.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .._jit.compiler import intrinsic
from .storage import WORD, Operand, emit_load, emit_store
from .target import LANES, REGISTERS, VECTOR_BYTES
from .vector import call_llvm, indices, per_item_type, splat

# For a panel so many vectors wide, the heights of its blocks, tallest first.
_TILE_SHAPES: dict[int, tuple[int, ...]]
_LANE_SHAPES: dict[int, tuple[int, ...]]
if REGISTERS == 32:
    _TILE_SHAPES = {
        4: (6, 4, 2, 1),
        3: (8, 4, 2, 1),
        2: (8, 4, 2, 1),
        1: (8, 4, 3, 2, 1),
    }
    _LANE_SHAPES = dict.fromkeys((4, 3, 2, 1), (4, 3, 2, 1))
else:
    _TILE_SHAPES = {2: (6, 4, 2, 1), 1: (8, 4, 2, 1)}
    _LANE_SHAPES = dict.fromkeys((3, 2, 1), (3, 2, 1))
# Multiply-adds in a loop's body when the inner dimension is known.
_UNROLLED = 64


@contextmanager
def _while_room(builder: Any, cursor: Any, step: int, end: Any) -> Iterator[Any]:
    """Loop, advancing a cursor in memory, while a whole step fits before ``end``."""
    test, body, done = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    position = builder.load(cursor)
    following = builder.add(position, WORD(step))
    builder.cbranch(builder.icmp_signed("<=", following, end), body, done)
    builder.position_at_end(body)
    yield position
    builder.store(following, cursor)
    _forbid_unrolling(builder, builder.branch(test))
    builder.position_at_end(done)


def _forbid_unrolling(builder: Any, back_edge: Any) -> None:
    # The blocks are unrolled already; more only costs compile time and set-up.
    module = builder.module
    hint = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
    loop = ir.values.MDValue(module, [], name=str(len(module.metadata)))
    loop.operands = (loop, hint)
    back_edge.set_metadata("llvm.loop", loop)


def _even_parts(length: int, most: int) -> tuple[int, ...]:
    """The size that splits a length in the fewest parts, and what it leaves over."""
    size = -(-length // -(-length // most))
    return (size, length % size) if length % size else (size,)


class _Product:
    def __init__(self, builder: Any, kinds: Any, args: Any) -> None:
        self.builder, matrix = builder, kinds[0]
        self.c, self.a, self.b, self.d = (
            Operand(builder, kind, value)
            for kind, value in zip(kinds, args, strict=False)
        )
        self.factors = args[4:]
        self.in_lanes = matrix.lanes > 1
        self.width = VECTOR_BYTES // matrix.itemsize
        self.step = LANES if self.in_lanes else self.width  # from vector to vector
        self.depth = kinds[1].constants.get("columns")
        self.zero = ir.Constant(ir.VectorType(self.c.element, self.width), None)

    def emit(self) -> None:
        builder = self.builder
        if self.in_lanes:
            # A float64 chunk is two registers, which are independent problems.
            with cgutils.for_range(builder, WORD(LANES // self.width)) as half:
                offset = builder.mul(half.index, WORD(self.width))
                first = builder.icmp_signed("==", offset, WORD(0))
                factors = [self._half(factor, first) for factor in self.factors]
                self._panels(self._shapes(), self.c.columns, offset, factors)
            return
        vectors = builder.udiv(
            builder.add(self.c.columns, WORD(self.width - 1)), WORD(self.width)
        )
        factors = [splat(builder, factor, self.width) for factor in self.factors]
        self._panels(self._shapes(), vectors, WORD(0), factors)
        if self.width < LANES:
            self._clear_half_chunk(vectors)

    def _shapes(self) -> dict[int, tuple[int, ...]]:
        """The blocks to emit: for a known shape, just those that split it evenly."""
        if self.c.type.shape is None:
            return _LANE_SHAPES if self.in_lanes else _TILE_SHAPES
        rows, columns = self.c.type.shape
        vectors = columns if self.in_lanes else -(-columns // self.width)
        widest = REGISTERS // 3 if rows == 1 else math.isqrt(REGISTERS - 6)
        return {
            span: _even_parts(rows, min(16, (REGISTERS - 2) // span - 1))
            for span in _even_parts(vectors, widest)
        }

    def _half(self, factor: Any, first: Any) -> Any:
        low, high = (
            self.builder.shuffle_vector(
                factor, factor, indices(range(s, s + self.width))
            )
            for s in (0, LANES - self.width)
        )
        return self.builder.select(first, low, high)

    def _clear_half_chunk(self, vectors: Any) -> None:
        builder = self.builder
        end = builder.mul(vectors, WORD(self.width))
        with builder.if_then(builder.trunc(vectors, ir.IntType(1))):
            cursor = cgutils.alloca_once_value(builder, WORD(0))
            with _while_room(builder, cursor, 1, self.c.rows) as row:
                emit_store(builder, self.zero, self.c.pointer(row, end))

    def _panels(self, shapes: Any, vectors: Any, offset: Any, factors: Any) -> None:
        builder = self.builder
        column_cursor = cgutils.alloca_once_value(builder, WORD(0))
        for span, heights in shapes.items():
            with _while_room(builder, column_cursor, span, vectors) as column:
                start = builder.add(builder.mul(column, WORD(self.step)), offset)
                row_cursor = cgutils.alloca_once_value(builder, WORD(0))
                for height in heights:
                    with _while_room(builder, row_cursor, height, self.c.rows) as row:
                        sums = self._accumulate(row, start, offset, height, span)
                        self._write(sums, row, start, *factors)

    def _accumulate(
        self, row: Any, start: Any, offset: Any, height: int, span: int
    ) -> Any:
        builder = self.builder
        cells = [(i, j) for i in range(height) for j in range(span)]
        # A small block splits each sum in parts, to hide the latency of an FMA.
        parts = 1 if self.in_lanes or height > 2 or len(cells) > 4 else 2
        sums = [
            {cell: cgutils.alloca_once_value(builder, self.zero) for cell in cells}
            for _ in range(parts)
        ]
        steps = sorted({parts, 1}, reverse=True)
        if self.depth:
            steps = list(_even_parts(self.depth, max(_UNROLLED // len(cells), 1)))
        cursor = cgutils.alloca_once_value(builder, WORD(0))
        for step in steps:
            with _while_room(builder, cursor, step, self.a.columns) as k:
                for part in range(step):
                    inner = builder.add(k, WORD(part))
                    self._add_outer_product(
                        sums[part % parts], row, inner, start, offset
                    )
        totals = {cell: builder.load(sums[0][cell]) for cell in cells}
        for other in sums[1:]:
            totals = {c: builder.fadd(totals[c], builder.load(other[c])) for c in cells}
        return totals

    def _add_outer_product(
        self, sums: Any, row: Any, k: Any, start: Any, offset: Any
    ) -> None:
        builder = self.builder
        last_row, last_column = max(sums)
        b_row = self.b.pointer(k, start)
        right = [self._load(b_row, j) for j in range(last_column + 1)]
        for i in range(last_row + 1):
            left = self._entry_of_a(builder.add(row, WORD(i)), k, offset)
            for j, vector in enumerate(right):
                old = builder.load(sums[i, j])
                builder.store(
                    call_llvm(builder, "fmuladd", left, vector, old), sums[i, j]
                )

    def _entry_of_a(self, row: Any, k: Any, offset: Any) -> Any:
        builder = self.builder
        if self.in_lanes:
            pointer = builder.gep(self.a.chunk_pointer(row, k), [offset])
            return emit_load(builder, pointer, self.width)
        return splat(builder, builder.load(self.a.pointer(row, k), align=1), self.width)

    def _at(self, row_pointer: Any, j: int) -> Any:
        return self.builder.gep(row_pointer, [WORD(j * self.step)])

    def _load(self, row_pointer: Any, j: int) -> Any:
        return emit_load(self.builder, self._at(row_pointer, j), self.width)

    def _write(self, sums: Any, row: Any, start: Any, alpha: Any, beta: Any) -> None:
        builder = self.builder
        last_row, last_column = max(sums)
        adds = cgutils.is_not_null(builder, self.d.address)
        with builder.if_else(adds) as branches:
            for branch, with_d in zip(branches, (True, False), strict=True):
                with branch:
                    for i in range(last_row + 1):
                        here = builder.add(row, WORD(i))
                        c_row, d_row = (
                            m.pointer(here, start) for m in (self.c, self.d)
                        )
                        for j in range(last_column + 1):
                            value = builder.fmul(alpha, sums[i, j])
                            if with_d:
                                d = self._load(d_row, j)
                                value = call_llvm(builder, "fmuladd", beta, d, value)
                            emit_store(builder, value, self._at(c_row, j))


def define_product(
    typing_context: Any, c: Any, a: Any, b: Any, d: Any, alpha: Any, beta: Any
) -> Any:
    """C = αAB + βD, or αAB if D's address is 0."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _Product(builder, (c, a, b, d), args).emit()
        return context.get_dummy_value()

    factor = per_item_type(c.dtype, c.lanes)
    return types.none(c, a, b, d, factor, factor), emit


register_product = intrinsic(define_product)
