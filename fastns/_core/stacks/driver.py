"""The one driver of a stack: each stage takes the items that the one before has left.

`stages.py` turns an operation's declaration into the `StageList` that is run here.
"""

from ..jit.compiler import inline
from ..jit.linker import kernel
from ..jit.lookup import Entry, caller_for
from ..jit.pointers import Pointer, address_in, on_stack, pointer_to
from ..jit.records import Record, finder_of
from ..jit.target import WIDTH
from ..jit.tuples import replaced
from ..matrix.arena import ALIGNMENT, keep_alive, new_bytes, start_of
from ..matrix.packing import Group, item_in, put_item
from .call import Call
from .figures import FIGURE_BYTES, TracedEnd, pad, sift
from .leftovers import Remainder, fail_items
from .report import Report
from .split import WIDEST_GROUP, deal_items, group_at

# What a stage's kernel is given at a time.
GROUPS, BATCHES, TRACED_BATCHES = range(3)
_STAGE_BYTES = 64
# One item needs no allocation if its scratch fits in so much of the thread's stack.
_STACK_BYTES = 96 << 10
MOST_STAGES = 8


class ChosenStage(Record):
    """A stage that a call will take, in the variant that suits the call."""

    kernel: int  # the place of its slot
    lanes: int
    takes: int  # GROUPS, BATCHES or TRACED_BATCHES
    sizer: int  # the place of a kernel that measures its scratch, or 0
    matrices: int  # without one, the matrices that its scratch holds


class StageList(Record):
    """The stages of one call."""

    call: Call
    otherwise: int  # the status of an item that the last stage leaves
    stages: int  # their address
    later: int  # the place of a kernel that adds further stages, or 0
    count: int
    in_lanes: bool  # whether any of those in the list runs in lanes
    room: int  # the bytes of each thread's scratch
    measured: int  # how many stages, from the first, are known to fit in the room


_stage_at = finder_of(ChosenStage)
_run_kernel, _run_traced = caller_for(Remainder), caller_for(TracedEnd)
_run_sizer = _run_planner = caller_for(int)
room_for_stages = on_stack(_STAGE_BYTES * MOST_STAGES)
_stack_scratch = on_stack(_STACK_BYTES)
_one_group = on_stack(8 * WIDEST_GROUP)


@inline
def add_stage(
    stage_list: StageList, entry: Entry, takes: int, sizer: int, matrices: int
) -> None:
    """Append a stage, unless its kernel has no variant for the call."""
    if entry.place:
        stage = _stage_at(stage_list.stages + _STAGE_BYTES * stage_list.count)
        stage.kernel = entry.place
        stage.lanes = entry.lanes
        stage.takes = takes
        stage.sizer = sizer
        stage.matrices = matrices
        stage_list.count += 1
        stage_list.in_lanes |= entry.lanes > 1


@inline
def matrix_bytes(rows: int, columns: int, lanes: int) -> int:
    """Return enough bytes for a matrix of any dtype, with padding and 4 spare rows."""
    row = WIDTH * (columns + 2) if lanes > 1 else columns + 4 * WIDTH
    return 16 * (rows + 4) * row


@inline
def _scratch_bytes(call: Call, stage: ChosenStage) -> int:
    """Return a stage's bytes of scratch. A traced one is asked with an empty batch."""
    if stage.takes == TRACED_BATCHES:
        end = _run_traced(stage.kernel, (0, call, Group(0, 0), 0))
        return FIGURE_BYTES + end.table_bytes
    if stage.sizer:
        return _run_sizer(stage.sizer, (call, stage.lanes))
    side = max(call.a.rows, call.a.columns)
    return max(stage.matrices * matrix_bytes(side, side, stage.lanes), FIGURE_BYTES)


@inline
def _take_traced(
    call: Call, stage: ChosenStage, batch: Group, scratch: Pointer
) -> Remainder:
    """Run a traced stage on a batch, record what it settles, and return the rest."""
    if stage.lanes > 1:
        pad(batch)
    figures = address_in(scratch)
    end = _run_traced(stage.kernel, (0, call, batch, figures))
    report = call.caller.report
    if end.has_doubts or report.status:
        return Remainder(sift(batch, figures, end.has_steps, report), 0)
    return Remainder(0, 0)


@kernel()
def take_general(
    call: Call, stage: ChosenStage, batch: Group, scratch: Pointer
) -> Remainder:
    """Run a general stage on a batch, and gather what it leaves at the front."""
    length = stage.lanes if stage.takes == GROUPS else batch.size
    count = failure = 0
    for first in range(0, batch.size, length):
        group = group_at(batch, first, length)
        left = _run_kernel(stage.kernel, (0, call, group, scratch))
        for i in range(left.size):
            put_item(batch, count + i, item_in(group, i))
        count += left.size
        failure = failure or left.failure
    return Remainder(count, failure)


@inline
def _take_stage(
    call: Call, stage: ChosenStage, batch: Group, scratch: Pointer
) -> Remainder:
    if stage.takes == TRACED_BATCHES:
        return _take_traced(call, stage, batch, scratch)
    return take_general(call, stage, batch, scratch)


@kernel()
def take_later_stage(
    stage_list: StageList, stage: ChosenStage, batch: Group, scratch: Pointer
) -> Remainder:
    """Run a stage after the first, in new scratch if the thread's is too small.

    Measuring it only now spares a call the compiling of stages that no item reaches.
    """
    call = stage_list.call
    size = _scratch_bytes(call, stage)
    if size <= stage_list.room:
        return _take_stage(call, stage, batch, scratch)
    buffer = new_bytes(size + ALIGNMENT)
    left = _take_stage(call, stage, batch, pointer_to(start_of(buffer)))
    keep_alive(buffer)
    return left


@kernel()
def run_batch(
    stage_list: StageList, batch: Group, scratch: Pointer, report: Report
) -> int:
    """Take a batch through the stages, and return the status of a failure or 0."""
    failure = 0
    for number in range(stage_list.count):
        stage = _stage_at(stage_list.stages + _STAGE_BYTES * number)
        if number < stage_list.measured:
            left = _take_stage(stage_list.call, stage, batch, scratch)
        else:
            left = take_later_stage(stage_list, stage, batch, scratch)
        failure = failure or left.failure
        if not left.size:
            return failure
        batch = Group(batch.numbers, left.size)
    if stage_list.later:
        last_failure = plan_and_run_batch(stage_list, batch, scratch, report)
        return failure or last_failure
    fail_items(stage_list.call, batch, stage_list.otherwise)
    return failure or stage_list.otherwise


@kernel()
def plan_and_run_batch(
    stage_list: StageList, batch: Group, scratch: Pointer, report: Report
) -> int:
    """Do `run_batch` with the stages that the list has left for later."""
    rest = StageList(
        stage_list.call, stage_list.otherwise, address_in(room_for_stages())
    )
    rest.room = stage_list.room
    _run_planner(stage_list.later, (rest,))
    return run_batch(rest, batch, scratch, report)


@inline
def _run_one(stage_list: StageList, scratch: Pointer) -> int:
    batch = Group(address_in(_one_group()), 1)
    put_item(batch, 0, 0)
    return run_batch(stage_list, batch, scratch, stage_list.call.caller.report)


@inline
def run_in_scratch(stage_list: StageList, scratch: Pointer) -> int:
    """Answer a call of one item, in scratch that is enough for any of its stages."""
    stage_list.measured = stage_list.count
    return _run_one(stage_list, scratch)


@kernel()
def run_stages(stage_list: StageList) -> int:
    """Answer every item and fill the report; return the status of a failure or 0."""
    call = stage_list.call
    items = call.x.items
    if stage_list.later and not stage_list.count:
        _run_planner(stage_list.later, (stage_list,))
        stage_list.later = 0
    if stage_list.count:
        stage_list.measured = 1
        stage_list.room = _scratch_bytes(call, _stage_at(stage_list.stages))
    if items == 1 and stage_list.room <= _STACK_BYTES:
        stage_list.room = _STACK_BYTES
        return _run_one(stage_list, _stack_scratch())
    caller = replaced(call.caller, threads=max(1, min(call.caller.threads, items)))
    return deal_items(
        run_batch, stage_list, items, stage_list.in_lanes, stage_list.room, caller
    )
