"""The stages of a run: any traced kernel first, and the interpreter for the rest."""

from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.pointers import Pointer
from .._core.jit.target import VECTOR_BYTES, WIDTH
from .._core.matrix.packing import Group, fetch_items, fetch_next, item_in, put_item
from .._core.matrix.storage import Model, lanes_of
from .._core.matrix.views import kind_in, parts_of
from .._core.stacks.call import Call, set_option
from .._core.stacks.leftovers import Remainder
from .._core.stacks.split import group_at
from .._core.stacks.stages import Stage, always, driver
from . import program
from .recipes import recipe_at, recipe_for_threads
from .running.in_lanes import LANE_SIZE
from .running.log import note_nothing
from .running.request import (
    IN_SINGLE,
    RECIPE,
    TRACED_RUN,
    log_in,
    operands_in,
    settings_in,
)
from .running.run import run_group
from .running.state import REGISTER_BYTES, VARIANTS, RunState, rows_in, set_up_state
from .traced.stage import traced_run_for, try_traced_run


@kernel()
def run_bytes(call: Call, lanes: int) -> int:
    """Return the most bytes that `set_up_state` takes, with any padding."""
    settings = settings_in(call)
    n, k = call.a.rows, call.b.columns
    registers = recipe_at(settings.recipe).registers
    # Seven single rows, two as long as k, and the answer.
    rows = 7 + 2 * k + max(n, k)
    for name in range(program.B, registers):
        rows += rows_in(name, settings, n, k)
    if settings.in_single:
        rows += 2 * max(n, k)  # the staging
    if lanes > 1:
        row = (n + 2) * VECTOR_BYTES
    else:
        row = (n + 1) * (4 if settings.in_single else 8) + 2 * VECTOR_BYTES
    return parts_of(call.x) * row * rows + REGISTER_BYTES * (registers + 1)


@kernel(VARIANTS)
def run_groups(model: Model, call: Call, batch: Group, scratch: Pointer) -> Remainder:
    """Interpret the run for each group of a batch. Lanes leave items in doubt."""
    s = RunState(model)
    operands, log = operands_in(call), log_in(call)
    set_up_state(s, scratch, settings_in(call), operands.a.rows, operands.b.columns)
    lanes = lanes_of(s.a)
    count = failure = 0
    for first in range(0, batch.size, lanes):
        group = group_at(batch, first, lanes)
        if lanes > 1:
            fetch_next(operands.a, group, lanes)
            fetch_items(operands.x, item_in(group, 0), lanes)
        left = run_group(s, operands, group, log)
        for i in range(left.size):
            put_item(batch, count + i, item_in(group, i))
        count += left.size
        failure = left.failure or failure
    return Remainder(count, failure)


@inline
def _has_traced_run(call: Call) -> bool:
    return call.options[TRACED_RUN] != 0.0


@inline
def _in_lanes(call: Call) -> bool:
    n = call.a.rows
    return n <= LANE_SIZE and call.x.items >= max(3, min(n, WIDTH))


@inline
def _kind_of_arithmetic(call: Call) -> int:
    return kind_in(call.x, call.options[IN_SINGLE] != 0.0)


_IN_TILES = Stage(
    run_groups, scratch=run_bytes, kind=_kind_of_arithmetic, takes_batches=True
)
_run = driver(
    Stage(try_traced_run, _has_traced_run, takes_batches=True),
    _IN_TILES._replace(when=_in_lanes, in_lanes=always),
    _IN_TILES,
)


@inline
def run_items(call: Call) -> int:
    """Run the method on every item; return the status of a failure or 0."""
    if not call.x.rows * call.x.columns:
        note_nothing(log_in(call), call.x.items)
        return 0
    settings = settings_in(call)
    if settings.threads > 1:
        # The calling thread takes the steps, and the others parts of them.
        set_option(call, RECIPE, recipe_for_threads(settings.recipe, settings.threads))
    set_option(call, TRACED_RUN, traced_run_for(operands_in(call), settings))
    return _run(call)
