"""Turns lines of memory into chunks and back, by transposing in registers.

A chunk takes one element from each of as many *lines* as it is wide. With the items of
a stack as lines, that packs lanes. With the rows of a matrix, it transposes a tile.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Annotated, Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature

from ..jit.compiler import intrinsic
from ..jit.pointers import WORD, advance, opaque
from .chunks import emit_load, first_lanes, read_parts, write_parts
from .simd.values import ELEMENTS, as_value, as_vector, resized, shuffle
from .storage import MatrixType, Operand

# The address of each line. Spare ones repeat the last.
Lines = Annotated[Any, lambda v: types.UniTuple(types.int64, v.lanes * v.span)]
# Real numbers at a time from each line. More would take more shuffles for each.
_PIECE = 4


def _lines(matrix: MatrixType, given: Any, number: Callable[..., Any]) -> Any:
    """Return the signature and lowering of an intrinsic that makes `Lines`.

    Line i is ``number(builder, source, i)`` strides from the start, and ``given`` is
    the type of that source.
    """

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        _, start, stride, source, count = args
        last = builder.sub(count, WORD(1))
        lines = []
        for i in map(WORD, range(matrix.width)):
            i = builder.select(builder.icmp_signed("<", i, last), i, last)
            lines.append(
                builder.add(start, builder.mul(stride, number(builder, source, i)))
            )
        return context.make_tuple(builder, signature.return_type, lines)

    result = types.UniTuple(types.int64, matrix.width)
    return result(matrix, types.int64, types.int64, given, types.int64), emit


@intrinsic
def lines_from(
    typing_context: Context, model: Any, start: Any, stride: Any, first: Any, count: Any
) -> Any:
    """Return the addresses of ``count`` consecutive lines, from number ``first``."""
    return _lines(model, types.int64, lambda builder, first, i: builder.add(first, i))


@intrinsic
def listed_lines(
    typing_context: Context,
    model: Any,
    start: Any,
    stride: Any,
    numbers: Any,
    count: Any,
) -> Any:
    """Return the addresses of ``count`` lines, numbered by the words at ``numbers``."""

    def number(builder: IRBuilder, numbers: Any, i: Any) -> Any:
        return builder.load(advance(builder, numbers, i, WORD), typ=WORD)

    return _lines(model, types.int64, number)


def _transposed(builder: IRBuilder, rows: list[Any]) -> list[Any]:
    """Transpose each square of the rows, by swapping blocks of side 1, 2, 4..."""
    side = 1
    width = rows[0].type.count
    while side < len(rows):
        low = [j + width - side if j & side else j for j in range(width)]
        high = [j + side for j in low]
        rows = [
            shuffle(builder, rows[i & ~side], rows[i | side], high if i & side else low)
            for i in range(len(rows))
        ]
        side *= 2
    return rows


def _joined(builder: IRBuilder, pieces: list[Any]) -> Any:
    """Concatenate vectors of one width, whose count is a power of two."""
    while len(pieces) > 1:
        order = range(2 * pieces[0].type.count)
        pairs = zip(pieces[::2], pieces[1::2], strict=True)
        pieces = [shuffle(builder, x, y, order) for x, y in pairs]
    return pieces[0]


def _squares(builder: IRBuilder, lines: list[Any], element: Any, count: int) -> Any:
    """Cut ``count`` numbers into pieces; yield each one's length and its pointers.

    There is a pointer for each line.
    """
    first = 0
    side = min(_PIECE, len(lines))
    while first < count:
        while first + side > count:
            side //= 2
        yield side, [advance(builder, line, first, element) for line in lines]
        first += side


def read_lines(builder: IRBuilder, lines: list[Any], element: Any, count: int) -> Any:
    """Yield a vector for each of the first ``count`` real numbers of the lines."""
    for side, places in _squares(builder, lines, element, count):
        pieces = [emit_load(builder, place, element, side) for place in places]
        square = [_joined(builder, pieces[r::side]) for r in range(side)]
        yield from _transposed(builder, square)


def write_lines(
    builder: IRBuilder,
    lines: list[Any],
    element: Any,
    vectors: Iterator[Any],
    count: int,
) -> None:
    """Write ``count`` vectors along the lines: the reverse of `read_lines`."""
    for side, places in _squares(builder, lines, element, count):
        square = _transposed(builder, list(itertools.islice(vectors, side)))
        # Last line first, so that a real line overwrites the spare ones that repeat it.
        for i, place in reversed(list(enumerate(places))):
            start = i - i % side
            source = square[i % side]
            piece = shuffle(builder, source, source, range(start, start + side))
            builder.store(as_value(builder, piece), place, align=1)


class _Transfer:
    """Emits copies between the rows of a matrix one chunk wide and lines of memory."""

    def __init__(
        self, builder: IRBuilder, column: Operand, element: Any, lines: Any
    ) -> None:
        self.builder = builder
        self.column = column
        self.element = element
        self.lines = lines
        self.type = column.type

    def for_pieces(self, move: Callable[[Any, int], None]) -> None:
        """Call ``move(first row, rows)`` on whole pieces, then on halves of one."""
        builder = self.builder
        count = self.column.rows
        size = _PIECE // self.type.parts
        whole = builder.and_(count, WORD(-size))
        with cgutils.for_range_slice(builder, WORD(0), whole, WORD(size)) as (row, _):
            move(row, size)
        while size := size // 2:
            with builder.if_then(
                cgutils.is_not_null(builder, builder.and_(count, WORD(size)))
            ):
                move(builder.and_(count, WORD(-2 * size)), size)

    def lines_at(self, row: Any) -> list[Any]:
        """Emit a pointer into each line, at the element that goes with this row."""
        offset = self.builder.mul(row, WORD(self.type.parts))
        return [advance(self.builder, x, offset, self.element) for x in self.lines]

    def chunk_pointer(self, row: Any, below: int) -> Any:
        return self.column.pointer(self.builder.add(row, WORD(below)), WORD(0))

    def gather(self, count: Any) -> None:
        """Emit a copy from the lines; a tile gets zeros past ``count`` of them."""
        builder = self.builder
        parts = self.type.parts
        exists = first_lanes(builder, count, self.type.width)

        def move(row: Any, rows: int) -> None:
            lines = self.lines_at(row)
            vectors = list(read_lines(builder, lines, self.element, rows * parts))
            if self.type.span > 1:
                vectors = [builder.select(exists, x, x.type(None)) for x in vectors]
            vectors = [resized(builder, x, self.column.element) for x in vectors]
            for i in range(rows):
                chunk = vectors[i * parts : (i + 1) * parts]
                pointer = self.chunk_pointer(row, i)
                write_parts(self.column, pointer, self.type.span, chunk)

        self.for_pieces(move)

    def scatter(self) -> None:
        """Emit a copy to the lines."""
        builder = self.builder

        def move(row: Any, rows: int) -> None:
            vectors = [
                resized(builder, as_vector(builder, part), self.element)
                for i in range(rows)
                for part in read_parts(
                    self.column, self.chunk_pointer(row, i), self.type.span
                )
            ]
            lines = self.lines_at(row)
            write_lines(builder, lines, self.element, iter(vectors), len(vectors))

        self.for_pieces(move)


def _transfer(column: Any, stored: Any, lines: Any, move: Callable[..., None]) -> Any:
    """Return the leading argument types and the lowering of `gather` or `scatter`."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        starts = [
            advance(builder, opaque(builder, line), args[3])
            for line in cgutils.unpack_tuple(builder, args[2])
        ]
        operand = Operand(builder, column, args[0])
        move(_Transfer(builder, operand, ELEMENTS[stored.real], starts), *args[4:])
        return context.get_dummy_value()

    return (column, stored, lines, types.int64), emit


@intrinsic
def gather(
    typing_context: Context,
    column: Any,
    stored: Any,
    lines: Any,
    offset: Any,
    count: Any,
) -> Any:
    """Fill row i of ``column``, one chunk, with element i of each line.

    The elements have the dtype of ``stored``, and start ``offset`` bytes along the
    lines. A tile gets zeros past ``count`` lines.
    """
    arguments, emit = _transfer(column, stored, lines, _Transfer.gather)
    return types.none(*arguments, types.int64), emit


@intrinsic
def scatter(
    typing_context: Context, column: Any, stored: Any, lines: Any, offset: Any
) -> Any:
    """Write row i of ``column`` to element i of each line: the reverse of `gather`."""
    arguments, emit = _transfer(column, stored, lines, _Transfer.scatter)
    return types.none(*arguments), emit
