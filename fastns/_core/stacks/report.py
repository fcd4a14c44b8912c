"""How each item of a stack ended."""

import math
from typing import Any, NamedTuple

from ..._results import CONVERGED, MAX_ITERATIONS
from ..jit.compiler import inline
from ..jit.pointers import (
    peek_byte,
    peek_double,
    peek_word,
    poke_byte,
    poke_double,
    poke_word,
)
from ..matrix.simd.vector import lane


class Outcome(NamedTuple):
    """How one item ended: its entry in each array of a `Report`."""

    status: int
    iterations: int
    error: float
    method: int


class Report(NamedTuple):
    """The addresses of the arrays of a `Result`; all 0 if it is not wanted."""

    status: int  # int8
    iterations: int  # int64
    error: int  # float64
    method: int  # int8


NO_REPORT = Report(0, 0, 0, 0)
REPORT_BYTES = 18  # for each item


@inline
def report_at(address: int, items: int) -> Report:
    """Return a report laid out at this address, in `REPORT_BYTES` for each item."""
    codes = address + 16 * items
    return Report(codes, address, address + 8 * items, codes + items)


@inline
def record(report: Report, item: int, outcome: Outcome) -> None:
    """Write an item's outcome to the report, if one is wanted."""
    if report.status:
        poke_byte(report.status + item, outcome.status)
        poke_word(report.iterations + 8 * item, outcome.iterations)
        poke_double(report.error + 8 * item, outcome.error)
        poke_byte(report.method + item, outcome.method)


@inline
def record_lanes(report: Report, count: int, ends: Any, method: int) -> None:
    """Record items 0 to count − 1, from the lanes of ``ends``: status, steps, error."""
    status, steps, error = ends
    for i in range(count):
        own = Outcome(int(lane(status, i)), int(lane(steps, i)), lane(error, i), method)
        record(report, i, own)


@inline
def recorded(report: Report, item: int) -> Outcome:
    """Return the outcome that the report holds for an item."""
    return Outcome(
        peek_byte(report.status + item),
        peek_word(report.iterations + 8 * item),
        peek_double(report.error + 8 * item),
        peek_byte(report.method + item),
    )


@inline
def cleared_report(address: int) -> Report:
    """Return a report for one item at this address, with every field zero."""
    report = report_at(address, 1)
    record(report, 0, Outcome(0, 0, 0.0, 0))
    return report


@inline
def report_from(report: Report, item: int) -> Report:
    """Return the part of a report from this item on. It must not be `NO_REPORT`."""
    status, steps, error, method = report
    return Report(status + item, steps + 8 * item, error + 8 * item, method + item)


@inline
def joined(x: Outcome, y: Outcome) -> Outcome:
    """Return the outcome of an item from those of two of its parts.

    It has the first failure, the most steps and the worst error. Any other failure
    overrules MAX_ITERATIONS, and makes the error NaN.
    """
    status = (
        y.status if x.status in (CONVERGED, MAX_ITERATIONS) and y.status else x.status
    )
    error = max(x.error, y.error) if status in (CONVERGED, MAX_ITERATIONS) else math.nan
    return Outcome(status, max(x.iterations, y.iterations), error, y.method)


@inline
def merged(report: Report, count: int) -> Outcome:
    """Return the first ``count`` outcomes of a report, `joined` into one."""
    outcome = recorded(report, 0)
    for i in range(1, count):
        outcome = joined(outcome, recorded(report, i))
    return outcome
