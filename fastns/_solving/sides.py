"""Holds right-hand sides and their solutions, and scales and unscales them."""

from typing import Any, NamedTuple

from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.target import DOUBLE_TILES
from .._core.matrix.arena import carve
from .._core.matrix.chunks import chunk_of, get, largest, load, real_chunk, store, total
from .._core.matrix.precision import is_in_range
from .._core.matrix.products.product import BLAS_SIZE
from .._core.matrix.simd.exponents import exponent, ldexp
from .._core.matrix.simd.vector import Mask, larger_part, magnitude, maximum, where
from .._core.matrix.storage import Doubles, Matrix, Reals, chunks, is_tile, reals

NO_POWER = -4096.0  # the exponent given to zero, below that of any number


class Sides(NamedTuple):
    """Some columns of B and X in MX = B, with their scratch and scales."""

    b: Matrix
    x: Matrix
    residual: Matrix
    correction: Matrix
    powers: Reals  # by which each column of B is scaled, beyond the rows' own
    peaks: Reals  # of those columns as given


class RowScales(NamedTuple):
    """The ``powers`` and ``peaks`` of `Sides`, for right-hand sides held as rows."""

    powers: Doubles
    peaks: Doubles


@inline
def carve_row_scales(model: Doubles, free: Any, count: int) -> tuple[RowScales, Any]:
    """Carve the scales of ``count`` right-hand sides; also return the free pointer."""
    powers, free = carve(model, free, 1, count)
    peaks, free = carve(model, free, 1, count)
    return RowScales(powers, peaks), free


@inline
def capacity_of(model: Matrix, n: int) -> int:
    """Return how many right-hand sides to solve for at a time.

    They are enough for fast products, and few enough for the cache.
    """
    if not is_tile(model):
        return 24
    return 512 if n > BLAS_SIZE else max(32, 1024 // n & -32)


@inline
def carve_sides(model: Matrix, free: Any, n: int, count: int) -> tuple[Sides, Any]:
    """Carve the `Sides` of ``count`` columns; also return the free pointer."""
    powers, free = carve(reals(model), free, 1, count)
    peaks, free = carve(reals(model), free, 1, count)
    b, free = carve(model, free, n, count)
    x, free = carve(model, free, n, count)
    residual, free = carve(model, free, n, count)
    correction, free = carve(model, free, n, count)
    return Sides(b, x, residual, correction, powers, peaks), free


@inline
def scale_sides(sides: Sides, row_powers: Reals) -> Mask:
    """Scale each column of the packed B to a peak near 1; return where finite."""
    b = sides.b
    poison = chunk_of(sides.b, 0.0)
    for c in range(chunks(b)):
        top, peak = real_chunk(b, NO_POWER), real_chunk(b, 0.0)
        for i in range(b.rows):
            sizes = larger_part(load(b, i, c))
            power = exponent(sizes) + get(row_powers, 0, i)
            top = maximum(top, where(sizes == 0.0, NO_POWER, power))
            peak = maximum(peak, sizes)
        store(sides.powers, 0, c, -top)
        store(sides.peaks, 0, c, peak)
        column = chunk_of(b, 0.0)
        for i in range(b.rows):
            entries = ldexp(load(b, i, c), get(row_powers, 0, i) - top)
            store(b, i, c, entries)
            column += entries
        poison += column - column
    return total(b, magnitude(poison)) == 0.0


@inline
def unscale_solution(sides: Sides, column_powers: Reals, eps: float) -> Mask:
    """Bring X to the caller's scale; return where the answer's dtype can hold it."""
    x = sides.x
    misfits = real_chunk(sides.x, 0.0)
    for c in range(chunks(x)):
        peak = real_chunk(x, 0.0)
        powers = load(sides.powers, 0, c)
        for i in range(x.rows):
            entries = ldexp(load(x, i, c), get(column_powers, 0, i) - powers)
            store(x, i, c, entries)
            peak = maximum(peak, larger_part(entries))
        misfits = where(is_in_range(eps, peak, load(sides.peaks, 0, c)), misfits, 1.0)
    return largest(x, misfits) == 0.0


@kernel(DOUBLE_TILES)
def unscale_rows(x: Matrix, powers: Doubles, scales: RowScales, eps: float) -> bool:
    """Bring a tracker's rows X to the caller's scale; return whether they fit."""
    fits = True
    for i in range(x.rows):
        peak = real_chunk(x, 0.0)
        for c in range(chunks(x)):
            entries = ldexp(
                load(x, i, c), load(powers, 0, c) - get(scales.powers, 0, i)
            )
            store(x, i, c, entries)
            peak = maximum(peak, larger_part(entries))
        fits &= is_in_range(eps, largest(x, peak), get(scales.peaks, 0, i))
    return fits
