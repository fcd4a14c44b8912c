"""A solve by Richardson steps on the kept G, with the caller's A read where it lies."""

from typing import NamedTuple

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._matrix.chunks import get, largest, load, put, real_chunk, store, total
from .._matrix.elementwise import copy
from .._matrix.norms import TINY, row_sum
from .._matrix.products.matvec import multiply_transposed
from .._matrix.products.product import multiply
from .._matrix.real_form import pack_real, unpack_real
from .._matrix.simd.exponents import exponent, ldexp
from .._matrix.simd.vector import maximum, multiply_add, where, worse
from .._matrix.storage import Doubles, chunks, doubles_at, rows_of
from .._matrix.views import FLOAT64, View, transposed
from .._solving.problem import EPS, STALL_MARGIN, Problem, epsilon_of
from .._solving.regularity import SOLVED
from .._solving.sides import NO_POWER, RowScales, unscale_rows
from .._solving.solution import STALL
from .._solving.system import Norms, System
from .kept import SINGLE, Track, Vectors

# What rounding can leave of the probe, at the worst condition that is tracked.
_NEARLY_SOLVED = 100 * SOLVED


class Warm(NamedTuple):
    verified: bool
    steps: int
    error: float


@inline
def _scale_rows(b: Doubles, powers: Doubles, scales: RowScales) -> bool:
    """Scale each right-hand side to a largest entry near 1; return whether finite."""
    poison = real_chunk(b, 0.0)
    for i in range(b.rows):
        top, peak = real_chunk(b, NO_POWER), real_chunk(b, 0.0)
        for c in range(chunks(b)):
            entries = load(b, i, c)
            power = where(
                entries == 0.0, NO_POWER, exponent(entries) + load(powers, 0, c)
            )
            top, peak = maximum(top, power), maximum(peak, abs(entries))
            poison = multiply_add(entries, 0.0, poison)
        shift = -largest(b, top)
        put(scales.powers, 0, i, shift)
        put(scales.peaks, 0, i, largest(b, peak))
        for c in range(chunks(b)):
            store(b, i, c, ldexp(load(b, i, c), load(powers, 0, c) + shift))
    return total(b, poison) == 0.0


@inline
def _borrow(system: System, a: View) -> Doubles:
    """The caller's matrix where it lies, or a copy if it is not rows of float64."""
    if a.kind == FLOAT64 and a.column_stride == 8 and a.row_stride % 8 == 0:
        return doubles_at(a.address, a.rows, a.columns, a.row_stride // 8)
    pack_real(system.matrix, a, True)
    return system.matrix


@inline
def _column_sum(
    system: System, a: Doubles, column: int, weights: Doubles, spare: Doubles
) -> float:
    store(spare, 0, chunks(spare) - 1, 0.0)
    for i in range(a.rows):
        put(spare, 0, i, get(a, i, column))
    power = get(system.columns.powers, 0, column)
    for c in range(chunks(spare)):
        store(
            spare,
            0,
            c,
            ldexp(load(spare, 0, c), load(system.rows.powers, 0, c) + power),
        )
    return row_sum(spare, 0, weights)


@inline
def _least_norms(track: Track, a: Doubles) -> Norms:
    """One column bounds a norm from below, which only makes the check stricter."""
    system, v, ledger = track.system, track.vectors, track.ledger
    heavy = ledger.weighted_heavy_column
    return Norms(
        _column_sum(system, a, ledger.heavy_column, v.ones, v.spare),
        _column_sum(system, a, heavy, system.rows.down, v.spare)
        * get(system.columns.down, 0, heavy),
    )


@inline
def _step(track: Track, source: Doubles, first: bool) -> None:
    """X += source·G, and leave it in ``spare`` in the caller's scale."""
    v, count, single = track.vectors, source.rows, track.ledger.precision == SINGLE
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
                real_chunk(source, load(v.narrow_image, i, c))
                if single
                else load(v.spare, i, c)
            )
            if not first:
                x += load(v.x, i, c)
            store(v.x, i, c, x)
            store(v.spare, i, c, ldexp(x, load(powers, 0, c)))


@inline
def _errors(
    system: System, v: Vectors, a: Doubles, norms: Norms, count: int, upwards: bool
) -> Norms:
    residual = rows_of(v.residual, 0, count)
    multiply_transposed(residual, rows_of(v.spare, 0, count), a, upwards)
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


@kernel()
def solve_warm(track: Track, problem: Problem, most_steps: int) -> Warm:
    """Write the answer if it is verified. Give up once the steps would be too many."""
    system, v, columns = track.system, track.vectors, problem.x.columns
    b, x = rows_of(v.b, 0, columns), rows_of(v.x, 0, columns)
    pack_real(b, transposed(problem.b), False)
    if not _scale_rows(b, system.rows.powers, v.scales):
        return Warm(False, 0, np.nan)
    a = _borrow(system, problem.a)
    norms = _least_norms(track, a)
    # A singular matrix might solve b, but not also a vector in no special direction.
    copy(rows_of(v.b, columns, 1), v.noise)
    count, error, steps = columns + 1, np.inf, 0
    while True:
        _step(track, rows_of(v.residual if steps else v.b, 0, count), steps == 0)
        errors = _errors(system, v, a, norms, count, steps % 2 == 0)
        previous, error = error, worse(errors.scaled, errors.callers)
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
    unpack_real(x, transposed(problem.x))
    # With the rounding to float32.
    return Warm(True, steps, errors.callers + (0.5 * eps if eps > EPS else 0.0))
