"""The rule that says when a run stops, and with which status."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .._core.matrix.simd.vector import Mask, PerItemDouble
from .._results import CONVERGED, DIVERGED, MAX_ITERATIONS, SINGULAR

GO_ON = -1.0
# Stands for the status of an item in lanes that is to be run again on its own.
IN_DOUBT = -2.0
# An inverse with a larger residual may lack even its first digit.
ONE_DIGIT = 0.1
# From this condition number times ε, the order of the roundings may decide a status.
_BORDERLINE = 0.01
# A residual within so many roundings of its own terms is as small as steps can make it.
ROUNDINGS = 2.0
# No transient of a convergent iteration is this much larger than its start.
_RUNAWAY = 1e12
# A residual of 1 or more that changes by fewer roundings has an eigenvalue of 1.
_UNCHANGED = 45.0


class Measure(NamedTuple):
    """What the rule needs to know of an iterate."""

    residual: PerItemDouble  # as reported
    backward_error: PerItemDouble  # in units of the working tolerance
    is_rounding: Mask  # nothing else is left in the residual
    contraction: PerItemDouble  # ‖F‖, a bound on its spectral radius
    trace: PerItemDouble  # of F
    inverse_norm: PerItemDouble  # ‖G‖₁


class Aim(NamedTuple):
    """What stays the same through a run. A traced one has its numbers as symbols."""

    rtol: float
    has_rtol: bool
    eps: float  # of the answer
    rounding: float  # the ε of the arithmetic
    margin: float  # the backward error that is accepted
    order: float  # of A
    norm: PerItemDouble  # ‖A‖₁


def is_borderline(aim: Aim, now: Measure, status: PerItemDouble) -> Mask:
    """Return where a run in lanes might end otherwise than the same run alone."""
    is_near_limit = aim.norm * now.inverse_norm * aim.rounding > _BORDERLINE
    return is_near_limit | (status >= DIVERGED)


def stopping_rule(where: Any) -> Callable[..., Any]:
    """Return the rule, built on the ``where`` of a kernel's numbers or of traced ones.

    It holds nothing but arithmetic and masks, so that one text serves both.
    """

    def judge(
        aim: Aim,
        first: Measure,
        last: Measure,
        now: Measure,
        has_moved: Mask,
        is_final: Mask,
    ) -> PerItemDouble:
        """Return the status to stop with, or GO_ON. Later rules overrule earlier."""
        stalled = (now.residual >= last.residual) & has_moved
        at_rounding = (last.contraction < 1e-3) & (now.contraction >= last.contraction)
        status = where(stalled & at_rounding, MAX_ITERATIONS, GO_ON)

        is_done = stalled | is_final | now.is_rounding & ~aim.has_rtol
        is_enough = is_done & (now.backward_error <= aim.margin)
        status = where(
            is_enough, where(aim.has_rtol, MAX_ITERATIONS, CONVERGED), status
        )

        meets_rtol = aim.has_rtol & (now.residual <= aim.rtol)
        is_tiny = (now.backward_error <= 1.0) & (now.residual <= aim.eps * aim.order)
        status = where(meets_rtol | is_tiny & ~aim.has_rtol, CONVERGED, status)

        # Where A is ill-conditioned, a small backward error can hide a direction that
        # has yet to converge. Then F must be small, or as small as it gets.
        condition = aim.norm * now.inverse_norm
        is_clear = (condition * condition * aim.eps <= 1.0) | aim.has_rtol
        is_clear |= now.contraction * now.contraction <= aim.eps
        is_level = (now.contraction >= last.contraction) & has_moved
        has_settled = (is_level | is_final) & (now.contraction < ONE_DIGIT)
        is_noise = is_level & (last.contraction < 0.9) & is_enough
        unsettled = where(is_noise, MAX_ITERATIONS, GO_ON)
        status = where(is_clear | has_settled, status, unsettled)
        # Only a contraction shows that A is regular; a singular one can be consistent.
        status = where(now.contraction >= 0.9, GO_ON, status)
        has_grown = now.inverse_norm / first.inverse_norm * aim.eps >= 0.25
        is_huge = aim.norm * now.inverse_norm * aim.eps >= 0.25
        status = where(has_grown & is_huge, SINGULAR, status)

        # Eigenvalues inside the unit circle cannot sum to n.
        is_outside = abs(now.trace) >= aim.order
        is_bounded = now.contraction < _RUNAWAY * (first.contraction + 1.0)
        change = abs(now.contraction - last.contraction)
        is_unchanged = change <= _UNCHANGED * aim.rounding * now.contraction
        is_stuck = (now.contraction > 0.999) & is_unchanged & has_moved
        diverges = is_outside | ~is_bounded | is_stuck | ~(now.residual >= 0.0)
        return where(diverges, DIVERGED, status)

    return judge
