"""Transposes, by shuffles in registers for tiles and entry by entry for lanes."""

from typing import Any

from numba import types
from numba.core import cgutils

from .._jit.compiler import inline, intrinsic
from .._jit.linker import kernel
from .storage import (
    WORD,
    Doubles,
    Matrix,
    Operand,
    by_layout,
    chunks,
    emit_load,
    emit_store,
    first_lanes,
    load,
    matrix_like,
    store,
)
from .target import LANES, PRECISIONS, VECTOR_BYTES
from .vector import Vector, indices

_SIDE = VECTOR_BYTES // 8
_BAND = 32


def _shuffle_square(builder: Any, rows: list[Any]) -> list[Any]:
    """Swap off-diagonal blocks of side 1, 2, 4 and so on."""
    side = 1
    while side < _SIDE:
        low = [j + _SIDE - side if j & side else j for j in range(_SIDE)]
        high = [j + side for j in low]
        rows = [
            builder.shuffle_vector(
                rows[i & ~side], rows[i | side], indices(high if i & side else low)
            )
            for i in range(_SIDE)
        ]
        side *= 2
    return rows


@intrinsic
def _transpose_square(
    typing_context: Any, target: Any, source: Any, row: Any, column: Any
) -> Any:
    """Fill a square of the target, masking what lies outside either matrix."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        to, origin = (
            Operand(builder, target, args[0]),
            Operand(builder, source, args[1]),
        )
        i, j = args[2:]
        kinds = [Vector(matrix.dtype, _SIDE) for matrix in (source, target)]

        def line(m: Operand, row: Any, column: Any, k: int, ragged: bool) -> Any:
            row = builder.add(row, WORD(k))
            if not ragged:
                return m.pointer(row, column), None
            exists = builder.icmp_signed("<", row, m.rows)
            count = builder.select(exists, builder.sub(m.columns, column), WORD(0))
            return m.pointer(row, column), first_lanes(builder, count, _SIDE)

        def overhangs(m: Operand, row: Any, column: Any) -> Any:
            beyond = [
                builder.icmp_signed(">", builder.add(start, WORD(_SIDE)), end)
                for start, end in ((row, m.rows), (column, m.columns))
            ]
            return builder.or_(*beyond)

        held = [cgutils.alloca_once(builder, kinds[0].llvm) for _ in range(_SIDE)]
        with builder.if_else(overhangs(origin, j, i)) as branches:
            for branch, ragged in zip(branches, (True, False), strict=True):
                with branch:
                    for k, variable in enumerate(held):
                        pointer, mask = line(origin, j, i, k, ragged)
                        builder.store(
                            emit_load(builder, pointer, _SIDE, mask), variable
                        )
        rows = [context.cast(builder, builder.load(x), *kinds) for x in held]
        rows = _shuffle_square(builder, rows)
        with builder.if_else(overhangs(to, i, j)) as branches:
            for branch, ragged in zip(branches, (True, False), strict=True):
                with branch:
                    for k, value in enumerate(rows):
                        emit_store(builder, value, *line(to, i, j, k, ragged))
        return context.get_dummy_value()

    return types.none(target, source, types.int64, types.int64), emit


@inline
def transpose_tile(target: Matrix, source: Matrix) -> None:
    for first in range(0, target.rows, _BAND):
        for j in range(0, target.columns, _SIDE):
            for i in range(first, min(first + _BAND, target.rows), _SIDE):
                _transpose_square(target, source, i, j)


@kernel(PRECISIONS)
def transpose_from(target: Doubles, source: Matrix) -> None:
    """Transpose between tiles without padding; what the source lacks is zero."""
    transpose_tile(target, source)


@kernel(PRECISIONS)
def transpose_to(target: Matrix, source: Doubles) -> None:
    transpose_tile(target, source)


@inline
def padded(tile: Doubles) -> Doubles:
    """A tile with its padding counted as columns."""
    return matrix_like(tile, tile.address, tile.rows, chunks(tile) * LANES, tile.stride)


@inline
def _with_padding(target: Doubles, source: Doubles) -> None:
    transpose_from(padded(target), source)


@inline
def _with_padding_inline(target: Doubles, source: Doubles) -> None:
    transpose_tile(padded(target), source)


@inline
def _by_entries(target: Doubles, source: Doubles) -> None:
    for i in range(target.rows):
        for j in range(target.columns):
            store(target, i, j, load(source, j, i))


# transpose(target, source), which must not overlap.
transpose = by_layout(_with_padding, _by_entries)
# The same in its caller's code, where known shapes remove the masks and loops.
transpose_inline = by_layout(_with_padding_inline, _by_entries)
