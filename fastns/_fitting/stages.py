"""Sends a stack of fits to lanes or tiles, and tries the remedies for failures."""

from typing import NamedTuple

import numpy as np

from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.lookup import kernel_table
from .._core.jit.pointers import Pointer, address_in, on_stack
from .._core.jit.target import DOUBLES, WIDTH
from .._core.jit.tuples import replaced
from .._core.matrix.arena import address_of_array, keep_alive, new_bytes
from .._core.matrix.packing import Group, item_in
from .._core.matrix.precision import epsilon_of
from .._core.matrix.storage import Model, blank, is_tile
from .._core.matrix.views import View, columns_of, fill_view, item_of, spread
from .._core.stacks.call import Call, Caller, alone, as_numbers
from .._core.stacks.leftovers import Remainder
from .._core.stacks.report import (
    REPORT_BYTES,
    Outcome,
    cleared_report,
    joined,
    merged,
    record,
    recorded,
    report_at,
)
from .._core.stacks.split import group_at
from .._core.stacks.stages import Stage, driver
from .._results import CONVERGED, FACTORIZATION, MAX_ITERATIONS, NEWTON_SCHULZ, SINGULAR
from .._solving.problem import OWN_EPSILON, PRODUCTS_ONLY, rank_cutoff
from .design import Data, with_targets
from .least_squares import Answers, Rule, fit_group, section_bytes
from .sections import SECTIONS, has_sections
from .shortest import fit_shortest

# Entries of a design and its targets up to which a stack goes in lanes.
_LANE_ENTRIES = 1200
_LANE_COLUMNS = 32
_MOST_LANES = max(variant.lanes for variant in DOUBLES)


class FitRequest(NamedTuple):
    """The arrays and options of a stack of least-squares fits."""

    a: View
    b: View
    weights: View  # float64, or absent
    answers: Answers
    method: int
    rcond: float  # or OWN_EPSILON
    ridge: float  # with ridges, 1 if any of them is not 0
    ridges: View  # float64, one for each column; or absent
    omits: bool  # whether rows that hold a NaN are left out
    min_norm: bool
    rtol: float  # as in `Rule`
    interruptible: bool


_fit_group = kernel_table(fit_group)
_section_bytes = kernel_table(section_bytes)
_shortest = kernel_table(fit_shortest)
_group_ends, _item_ends = (on_stack(_MOST_LANES * REPORT_BYTES) for _ in range(2))
_one_end = on_stack(REPORT_BYTES)


@inline
def fit_request_in(call: Call) -> FitRequest:
    """Return what a call of a fit asks for."""
    method, rcond, ridge, omits, min_norm, rtol = call.options[:6]
    return FitRequest(
        call.a,
        call.b,
        call.extra,
        Answers(call.x, call.y),
        int(method),
        rcond,
        ridge,
        call.start,
        omits != 0.0,
        min_norm != 0.0,
        rtol,
        call.caller.interruptible,
    )


@inline
def _together(request: FitRequest) -> int:
    """Return how many targets share a factor: all, or one if NaN rows are omitted."""
    return min(request.b.columns, 1) if request.omits else request.b.columns


@inline
def _data_of(r: FitRequest, first: int, threaded: bool) -> Data:
    """Return the `Data` for the targets that share a factor, from ``first`` on."""
    constants = int(r.answers.tables.address != 0)
    data = Data(
        r.a,
        r.b,
        r.weights,
        r.ridge,
        r.ridges,
        r.omits,
        constants,
        r.interruptible,
        threaded,
    )
    return with_targets(data, first, _together(r))


@inline
def _in_lanes(call: Call) -> bool:
    """Whether the stack is long enough, and its designs small enough, for lanes."""
    request = fit_request_in(call)
    a = request.a
    return (
        a.rows * (a.columns + _together(request)) <= _LANE_ENTRIES
        and request.method != PRODUCTS_ONLY
        and a.items >= WIDTH
        and a.columns <= min(a.rows, _LANE_COLUMNS)
    )


@inline
def _is_too_wide(request: FitRequest) -> bool:
    """Whether the design is surely singular, so that no Gram matrix need be formed."""
    a = request.a
    is_wide = a.columns > max(a.rows, _LANE_COLUMNS)
    return is_wide and not (request.ridge or request.answers.tables.address)


@kernel()
def fit_bytes(call: Call, lanes: int) -> int:
    """Return the scratch for a group of so many lanes, and for any remedy in a tile."""
    request = fit_request_in(call)
    if _is_too_wide(request):
        return 0
    data = _data_of(request, 0, False)
    copies = SECTIONS if has_sections(data.a.rows, data.a.columns) else 1
    return max(
        copies * _section_bytes(call.a.kind, False, (data,)),
        _section_bytes(call.a.kind, lanes > 1, (data,)),
    )


@inline
def _cutoff(request: FitRequest) -> float:
    """Return the reciprocal condition number below which a design lacks full rank."""
    if request.rcond != OWN_EPSILON:
        return request.rcond
    return rank_cutoff(request.a) if request.min_norm else 4.0 * epsilon_of(request.a)


@inline
def _rule_of(request: FitRequest) -> Rule:
    """Return the `Rule` for an item's first fit, before any remedy."""
    if not request.min_norm:
        return Rule(request.method, _cutoff(request), False, request.rtol)
    # Where an estimate leaves doubt, the singular values decide.
    margin = 8.0 * request.a.columns
    is_unscaled = request.rcond != OWN_EPSILON
    return Rule(request.method, margin * _cutoff(request), is_unscaled, 0.0)


@kernel()
def retry_item(
    request: FitRequest, data: Data, answers: Answers, item: Group, scratch: Pointer
) -> Outcome:
    """Write the shortest solution of an item that seemed singular; return its outcome.

    If the SVD finds full rank after all, a refined fit is tried in its place.
    """
    ends = report_at(address_in(_one_end()), 1)
    shortest = _shortest(
        request.a.kind, False, (data, answers.x, item, _cutoff(request))
    )
    if shortest.has_full_rank:
        rule = Rule(request.method, 0.0, False, 0.0)
        _fit_group(request.a.kind, False, (data, answers, rule, item, scratch, ends))
        if recorded(ends, 0).status == CONVERGED:
            return recorded(ends, 0)
        _shortest(request.a.kind, False, (data, answers.x, item, _cutoff(request)))
    return Outcome(shortest.status, 0, shortest.error, FACTORIZATION)


@kernel()
def refuse_wide(request: FitRequest, data: Data, x: View, item: Group) -> Outcome:
    """Return SINGULAR as the outcome of a design that is too wide, or NON_FINITE.

    With ``min_norm`` it is always SINGULAR, and `retry_item` checks the entries.
    """
    status = int(SINGULAR)
    if not request.min_norm:
        # With no targets, this only looks for entries that are not finite.
        design = with_targets(data, 0, 0)
        status = (
            _shortest(request.a.kind, False, (design, x, item, 0.0)).status or status
        )
    method = NEWTON_SCHULZ if request.method == PRODUCTS_ONLY else FACTORIZATION
    return Outcome(status, 0, np.nan, method)


@kernel()
def mend_fit(
    request: FitRequest,
    data: Data,
    answers: Answers,
    item: Group,
    scratch: Pointer,
    outcome: Outcome,
    was_in_lanes: bool,
) -> Outcome:
    """Try the remedies for one item's failed targets, and return how they end."""
    if was_in_lanes and outcome.status == MAX_ITERATIONS:
        ends = report_at(address_in(_one_end()), 1)
        rule = _rule_of(request)
        _fit_group(request.a.kind, False, (data, answers, rule, item, scratch, ends))
        outcome = recorded(ends, 0)
    if request.min_norm and outcome.status == SINGULAR:
        outcome = retry_item(request, data, answers, item, scratch)
    has_answer = outcome.status in (CONVERGED, MAX_ITERATIONS)
    if not (has_answer or answers.tables.address):
        fill_view(item_of(answers.x, item_in(item, 0)), np.nan)
    return outcome


@kernel(DOUBLES)
def fit_targets(model: Model, call: Call, group: Group, scratch: Pointer) -> Remainder:
    """Fit all the targets of a group's items, and record how each item ended.

    It leaves no item to a later stage. A remedy may apply to only some of an item's
    targets, so the remedies run here.
    """
    request = fit_request_in(call)
    ends = report_at(address_in(_group_ends()), _MOST_LANES)
    whole = report_at(address_in(_item_ends()), _MOST_LANES)
    in_lanes = not is_tile(blank(model))
    shares_its_item = call.x.items == 1 and call.caller.threads > 1
    count = _together(request)
    x, tables = request.answers
    for first in range(0, max(x.columns, 1), max(count, 1)):
        data = _data_of(request, first, shares_its_item)
        answers = Answers(columns_of(x, first, count), columns_of(tables, first, count))
        if _is_too_wide(request):
            record(ends, 0, refuse_wide(request, data, answers.x, group))
        else:
            fit_group(model, data, answers, _rule_of(request), group, scratch, ends)
        for i in range(group.size):
            outcome = recorded(ends, i)
            if outcome.status:
                item = group_at(group, i, 1)
                outcome = mend_fit(
                    request, data, answers, item, scratch, outcome, in_lanes
                )
            record(whole, i, joined(recorded(whole, i), outcome) if first else outcome)
    failure = 0
    for i in range(group.size):
        outcome = recorded(whole, i)
        if outcome.status not in (CONVERGED, MAX_ITERATIONS):
            outcome = replaced(outcome, error=np.nan)
        record(call.caller.report, item_in(group, i), outcome)
        failure = failure or outcome.status
    return Remainder(0, failure)


@inline
def _columns_as_items(view: View) -> View:
    """Return a view of one matrix in which each column is an item."""
    address, kind, _, rows, columns, _, down, across = view
    return View(address, kind, columns, rows, 1, across, down, 0)


_run = driver(Stage(fit_targets, in_lanes=_in_lanes, scratch=fit_bytes))


@kernel()
def fit_items(request: FitRequest, caller: Caller) -> int:
    """Take each item through the driver; return the status of a failure or 0."""
    r = request
    call = Call()
    call.a, call.b, call.start, call.extra = r.a, r.b, r.ridges, r.weights
    call.x, call.y = r.answers.x, r.answers.tables
    call.options = as_numbers((r.method, r.rcond, r.ridge, r.omits, r.min_norm, r.rtol))
    call.caller = replaced(caller, interruptible=r.interruptible)
    return _run(call)


@kernel()
def fit_stack(request: FitRequest, caller: Caller) -> int:
    """Answer every item and fill the report; return the status of a failure, or 0."""
    a, b, weights, (x, tables) = request[:4]
    if a.columns == 0:
        return 0
    if not (request.omits and a.items == 1 and b.columns >= WIDTH) or has_sections(
        a.rows, a.columns
    ):
        return fit_items(request, caller)
    # Each target has rows of its own, so they may as well fill lanes and threads.
    answers = Answers(_columns_as_items(x), _columns_as_items(tables))
    a = spread(a, b.columns)
    weights = spread(weights, b.columns)
    request = replaced(request, ridges=spread(request.ridges, b.columns))
    each = replaced(
        request, a=a, b=_columns_as_items(b), weights=weights, answers=answers
    )
    rows = new_bytes(b.columns * REPORT_BYTES)
    report = report_at(address_of_array(rows), b.columns)
    fit_items(each, replaced(caller, report=report))
    outcome = merged(report, b.columns)
    keep_alive(rows)
    record(caller.report, 0, outcome)
    return outcome.status


@inline
def fit_alone(request: FitRequest) -> Outcome:
    """Fit one item, in scratch of its own."""
    report = cleared_report(address_in(_one_end()))
    fit_stack(request, alone(report))
    return recorded(report, 0)
