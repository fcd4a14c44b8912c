"""How each item of a stack ended."""

from typing import NamedTuple

from .._jit.compiler import inline
from .._jit.pointers import (
    peek_byte,
    peek_double,
    peek_word,
    poke_byte,
    poke_double,
    poke_word,
)


class Outcome(NamedTuple):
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
    """A report in one block of memory."""
    codes = address + 16 * items
    return Report(codes, address, address + 8 * items, codes + items)


@inline
def record(report: Report, item: int, outcome: Outcome) -> None:
    if report.status:
        poke_byte(report.status + item, outcome.status)
        poke_word(report.iterations + 8 * item, outcome.iterations)
        poke_double(report.error + 8 * item, outcome.error)
        poke_byte(report.method + item, outcome.method)


@inline
def recorded(report: Report, item: int) -> Outcome:
    return Outcome(
        peek_byte(report.status + item) + 0,
        peek_word(report.iterations + 8 * item),
        peek_double(report.error + 8 * item),
        peek_byte(report.method + item) + 0,
    )
