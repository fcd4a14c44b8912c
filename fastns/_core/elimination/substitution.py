"""S = LU as two triangles in one matrix: what every factor solves with."""

from typing import Any, NamedTuple

from ..jit.compiler import inline
from ..jit.linker import kernel
from ..jit.target import EVERY, REGISTERS, TILES
from ..matrix.arena import carve
from ..matrix.chunks import (
    after,
    at_column,
    before,
    get,
    largest,
    load,
    per_item,
    put,
    real_chunk,
    store,
)
from ..matrix.elementwise import noise_at
from ..matrix.norms import peak_of
from ..matrix.products.product import BLAS_SIZE, subtract
from ..matrix.simd.vector import (
    PerItem,
    conjugate,
    magnitude,
    maximum,
    multiply_add,
    squared,
    times,
    where,
    worse,
)
from ..matrix.storage import Matrix, block, chunk_at, chunks, is_tile, rows_of, span_of

# The side of the product's block in lanes.
_LANE_PANEL = 4 if REGISTERS == 32 else 3
# Rows of a tile that are substituted between two products.
_TILE_HEIGHT = 8
# Rows at a time where BLAS does the products between them.
BLAS_PANEL = 64


class Triangles(NamedTuple):
    """A factor S = LU, with a spare column and row for `estimate_inverse_norm`."""

    matrix: Matrix  # L below the diagonal and U above it
    lower_reciprocals: Matrix  # of L's diagonal
    upper_reciprocals: Matrix  # of U's
    column: Matrix
    row: Matrix


@inline
def carve_triangles(model: Matrix, free: Any, n: int) -> tuple[Triangles, Any]:
    """Return room for the triangles of order n, and the next free place."""
    lower, free = carve(model, free, 1, n)
    upper, free = carve(model, free, 1, n)
    column, free = carve(model, free, n, 1)
    row, free = carve(model, free, 1, n)
    matrix, free = carve(model, free, n, n)
    return Triangles(matrix, lower, upper, column, row), free


@inline
def corner_of(s: Triangles, first: int, size: int) -> Triangles:
    """Return the triangles of the diagonal block of this size that starts at first."""
    return Triangles(
        block(s.matrix, first, first, size, size),
        block(s.lower_reciprocals, 0, first, 1, size),
        block(s.upper_reciprocals, 0, first, 1, size),
        s.column,
        s.row,
    )


@inline
def panel_of(model: Matrix) -> int:
    """Return how many rows or columns a factor eliminates between two products."""
    return span_of(model) if is_tile(model) else _LANE_PANEL


@inline
def _height(model: Matrix) -> int:
    """Return how many rows are substituted between two products."""
    return _TILE_HEIGHT if is_tile(model) else _LANE_PANEL


@kernel(EVERY)
def forward(lower: Matrix, reciprocals: Matrix, x: Matrix) -> None:
    """Overwrite X with L⁻¹X, given the reciprocals of L's diagonal."""
    for first in range(0, x.rows, _height(x)):
        size = min(_height(x), x.rows - first)
        rows = rows_of(x, first, size)
        corner = block(lower, first, first, size, size)
        subtract(rows, block(lower, first, 0, size, first), rows_of(x, 0, first))
        for c in range(chunks(x)):
            for i in range(size):
                value = load(rows, i, c)
                for k in range(i):
                    value = multiply_add(-get(corner, i, k), load(rows, k, c), value)
                store(rows, i, c, times(value, get(reciprocals, 0, first + i)))


@kernel(EVERY)
def backward(upper: Matrix, reciprocals: Matrix, x: Matrix) -> None:
    """Overwrite X with U⁻¹X, given the reciprocals of U's diagonal."""
    for stop in range(x.rows, 0, -_height(x)):
        size = min(_height(x), stop)
        rest = x.rows - stop
        first = stop - size
        rows = rows_of(x, first, size)
        corner = block(upper, first, first, size, size)
        subtract(rows, block(upper, first, stop, size, rest), rows_of(x, stop, rest))
        for c in range(chunks(x)):
            for i in range(size - 1, -1, -1):
                value = load(rows, i, c)
                for k in range(size - 1, i, -1):
                    value = multiply_add(-get(corner, i, k), load(rows, k, c), value)
                store(rows, i, c, times(value, get(reciprocals, 0, first + i)))


@kernel(TILES)
def substitute_wide(s: Triangles, x: Matrix, is_identity: bool) -> None:
    """Overwrite X with S⁻¹X, in blocks of rows whose products are large for BLAS.

    ``is_identity`` says that X is I, so that the zeros of L⁻¹ are skipped.
    """
    n = x.rows
    height = BLAS_PANEL
    for first in range(0, n, height):
        size = min(height, n - first)
        known = first if is_identity else x.columns
        left = block(s.matrix, first, 0, size, first)
        corner = corner_of(s, first, size)
        subtract(block(x, first, 0, size, known), left, block(x, 0, 0, first, known))
        rows = block(x, first, 0, size, first + size if is_identity else x.columns)
        forward(corner.matrix, corner.lower_reciprocals, rows)
    for stop in range(n, 0, -height):
        size = min(height, stop)
        rows = rows_of(x, stop - size, size)
        corner = corner_of(s, stop - size, size)
        right = block(s.matrix, stop - size, stop, size, n - stop)
        subtract(rows, right, rows_of(x, stop, n - stop))
        backward(corner.matrix, corner.upper_reciprocals, rows)


@inline
def substitute(s: Triangles, x: Matrix) -> None:
    """Overwrite X with S⁻¹X."""
    if is_tile(x) and min(x.rows, x.columns) > BLAS_SIZE:
        substitute_wide(s, x, False)
    else:
        forward(s.matrix, s.lower_reciprocals, x)
        backward(s.matrix, s.upper_reciprocals, x)


@inline
def eliminate_entry(
    target: Matrix, i: int, source: Matrix, k: int, multiplier: Any, stop: int
) -> None:
    """Subtract a multiple of the source's row k from the target's row i.

    It does so after column k and before chunk ``stop``, and puts the multiplier in
    column k.
    """
    c = chunk_at(target, k)
    old = load(target, i, c)
    new = where(
        after(target, c, k), multiply_add(-multiplier, load(source, k, c), old), old
    )
    store(target, i, c, where(at_column(target, c, k), multiplier, new))
    for c in range(chunk_at(target, k) + 1, stop):
        store(
            target,
            i,
            c,
            multiply_add(-multiplier, load(source, k, c), load(target, i, c)),
        )


@inline
def _divide_row(s: Triangles, row: Matrix) -> None:
    """Overwrite a row with row·S⁻¹."""
    n = row.columns
    for k in range(n):
        entry = times(get(row, 0, k), get(s.upper_reciprocals, 0, k))
        eliminate_entry(row, 0, s.matrix, k, entry, chunks(row))
    for k in range(n - 1, -1, -1):
        entry = times(get(row, 0, k), get(s.lower_reciprocals, 0, k))
        last = chunk_at(row, k)
        old = load(row, 0, last)
        new = multiply_add(-entry, load(s.matrix, k, last), old)
        new = where(before(row, last, k), new, old)
        store(row, 0, last, where(at_column(row, last, k), entry, new))
        for c in range(last):
            store(
                row, 0, c, multiply_add(-entry, load(s.matrix, k, c), load(row, 0, c))
            )


@kernel(EVERY)
def estimate_inverse_norm(s: Triangles) -> PerItem:
    """Return an estimate of ‖S⁻¹‖₁, from a step of inverse iteration on SᴴS.

    It is exact where one singular value is far the smallest. The second solve makes up
    for a start that happens to be nearly orthogonal to that direction.
    """
    z, w = s.column, s.row
    for i in range(z.rows):
        store(z, i, 0, where(at_column(z, 0, 0), noise_at(i), 0.0))
    substitute(s, z)
    store(w, 0, chunks(w) - 1, 0.0)
    size = square = per_item(z, 0.0)
    for i in range(z.rows):
        entry = get(z, i, 0)
        size, square = size + magnitude(entry), square + squared(entry)
        put(w, 0, i, conjugate(entry))
    _divide_row(s, w)
    peak = real_chunk(w, 0.0)
    for c in range(chunks(w)):
        peak = worse(peak, magnitude(load(w, 0, c)))
    return peak_of(w, peak) * (size / square)


@inline
def over_pivot(s: Triangles, k: int) -> PerItem:
    """Return 1/|L_kk·U_kk|, the reciprocal of pivot k, or a little more if complex."""
    return magnitude(get(s.lower_reciprocals, 0, k)) * magnitude(
        get(s.upper_reciprocals, 0, k)
    )


@inline
def peak_of_upper(matrix: Matrix) -> PerItem:
    """Return the size of the largest entry on or above the diagonal."""
    peak = real_chunk(matrix, 0.0)
    for i in range(matrix.rows):
        c = chunk_at(matrix, i)
        row = where(before(matrix, c, i), 0.0, magnitude(load(matrix, i, c)))
        for c in range(chunk_at(matrix, i) + 1, chunks(matrix)):
            row = maximum(row, magnitude(load(matrix, i, c)))
        peak = maximum(peak, row)
    return largest(matrix, peak)
