"""Reads and writes a matrix by chunks or entries, and reduces chunks to numbers."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from llvmlite.ir import IRBuilder
from numba import types
from numba.core.typing import Context

from ..jit.compiler import intrinsic
from ..jit.pointers import WORD, advance
from .simd.values import (
    INDEX,
    as_value,
    as_vector,
    call_named,
    each_part,
    emit_maximum,
    from_parts,
    indices,
    is_complex,
    shuffle,
    splat,
    split_parts,
    type_suffix,
    value_type,
)
from .storage import MatrixType, Operand, on_matrix

_POSITION = (types.int64, types.int64)


def first_lanes(builder: IRBuilder, count: Any, width: int) -> Any:
    """Emit a mask of the first ``count`` elements; the count may be out of range."""
    limit = splat(builder, builder.trunc(count, INDEX), width)
    return builder.icmp_signed("<", indices(range(width)), limit)


def emit_load(
    builder: IRBuilder, pointer: Any, element: Any, width: int, mask: Any = None
) -> Any:
    """Emit an unaligned load of a vector. Elements outside any mask are zero."""
    typ = ir.VectorType(element, width)
    if mask is None:
        return builder.load(pointer, align=1, typ=typ)
    name = f"llvm.masked.load.{type_suffix(typ)}.p0"
    return call_named(builder, name, typ, pointer, INDEX(1), mask, typ(None))


def emit_store(builder: IRBuilder, value: Any, pointer: Any, mask: Any = None) -> None:
    """Emit an unaligned store of a value, or of its elements within a mask."""
    if mask is None:
        builder.store(value, pointer, align=1)
    else:
        name = f"llvm.masked.store.{type_suffix(value.type)}.p0"
        call_named(builder, name, ir.VoidType(), value, pointer, INDEX(1), mask)


def read_parts(m: Operand, pointer: Any, span: int, mask: Any = None) -> list[Any]:
    """Emit a read of ``span`` columns; return the real part and any imaginary one."""
    builder = m.builder
    typ = m.type
    if span > 1 and typ.parts == 2:
        both = emit_load(builder, pointer, m.element, 2 * span, mask)
        return [shuffle(builder, both, both, range(i, 2 * span, 2)) for i in range(2)]
    width = span * typ.lanes
    places = (advance(builder, pointer, i * width, m.element) for i in range(typ.parts))
    if width == 1:
        return [builder.load(place, align=1, typ=m.element) for place in places]
    return [emit_load(builder, place, m.element, width, mask) for place in places]


def write_parts(
    m: Operand, pointer: Any, span: int, parts: list[Any], mask: Any = None
) -> None:
    """Emit a write of ``span`` columns from parts: the reverse of `read_parts`."""
    builder = m.builder
    if span > 1 and m.type.parts == 2:
        order = (i // 2 + i % 2 * span for i in range(2 * span))
        parts = [shuffle(builder, parts[0], parts[1], order)]
    for i, part in enumerate(parts):
        place = advance(builder, pointer, i * span * m.type.lanes, m.element)
        emit_store(builder, part, place, mask)


def _chunk_access(masked: bool) -> tuple[Any, Any]:
    """Return ``load(matrix, row, chunk)`` and ``store(matrix, row, chunk, value)``.

    If ``masked``, they touch nothing past the last column.
    """

    def mask_of(m: Operand, chunk: Any) -> Any:
        if not masked:
            return None
        builder = m.builder
        typ = m.type
        left = builder.sub(m.columns, builder.mul(chunk, WORD(typ.span)))
        count = builder.mul(left, WORD(typ.parts))
        return first_lanes(builder, count, typ.span * typ.parts)

    def load(typing_context: Context, matrix: Any, row: Any, chunk: Any) -> Any:
        def emit(builder: IRBuilder, m: Operand, i: Any, c: Any) -> Any:
            parts = read_parts(m, m.chunk_pointer(i, c), matrix.span, mask_of(m, c))
            return from_parts(builder, parts)

        return on_matrix(matrix, matrix.chunk, _POSITION, emit)

    def store(
        typing_context: Context, matrix: Any, row: Any, chunk: Any, value: Any
    ) -> Any:
        def emit(builder: IRBuilder, m: Operand, i: Any, c: Any, x: Any) -> None:
            parts = split_parts(builder, x)
            write_parts(m, m.chunk_pointer(i, c), matrix.span, parts, mask_of(m, c))

        return on_matrix(matrix, types.none, (*_POSITION, matrix.chunk), emit)

    return intrinsic(load), intrinsic(store)


load, store = _chunk_access(masked=False)
# For a tile in the caller's own memory, which has no padding.
load_unpadded, store_unpadded = _chunk_access(masked=True)


@intrinsic
def get(typing_context: Context, matrix: Any, row: Any, column: Any) -> Any:
    """Return one entry of each matrix."""

    def emit(builder: IRBuilder, m: Operand, i: Any, j: Any) -> Any:
        return from_parts(builder, read_parts(m, m.entry_pointer(i, j), 1))

    return on_matrix(matrix, value_type(matrix.dtype, matrix.lanes), _POSITION, emit)


@intrinsic
def put(typing_context: Context, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    """Set one entry of each matrix."""

    def emit(builder: IRBuilder, m: Operand, i: Any, j: Any, x: Any) -> None:
        write_parts(m, m.entry_pointer(i, j), 1, split_parts(builder, x))

    entry = value_type(matrix.dtype, matrix.lanes)
    return on_matrix(matrix, types.none, (*_POSITION, entry), emit)


def _conversion(typ: Callable[[MatrixType], Any]) -> Callable[..., Any]:
    """Return ``convert(matrix, value)``, which casts to the type ``kind(matrix)``."""

    def convert(typing_context: Context, matrix: Any, value: Any) -> Any:
        return on_matrix(matrix, typ(matrix), [typ(matrix)], lambda *args: args[-1])

    return intrinsic(convert)


# A value spread over a chunk like the matrix's, over a real one, or over its lanes.
chunk_of = _conversion(lambda matrix: matrix.chunk)
real_chunk = _conversion(lambda matrix: matrix.real_chunk)
per_item = _conversion(lambda matrix: matrix.per_item)
per_item_double = _conversion(lambda matrix: value_type(types.float64, matrix.lanes))
mask_of = _conversion(lambda matrix: value_type(types.boolean, matrix.lanes))


def _column_test(symbol: str) -> Callable[..., Any]:
    """Return ``test(matrix, chunk, column)``, a mask that compares column indices."""

    def test(typing_context: Context, matrix: Any, chunk: Any, column: Any) -> Any:
        def emit(builder: IRBuilder, m: Operand, c: Any, j: Any) -> Any:
            offset = builder.sub(j, builder.mul(c, WORD(matrix.span)))
            limit = splat(builder, builder.trunc(offset, INDEX), matrix.span)
            mask = builder.icmp_signed(symbol, indices(range(matrix.span)), limit)
            return as_value(builder, mask)

        result = value_type(types.boolean, matrix.span)
        return on_matrix(matrix, result, _POSITION, emit)

    return intrinsic(test)


# Which elements of a chunk lie before a column, at it, and after it.
before, at_column, after = map(_column_test, ("<", "==", ">"))


def _reduction(combine: Callable[..., Any]) -> Any:
    """Return ``reduce(matrix, chunk)``, which folds the columns with ``combine``."""

    def reduce(typing_context: Context, matrix: Any, chunk: Any) -> Any:
        dtype = matrix.dtype if is_complex(chunk) else matrix.real

        def fold(builder: IRBuilder, value: Any) -> Any:
            value = as_vector(builder, value)
            while (width := value.type.count) > matrix.lanes:
                halves = range(width // 2), range(width // 2, width)
                value = combine(
                    builder, *(shuffle(builder, value, value, h) for h in halves)
                )
            return as_value(builder, value)

        def emit(builder: IRBuilder, m: Operand, value: Any) -> Any:
            return each_part(builder, lambda part: fold(builder, part), value)

        given, result = (value_type(dtype, n) for n in (matrix.width, matrix.lanes))
        return on_matrix(matrix, result, [given], emit)

    return intrinsic(reduce)


# The sum, and the largest, of a chunk's columns: one number for each matrix.
total, largest = _reduction(ir.IRBuilder.fadd), _reduction(emit_maximum)
