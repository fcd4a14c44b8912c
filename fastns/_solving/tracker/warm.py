"""Solves by Richardson steps on the kept G, reading the caller's A in place."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.jit.compiler import by_type, inline
from ..._core.jit.linker import kernel
from ..._core.jit.target import DOUBLE_TILES
from ..._core.matrix.chunks import (
    chunk_of,
    get,
    largest,
    load,
    put,
    real_chunk,
    store,
    total,
)
from ..._core.matrix.elementwise import copy
from ..._core.matrix.norms import TINY, row_sum
from ..._core.matrix.packing import entry_of, pack_tile, unpack_tile
from ..._core.matrix.precision import EPS, epsilon_of
from ..._core.matrix.products.matvec import multiply_transposed
from ..._core.matrix.products.product import multiply
from ..._core.matrix.simd.exponents import exponent, ldexp
from ..._core.matrix.simd.vector import (
    larger_part,
    magnitude,
    maximum,
    times,
    where,
    worse,
)
from ..._core.matrix.storage import Doubles, Matrix, chunks, doubles_at, rows_of
from ..._core.matrix.views import FLOAT64, View, transposed
from ..problem import STALL_MARGIN, Problem
from ..regularity import SOLVED
from ..sides import NO_POWER, RowScales, unscale_rows
from ..solution import STALL
from ..system import Norms, System
from .kept import SINGLE, Track, Vectors

# What rounding can leave of the probe, at the worst condition that is tracked.
_NEARLY_SOLVED = 100 * SOLVED


class Warm(NamedTuple):
    """How a warm solve ended. The error is NaN unless it is verified."""

    verified: bool
    steps: int
    error: float


@inline
def _scale_rows(b: Matrix, powers: Doubles, scales: RowScales) -> bool:
    """Scale each right-hand side to a largest entry near 1; return whether finite."""
    poison = real_chunk(b, 0.0)
    for i in range(b.rows):
        top, peak = real_chunk(b, NO_POWER), real_chunk(b, 0.0)
        for c in range(chunks(b)):
            size = larger_part(load(b, i, c))
            power = where(size == 0.0, NO_POWER, exponent(size) + load(powers, 0, c))
            top, peak = maximum(top, power), maximum(peak, size)
            poison += magnitude(times(load(b, i, c), 0.0))
        shift = -largest(b, top)
        put(scales.powers, 0, i, shift)
        put(scales.peaks, 0, i, largest(b, peak))
        for c in range(chunks(b)):
            store(b, i, c, ldexp(load(b, i, c), load(powers, 0, c) + shift))
    return total(b, poison) == 0.0


def _borrow_real(system: System, a: View) -> Matrix:
    if a.kind == FLOAT64 and a.column_stride == 8 and a.row_stride % 8 == 0:
        return doubles_at(a.address, a.rows, a.columns, a.row_stride // 8)
    pack_tile(system.matrix, a)
    return system.matrix


def _borrow_complex(system: System, a: View) -> Matrix:
    pack_tile(system.matrix, transposed(a))
    return system.matrix


@by_type
def _borrow(system: Any, a: Any) -> Any:
    """Return A in place if it has rows of float64, or a copy; transposed if complex."""
    return _borrow_real if system[0].parts == 1 else _borrow_complex


@by_type
def _times_transpose(c: Any, x: Any, a: Any, upwards: Any) -> Any:
    """Write C = XAᵀ, for an A as `_borrow` returns it."""
    if c.parts == 1:
        return lambda c, x, a, upwards: multiply_transposed(c, x, a, upwards)
    return lambda c, x, a, upwards: multiply(c, x, a)


@inline
def _column_sum(track: Track, a: View, column: int, weights: Doubles) -> float:
    """Return the weighted 1-norm of one column of the scaled A."""
    system = track.system
    spare = track.vectors.spare
    store(spare, 0, chunks(spare) - 1, 0.0)
    for i in range(a.rows):
        put(spare, 0, i, entry_of(spare, a, i, column))
    power = get(system.columns.powers, 0, column)
    for c in range(chunks(spare)):
        powers = load(system.rows.powers, 0, c) + power
        store(spare, 0, c, ldexp(load(spare, 0, c), powers))
    return row_sum(spare, 0, weights)


@inline
def _least_norms(track: Track, a: View) -> Norms:
    """Return lower bounds on A's norms, each from the column that was heaviest.

    A bound that is too low only makes the check stricter.
    """
    system = track.system
    heavy = track.ledger.weighted_heavy_column
    return Norms(
        _column_sum(track, a, track.ledger.heavy_column, track.vectors.ones),
        _column_sum(track, a, heavy, system.rows.down)
        * get(system.columns.down, 0, heavy),
    )


@inline
def _step(track: Track, source: Matrix, first: bool) -> None:
    """Add source·G to X, or start X from it; copy X, unscaled, to ``spare``."""
    v = track.vectors
    count = source.rows
    single = track.ledger.precision == SINGLE
    if single:
        given = rows_of(v.narrow_given, 0, count)
        copy(given, source)
        multiply(rows_of(v.narrow_image, 0, count), given, track.narrow_inverse)
    else:
        multiply(rows_of(v.spare, 0, count), source, track.inverse)
    powers = track.system.columns.powers
    for i in range(count):
        for c in range(chunks(source)):
            x = (
                chunk_of(source, load(v.narrow_image, i, c))
                if single
                else load(v.spare, i, c)
            )
            if not first:
                x += load(v.x, i, c)
            store(v.x, i, c, x)
            store(v.spare, i, c, ldexp(x, load(powers, 0, c)))


@inline
def _errors(
    system: System, v: Vectors, a: Matrix, norms: Norms, count: int, upwards: bool
) -> Norms:
    """Write the residuals of the first ``count`` rows; return their worst errors."""
    residual = rows_of(v.residual, 0, count)
    _times_transpose(residual, rows_of(v.spare, 0, count), a, upwards)
    scaled = callers = 0.0
    for i in range(count):
        for c in range(chunks(residual)):
            image = ldexp(load(residual, i, c), load(system.rows.powers, 0, c))
            store(residual, i, c, load(v.b, i, c) - image)
        size = norms.scaled * row_sum(v.x, i, v.ones)
        scaled = worse(scaled, row_sum(residual, i, v.ones) / (size + TINY))
        size = norms.callers * row_sum(v.x, i, system.columns.up)
        callers = worse(callers, row_sum(residual, i, system.rows.down) / (size + TINY))
    return Norms(scaled, callers)


@kernel(DOUBLE_TILES)
def solve_warm(track: Track, problem: Problem, most_steps: int) -> Warm:
    """Solve by steps on G, and write the answer only if it is verified.

    It gives up once the steps stall, or would be more than ``most_steps``.
    """
    system = track.system
    v = track.vectors
    columns = problem.x.columns
    b, x = rows_of(v.b, 0, columns), rows_of(v.x, 0, columns)
    pack_tile(b, transposed(problem.b))
    if not _scale_rows(b, system.rows.powers, v.scales):
        return Warm(False, 0, np.nan)
    a = _borrow(system, problem.a)
    norms = _least_norms(track, problem.a)
    # A singular matrix might solve b, but not also a vector in no special direction.
    copy(rows_of(v.b, columns, 1), v.noise)
    count = columns + 1
    error = np.inf
    steps = 0
    while True:
        _step(track, rows_of(v.residual if steps else v.b, 0, count), steps == 0)
        errors = _errors(system, v, a, norms, count, steps % 2 == 0)
        previous = error
        error = worse(errors.scaled, errors.callers)
        if count > columns and row_sum(v.residual, columns, v.ones) < SOLVED:
            count = columns
        is_regular = (
            count == columns or row_sum(v.residual, columns, v.ones) < _NEARLY_SOLVED
        )
        is_done = is_regular and error <= 0.5 * STALL_MARGIN * EPS
        if is_done or not error < STALL * previous:
            break
        if (
            steps
            and error * (error / previous) ** float(most_steps - steps)
            > STALL_MARGIN * EPS
        ):
            break
        steps += 1
    eps = epsilon_of(problem.x)
    if not (
        is_regular
        and error <= STALL_MARGIN * EPS
        and unscale_rows(x, system.columns.powers, v.scales, eps)
    ):
        return Warm(False, steps, np.nan)
    unpack_tile(x, transposed(problem.x))
    # A single-precision answer adds its own rounding to the error.
    return Warm(True, steps, errors.callers + (0.5 * eps if eps > EPS else 0.0))
