"""The shortest solution of a wide or rank-deficient design, from LAPACK's SVD."""

from typing import NamedTuple

import numpy as np

from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.pointers import Pointer, pointer_to
from .._core.jit.target import DOUBLE_TILES
from .._core.matrix.arena import ALIGNMENT, carve, keep_alive, new_bytes, start_of
from .._core.matrix.chunks import get, largest, load, put, real_chunk, store, total
from .._core.matrix.elementwise import copy, fill
from .._core.matrix.norms import TINY, squared_norm
from .._core.matrix.packing import Group, unpack
from .._core.matrix.precision import EPS, epsilon_of, is_in_range
from .._core.matrix.products.product import multiply, subtract
from .._core.matrix.simd.exponents import exponent, ldexp
from .._core.matrix.simd.vector import larger_part, magnitude, maximum, sqrt, where
from .._core.matrix.storage import (
    Matrix,
    Model,
    Reals,
    blank,
    block,
    chunks,
    reals,
    rows_of,
)
from .._core.matrix.transpose import adjoint
from .._core.matrix.views import View, transposed
from .._factors.decompositions.lapack import shortest_solutions
from .._results import CONVERGED, MAX_ITERATIONS, NON_FINITE, SINGULAR
from .._solving.sides import NO_POWER
from .design import Data, carve_strip, load_ridges, load_strip


class Shortest(NamedTuple):
    """How `fit_shortest` ended."""

    status: int
    error: float
    has_full_rank: bool


@inline
def _weigh(matrix: Matrix, roots: Reals) -> float:
    """Multiply by the weights' roots, and by a power of two for a peak near 1.

    Return the power that was taken out, or NaN if an entry is not finite.
    """
    tops = real_chunk(matrix, NO_POWER)
    poison = real_chunk(matrix, 0.0)
    for i in range(matrix.rows):
        for c in range(chunks(matrix)):
            entries = load(matrix, i, c)
            root = load(roots, 0, c)
            poison += magnitude(entries - entries) * root
            power = exponent(larger_part(entries)) + exponent(root)
            tops = maximum(tops, where(larger_part(entries) == 0.0, NO_POWER, power))
    top = largest(matrix, tops)
    for i in range(matrix.rows):
        for c in range(chunks(matrix)):
            power = exponent(load(roots, 0, c))
            root = ldexp(load(roots, 0, c), -power)
            store(matrix, i, c, ldexp(load(matrix, i, c), power - top) * root)
    return top + total(matrix, poison)


@kernel(DOUBLE_TILES)
def rank_when_scaled(a: Matrix, b: Matrix, ones: Reals, free: Pointer) -> int:
    """Return the numerical rank of A once its rows and columns are scaled alike."""
    flipped, free = carve(a, free, a.columns, a.rows)
    scaled, free = carve(a, free, a.rows, a.columns)
    copy(scaled, a)
    for target, source in ((flipped, scaled), (scaled, flipped)):
        adjoint(target, source)
        for i in range(target.rows):
            _weigh(rows_of(target, i, 1), ones)
    fits, free = carve(a, free, b.rows, max(a.rows, a.columns))
    return shortest_solutions(scaled, b, fits, max(a.rows, a.columns) * EPS, free)


@inline
def _backward_error(a: Matrix, b: Matrix, x: Matrix, free: Pointer) -> float:
    """Return the normal equations' backward error, in Frobenius norms; overwrite b."""
    norm = sqrt(squared_norm(a))
    terms = norm * (norm * sqrt(squared_norm(x)) + sqrt(squared_norm(b)))
    flipped, free = carve(a, free, a.columns, a.rows)
    residual = carve(a, free, x.rows, x.columns)[0]
    subtract(b, x, a)
    adjoint(flipped, a)
    multiply(residual, b, flipped)
    return sqrt(squared_norm(residual)) / (terms + TINY)


@inline
def _unscale(x: Matrix, powers: Reals, power: float, eps: float) -> bool:
    """Put X in the caller's scale; return whether the dtype of this ε holds it."""
    is_held = True
    for i in range(x.rows):
        peak = real_chunk(x, 0.0)
        own = get(powers, 0, i)
        for c in range(chunks(x)):
            peak = maximum(peak, larger_part(load(x, i, c)))
            store(x, i, c, ldexp(load(x, i, c), own - power))
        given = ldexp(1.0, own) if largest(x, peak) > eps else 0.0
        is_held &= is_in_range(eps, ldexp(largest(x, peak), own - power), given)
    return is_held


@inline
def _load_rows(
    rows: Matrix, roots: Reals, data: Data, group: Group, free: Pointer
) -> None:
    """Load the design and targets as rows, and the square roots of the weights.

    A ridge adds an observation for each column.
    """
    m = data.a.rows
    is_weighted = data.weights.address != 0
    strip = carve_strip(rows, free, rows.rows, m, is_weighted, 0)[0]
    fill(strip.powers, 0.0)
    fill(rows, 0.0)
    fill(roots, 1.0)
    if m:
        load_strip(strip, data, group, 0)
    copy(block(rows, 0, 0, rows.rows, m), strip.rows)
    if is_weighted:
        for t in range(m):
            put(roots, 0, t, sqrt(get(strip.weights, 0, t)))
    if data.ridge:
        ridges = carve(reals(rows), free, 1, data.a.columns)[0]
        load_ridges(ridges, data, group)
        for j in range(data.a.columns):
            put(rows, j, m + j, sqrt(get(ridges, 0, j)))


@inline
def _scratch_bytes(model: Matrix, n: int, k: int, length: int) -> int:
    """Return room for the rows and the fits, and for the hungriest of the steps."""
    rows = carve(model, 0, n + k, length)[1]
    flipped = carve(model, 0, length, n)[1]
    fits = carve(model, 0, k, max(length, n))[1]
    vector = carve(model, 0, 1, max(length, n + k))[1]
    return 3 * rows + flipped + 2 * fits + 4 * vector


@kernel(DOUBLE_TILES)
def fit_shortest(
    model: Model, data: Data, x: View, group: Group, cutoff: float
) -> Shortest:
    """Write one item's least-squares solutions of least norm to x; say how it ended.

    Singular values below ``cutoff`` times the largest count as zero.
    """
    n, k = data.a.columns, data.b.columns
    length = max(1, data.a.rows + (n if data.ridge else 0))
    longer = max(length, n)
    like = blank(model)
    buffer = new_bytes(_scratch_bytes(like, n, k, length) + ALIGNMENT)
    rows, free = carve(like, pointer_to(start_of(buffer)), n + k, length)
    fits, free = carve(like, free, k, longer)
    roots, free = carve(reals(like), free, 1, longer)
    powers, free = carve(reals(like), free, 1, k)
    _load_rows(rows, roots, data, group, free)
    a, b = rows_of(rows, 0, n), rows_of(rows, n, k)
    poison = power = _weigh(a, roots)
    for i in range(k):
        put(powers, 0, i, _weigh(rows_of(b, i, 1), roots))
        poison += get(powers, 0, i)
    if np.isnan(poison) or not k:
        return Shortest(int(NON_FINITE if np.isnan(poison) else CONVERGED), 0.0, False)
    rank = shortest_solutions(a, b, fits, max(cutoff, TINY), free)
    status = CONVERGED
    fill(roots, 1.0)
    # Below ε a singular value is rounding, unless the scales of A account for it.
    if rank < 0 or (cutoff < EPS and rank > rank_when_scaled(a, b, roots, free)):
        status = MAX_ITERATIONS if rank < 0 else SINGULAR
        fill(fits, np.nan)
    fits = block(fits, 0, 0, k, n)
    error = _backward_error(a, b, fits, free)
    if not _unscale(fits, powers, power, epsilon_of(x)):
        status = status or NON_FINITE
    unpack(fits, transposed(x), group)
    keep_alive(buffer)
    return Shortest(int(status), error, rank == n)
