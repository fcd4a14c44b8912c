"""The entries to the solver, for a stack or for one matrix."""

import numpy as np

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.pointers import Pointer, address_in, on_stack
from ..._core.jit.tuples import replaced
from ..._core.matrix.views import View, item_of
from ..._core.stacks.call import Call, alone
from ..._core.stacks.report import REPORT_BYTES, Outcome, record, recorded, report_at
from ..._results import CONVERGED, FACTORIZATION
from ..problem import (
    Options,
    Problem,
    options_in,
    problem_in,
    set_up_call,
    takes_any_factor,
)
from ..small.goal import NO_DEMANDS, Demands
from ..small.lone import try_lone
from .stages import answer_in_scratch, invert_items, solve_items

_one_report = on_stack(REPORT_BYTES)


@inline
def _answer_items(call: Call) -> int:
    return solve_items(call) if call.b.address else invert_items(call)


@kernel()
def solve_in_scratch(problem: Problem, options: Options, scratch: Pointer) -> Outcome:
    """Take one item through the pipeline, in the caller's scratch."""
    call = Call()
    report = report_at(address_in(_one_report()), 1)
    set_up_call(call, problem, options, alone(report))
    answer_in_scratch(call, scratch)
    return recorded(report, 0)


@kernel()
def solve_in_new_scratch(problem: Problem, options: Options) -> Outcome:
    """Take one item through the pipeline, in scratch of its own."""
    if problem.a.rows == 0:
        return Outcome(0, 0, 0.0, FACTORIZATION)
    call = Call()
    report = report_at(address_in(_one_report()), 1)
    set_up_call(call, problem, options, alone(report))
    _answer_items(call)
    return recorded(report, 0)


@kernel()
def try_traced(problem: Problem, options: Options) -> float:
    """Solve one small system with a traced kernel.

    Return its backward error, or NaN if the pipeline must take over. A guess is
    ignored, since a factor needs no start.
    """
    if not takes_any_factor(options):
        return np.nan
    demands = Demands(options.claim, options.rtol, options.rcond)
    return try_lone(problem.a, problem.b, problem.x, demands, demands == NO_DEMANDS)


@inline
def solve_item(problem: Problem, options: Options, scratch: Pointer) -> Outcome:
    """Answer a problem of one item, in the caller's scratch."""
    error = try_traced(problem, options)
    if error >= 0.0:
        return Outcome(0, 0, error, FACTORIZATION)
    return solve_in_scratch(problem, options, scratch)


@inline
def solve_alone(problem: Problem, options: Options) -> Outcome:
    """Answer a problem of one item, in scratch of its own."""
    error = try_traced(problem, options)
    if error >= 0.0:
        return Outcome(0, 0, error, FACTORIZATION)
    return solve_in_new_scratch(problem, options)


@inline
def _side_by_side(view: View) -> View:
    """Return a view of a stack of vectors as the columns of one matrix."""
    return replaced(
        item_of(view, 0), columns=view.items, column_stride=view.item_stride
    )


@kernel()
def solve_shared(call: Call) -> bool:
    """Solve a stack of vectors with one factor of their matrix; return if all pass."""
    a, b, x, guess = problem_in(call)
    columns = _side_by_side(b), _side_by_side(x), _side_by_side(guess)
    outcome = solve_alone(Problem(item_of(a, 0), *columns), options_in(call))
    report = call.caller.report
    if report.status and outcome.status == CONVERGED:
        for item in range(x.items):
            record(report, item, outcome)
    return outcome.status == CONVERGED


@inline
def solve_broadcast(call: Call) -> int:
    """Answer every item and fill the report; return the status of a failure or 0."""
    x = call.x
    if not (x.items and x.rows):
        return 0
    is_shared = (call.b.address != 0) & (x.columns == 1) & (call.a.item_stride == 0)
    if x.items == 1:
        error = try_traced(problem_in(call), options_in(call))
        if error >= 0.0:
            record(call.caller.report, 0, Outcome(0, 0, error, FACTORIZATION))
            return 0
    # A failure may be that of one right-hand side, so each then goes on its own.
    elif is_shared and solve_shared(call):
        return 0
    return _answer_items(call)
