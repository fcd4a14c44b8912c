"""The stages that try each route on a batch, in lanes or in single precision.

They settle what is clear, and leave the rest in the batch for the next stage.
"""

import numpy as np

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.pointers import Pointer
from ..._core.jit.target import LANES, SINGLE_TILES
from ..._core.matrix.packing import Group, fetch_items, fetch_next, item_in, put_item
from ..._core.matrix.simd.vector import any_of, lane
from ..._core.matrix.storage import Matrix, Model, blank, lanes_of, nothing_like, reals
from ..._core.matrix.views import View, fill_view, item_of
from ..._core.stacks.call import Call
from ..._core.stacks.leftovers import Remainder
from ..._core.stacks.report import Outcome, Report, record
from ..._core.stacks.split import group_at
from ..._results import CONVERGED
from ..attempt import Start, Trial, attempt, carve_solver_scratch
from ..dispatch import NO_ROUTE, method_of
from ..problem import options_in, problem_in
from ..routes import UNTRIED

_VARIANTS = (*LANES, *SINGLE_TILES)


@inline
def _hand_in(
    trial: Trial, group: Group, x: View, report: Report, batch: Group, rest: Remainder
) -> Remainder:
    """Record a group's settled items, and add the others to the batch's remainder."""
    count, failure = rest
    for i in range(group.size):
        item = item_in(group, i)
        status = int(lane(trial.status, i))
        if not lane(trial.settled, i):
            put_item(batch, count, item)
            count += 1
            continue
        error = float(lane(trial.error, i))
        if status:
            fill_view(item_of(x, item), np.nan)
            failure = status
            error = np.nan
        steps = int(lane(trial.steps, i))
        record(report, item, Outcome(status, steps, error, method_of(trial.route)))
    return Remainder(count, failure)


@inline
def _try_routes(
    model: Matrix, inverting: bool, call: Call, batch: Group, scratch: Pointer
) -> Remainder:
    """Make a pass over the batch for each route, and return what stays unsettled."""
    problem, options, report = problem_in(call), options_in(call), call.caller.report
    s = carve_solver_scratch(model, scratch, problem.a.rows, inverting)
    width = lanes_of(model)
    route = 0
    failure = 0
    while batch.size and route < NO_ROUTE:
        start = Start(route, UNTRIED, nothing_like(reals(model)))
        route = NO_ROUTE
        rest = Remainder(0, failure)
        for first in range(0, batch.size, width):
            group = group_at(batch, first, width)
            if width > 1:
                fetch_next(problem.a, group, width)
                fetch_next(problem.b, group, width)
                fetch_items(problem.x, item_in(group, 0), width)
            # A group takes the first route that any of its lanes can, so the others
            # miss none by waiting for the next pass.
            trial = attempt(s, problem, options, group, start)
            route = min(route, trial.route + 1)
            if report.status or any_of(~(trial.settled & (trial.status == CONVERGED))):
                rest = _hand_in(trial, group, problem.x, report, batch, rest)
        batch = Group(batch.numbers, rest.size)
        failure = rest.failure
    return Remainder(batch.size, failure)


@kernel(_VARIANTS)
def solve_batch(model: Model, call: Call, batch: Group, scratch: Pointer) -> Remainder:
    """Solve the batch's systems by each route in turn, and leave those in doubt."""
    return _try_routes(blank(model), False, call, batch, scratch)


@kernel(_VARIANTS)
def invert_batch(model: Model, call: Call, batch: Group, scratch: Pointer) -> Remainder:
    """Invert the batch's matrices by each route in turn, and leave those in doubt."""
    return _try_routes(blank(model), True, call, batch, scratch)
