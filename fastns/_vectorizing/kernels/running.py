"""Runs a fused function on a stack, taking a few items at a time from end to end."""

from typing import Annotated, Any

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel, run_at
from ..._core.jit.pointers import (
    Pointer,
    address_in,
    clear_bytes,
    peek_byte,
    peek_word,
    poke_byte,
)
from ..._core.jit.records import Record, finder_of
from ..._core.jit.target import SHORT_LANES
from ..._core.jit.tuples import replaced
from ..._core.matrix.arena import aligned
from ..._core.matrix.packing import Group, item_in
from ..._core.matrix.storage import Model
from ..._core.matrix.views import (
    ABSENT,
    FLOAT64,
    VIEW_BYTES,
    View,
    put_view,
    view_in_table,
)
from ..._core.stacks.call import NUMBERS, Call, alone, first_answer, views_in
from ..._core.stacks.figures import pad
from ..._core.stacks.leftovers import Remainder
from ..._core.stacks.report import NO_REPORT, Report
from ..._core.stacks.split import WIDEST_GROUP, group_at
from ..._core.stacks.stages import Stage, always, driver


class Fused(Record):
    """A recorded function, ready to run.

    Its scratch is a `View` for each buffer, then the local cells, then an area with
    ``item_bytes`` for each item of a stretch. That area starts with the kept cells. An
    *offset* is the bytes of each item that come before something in it, and is never 0.
    """

    segments: int  # the address of the traced kernel
    inputs: int
    arrays: int  # the inputs and the answers
    buffers: int  # those and the ones in scratch
    views: int  # the address of a `View` of each, with an offset for its address
    inner_call_count: int
    inner_calls: int  # their address
    stretch: int  # the most items that go through the segments together
    local_bytes: int
    item_bytes: int
    doubts: int  # the offset of the bytes that leave items, or 0
    parameters: int  # their address


class InnerCall(Record):
    """A call between two segments. Its views and report have offsets for addresses."""

    a: View
    b: View
    extra: View
    x: View
    y: View
    z: View
    report: Report
    task: int
    repeats: int  # the matrices of each item
    raises: int
    needs_report: int
    options: Annotated[Any, lambda _: NUMBERS]


INNER_CALL_BYTES = 8 * (6 * len(View._fields) + len(Report._fields) + 4 + len(NUMBERS))
fused_at, _inner_call_at = map(finder_of, (Fused, InnerCall))


@inline
def fused_in(call: Call) -> Fused:
    """Return the function that a call is for."""
    return fused_at(int(call.options[0]))


@inline
def _stretch_length(call: Call) -> int:
    """Return the items that scratch has room for, in whole groups."""
    whole = (call.x.items + WIDEST_GROUP - 1) & -WIDEST_GROUP
    return min(whole, fused_in(call).stretch)


@kernel()
def fused_bytes(call: Call, lanes: int) -> int:
    """Return the scratch of one thread."""
    fused = fused_in(call)
    own = aligned(VIEW_BYTES * fused.buffers) + fused.local_bytes
    return own + fused.item_bytes * _stretch_length(call)


@inline
def _placed(view: View, area: int, length: int, items: int) -> View:
    """Return an inner call's view of so many items, in an area for ``length``."""
    if not view.address:
        return ABSENT
    return replaced(view, address=area + view.address * length, items=items)


@inline
def _run_task(
    inner_call: InnerCall, area: int, length: int, items: int, report: Report
) -> int:
    call = Call()
    call.a = _placed(inner_call.a, area, length, items)
    call.b = _placed(inner_call.b, area, length, items)
    call.extra = _placed(inner_call.extra, area, length, items)
    call.x = _placed(inner_call.x, area, length, items)
    call.y = _placed(inner_call.y, area, length, items)
    call.z = _placed(inner_call.z, area, length, items)
    call.options = inner_call.options
    call.caller = alone(report)
    return run_at(inner_call.task, (address_in(call),))


@kernel()
def run_inner_call(
    inner_call: InnerCall, area: int, length: int, count: int, marks: int
) -> int:
    """Run an operation on so many items, mark those that it fails, and say if any."""
    items = count * inner_call.repeats
    if not items:
        return 0
    if not (
        inner_call.needs_report or _run_task(inner_call, area, length, items, NO_REPORT)
    ):
        return 0
    status, steps, error, method = inner_call.report
    report = Report(
        area + status * length,
        area + steps * length,
        area + error * length,
        area + method * length,
    )
    clear_bytes(report.status, items)
    if not (_run_task(inner_call, area, length, items, report) and inner_call.raises):
        return 0
    for i in range(items):
        if peek_byte(report.status + i):
            poke_byte(marks + i // inner_call.repeats, 1)
    return 1


@inline
def _mark_doubts(doubts: int, count: int, marks: int) -> int:
    """Mark the items whose bytes of doubt are set, and return whether any is."""
    has_marks = 0
    for first in range(0, count, 8):
        if peek_word(doubts + first):
            for i in range(first, min(first + 8, count)):
                if peek_byte(doubts + i):
                    poke_byte(marks + i, 1)
                    has_marks = 1
    return has_marks


@kernel([SHORT_LANES])
def run_fused_batch(
    model: Model, call: Call, batch: Group, scratch: Pointer
) -> Remainder:
    """Answer a batch of consecutive items. Its failure is 1 if it has marked any."""
    fused = fused_in(call)
    views = address_in(scratch)
    local = views + aligned(VIEW_BYTES * fused.buffers)
    area = local + fused.local_bytes
    length = _stretch_length(call)
    skipped = first_answer(fused.inputs) - fused.inputs
    for number in range(fused.arrays):
        place = number if number < fused.inputs else number + skipped
        put_view(views, number, view_in_table(views_in(call), place))
    pad(batch)
    has_marks = 0
    for start in range(0, batch.size, length):
        stretch = group_at(batch, start, length)
        first = item_in(stretch, 0)
        marks = call.caller.report.status + first
        # The segments find an item by its number in the stack, in scratch too.
        for number in range(fused.arrays, fused.buffers):
            view = view_in_table(fused.views, number)
            address = area + view.address * length - first * view.item_stride
            put_view(views, number, replaced(view, address=address))
        if fused.doubts:
            clear_bytes(area + fused.doubts * length, length)
        for segment in range(fused.inner_call_count + 1):
            run_at(
                fused.segments,
                (0, views, stretch, local, area, fused.parameters, segment),
            )
            if segment < fused.inner_call_count:
                inner_call = _inner_call_at(
                    fused.inner_calls + INNER_CALL_BYTES * segment
                )
                has_marks |= run_inner_call(
                    inner_call, area, length, stretch.size, marks
                )
        if fused.doubts:
            has_marks |= _mark_doubts(area + fused.doubts * length, stretch.size, marks)
    return Remainder(0, has_marks)


@inline
def _only_kind(call: Call) -> int:
    """Return the kind of the stage's one variant, which serves arrays of any dtype."""
    return FLOAT64


_run = driver(
    Stage(run_fused_batch, always, always, fused_bytes, _only_kind, takes_batches=True)
)


@kernel()
def run_fused(call: Call) -> int:
    """Answer a stack; return 1 if an item is left for the plain function, or else 0.

    The call's one option is the address of its `Fused`. Its report has only statuses,
    the *marks*: a zero byte for each item, which is set if the item is left.
    """
    return _run(call) if call.x.items else 0
