"""The last stage: takes one item through every route and scaling, in float64."""

import numpy as np

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.pointers import Pointer
from ..._core.jit.target import DOUBLE_TILES
from ..._core.jit.tuples import replaced
from ..._core.matrix.arena import carve
from ..._core.matrix.packing import Group, item_in, pack
from ..._core.matrix.storage import Matrix, Model, Reals, blank, nothing_like, reals
from ..._core.matrix.views import fill_view, item_of
from ..._core.stacks.call import Call
from ..._core.stacks.leftovers import Remainder
from ..._core.stacks.report import Outcome, record
from ..._results import CONVERGED, MAX_ITERATIONS, SINGULAR
from ..attempt import SolverScratch, Start, Trial, attempt, carve_solver_scratch
from ..dispatch import NO_ROUTE, is_definite, method_of
from ..problem import Options, Problem, options_in, problem_in
from ..rescaling import BY_MEANS, BY_PEAKS, guess_column_scales
from ..routes import UNTRIED


@inline
def _later(earlier: Trial, trial: Trial) -> Trial:
    """Return the later trial, unless it failed and left the earlier one's iterate."""
    has_iterate = earlier.written and not (trial.written or trial.settled)
    return earlier if has_iterate else trial


@kernel(DOUBLE_TILES)
def try_every_route(
    s: SolverScratch,
    problem: Problem,
    options: Options,
    group: Group,
    column_guess: Reals,
) -> Trial:
    """Attempt each suitable route until one settles the item or the steps run out.

    Return the best trial, with the steps of all of them.
    """
    best = trial = attempt(s, problem, options, group, Start(0, UNTRIED, column_guess))
    steps = trial.steps
    while not trial.settled and (
        trial.status != MAX_ITERATIONS or steps < options.maxiter
    ):
        start = Start(trial.route + 1, trial.status, column_guess)
        rest = replaced(options, maxiter=options.maxiter - int(steps))
        trial = attempt(s, problem, rest, group, start)
        if trial.route == NO_ROUTE:
            break
        best = _later(best, trial)
        steps = steps + trial.steps
    return replaced(best, steps=steps)


@inline
def _may_rescale(trial: Trial, options: Options) -> bool:
    """Whether a general route stalled or found M singular, so other scales may help."""
    stalled = trial.status == MAX_ITERATIONS and trial.steps < options.maxiter
    general = not (trial.settled or is_definite(trial.route))
    return general and (stalled or trial.status == SINGULAR)


@inline
def carve_guess(model: Matrix, free: Pointer, n: int) -> tuple[Reals, Pointer]:
    """Carve a row for a guess at the columns' powers; also return the free pointer."""
    return carve(reals(model), free, 1, n)


@kernel(DOUBLE_TILES)
def decide_item(model: Model, call: Call, group: Group, scratch: Pointer) -> Remainder:
    """Write the answer of the group's one item, or NaN, and record how it ended."""
    problem, options = problem_in(call), options_in(call)
    n = problem.a.rows
    guess, free = carve_guess(blank(model), scratch, n)
    s = carve_solver_scratch(blank(model), free, n, problem.b.address == 0)
    trial = try_every_route(s, problem, options, group, nothing_like(guess))
    for start in (BY_PEAKS, BY_MEANS):
        if _may_rescale(trial, options):
            pack(s.system.matrix, problem.a, group)
            if guess_column_scales(guess, s.system.matrix, start, s.sums):
                other = try_every_route(s, problem, options, group, guess)
                # Under a guess, a row that has underflowed looks like one of zeros.
                if other.written:
                    trial = other
    error = trial.error
    if trial.status not in (CONVERGED, MAX_ITERATIONS):
        fill_view(item_of(problem.x, item_in(group, 0)), np.nan)
        error = np.nan
    outcome = Outcome(
        int(trial.status), int(trial.steps), error, method_of(trial.route)
    )
    record(call.caller.report, item_in(group, 0), outcome)
    return Remainder(0, outcome.status)
