"""Solves with a factor in panels: for a panel of right-hand sides, or a vector."""

from ..jit.compiler import inline
from ..jit.linker import kernel
from ..jit.pointers import peek_word
from ..jit.target import TILES
from ..matrix.chunks import get, load, put
from ..matrix.elementwise import noise_at
from ..matrix.simd.vector import (
    any_of,
    conjugate,
    magnitude,
    multiply_add,
    squared,
    times,
    worse,
)
from ..matrix.storage import Matrix, matrix_like, reals, rows_of
from .layout import Factor, panel_at, room_of, subtract_products
from .rows import (
    ROW_BYTES,
    dot_row,
    place,
    scale_row,
    subtract_from_row,
    swap_rows,
    width_of,
)


@inline
def holds_only_zeros(rows: Matrix) -> bool:
    """Whether these rows of a panel are zero, as many are in a sparse matrix."""
    for i in range(rows.rows):
        for c in range(3):
            if any_of(~(load(reals(rows), i, c) == 0.0)):
                return False
    return True


@inline
def leading_zero_rows(panel: Matrix, most: int) -> int:
    """Return how many rows at the top of a panel are zero, in whole square blocks."""
    count = 0
    while count < most and holds_only_zeros(rows_of(panel, count, width_of(panel))):
        count += width_of(panel)
    return count


@kernel(TILES)
def forward_by_adjoint(f: Factor, first: int, x: Matrix, start: int) -> None:
    """Find the rows of U⁻ᴴX that belong to a panel. X is zero above row ``start``."""
    u = panel_at(f, first)
    width = width_of(u)
    entry = ROW_BYTES // width
    start = max(start, peek_word(f.starts + 8 * first))
    known = rows_of(x, start, first - start)
    subtract_products(
        rows_of(x, first, width), place(u, start, 0), entry, ROW_BYTES, known, True
    )
    for r in range(width):
        row = place(x, first + r, 0)
        subtract_from_row(
            rows_of(x, first, r), row, place(u, first, r), 0, ROW_BYTES, True
        )
        scale_row(x, first + r, get(f.reciprocals, 0, first + r))


@kernel(TILES)
def forward_by_lower(f: Factor, first: int, x: Matrix) -> None:
    """Apply one panel's exchanges and eliminations to X."""
    lower = panel_at(f, first)
    width = width_of(lower)
    entry = ROW_BYTES // width
    below = first + width
    for r in range(first, below):
        swap_rows(x, r, peek_word(f.pivots + 8 * r))
    known = rows_of(x, first, width)
    if holds_only_zeros(known):
        return
    for r in range(first + 1, below):
        above = rows_of(x, first, r - first)
        subtract_from_row(above, place(x, r, 0), place(lower, r, 0), 0, entry, False)
    rest = rows_of(x, below, f.size - below)
    subtract_products(rest, place(lower, below, 0), ROW_BYTES, entry, known, False)


@kernel(TILES)
def solve_panel(f: Factor, x: Matrix) -> None:
    """Overwrite a panel X with M⁻¹X."""
    width = width_of(x)
    entry = ROW_BYTES // width
    start = leading_zero_rows(x, f.size) if f.is_definite else 0
    for first in range(start, f.size, width):
        if f.is_definite:
            forward_by_adjoint(f, first, x, start)
        else:
            forward_by_lower(f, first, x)
    for first in range(f.size - width, -1, -width):
        u = panel_at(f, first)
        for r in range(first + width - 1, first - 1, -1):
            known = rows_of(x, r + 1, first + width - r - 1)
            subtract_from_row(
                known, place(x, r, 0), place(u, r, r - first + 1), 0, entry, False
            )
            scale_row(x, r, get(f.reciprocals, 0, r))
        start = peek_word(f.starts + 8 * first)
        above, known = rows_of(x, start, first - start), rows_of(x, first, width)
        subtract_products(above, place(u, start, 0), ROW_BYTES, entry, known, False)


@inline
def _exchange(x: Matrix, i: int, j: int) -> None:
    kept = get(x, 0, i)
    put(x, 0, i, get(x, 0, j))
    put(x, 0, j, kept)


@kernel(TILES)
def divide_by_upper(f: Factor, x: Matrix) -> None:
    """Overwrite a row with row·U⁻¹."""
    width = width_of(x)
    for first in range(0, f.size, width):
        u = panel_at(f, first)
        start = peek_word(f.starts + 8 * first)
        above = rows_of(u, start, first - start)
        subtract_from_row(
            above, place(x, 0, first), place(x, 0, start), 0, ROW_BYTES // width, False
        )
        for c in range(width):
            value = get(x, 0, first + c)
            for r in range(first, first + c):
                value = multiply_add(-get(x, 0, r), get(u, r, c), value)
            put(x, 0, first + c, times(value, get(f.reciprocals, 0, first + c)))


@kernel(TILES)
def divide_by_lower(f: Factor, x: Matrix) -> None:
    """Overwrite a row with row·L⁻¹P."""
    width = width_of(x)
    for first in range(f.size - width, -1, -width):
        lower, below = panel_at(f, first), first + width
        rest = rows_of(lower, below, f.size - below)
        subtract_from_row(
            rest, place(x, 0, first), place(x, 0, below), 0, ROW_BYTES // width, False
        )
        for c in range(width - 2, -1, -1):
            value = get(x, 0, first + c)
            for r in range(below - 1, first + c, -1):
                value = multiply_add(-get(x, 0, r), get(lower, r, c), value)
            put(x, 0, first + c, value)
        for r in range(below - 1, first - 1, -1):
            _exchange(x, r, peek_word(f.pivots + 8 * r))


@kernel(TILES)
def eliminate_in_vector(f: Factor, x: Matrix) -> None:
    """Overwrite a vector, held as a row, with L⁻¹Px."""
    width = width_of(x)
    for first in range(0, f.size, width):
        lower = panel_at(f, first)
        for r in range(first, first + width):
            _exchange(x, r, peek_word(f.pivots + 8 * r))
        for r in range(first + 1, first + width):
            value = get(x, 0, r)
            for c in range(r - first):
                value = multiply_add(-get(lower, r, c), get(x, 0, first + c), value)
            put(x, 0, r, value)
        for r in range(first + width, f.size):
            put(x, 0, r, get(x, 0, r) - dot_row(lower, r, place(x, 0, first)))


@inline
def _conjugate(x: Matrix) -> None:
    for i in range(x.columns):
        put(x, 0, i, conjugate(get(x, 0, i)))


@kernel(TILES)
def solve_vector(f: Factor, x: Matrix) -> None:
    """Overwrite a vector, held as a row and padded with zeros, with M⁻¹x."""
    width = width_of(x)
    if f.is_definite:
        _conjugate(x)
        divide_by_upper(f, x)
        _conjugate(x)
    else:
        eliminate_in_vector(f, x)
    for first in range(f.size - width, -1, -width):
        u = panel_at(f, first)
        for r in range(first + width - 1, first - 1, -1):
            value = get(x, 0, r)
            for c in range(width - 1, r - first, -1):
                value = multiply_add(-get(u, r, c), get(x, 0, first + c), value)
            put(x, 0, r, times(value, get(f.reciprocals, 0, r)))
        for r in range(peek_word(f.starts + 8 * first), first):
            put(x, 0, r, get(x, 0, r) - dot_row(u, r, place(x, 0, first)))


@kernel(TILES)
def estimate_from_image(f: Factor, z: Matrix) -> float:
    """Return an estimate of ‖M⁻¹‖₁ from z = M⁻¹·noise, which it overwrites.

    That is a step of inverse iteration on MᴴM, as in `estimate_inverse_norm`.
    """
    size = square = peak = 0.0
    for i in range(z.columns):
        size += magnitude(get(z, 0, i))
        square += squared(get(z, 0, i))
    if f.is_definite:
        solve_vector(f, z)
    else:
        _conjugate(z)
        divide_by_upper(f, z)
        divide_by_lower(f, z)
    for i in range(z.columns):
        peak = worse(peak, magnitude(get(z, 0, i)) + 0.0)
    return peak * size / square


@inline
def estimate_from_noise(f: Factor) -> float:
    """Return an estimate of ‖M⁻¹‖₁, made in the first thread's room."""
    z = matrix_like(f.panels, room_of(f, 0).data, 1, f.size, 0)
    for i in range(z.columns):
        put(z, 0, i, noise_at(i) if i < f.a.rows else 0.0)
    solve_vector(f, z)
    return estimate_from_image(f, z)
