"""Measures an iterate of one of the paper's methods, and says whether to go on."""

from typing import NamedTuple

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._matrix.chunks import get
from .._matrix.norms import TINY, one_norm, row_sum, squared_norm
from .._matrix.simd.vector import maximum, sqrt
from .._matrix.storage import Doubles
from .._results import CONVERGED, DIVERGED, MAX_ITERATIONS, SINGULAR
from .._solving.problem import STALL_MARGIN
from .state import State, solves

GO_ON = -1.0
# No transient of a convergent iteration is this much larger than its start.
_RUNAWAY = 1e12
# A residual of 1 or more that changes by less than this has an eigenvalue of 1.
_UNCHANGED = 1e-14


class Measure(NamedTuple):
    residual: float  # as reported
    backward_error: float  # in units of the working tolerance
    contraction: float  # ‖F‖, a bound on its spectral radius
    inverse_norm: float


class Scale(NamedTuple):
    eps: float
    parts: int  # 2 for a complex matrix
    norm: float  # ‖A‖₁


@inline
def norm_of(s: State, matrix: Doubles) -> float:
    return one_norm(s.ones, matrix, s.ones, s.sums)


@kernel()
def measure(s: State, scale: Scale) -> Measure:
    contraction = sqrt(squared_norm(s.f) / scale.parts)
    inverse_norm = norm_of(s, s.g)
    if not solves(s.settings.method):
        unit = scale.eps * (s.a.rows // scale.parts)
        error = norm_of(s, s.f) / (scale.norm * inverse_norm * unit)
        return Measure(contraction, error, contraction, inverse_norm)
    error = 0.0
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
) -> bool:
    trace = 0.0
    for i in range(s.f.rows):
        trace += get(s.f, i, i)
    # Eigenvalues inside the unit circle cannot sum to n.
    if abs(trace) >= s.f.rows or not now.contraction < _RUNAWAY * (
        first.contraction + 1.0
    ):
        return True
    change = abs(now.contraction - last.contraction)
    return moved and now.contraction > 0.999 and change <= _UNCHANGED * now.contraction


@kernel()
def judge(
    s: State, scale: Scale, first: Measure, last: Measure, now: Measure, k: int
) -> float:
    """The status to stop with after step k, or GO_ON."""
    if _diverges(s, first, last, now, k > 0) or now.residual != now.residual:
        return DIVERGED
    growth = now.inverse_norm / first.inverse_norm
    if min(growth, scale.norm * now.inverse_norm) * scale.eps >= 0.25:
        return SINGULAR
    # Only a contraction shows that A is regular; a singular one can be consistent.
    if now.contraction >= 0.9:
        return GO_ON
    rtol, final = s.settings.rtol, s.settings.steps >= 0
    at_last_digit = now.backward_error <= 1.0 and now.residual <= scale.eps * s.a.rows
    if now.residual <= rtol if rtol else at_last_digit:
        return CONVERGED
    stalled = k > 0 and now.residual >= last.residual
    if now.backward_error <= STALL_MARGIN and (
        stalled or final or k == s.settings.maxiter
    ):
        return MAX_ITERATIONS if rtol else CONVERGED
    at_rounding_level = last.contraction < 1e-3 and now.contraction >= last.contraction
    return MAX_ITERATIONS if stalled and at_rounding_level else GO_ON
