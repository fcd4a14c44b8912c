"""Refines X by Richardson's iteration with exact steps, to its last digit.

X and the residual are each kept as a sum of several float64 *words*, two at first. The
error is at most ‖M⁻¹‖ times the residual and its rounding. The caller's scales can
magnify that in an entry which is small here, and the number of words is then doubled
until it is enough.
"""

from typing import Any, NamedTuple

import numpy as np

from .._core.jit.compiler import inline
from .._core.jit.cores.interrupts import serve_signals
from .._core.jit.linker import kernel
from .._core.jit.pointers import Pointer
from .._core.jit.target import DOUBLES
from .._core.jit.tuples import replaced
from .._core.matrix.arena import carve
from .._core.matrix.chunks import get, load, per_item, real_chunk, store
from .._core.matrix.elementwise import copy, copy_where, fill
from .._core.matrix.norms import TINY, column_sums, extremes, peak_of
from .._core.matrix.precision import EPS
from .._core.matrix.products.doubled import subtract_product
from .._core.matrix.products.expansions import (
    MOST_WORDS,
    deposit,
    distil,
    subtract_from_words,
    subtract_one_from_words,
)
from .._core.matrix.products.product import BLAS_SIZE, COLUMN_CHUNKS
from .._core.matrix.simd.exponents import ldexp
from .._core.matrix.simd.vector import (
    Mask,
    PerItem,
    any_of,
    larger_part,
    maximum,
    minimum,
    where,
)
from .._core.matrix.storage import Matrix, Reals, block, is_tile, rows_of, span_of
from .dispatch import Solver, apply
from .problem import Goal
from .system import Norms, System

_STEPS_A_WORD = 30
# Steps aim for an error bound this many times below the last digit of the largest
# entry, so that most smaller entries are right to their last digit too.
_OVERSHOOT = 256.0


class Prepared(NamedTuple):
    """A scaled matrix with its preconditioner, and all else that refinement needs."""

    system: System
    norms: Norms
    solver: Solver
    inverse_norm: PerItem
    steps: PerItem  # so far
    goal: Goal
    free: Pointer


class Equations(NamedTuple):
    """The right-hand sides of MX = B, and the scales of X."""

    b: Matrix
    powers: Reals  # the caller's X has its rows multiplied by these powers of two


class Refined(NamedTuple):
    """What `refine_in_words` reached."""

    error: PerItem  # a bound on ‖x − x*‖∞ / ‖x‖∞, in the caller's scale
    steps: PerItem
    needs_words: Mask  # the residual is down to the rounding of these words


class Accuracy(NamedTuple):
    """What `refine_accurately` reached."""

    reached: Mask  # X is right to its last digit
    steps: PerItem  # the most of any column


@inline
def carve_words(model: Matrix, free: Any, n: int, columns: int, words: int) -> Any:
    """Carve a step, and X and the residual in words; also return the free pointer."""
    step, free = carve(model, free, n, columns)
    x, free = carve(model, free, words * n, columns)
    residual, free = carve(model, free, words * n, columns)
    return step, x, residual, free


@inline
def end_of_words(model: Matrix, free: Any, n: int) -> Any:
    """Return the pointer past the most scratch that `refine_in_words` can carve."""
    return carve_words(model, free, n, 1, MOST_WORDS if is_tile(model) else 2)[3]


@inline
def _take_step(
    m: Matrix, x: Matrix, residual: Matrix, step: Matrix, active: Mask
) -> None:
    """Add the active lanes' step to X, and subtract M·step from the residual."""
    n = step.rows
    for i in range(n):
        store(step, i, 0, where(active, load(step, i, 0), 0.0))
        deposit(x, n, i, load(step, i, 0))
    distil(x, n)
    high, low = rows_of(residual, 0, n), rows_of(residual, n, n)
    if is_tile(step) and step.columns == 1 and n >= COLUMN_CHUNKS * span_of(step):
        subtract_one_from_words(residual, m, step)
        distil(residual, n)
    elif residual.rows == 2 * n:
        subtract_product(high, low, m, step)
    else:
        subtract_from_words(residual, m, step)
        distil(residual, n)


@inline
def _callers_peak(x: Matrix, powers: Reals) -> Any:
    """Return each column's ‖x‖∞ in the caller's scale, over the largest scale."""
    peak = real_chunk(x, 0.0)
    top = extremes(powers)[1]
    for i in range(x.rows):
        peak = maximum(peak, ldexp(larger_part(load(x, i, 0)), get(powers, 0, i) - top))
    return peak


@kernel(DOUBLES)
def refine_in_words(
    p: Prepared, e: Equations, answer: Matrix, wanted: Mask, words: int
) -> Refined:
    """Refine an answer one chunk wide, until its error is below the aim or stalls."""
    n = answer.rows
    active = wanted
    steps = p.steps
    aim = p.goal.eps / _OVERSHOOT
    step, x, residual, _ = carve_words(answer, p.free, n, answer.columns, words)
    leading, high = rows_of(x, 0, n), rows_of(residual, 0, n)
    fill(x, 0.0)
    fill(residual, 0.0)
    copy(high, e.b)
    copy(step, answer)
    rounding = max(
        EPS * EPS * (n * EPS) ** (words - 2.0) * max(1.0, 0.5 * np.sqrt(n)), TINY
    )
    best = per_item(x, np.inf)
    setbacks = per_item(x, 0.0)
    mass = real_chunk(x, 0.0)
    limit = minimum(steps + float(_STEPS_A_WORD * words), float(p.goal.most_steps))
    while True:
        _take_step(p.system.matrix, x, residual, step, active)
        # The margin is for an estimate of ‖M⁻¹‖ that is too low.
        sizes = 4.0 * column_sums(high, 0)
        # Every step's product rounds, and a poor S can make an early one far exceed X.
        mass += column_sums(step, 0)
        floor = rounding * p.norms.scaled * mass
        peak = _callers_peak(leading, e.powers) + TINY
        error = p.inverse_norm * peak_of(x, (sizes + floor) / peak)
        size = peak_of(x, sizes / (floor + TINY))
        setbacks = where(size < 0.9 * best, 0.0, setbacks + 1.0)
        best = minimum(best, size)
        active &= (error > aim) & (size > 1.0) & (setbacks < 3.0) & (steps < limit)
        if not any_of(active):
            copy_where(wanted, answer, leading)
            return Refined(error, steps, size <= 1.0)
        apply(p.solver, step, high)
        steps += where(active, 1.0, 0.0)


@kernel(DOUBLES)
def refine_accurately(p: Prepared, e: Equations, x: Matrix, wanted: Mask) -> Accuracy:
    """Refine the wanted lanes of X in place to their last digit, a chunk at a time.

    Under ``goal.accurate``, a tile doubles its words while they limit the accuracy.
    """
    n = x.rows
    goal = p.goal
    accurate = wanted
    most = p.steps
    for first in range(0, x.columns, span_of(x)):
        if goal.interruptible and (first or n > BLAS_SIZE):
            serve_signals()
        count = min(span_of(x), x.columns - first)
        part = Equations(block(e.b, 0, first, n, count), e.powers)
        answer = block(x, 0, first, n, count)
        words = 2
        taken = p.steps
        while True:
            error, taken, needs_words = refine_in_words(
                replaced(p, steps=taken), part, answer, wanted, words
            )
            retries = is_tile(x) and goal.accurate and words < MOST_WORDS
            if not (retries and any_of(needs_words & (error > goal.eps))):
                break
            words = min(2 * words, MOST_WORDS)
        accurate = accurate & (error <= goal.eps)
        most = maximum(most, taken)
    return Accuracy(accurate, most)
