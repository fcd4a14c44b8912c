"""Deals one item's right-hand sides to threads in bundles. Each factors A anew."""

from typing import Any

import numpy as np

from ..._results import CONVERGED, MAX_ITERATIONS
from ..jit.compiler import inline
from ..jit.linker import address_of, kernel, run_at
from ..jit.pointers import Pointer, address_in
from ..jit.records import Record
from ..jit.tuples import replaced
from ..matrix.arena import address_of_array, keep_alive
from ..matrix.packing import Group, item_in
from ..matrix.views import columns_of, fill_view, item_of
from .call import Call, Caller
from .report import REPORT_BYTES, Report, merged, record, report_at, report_from
from .split import deal_items


class Bundles(Record):
    """The job of cutting one item of a call into bundles."""

    call: Call
    task: int  # the address of the operation's kernel
    width: int  # the columns in a bundle
    item: int  # the one that is being answered


@kernel()
def answer_bundles(job: Bundles, batch: Group, scratch: Pointer, report: Report) -> int:
    """Run the operation's kernel on each bundle of a batch, as a call of its own.

    It returns 0, since each bundle's status is in the report.
    """
    own = Call()
    call = job.call
    item = job.item
    own.a, own.extra = item_of(call.a, item), item_of(call.extra, item)
    own.start = item_of(call.start, item)
    own.options = call.options
    for i in range(batch.size):
        bundle = item_in(batch, i)
        first = bundle * job.width
        count = min(job.width, call.x.columns - first)
        own.b = columns_of(item_of(call.b, item), first, count)
        if call.start.columns > 1:  # a guess, and not a vector of ridges
            own.start = columns_of(item_of(call.start, item), first, count)
        own.x = columns_of(item_of(call.x, item), first, count)
        own.y = columns_of(item_of(call.y, item), first, count)
        own.caller = replaced(
            call.caller, report=report_from(report, bundle), threads=1
        )
        run_at(job.task, (address_in(own),))
    return 0


@kernel()
def run_in_bundles(task: int, call: Call, width: int, fail_together: bool) -> int:
    """Answer each item in bundles on threads; return the status of a failure or 0.

    With ``fail_together``, one bundle's failure makes the item's whole x NaN.
    """
    job = Bundles(call, task, width)
    failure = 0
    count = -(-call.x.columns // width)
    rows = np.zeros(count * REPORT_BYTES, np.uint8)
    caller = Caller(
        report_at(address_of_array(rows), count),
        min(call.caller.threads, count),
        0,
        call.caller.interruptible,
    )
    for item in range(call.x.items):
        job.item = item
        deal_items(answer_bundles, job, count, False, 0, caller)
        outcome = merged(caller.report, count)
        if fail_together and outcome.status not in (CONVERGED, MAX_ITERATIONS):
            fill_view(item_of(call.x, item), np.nan)
        record(call.caller.report, item, outcome)
        failure = failure or outcome.status
    keep_alive(rows)
    return failure


@inline
def in_bundles(task: Any, call: Call, width: int, fail_together: bool) -> int:
    """Run a kernel on each bundle of ``width`` columns; see `run_in_bundles`."""
    return run_in_bundles(address_of(task), call, width, fail_together)
