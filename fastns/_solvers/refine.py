"""Richardson's iteration X ← X + (B − XM)G, in working and in doubled precision."""

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._matrix.doubled import accumulate
from .._matrix.elementwise import combine, copy, copy_where, fill
from .._matrix.norms import TINY, row_peak, row_sum, squared_norm
from .._matrix.product import multiply
from .._matrix.storage import Doubles, chunks, for_tiles, load, per_item, rows_of, store
from .._matrix.target import LAYOUTS
from .._matrix.vector import Mask, PerItem, any_of, maximum, minimum, sqrt, where
from .factor import apply_factor
from .schulz import allow_interrupt
from .verify import (
    backward_error,
    compute_doubled_residual,
    compute_residual,
    is_acceptable,
    round_solution,
    tolerance,
)
from .work import EPS, INVERSE, INVERSE_SINGLE, Work, use_rows

_MOST_DOUBLED_STEPS = 60
_WIDE_GRADE = 100.0
_apply_factor = for_tiles(apply_factor)


@kernel(LAYOUTS)
def precondition(work: Work, target: Doubles, source: Doubles) -> None:
    """target = source · G."""
    if work.preconditioner == INVERSE:
        multiply(target, source, work.inverse)
    elif work.preconditioner == INVERSE_SINGLE:
        given = rows_of(work.matrix_single, 0, source.rows)
        image = rows_of(work.spare_single, 0, source.rows)
        copy(given, source)
        multiply(image, given, work.inverse_single)
        copy(target, image)
    else:
        _apply_factor(work, target, source)


@inline
def may_step(work: Work) -> Mask:
    return work.iterations < float(work.options.maxiter)


@inline
def _has_solved_noise(work: Work) -> bool:
    """A singular matrix would leave a part of about 1 in the last row's residual."""
    return not any_of(
        ~(row_sum(work.residual, work.residual.rows - 1, work.ones) < 1e-6)
    )


@kernel(LAYOUTS)
def richardson_steps(work: Work, active: Mask) -> Mask:
    """Step until the backward error is met or stalls; return where it is acceptable."""
    error = per_item(work.matrix, np.inf)
    goal = tolerance(work)
    while True:
        allow_interrupt(work)
        round_solution(work)
        compute_residual(work)
        if work.probing and _has_solved_noise(work):
            work.probing = False
            use_rows(work, work.residual.rows - 1)
        previous = error
        error = where(active, backward_error(work, active), previous)
        active &= (error > goal) & (error < 0.6 * previous) & may_step(work)
        if not any_of(active):
            return is_acceptable(work, error)
        precondition(work, work.correction, work.residual)
        combine(
            work.solution, 1.0, work.solution, where(active, 1.0, 0.0), work.correction
        )
        work.iterations += where(active, 1.0, 0.0)


@inline
def _relative_step(work: Work) -> PerItem:
    """The largest ‖step‖∞ / ‖x‖∞ of a row, equilibrated or as the caller has it."""
    worst = per_item(work.matrix, 0.0)
    for graded in range(1 + work.graded):
        weights = work.ones
        if graded:
            weights = work.row_up if work.inverting else work.column_up
        for i in range(work.solution.rows):
            ratio = row_peak(work.correction, i, weights) / (
                row_peak(work.solution, i, weights) + TINY
            )
            worst = maximum(worst, ratio) + 0.0 * ratio
    return worst


@inline
def _grade(work: Work) -> PerItem:
    """The most by which the caller's scales magnify one entry of X against another."""
    grade = per_item(work.matrix, 1.0)
    if work.graded:
        grade = row_peak(work.column_up, 0, work.ones)
        if work.inverting:
            grade *= row_peak(work.row_up, 0, work.ones)
    return grade


@inline
def _scramble(target: Doubles, source: Doubles, noise: Doubles) -> None:
    for i in range(target.rows):
        for c in range(chunks(target)):
            store(target, i, c, load(source, i, c) * load(noise, 0, c))


@kernel(LAYOUTS)
def is_resolved(work: Work) -> Mask:
    """Whether the rounding of a doubled residual stays below the answer's last digit.

    That rounding is about ε² times the terms of XM, with no pattern of signs. Wide
    scales can magnify its effect on a small entry until it leads the answer.
    """
    _scramble(work.correction, work.solution, work.noise)
    multiply(work.residual, work.correction, work.matrix)
    _scramble(work.residual, work.residual, work.noise)
    precondition(work, work.correction, work.residual)
    return _relative_step(work) * (64.0 * EPS * EPS) < work.eps


@kernel(LAYOUTS)
def doubled_steps(work: Work, active: Mask) -> Mask:
    """Step with doubled residuals; return where X became right to its last digit.

    X carries a low part meanwhile: rounding it would feed back an error of ε‖x‖
    each step, which I − MG can magnify by κ²ε.
    """
    accurate = active & False
    best, setbacks = per_item(work.matrix, np.inf), per_item(work.matrix, 0.0)
    fill(work.solution_low, 0.0)
    for step in range(_MOST_DOUBLED_STEPS):
        active &= may_step(work)
        if not any_of(active):
            break
        allow_interrupt(work)
        compute_doubled_residual(work, step > 0)
        size = sqrt(squared_norm(work.residual))
        # The step estimates the error before it; of that, this much remains.
        remains = per_item(work.matrix, 1.0)
        if work.inverting:
            multiply(work.correction, work.residual, work.solution)
            remains = minimum(remains, 16.0 * size * _grade(work))
        else:
            precondition(work, work.correction, work.residual)
        change = _relative_step(work)
        accumulate(active, work.solution, work.solution_low, work.correction)
        work.iterations += where(active, 1.0, 0.0)
        accurate |= active & (change * remains <= 0.25 * work.eps)
        setbacks = where(size < 0.9 * best, 0.0, setbacks + 1.0)
        best = minimum(best, size)
        active &= ~accurate & (setbacks < 3.0)
    doubtful = accurate & (_grade(work) > _WIDE_GRADE)
    if any_of(doubtful):
        accurate &= ~doubtful | is_resolved(work)
    return accurate


@inline
def verify(work: Work, active: Mask) -> Mask:
    round_solution(work)
    compute_residual(work)
    return is_acceptable(work, backward_error(work, active))


@kernel(LAYOUTS)
def keep_better_guess(work: Work) -> None:
    """Take the guess in ``solution_low`` where its residual beats the solution's."""
    guess = work.solution_low
    compute_residual(work)
    to_beat = squared_norm(work.residual)
    work.solution, work.solution_low = guess, work.solution
    compute_residual(work)
    work.solution, work.solution_low = work.solution_low, guess
    copy_where(squared_norm(work.residual) < to_beat, work.solution, guess)


@kernel(LAYOUTS)
def refine_solution(work: Work, active: Mask, guessed: bool) -> Mask:
    """Solve for the loaded right-hand sides; return where the answer is verified."""
    precondition(work, work.solution, work.rhs)
    if guessed:
        keep_better_guess(work)
    good = richardson_steps(work, active)
    again = active & (~good | work.options.accurate)
    if any_of(again):
        accurate = doubled_steps(work, again) | (not work.options.accurate)
        good = where(again, verify(work, again) & accurate, good)
    return good


@kernel()
def solves_noise(work: Work) -> bool:
    """Whether the iteration can solve for a right-hand side in no special direction.

    Near 1/ε a condition estimate cannot tell a singular matrix from a regular one.
    This can, since a singular matrix leaves part of that vector in the residual.
    """
    inverting, iterations, has_low = work.inverting, work.iterations, work.has_low
    work.inverting = work.has_low = False
    use_rows(work, 1)
    copy(work.rhs, work.noise)
    precondition(work, work.solution, work.rhs)
    doubled_steps(work, True)
    compute_doubled_residual(work, True)
    work.inverting, work.iterations, work.has_low = inverting, iterations, has_low
    return _has_solved_noise(work)
