"""Deals a stack's items to threads in batches, and a batch to lanes in groups.

A *task* is a kernel ``task(job, batch, scratch, report) -> status``. It answers the
items in the batch, records each in the report, and returns a failure's status or 0.
"""

from typing import Any

from ..jit.compiler import inline
from ..jit.cores.interrupts import serve_signals
from ..jit.linker import address_of, kernel, run_at
from ..jit.pointers import address_in, fetch_and_add, pointer_to
from ..jit.records import Record
from ..jit.target import WIDTH
from ..jit.threads import run_shares
from ..matrix.arena import ALIGNMENT, address_of_array, aligned, keep_alive, new_bytes
from ..matrix.packing import Group, put_item
from .call import Caller, lend_scratch
from .report import Report

# Long enough for the few items that need a second try to share groups.
BATCH = 512
_LIST_BYTES = 8 * BATCH
# Batches for each thread, so that one which starts late or runs slowly takes fewer.
_BATCHES_EACH = 4
WIDEST_GROUP = 2 * WIDTH

# From this size, scratch is worth a call back into Python.
_LARGE_SCRATCH = 1 << 20


class Split(Record):
    """What the threads share while a stack is dealt to them."""

    dealt: int  # items so far; first, so that it has the record's address
    items: int
    batch: int  # the items in one
    task: int
    job: int
    report: Report
    share_bytes: int  # for each thread: its list of items, then its scratch
    interruptible: bool
    scratch: int
    failure: int


@kernel()
def run_share(split: Split, thread: int) -> int:
    """Take batches and run the task on each until none is left, as one thread."""
    numbers = split.scratch + thread * split.share_bytes
    scratch = pointer_to(numbers + _LIST_BYTES)
    while True:
        first = fetch_and_add(address_in(split), split.batch)
        if first >= split.items:
            return 1
        if first and split.interruptible:
            serve_signals()
        batch = Group(numbers, min(split.batch, split.items - first))
        for i in range(batch.size):
            put_item(batch, i, first + i)
        failure = run_at(split.task, (split.job, batch, scratch, split.report))
        if failure:
            split.failure = failure


@inline
def _batch_length(items: int, threads: int, in_lanes: bool) -> int:
    """Return the items in a batch: whole groups, and several batches for a thread."""
    if threads == 1:
        return BATCH
    unit = WIDEST_GROUP if in_lanes else 1
    if in_lanes and items <= threads * WIDTH:
        unit = WIDTH
    return min(BATCH, -(-items // (threads * _BATCHES_EACH * unit)) * unit)


@kernel()
def deal(
    task: int, job: int, items: int, in_lanes: bool, size: int, caller: Caller
) -> int:
    """Allocate scratch and run the threads for `deal_items`, which gives addresses."""
    batch = _batch_length(items, caller.threads, in_lanes)
    split = Split(
        0,
        items,
        batch,
        task,
        job,
        caller.report,
        aligned(_LIST_BYTES + size),
        caller.interruptible,
    )
    size = caller.threads * split.share_bytes + ALIGNMENT
    is_lent = caller.keeper != 0 and size > _LARGE_SCRATCH
    own = new_bytes(0 if is_lent else size)
    split.scratch = aligned(
        lend_scratch(caller.keeper, size) if is_lent else address_of_array(own)
    )
    run_shares(address_of(run_share), address_in(split), caller.threads)
    keep_alive(own)
    return split.failure


@inline
def deal_items(
    task: Any, job: Any, items: int, in_lanes: bool, size: int, caller: Caller
) -> int:
    """Run a task on every batch of the items; return the status of a failure or 0.

    Each thread gets ``size`` bytes of scratch.
    """
    return deal(address_of(task), address_in(job), items, in_lanes, size, caller)


@inline
def group_at(batch: Group, first: int, lanes: int) -> Group:
    """Return the group of up to ``lanes`` items from this place in a batch."""
    return Group(batch.numbers + 8 * first, min(lanes, batch.size - first))
