"""Where a fit starts: lanes or a tile, each target alone or all together."""

from typing import NamedTuple

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel, numbered
from .._jit.pointers import Pointer, address_in, on_stack
from .._jit.records import Record
from .._jit.target import DOUBLES, WIDTH
from .._jit.tuples import replaced
from .._matrix.arena import address_of_array, keep_alive
from .._matrix.packing import Group, item_in
from .._matrix.precision import epsilon_of
from .._matrix.views import View, columns_of, fill_view, holds_complex, item_of, spread
from .._results import CONVERGED, FACTORIZATION, MAX_ITERATIONS, NEWTON_SCHULZ, SINGULAR
from .._solving.problem import OWN_EPSILON, PRODUCTS_ONLY, rank_cutoff
from .._stacks.call import Crew, alone
from .._stacks.report import (
    REPORT_BYTES,
    Outcome,
    Report,
    cleared_report,
    joined,
    merged,
    record,
    recorded,
    report_at,
)
from .._stacks.split import group_at, run_stack
from .design import Data, with_targets
from .least_squares import Answers, Rule, fit_group, section_bytes
from .sections import SECTIONS, has_sections
from .shortest import fit_shortest

# Entries of a design and its targets up to which a stack goes in lanes.
_LANE_ENTRIES = 1200
_LANE_COLUMNS = 32
_WIDTHS = tuple(variant.lanes for variant in DOUBLES)
_MOST_LANES = max(_WIDTHS)


class Request(NamedTuple):
    a: View
    b: View
    weights: View  # float64, or absent
    answers: Answers
    method: int
    rcond: float  # or OWN_EPSILON
    ridge: float
    omits: bool
    min_norm: bool
    rtol: float  # as in `Rule`
    interruptible: bool


class Job(Record):
    request: Request
    threaded: bool  # within its one item


_fit_group = numbered(fit_group)
_fit_bytes = numbered(section_bytes)
_shortest = numbered(fit_shortest)
_group_ends, _item_ends = (on_stack(_MOST_LANES * REPORT_BYTES) for _ in range(2))
_one_end = on_stack(REPORT_BYTES)


@inline
def _together(request: Request) -> int:
    """The targets that share a factor. With gaps, each has rows of its own."""
    return min(request.b.columns, 1) if request.omits else request.b.columns


@inline
def _data_of(r: Request, first: int, threaded: bool) -> Data:
    constants = int(r.answers.tables.address != 0)
    data = Data(
        r.a, r.b, r.weights, r.ridge, r.omits, constants, r.interruptible, threaded
    )
    return with_targets(data, first, _together(r))


@inline
def _uses_lanes(request: Request) -> bool:
    a = request.a
    return (
        a.rows * (a.columns + _together(request)) <= _LANE_ENTRIES
        and request.method != PRODUCTS_ONLY
        and a.items >= WIDTH
        and a.columns <= min(a.rows, _LANE_COLUMNS)
    )


@inline
def _tile(request: Request) -> int:
    """Its place in DOUBLES."""
    return int(holds_complex(request.a))


@inline
def _variant(request: Request) -> int:
    return _tile(request) + 2 * _uses_lanes(request)


@inline
def _is_too_wide(request: Request) -> bool:
    """Whether the design is surely singular, so that no Gram matrix need be formed."""
    a = request.a
    is_wide = a.columns > max(a.rows, _LANE_COLUMNS)
    return is_wide and not (request.ridge or request.answers.tables.address)


@inline
def scratch_bytes(request: Request) -> int:
    if _is_too_wide(request):
        return 0
    data = _data_of(request, 0, False)
    copies = SECTIONS if has_sections(data.a.rows, data.a.columns) else 1
    return max(
        copies * _fit_bytes(_tile(request), (data,)),
        _fit_bytes(_variant(request), (data,)),
    )


@inline
def _cutoff(request: Request) -> float:
    """The reciprocal condition number below which a design is rank-deficient."""
    if request.rcond != OWN_EPSILON:
        return request.rcond
    return rank_cutoff(request.a) if request.min_norm else 4.0 * epsilon_of(request.a)


@inline
def _rule_of(request: Request) -> Rule:
    if not request.min_norm:
        return Rule(request.method, _cutoff(request), False, request.rtol)
    # Where an estimate leaves doubt, the singular values decide.
    margin = 8.0 * request.a.columns
    is_unscaled = request.rcond != OWN_EPSILON
    return Rule(request.method, margin * _cutoff(request), is_unscaled, 0.0)


@kernel()
def retry_item(
    request: Request, data: Data, answers: Answers, item: Group, scratch: Pointer
) -> Outcome:
    """For the shortest solution, or a fit of full rank after all."""
    ends = report_at(address_in(_one_end()), 1)
    shortest = _shortest(_tile(request), (data, answers.x, item, _cutoff(request)))
    if shortest.has_full_rank:
        rule = Rule(request.method, 0.0, False, 0.0)
        _fit_group(_tile(request), (data, answers, rule, item, scratch, ends))
        if recorded(ends, 0).status == CONVERGED:
            return recorded(ends, 0)
        _shortest(_tile(request), (data, answers.x, item, _cutoff(request)))
    return Outcome(shortest.status, 0, shortest.error, FACTORIZATION)


@kernel()
def refuse_wide(request: Request, data: Data, x: View, item: Group) -> Outcome:
    """How a fit of full rank ends for a design that is too wide."""
    status = int(SINGULAR)
    if not request.min_norm:
        # With no targets, this only looks for entries that are not finite.
        design = with_targets(data, 0, 0)
        status = _shortest(_tile(request), (design, x, item, 0.0)).status or status
    method = NEWTON_SCHULZ if request.method == PRODUCTS_ONLY else FACTORIZATION
    return Outcome(status, 0, np.nan, method)


@kernel()
def fit_batch(job: Job, batch: Group, scratch: Pointer, report: Report) -> int:
    request = job.request
    failure = 0
    ends = report_at(address_in(_group_ends()), _MOST_LANES)
    whole = report_at(address_in(_item_ends()), _MOST_LANES)
    layout = _variant(request)
    rule = _rule_of(request)
    count = _together(request)
    x, tables = request.answers
    for start in range(0, batch.size, _WIDTHS[layout]):
        group = group_at(batch, start, _WIDTHS[layout])
        for first in range(0, max(x.columns, 1), max(count, 1)):
            data = _data_of(request, first, job.threaded)
            answers = Answers(
                columns_of(x, first, count), columns_of(tables, first, count)
            )
            if _is_too_wide(request):
                record(ends, 0, refuse_wide(request, data, answers.x, group))
            else:
                _fit_group(layout, (data, answers, rule, group, scratch, ends))
            for i in range(group.size):
                outcome = recorded(ends, i)
                item = group_at(group, i, 1)
                if _WIDTHS[layout] > 1 and outcome.status == MAX_ITERATIONS:
                    # This overwrites the first of the ends, which has been read.
                    _fit_group(
                        _tile(request), (data, answers, rule, item, scratch, ends)
                    )
                    outcome = recorded(ends, 0)
                if request.min_norm and outcome.status == SINGULAR:
                    outcome = retry_item(request, data, answers, item, scratch)
                if (
                    outcome.status not in (CONVERGED, MAX_ITERATIONS)
                    and not tables.address
                ):
                    fill_view(item_of(answers.x, item_in(item, 0)), np.nan)
                record(
                    whole, i, joined(recorded(whole, i), outcome) if first else outcome
                )
        for i in range(group.size):
            outcome = recorded(whole, i)
            if outcome.status not in (CONVERGED, MAX_ITERATIONS):
                outcome = replaced(outcome, error=np.nan)
            record(report, item_in(group, i), outcome)
            failure = failure or outcome.status
    return failure


@inline
def _columns_as_items(view: View) -> View:
    address, kind, _, rows, columns, _, down, across = view
    return View(address, kind, columns, rows, 1, across, down, 0)


@kernel()
def fit_items(request: Request, crew: Crew) -> int:
    items = request.answers.x.items
    job = Job(request, items == 1 < crew.threads)
    own = replaced(crew, threads=min(crew.threads, items))
    size = scratch_bytes(request)
    return run_stack(fit_batch, job, items, _uses_lanes(request), size, own)


@kernel()
def fit_stack(request: Request, crew: Crew) -> int:
    """Answer every item and fill the report; return the status of a failure, or 0."""
    a, b, weights, (x, tables) = request[:4]
    if a.columns == 0:
        return 0
    if not (request.omits and a.items == 1 and b.columns >= WIDTH) or has_sections(
        a.rows, a.columns
    ):
        return fit_items(request, crew)
    # Each target has rows of its own, so they may as well fill lanes and threads.
    answers = Answers(_columns_as_items(x), _columns_as_items(tables))
    a = spread(a, b.columns)
    weights = spread(weights, b.columns)
    each = replaced(
        request, a=a, b=_columns_as_items(b), weights=weights, answers=answers
    )
    rows = np.empty(b.columns * REPORT_BYTES, np.uint8)
    report = report_at(address_of_array(rows), b.columns)
    fit_items(each, replaced(crew, report=report))
    outcome = merged(report, b.columns)
    keep_alive(rows)
    record(crew.report, 0, outcome)
    return outcome.status


@inline
def fit_alone(request: Request) -> Outcome:
    """Fit one item, in scratch of its own."""
    report = cleared_report(address_in(_one_end()))
    fit_stack(request, alone(report))
    return recorded(report, 0)
