"""What a caller's options ask of a traced kernel."""

from typing import Any, NamedTuple

from ..._tracing.symbols import uniform, where
from ..._tracing.trace import limits, trace
from ..problem import AS_GIVEN, GENERAL, OWN_EPSILON, POSITIVE, UNKNOWN, margins


class Demands(NamedTuple):
    """As in `Options`."""

    claim: int
    rtol: float
    rcond: float


NO_DEMANDS = Demands(UNKNOWN, 0.0, OWN_EPSILON)


class TracedGoal(NamedTuple):
    enough: Any  # the backward error that is accepted
    rcond: Any
    may_be_definite: Any
    may_be_general: Any
    may_be_skew: Any  # and still take the definite route


def working_error(inverting: bool) -> float:
    layout = trace.layout
    eps = float(limits(layout.stored).eps)
    margin, _ = margins(layout.parts == 2)
    return margin * eps * (layout.order if inverting else 1)


def traced_goal(demands: Demands, inverting: bool) -> TracedGoal:
    claim, rtol, rcond = map(uniform, demands)
    _, slack = margins(trace.layout.parts == 2)
    return TracedGoal(
        where(rtol > 0.0, rtol * (1 / slack), working_error(inverting)),
        where(rcond.equals(OWN_EPSILON), float(limits(trace.layout.stored).eps), rcond),
        ~claim.equals(GENERAL),
        ~claim.equals(POSITIVE),
        ~claim.equals(AS_GIVEN),
    )
