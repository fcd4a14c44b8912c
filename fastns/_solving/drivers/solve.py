"""Where a solve or an inverse starts: a stack, or one matrix."""

import numpy as np

from ..._jit.compiler import inline
from ..._jit.linker import kernel
from ..._jit.lookup import kernel_table
from ..._jit.pointers import Pointer, address_in, on_stack, pointer_to, poke_word
from ..._jit.target import DOUBLES
from ..._jit.tuples import replaced
from ..._matrix.arena import ALIGNMENT, keep_alive, start_of
from ..._matrix.packing import Group, item_in
from ..._matrix.storage import Model, blank
from ..._matrix.views import View, double_kind, holds_complex, item_of
from ..._results import CONVERGED, FACTORIZATION
from ..._stacks.call import Crew
from ..._stacks.report import REPORT_BYTES, Outcome, Report, record, recorded, report_at
from ..._stacks.split import ERROR_BYTES, group_at, run_stack
from ..attempt import attempt_bytes
from ..problem import Options, Problem, takes_any_factor
from ..small.goal import NO_DEMANDS, Demands
from ..small.lone import try_lone
from .batches import NO_TRY, Job, try_batch
from .last_resort import carve_guess, decide
from .small_stacks import try_small_batch
from .stages import in_lanes, is_traced, stages_for

_one_item = on_stack(8 + REPORT_BYTES)


@kernel(DOUBLES)
def variant_bytes(model: Model, n: int, columns: int, inverting: bool) -> int:
    guess_bytes = address_in(carve_guess(blank(model), pointer_to(0), n)[1])
    return guess_bytes + attempt_bytes(blank(model), n, columns, inverting)


_variant_bytes = kernel_table(variant_bytes)


@inline
def scratch_bytes(
    n: int, columns: int, inverting: bool, is_complex: bool, with_lanes: bool
) -> int:
    """For one thread. Single precision needs no more."""
    kind = double_kind(is_complex)
    size = _variant_bytes(kind, False, (n, columns, inverting))
    if with_lanes:
        size = max(size, _variant_bytes(kind, True, (n, columns, inverting)))
    return size


@inline
def bytes_for(problem: Problem, options: Options) -> int:
    a = problem.a
    return scratch_bytes(
        a.rows,
        problem.x.columns,
        not problem.b.address,
        holds_complex(a),
        in_lanes(problem, options),
    )


@kernel()
def answer_batch(job: Job, batch: Group, scratch: Pointer, report: Report) -> int:
    """The task of a stack: each stage takes the items that the one before has left."""
    failure = 0
    for variant in (job.first_try, job.second_try):
        if variant != NO_TRY and batch.size:
            count, failed = try_batch(variant, job, batch, scratch, report)
            batch = Group(batch.numbers, count)
            failure = failure or failed
    for i in range(batch.size):
        outcome = decide(
            job.problem, job.options, group_at(batch, i, 1), scratch
        ).outcome
        record(report, item_in(batch, i), outcome)
        failure = failure or outcome.status
    return failure


@kernel()
def solve_by_stages(problem: Problem, options: Options, scratch: Pointer) -> Outcome:
    job = Job(problem, options, *stages_for(problem, options))
    room = address_in(_one_item())
    report = report_at(room + 8, 1)
    poke_word(room, 0)
    answer_batch(job, Group(room, 1), scratch, report)
    return recorded(report, 0)


@kernel()
def solve_in_new_scratch(problem: Problem, options: Options) -> Outcome:
    if problem.a.rows == 0:
        return Outcome(0, 0, 0.0, FACTORIZATION)
    buffer = np.empty(bytes_for(problem, options) + ALIGNMENT, np.uint8)
    outcome = solve_by_stages(problem, options, pointer_to(start_of(buffer)))
    keep_alive(buffer)
    return outcome


@kernel()
def try_small(problem: Problem, options: Options) -> float:
    """A guess is of no use to a first answer."""
    if not takes_any_factor(options):
        return np.nan
    demands = Demands(options.claim, options.rtol, options.rcond)
    return try_lone(problem.a, problem.b, problem.x, demands, demands == NO_DEMANDS)


@inline
def solve_item(problem: Problem, options: Options, scratch: Pointer) -> Outcome:
    """Answer a problem of one item, in the caller's scratch."""
    error = try_small(problem, options)
    if error >= 0.0:
        return Outcome(0, 0, error, FACTORIZATION)
    return solve_by_stages(problem, options, scratch)


@inline
def solve_alone(problem: Problem, options: Options) -> Outcome:
    """Answer a problem of one item, in scratch of its own."""
    error = try_small(problem, options)
    if error >= 0.0:
        return Outcome(0, 0, error, FACTORIZATION)
    return solve_in_new_scratch(problem, options)


@kernel()
def answer_leftovers(job: Job, batch: Group, report: Report) -> int:
    buffer = np.empty(bytes_for(job.problem, job.options) + ALIGNMENT, np.uint8)
    own = Job(job.problem, job.options, *stages_for(job.problem, job.options))
    failure = answer_batch(own, batch, pointer_to(start_of(buffer)), report)
    keep_alive(buffer)
    return failure


@kernel()
def answer_small_batch(job: Job, batch: Group, scratch: Pointer, report: Report) -> int:
    """Nothing of the pipeline is compiled until an item needs it."""
    errors = address_in(scratch)
    count, failure = try_small_batch(job.problem, job.options, batch, errors, report)
    if count:
        return answer_leftovers(job, Group(batch.numbers, count), report) or failure
    return failure


@kernel()
def solve_by_pipeline(problem: Problem, options: Options, crew: Crew) -> int:
    job = Job(problem, options, *stages_for(problem, options))
    size = bytes_for(problem, options)
    lanes = in_lanes(problem, options)
    return run_stack(answer_batch, job, problem.x.items, lanes, size, crew)


@inline
def solve_stack(problem: Problem, options: Options, crew: Crew) -> int:
    """Answer every item and fill the report; return the status of a failure, or 0."""
    x = problem.x
    error = try_small(problem, options) if x.items == 1 else np.nan
    if error >= 0.0:
        record(crew.report, 0, Outcome(0, 0, error, FACTORIZATION))
        return 0
    if not is_traced(problem, options):
        return solve_by_pipeline(problem, options, crew)
    job = Job(problem, options)
    return run_stack(answer_small_batch, job, x.items, True, ERROR_BYTES, crew)


@inline
def _side_by_side(view: View) -> View:
    """A stack of vectors as the columns of one matrix."""
    return replaced(
        item_of(view, 0), columns=view.items, column_stride=view.item_stride
    )


@inline
def solve_broadcast(problem: Problem, options: Options, crew: Crew) -> int:
    """`solve_stack`, where one matrix for all of the items is factored only once."""
    a, b, x, guess = problem
    items = x.items
    report = crew.report
    if not (items and a.rows):
        return 0
    if b.address and x.columns == 1 and items > 1 and not a.item_stride:
        columns = _side_by_side(b), _side_by_side(x), _side_by_side(guess)
        outcome = solve_alone(Problem(item_of(a, 0), *columns), options)
        # A failure may be that of one right-hand side, so each then goes on its own.
        if outcome.status == CONVERGED:
            for item in range(items if report.status else 0):
                record(report, item, outcome)
            return 0
    return solve_stack(problem, options, crew)
