"""What a caller's options ask of a traced kernel."""

from typing import Any, NamedTuple

from ..._core.tracing.symbols import uniform, where
from ..._core.tracing.trace import limits, trace
from ..problem import AS_GIVEN, GENERAL, OWN_EPSILON, POSITIVE, UNKNOWN, margins


class Demands(NamedTuple):
    """The fields of `Options` that a traced kernel reads."""

    claim: int
    rtol: float
    rcond: float


NO_DEMANDS = Demands(UNKNOWN, 0.0, OWN_EPSILON)


class TracedGoal(NamedTuple):
    """The tolerances, and the routes that the caller's claim allows, as symbols."""

    enough: Any  # the backward error that is accepted
    rcond: Any
    may_be_definite: Any
    may_be_general: Any
    may_be_skew: Any  # an inverse's definite route may take a nearly Hermitian matrix


def working_error(inverting: bool) -> float:
    """Return the backward error that is accepted when no rtol is given."""
    layout = trace.layout
    eps = float(limits(layout.stored).eps)
    margin, _ = margins(layout.parts == 2)
    return margin * eps * (layout.order if inverting else 1)


def traced_goal(demands: Demands, inverting: bool) -> TracedGoal:
    """Return the goal that the demands set for the layout being traced."""
    claim, rtol, rcond = map(uniform, demands)
    _, slack = margins(trace.layout.parts == 2)
    return TracedGoal(
        where(rtol > 0.0, rtol * (1 / slack), working_error(inverting)),
        where(rcond.equals(OWN_EPSILON), float(limits(trace.layout.stored).eps), rcond),
        ~claim.equals(GENERAL),
        ~claim.equals(POSITIVE),
        ~claim.equals(AS_GIVEN),
    )
