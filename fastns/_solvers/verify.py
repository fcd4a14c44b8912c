"""Residuals and backward errors: what decides whether an answer is CONVERGED."""

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._matrix.doubled import subtract_product
from .._matrix.elementwise import copy, fill, rescale, round_to_singles
from .._matrix.matvec import multiply_transposed
from .._matrix.norms import TINY, one_norm, row_peak, row_sum
from .._matrix.product import multiply, multiply_plus
from .._matrix.storage import (
    Doubles,
    chunk_of,
    chunks,
    for_tiles,
    load,
    per_item,
    rows_of,
    store,
)
from .._matrix.target import LAYOUTS
from .._matrix.vector import Mask, PerItem, maximum, sqrt, where
from .work import EPS, Work, write_noise

# An iteration that stalls is accepted this far above its goal. That is 16 in the
# ratios of LAPACK's tests, whose ε is half of NumPy's and whose limit is 30.
STALL_MARGIN = 8.0
_SAMPLES = 12


@inline
def _working_tolerance(work: Work) -> float:
    return work.eps * (work.matrix.rows >> work.is_complex if work.inverting else 1)


@inline
def tolerance(work: Work) -> float:
    """The backward error to stop at."""
    return work.options.rtol if work.options.rtol else _working_tolerance(work)


@inline
def is_acceptable(work: Work, error: PerItem) -> Mask:
    return error <= (work.options.rtol or STALL_MARGIN * _working_tolerance(work))


@inline
def round_solution(work: Work) -> None:
    """Round to the answer's dtype, so that what is verified is what is returned."""
    if work.eps > EPS:
        round_to_singles(work.solution)


@kernel()
def residual_of_borrowed(work: Work) -> None:
    residual, unscaled = work.residual, work.correction
    for i in range(residual.rows):
        for c in range(chunks(residual)):
            store(
                unscaled,
                i,
                c,
                load(work.solution, i, c) * load(work.column_scale, 0, c),
            )
    multiply_transposed(residual, unscaled, work.borrowed, work.iterations % 2 == 0)
    for i in range(residual.rows):
        for c in range(chunks(residual)):
            image = load(residual, i, c) * load(work.row_scale, 0, c)
            store(residual, i, c, load(work.rhs, i, c) - image)


_residual_of_borrowed = for_tiles(residual_of_borrowed)


@inline
def right_side(work: Work) -> Doubles:
    return work.identity if work.inverting else work.rhs


@inline
def compute_residual(work: Work) -> None:
    """R = B − XM."""
    if work.borrowed.rows:
        _residual_of_borrowed(work)
    else:
        multiply_plus(
            work.residual, -1.0, work.solution, work.matrix, 1.0, right_side(work)
        )


@kernel(LAYOUTS)
def compute_doubled_residual(work: Work, with_low: bool) -> None:
    """R = B − XM in doubled precision; X has a low part if ``with_low``."""
    high, low = work.residual, work.correction
    copy(high, right_side(work))
    if work.has_low:
        multiply_plus(low, -1.0, work.solution, work.matrix_low, 1.0, work.rhs_low)
    else:
        fill(low, 0.0)
    if with_low:
        multiply_plus(low, -1.0, work.solution_low, work.matrix, 1.0, low)
    subtract_product(high, low, work.solution, work.matrix)


@inline
def _worse(x: PerItem, y: PerItem) -> PerItem:
    return maximum(x, y) + 0.0 * y  # so that a NaN in either is kept


@inline
def _solve_error(
    work: Work, of_residual: Doubles, of_solution: Doubles, norm: PerItem
) -> PerItem:
    worst = per_item(work.matrix, 0.0)
    for i in range(work.solution.rows):
        size = norm * row_sum(work.solution, i, of_solution)
        worst = _worse(worst, row_sum(work.residual, i, of_residual) / (size + TINY))
    return worst


@inline
def _inverse_error(
    work: Work, up: Doubles, down: Doubles, row_up: Doubles, norm: PerItem
) -> PerItem:
    size = norm * one_norm(up, work.solution, row_up, work.sums)
    return one_norm(up, work.residual, down, work.sums) / size


@kernel(LAYOUTS)
def backward_error(work: Work, active: Mask) -> PerItem:
    """Record the caller's backward error, and return the one to judge by.

    The caller's norms may overlook a row or column that is small, and the
    equilibrated ones do not imply them, so both must be met.
    """
    ones = work.ones
    if work.inverting:
        error = callers = _inverse_error(work, ones, ones, ones, work.norm)
        if work.graded:
            callers = _inverse_error(
                work, work.column_up, work.column_down, work.row_up, work.weighted_norm
            )
    else:
        error = callers = _solve_error(work, ones, ones, work.norm)
        if work.graded:
            callers = _solve_error(
                work, work.row_down, work.column_up, work.weighted_norm
            )
    work.error = where(active, callers, work.error)
    return _worse(error, callers)


@inline
def _sampled_norm(work: Work, up: Doubles, down: Doubles) -> float:
    """About ‖diag(up)·(I − XM)·diag(down)‖₁, or more, from random sums of its rows."""
    sums, middle = rows_of(work.rhs, 0, _SAMPLES), rows_of(work.rhs, _SAMPLES, _SAMPLES)
    write_noise(sums)
    rescale(sums, work.ones, sums, up)
    multiply(middle, sums, work.solution)
    multiply_plus(sums, -1.0, middle, work.matrix, 1.0, sums)
    for c in range(chunks(sums)):
        squares = chunk_of(sums, 0.0)
        for i in range(_SAMPLES):
            squares += load(sums, i, c) * load(sums, i, c)
        store(middle, 0, c, sqrt(squares))
    # A column's 1-norm is at most √n times its 2-norm; the noise's mean square is 0.58.
    return row_peak(middle, 0, down) * sqrt(sums.columns / (0.58 * _SAMPLES))


@kernel()
def passes_sampled_check(work: Work) -> bool:
    """Verify an inverse in O(n²), where the whole residual costs twice the inverse.

    It asks for the tolerance itself, a fifteenth of what CONVERGED promises.
    """
    round_solution(work)
    ones, x = work.ones, work.solution
    error = work.error = _sampled_norm(work, ones, ones) / (
        work.norm * one_norm(ones, x, ones, work.sums)
    )
    if work.graded:
        size = work.weighted_norm * one_norm(work.column_up, x, work.row_up, work.sums)
        work.error = _sampled_norm(work, work.column_up, work.column_down) / size
    return (
        _worse(error, work.error) <= _working_tolerance(work) and not work.options.rtol
    )
