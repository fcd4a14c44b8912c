"""Measures an iterate of one of the paper's methods, and says whether to go on."""

from typing import NamedTuple

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._matrix.chunks import (
    get,
    largest,
    load,
    mask_of,
    per_item,
    put,
    real_chunk,
    total,
)
from .._matrix.norms import TINY, column_sums, row_sum, squared_norm
from .._matrix.simd.vector import (
    Mask,
    PerItem,
    maximum,
    minimum,
    multiply_add,
    real_part,
    sqrt,
    where,
)
from .._matrix.storage import Matrix, Reals, chunks, parts_in, rows_of
from .._results import CONVERGED, DIVERGED, MAX_ITERATIONS, SINGULAR
from .._solving.problem import EPS, margins
from .state import VARIANTS, State, solves

GO_ON = -1.0
# No transient of a convergent iteration is this much larger than its start.
_RUNAWAY = 1e12
# A residual of 1 or more that changes by less than this has an eigenvalue of 1.
_UNCHANGED = 1e-14


# A residual within so many roundings of its own terms is as small as steps can make it.
_ROUNDINGS = 2.0


class Measure(NamedTuple):
    residual: PerItem  # as reported
    backward_error: PerItem  # in units of the working tolerance
    is_rounding: Mask  # nothing else is left in the residual
    contraction: PerItem  # ‖F‖, a bound on its spectral radius
    inverse_norm: PerItem


class Scale(NamedTuple):
    eps: float
    norm: PerItem  # ‖A‖₁


@inline
def scale_of(s: State, eps: float) -> Scale:
    """It also fills in the sums of A's rows, which are its columns to a solve."""
    norm = per_item(s.a, 0.0)
    for i in range(s.a.rows):
        size = row_sum(s.a, i, s.ones)
        put(s.row_sums, 0, i, size)
        norm = maximum(norm, size)
    return Scale(eps, norm if solves(s.settings.method) else _sums(s.a, s.ones)[0])


@inline
def _sums(matrix: Matrix, weights: Reals) -> tuple[PerItem, PerItem]:
    """The largest of the columns' 1-norms, and their weighted sum."""
    peak = weighted = real_chunk(matrix, 0.0)
    for c in range(chunks(matrix)):
        sums = column_sums(matrix, c)
        peak = maximum(peak, sums)
        weighted = multiply_add(sums, load(weights, 0, c), weighted)
    return largest(matrix, peak) + 0.0 * total(matrix, weighted), total(
        matrix, weighted
    )


@inline
def reported_norm(s: State, residual: Matrix) -> PerItem:
    if not solves(s.settings.method):
        return sqrt(squared_norm(residual))
    squares = per_item(residual, 0.0)
    for i in range(residual.rows):
        squares += get(s.b_weights, 0, i) * squared_norm(rows_of(residual, i, 1))
    return sqrt(squares)


@inline
def reported_residual(s: State) -> PerItem:
    return reported_norm(s, s.r if solves(s.settings.method) else s.f)


@kernel(VARIANTS)
def measure(s: State, scale: Scale) -> Measure:
    residual = reported_residual(s)
    inverse_norm, terms = _sums(s.g, s.row_sums)
    if not solves(s.settings.method):
        norm, size = _sums(s.f, s.ones)
        error = norm / (scale.norm * inverse_norm * scale.eps * s.a.rows)
        is_rounding = size <= _ROUNDINGS * EPS * terms
        return Measure(residual, error, is_rounding, residual, inverse_norm)
    error = per_item(s.r, 0.0)
    is_rounding = mask_of(s.r, True)
    for i in range(s.r.rows):
        size = row_sum(s.r, i, s.ones)
        ratio = size / (scale.norm * row_sum(s.theta, i, s.ones) + TINY)
        error = maximum(error, ratio) + 0.0 * ratio
        is_rounding &= size <= _ROUNDINGS * EPS * row_sum(s.theta, i, s.row_sums)
    contraction = sqrt(squared_norm(s.f))
    return Measure(residual, error / scale.eps, is_rounding, contraction, inverse_norm)


@inline
def _diverges(
    s: State, first: Measure, last: Measure, now: Measure, moved: bool
) -> Mask:
    trace = per_item(s.f, 0.0)
    for i in range(s.f.rows):
        trace += real_part(get(s.f, i, i))
    # Eigenvalues inside the unit circle cannot sum to n.
    is_outside = abs(trace) >= float(s.f.rows)
    is_bounded = now.contraction < _RUNAWAY * (first.contraction + 1.0)
    change = abs(now.contraction - last.contraction)
    is_stuck = (now.contraction > 0.999) & (change <= _UNCHANGED * now.contraction)
    return is_outside | ~is_bounded | is_stuck & moved | ~(now.residual >= 0.0)


@inline
def judge(
    s: State, scale: Scale, first: Measure, last: Measure, now: Measure, k: int
) -> PerItem:
    """The status to stop with after step k, or GO_ON. Later rules overrule earlier."""
    rtol = s.settings.rtol
    is_final = s.settings.steps >= 0 or k == s.settings.maxiter
    stalled = (now.residual >= last.residual) & (k > 0)
    at_rounding = (last.contraction < 1e-3) & (now.contraction >= last.contraction)
    status = per_item(s.a, where(stalled & at_rounding, MAX_ITERATIONS, GO_ON))
    is_enough = now.backward_error <= margins(parts_in(s.a) == 2)[0]
    is_enough &= stalled | is_final | now.is_rounding & (rtol == 0.0)
    status = where(is_enough, MAX_ITERATIONS if rtol else CONVERGED, status)
    at_last_digit = (now.backward_error <= 1.0) & (now.residual <= scale.eps * s.a.rows)
    status = where(now.residual <= rtol if rtol else at_last_digit, CONVERGED, status)
    # Only a contraction shows that A is regular; a singular one can be consistent.
    status = where(now.contraction >= 0.9, GO_ON, status)
    growth = minimum(
        now.inverse_norm / first.inverse_norm, scale.norm * now.inverse_norm
    )
    status = where(growth * scale.eps >= 0.25, SINGULAR, status)
    return where(_diverges(s, first, last, now, k > 0), DIVERGED, status)
