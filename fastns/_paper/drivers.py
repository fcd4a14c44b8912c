"""Where a run starts: one matrix, or a stack."""

from .._jit.compiler import inline
from .._jit.linker import kernel, numbered
from .._jit.pointers import Pointer, address_in
from .._jit.records import Record
from .._jit.target import DTYPES, VECTOR_BYTES, WIDTH
from .._jit.tuples import replaced
from .._matrix.packing import Group, fetch_items, item_in
from .._matrix.products.product import BLAS_SIZE
from .._matrix.storage import Model, lanes_of
from .._matrix.views import kind_in, parts_of
from .._stacks.call import Crew
from .._stacks.report import Report
from .._stacks.split import ERROR_BYTES, group_at, run_stack
from . import program
from .in_lanes import LANE_SIZE
from .log import Log, note_nothing
from .recipes import recipe_at, recipe_for_threads
from .run import run_group
from .state import (
    REGISTER_BYTES,
    VARIANTS,
    Operands,
    RunState,
    Settings,
    rows_in,
    set_up_state,
)
from .traced.stage import traced_run_for, try_traced_run

# Below this order a product takes less time than waking a thread.
_THREADED_SIZE = 48


class Job(Record):
    operands: Operands
    settings: Settings
    log: Log
    traced_run: int  # the address of its kernel, or 0


@inline
def shares_one_matrix(n: int, parts: int) -> bool:
    """Whether our threads do. BLAS brings its own."""
    return n * parts >= _THREADED_SIZE and n <= BLAS_SIZE


@inline
def uses_lanes(items: int, n: int) -> bool:
    return n <= LANE_SIZE and items >= max(3, min(n, WIDTH))


@inline
def _scratch_bytes(job: Job, in_lanes: bool) -> int:
    """What `set_up_state` takes at most, with any padding."""
    settings = job.settings
    n, k = job.operands.a.rows, job.operands.b.columns
    registers = recipe_at(settings.recipe).registers
    # Seven single rows, two as long as k, and the answer.
    rows = 7 + 2 * k + max(n, k)
    for name in range(program.B, registers):
        rows += rows_in(name, settings, n, k)
    if settings.in_single:
        rows += 2 * max(n, k)  # the staging
    if in_lanes:
        row = (n + 2) * VECTOR_BYTES
    else:
        row = (n + 1) * (4 if settings.in_single else 8) + 2 * VECTOR_BYTES
    return parts_of(job.operands.x) * row * rows + REGISTER_BYTES * (registers + 1)


@kernel(VARIANTS)
def run_groups(model: Model, job: Job, batch: Group, scratch: Pointer) -> int:
    s = RunState(model)
    operands = job.operands
    set_up_state(s, scratch, job.settings, operands.a.rows, operands.b.columns)
    width = lanes_of(s.a)
    failure = 0
    for first in range(0, batch.size, width):
        item = item_in(batch, first)
        fetch_items(operands.a, item + width, width if width > 1 else 0)
        fetch_items(operands.x, item, width if width > 1 else 0)
        failure = (
            run_group(s, operands, group_at(batch, first, width), job.log) or failure
        )
    return failure


_run_groups = numbered(run_groups)


@kernel()
def run_batch(job: Job, batch: Group, scratch: Pointer, report: Report) -> int:
    """The task of a stack: any traced run first, and the interpreter for the rest."""
    failure = 0
    if job.traced_run:
        figures = address_in(scratch)
        count, failure = try_traced_run(
            job.traced_run, job.operands, job.settings, job.log, batch, figures
        )
        if not count:
            return failure
        batch = Group(batch.numbers, count)
    in_lanes = uses_lanes(job.operands.x.items, job.operands.a.rows)
    kind = kind_in(job.operands.x, job.settings.in_single)
    return _run_groups(len(DTYPES) * in_lanes + kind, (job, batch, scratch)) or failure


@inline
def run_items(operands: Operands, settings: Settings, log: Log, crew: Crew) -> int:
    """Return a failure, or 0."""
    items = operands.x.items
    if not operands.x.rows * operands.x.columns:
        note_nothing(log, items)
        return 0
    if items == 1 and crew.threads > 1:
        # The calling thread takes the steps, and the others parts of them.
        recipe = recipe_for_threads(settings.recipe, crew.threads)
        settings = replaced(settings, recipe=recipe, threads=crew.threads)
        crew = replaced(crew, threads=1)
    job = Job(operands, settings, log, traced_run_for(operands, settings))
    in_lanes = uses_lanes(items, operands.a.rows)
    size = max(_scratch_bytes(job, in_lanes), ERROR_BYTES)
    return run_stack(run_batch, job, items, in_lanes, size, crew)
