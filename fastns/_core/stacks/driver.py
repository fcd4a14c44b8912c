"""The one driver of a stack: each stage takes the items that the one before has left.

`stages.py` turns an operation's declaration into the `Itinerary` that is run here.
"""

import numpy as np

from ..jit.compiler import inline
from ..jit.linker import kernel
from ..jit.lookup import Entry, caller_for
from ..jit.pointers import Pointer, address_in, on_stack, pointer_to
from ..jit.records import Record, finder_of
from ..jit.target import WIDTH
from ..jit.tuples import replaced
from ..matrix.arena import ALIGNMENT, keep_alive, start_of
from ..matrix.packing import Group, item_in, put_item
from .call import Call
from .figures import FIGURE_BYTES, TracedEnd, pad, sift
from .leftovers import Remainder, fail_items
from .report import Report
from .split import WIDEST_GROUP, deal_items, group_at

# What a leg's kernel is given at a time.
GROUPS, BATCHES, TRACED_BATCHES = range(3)
LEG_BYTES = 64
# One item needs no allocation if its scratch fits in so much of the thread's stack.
_STACK_BYTES = 96 << 10
_CALLERS_ROOM = -1


class Leg(Record):
    """A stage that a call will take, in the variant that suits the call."""

    kernel: int  # the place of its slot
    lanes: int
    takes: int  # GROUPS, BATCHES or TRACED_BATCHES
    sizer: int  # the place of a kernel that measures its scratch, or 0
    matrices: int  # without one, the matrices that its scratch holds


class Itinerary(Record):
    """The legs of one call."""

    call: Call
    otherwise: int  # the status of an item that the last leg leaves
    legs: int  # their address
    count: int
    in_lanes: bool  # whether any leg runs in lanes
    room: int  # the bytes of each thread's scratch, or _CALLERS_ROOM


_leg_at = finder_of(Leg)
_run_kernel, _run_traced, _run_sizer = map(caller_for, (Remainder, TracedEnd, int))
_stack_scratch = on_stack(_STACK_BYTES)
_one_group = on_stack(8 * WIDEST_GROUP)


@inline
def add_leg(
    itinerary: Itinerary, entry: Entry, takes: int, sizer: int, matrices: int
) -> None:
    """Append a leg, unless its kernel has no variant for the call."""
    if entry.place:
        leg = _leg_at(itinerary.legs + LEG_BYTES * itinerary.count)
        leg.kernel = entry.place
        leg.lanes = entry.lanes
        leg.takes = takes
        leg.sizer = sizer
        leg.matrices = matrices
        itinerary.count += 1
        itinerary.in_lanes |= entry.lanes > 1


@inline
def matrix_bytes(rows: int, columns: int, lanes: int) -> int:
    """Return enough bytes for a matrix of any dtype, with padding and 4 spare rows."""
    row = WIDTH * (columns + 2) if lanes > 1 else columns + 4 * WIDTH
    return 16 * (rows + 4) * row


@inline
def _scratch_bytes(call: Call, leg: Leg) -> int:
    """Return a leg's bytes of scratch. A traced one is asked with an empty batch."""
    if leg.takes == TRACED_BATCHES:
        end = _run_traced(leg.kernel, (0, call, Group(0, 0), 0))
        return FIGURE_BYTES + end.table_bytes
    if leg.sizer:
        return _run_sizer(leg.sizer, (call, leg.lanes))
    side = max(call.a.rows, call.a.columns)
    return max(leg.matrices * matrix_bytes(side, side, leg.lanes), FIGURE_BYTES)


@inline
def _take_traced(call: Call, leg: Leg, batch: Group, scratch: Pointer) -> Remainder:
    """Run a traced leg on a batch, record what it settles, and return the rest."""
    if leg.lanes > 1:
        pad(batch)
    figures = address_in(scratch)
    end = _run_traced(leg.kernel, (0, call, batch, figures))
    report = call.crew.report
    if end.has_doubts or report.status:
        return Remainder(sift(batch, figures, end.has_steps, report), 0)
    return Remainder(0, 0)


@inline
def _take_leg(call: Call, leg: Leg, batch: Group, scratch: Pointer) -> Remainder:
    """Run a leg on a batch, and gather what it leaves at the front."""
    if leg.takes == TRACED_BATCHES:
        return _take_traced(call, leg, batch, scratch)
    length = leg.lanes if leg.takes == GROUPS else batch.size
    count = failure = 0
    for first in range(0, batch.size, length):
        group = group_at(batch, first, length)
        left = _run_kernel(leg.kernel, (0, call, group, scratch))
        for i in range(left.size):
            put_item(batch, count + i, item_in(group, i))
        count += left.size
        failure = failure or left.failure
    return Remainder(count, failure)


@kernel()
def take_later_leg(
    itinerary: Itinerary, leg: Leg, batch: Group, scratch: Pointer
) -> Remainder:
    """Run a leg after the first, in new scratch if the thread's is too small.

    Measuring it only now spares a call the compiling of legs that no item reaches.
    """
    call = itinerary.call
    size = 0 if itinerary.room == _CALLERS_ROOM else _scratch_bytes(call, leg)
    if size <= max(itinerary.room, 0):
        return _take_leg(call, leg, batch, scratch)
    buffer = np.empty(size + ALIGNMENT, np.uint8)
    left = _take_leg(call, leg, batch, pointer_to(start_of(buffer)))
    keep_alive(buffer)
    return left


@kernel()
def run_batch(
    itinerary: Itinerary, batch: Group, scratch: Pointer, report: Report
) -> int:
    """Take a batch through the legs, and return the status of a failure or 0."""
    failure = 0
    for number in range(itinerary.count):
        leg = _leg_at(itinerary.legs + LEG_BYTES * number)
        if number == 0:
            left = _take_leg(itinerary.call, leg, batch, scratch)
        else:
            left = take_later_leg(itinerary, leg, batch, scratch)
        failure = failure or left.failure
        if not left.size:
            return failure
        batch = Group(batch.numbers, left.size)
    fail_items(itinerary.call, batch, itinerary.otherwise)
    return failure or itinerary.otherwise


@inline
def _run_one(itinerary: Itinerary, scratch: Pointer) -> int:
    batch = Group(address_in(_one_group()), 1)
    put_item(batch, 0, 0)
    return run_batch(itinerary, batch, scratch, itinerary.call.crew.report)


@inline
def run_in_scratch(itinerary: Itinerary, scratch: Pointer) -> int:
    """Answer a call of one item, in scratch that is enough for any of its legs."""
    itinerary.room = _CALLERS_ROOM
    return _run_one(itinerary, scratch)


@kernel()
def run_itinerary(itinerary: Itinerary) -> int:
    """Answer every item and fill the report; return the status of a failure or 0."""
    call = itinerary.call
    items = call.x.items
    if itinerary.count:
        itinerary.room = _scratch_bytes(call, _leg_at(itinerary.legs))
    if items == 1 and itinerary.room <= _STACK_BYTES:
        itinerary.room = _STACK_BYTES
        return _run_one(itinerary, _stack_scratch())
    crew = replaced(call.crew, threads=max(1, min(call.crew.threads, items)))
    return deal_items(
        run_batch, itinerary, items, itinerary.in_lanes, itinerary.room, crew
    )
