"""Measures an iterate of one of the paper's methods, and says whether to go on."""

from typing import NamedTuple

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.target import REAL_DOUBLES
from .._matrix.chunks import get, per_item
from .._matrix.norms import TINY, plain_one_norm, row_sum, squared_norm
from .._matrix.simd.vector import Mask, PerItem, maximum, minimum, sqrt, where
from .._results import CONVERGED, DIVERGED, MAX_ITERATIONS, SINGULAR
from .._solving.problem import STALL_MARGIN
from .state import State, solves

GO_ON = -1.0
# No transient of a convergent iteration is this much larger than its start.
_RUNAWAY = 1e12
# A residual of 1 or more that changes by less than this has an eigenvalue of 1.
_UNCHANGED = 1e-14


class Measure(NamedTuple):
    residual: PerItem  # as reported
    backward_error: PerItem  # in units of the working tolerance
    contraction: PerItem  # ‖F‖, a bound on its spectral radius
    inverse_norm: PerItem


class Scale(NamedTuple):
    eps: float
    parts: int  # 2 for a complex matrix
    norm: PerItem  # ‖A‖₁


@kernel(REAL_DOUBLES)
def measure(s: State, scale: Scale) -> Measure:
    contraction = sqrt(squared_norm(s.f) / scale.parts)
    inverse_norm = plain_one_norm(s.g)
    if not solves(s.settings.method):
        unit = scale.eps * (s.a.rows // scale.parts)
        error = plain_one_norm(s.f) / (scale.norm * inverse_norm * unit)
        return Measure(contraction, error, contraction, inverse_norm)
    error = per_item(s.r, 0.0)
    for i in range(s.r.rows):
        ratio = row_sum(s.r, i, s.ones) / (
            scale.norm * row_sum(s.theta, i, s.ones) + TINY
        )
        error = maximum(error, ratio) + 0.0 * ratio
    residual = sqrt(squared_norm(s.r) / (squared_norm(s.b) + TINY))
    return Measure(residual, error / scale.eps, contraction, inverse_norm)


@inline
def _diverges(
    s: State, first: Measure, last: Measure, now: Measure, moved: bool
) -> Mask:
    trace = per_item(s.f, 0.0)
    for i in range(s.f.rows):
        trace += get(s.f, i, i)
    # Eigenvalues inside the unit circle cannot sum to n.
    is_outside = abs(trace) >= float(s.f.rows)
    is_bounded = now.contraction < _RUNAWAY * (first.contraction + 1.0)
    change = abs(now.contraction - last.contraction)
    is_stuck = (now.contraction > 0.999) & (change <= _UNCHANGED * now.contraction)
    return is_outside | ~is_bounded | is_stuck & moved | ~(now.residual >= 0.0)


@kernel(REAL_DOUBLES)
def judge(
    s: State, scale: Scale, first: Measure, last: Measure, now: Measure, k: int
) -> PerItem:
    """The status to stop with after step k, or GO_ON. Later rules overrule earlier."""
    rtol, is_final = s.settings.rtol, s.settings.steps >= 0 or k == s.settings.maxiter
    stalled = (now.residual >= last.residual) & (k > 0)
    at_rounding = (last.contraction < 1e-3) & (now.contraction >= last.contraction)
    status = per_item(s.a, where(stalled & at_rounding, MAX_ITERATIONS, GO_ON))
    is_enough = (now.backward_error <= STALL_MARGIN) & (stalled | is_final)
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
