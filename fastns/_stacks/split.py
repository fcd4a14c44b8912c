"""Deals a stack's items to threads in batches, and a batch to lanes in groups.

A *task* is a kernel ``task(job, batch, scratch, report) -> status``. It answers the
items in the batch, records each in the report, and returns that of a failure or 0.
"""

from typing import Any, NamedTuple

import numpy as np

from .._jit.compiler import inline
from .._jit.cores.interrupts import serve_signals
from .._jit.linker import address_of, kernel, run_at
from .._jit.pointers import address_in, fetch_and_add, peek_double, pointer_to
from .._jit.records import Record
from .._jit.target import WIDTH
from .._jit.threads import run_shares
from .._matrix.arena import ALIGNMENT, address_of_array, aligned, keep_alive
from .._matrix.packing import Group, item_in, put_item
from .._results import NEWTON_SCHULZ
from .call import Crew, lend_scratch
from .report import Outcome, Report, record

# Long enough for the few items that need a second try to share groups.
BATCH = 512
_LIST_BYTES = 8 * BATCH
# A traced kernel writes an error for each item, then any steps and statuses, each a
# batch further on.
ERROR_BYTES = 24 * BATCH
# Batches for each thread, so that one which starts late or runs slowly takes fewer.
_BATCHES_EACH = 4
WIDEST_GROUP = 2 * WIDTH

# From this size, scratch is worth a call back into Python.
_LARGE_SCRATCH = 1 << 20


class Remainder(NamedTuple):
    """What a stage has left of a batch."""

    size: int  # of the items left at the front of the batch
    failure: int  # the status of one that was settled, or 0


class Split(Record):
    dealt: int  # items so far; first, so that it has the record's address
    items: int
    batch: int
    task: int
    job: int
    report: Report
    share_bytes: int
    interruptible: bool
    scratch: int
    failure: int


@kernel()
def run_share(split: Split, part: int) -> int:
    numbers = split.scratch + part * split.share_bytes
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
    if threads == 1:
        return BATCH
    unit = WIDEST_GROUP if in_lanes else 1
    if in_lanes and items <= threads * WIDTH:
        unit = WIDTH
    return min(BATCH, -(-items // (threads * _BATCHES_EACH * unit)) * unit)


@kernel()
def deal(task: int, job: int, items: int, in_lanes: bool, size: int, crew: Crew) -> int:
    batch = _batch_length(items, crew.threads, in_lanes)
    split = Split(
        0,
        items,
        batch,
        task,
        job,
        crew.report,
        aligned(_LIST_BYTES + size),
        crew.interruptible,
    )
    size = crew.threads * split.share_bytes + ALIGNMENT
    is_lent = crew.keeper != 0 and size > _LARGE_SCRATCH
    own = np.empty(0 if is_lent else size, np.uint8)
    split.scratch = aligned(
        lend_scratch(crew.keeper, size) if is_lent else address_of_array(own)
    )
    run_shares(address_of(run_share), address_in(split), crew.threads)
    keep_alive(own)
    return split.failure


@inline
def run_stack(
    task: Any, job: Any, items: int, in_lanes: bool, size: int, crew: Crew
) -> int:
    """Return the status of a failure, or 0. Each thread gets scratch of this size."""
    return deal(address_of(task), address_in(job), items, in_lanes, size, crew)


@inline
def group_at(batch: Group, first: int, lanes: int) -> Group:
    return Group(batch.numbers + 8 * first, min(lanes, batch.size - first))


@inline
def pad(batch: Group) -> None:
    """Repeat its last item up to a whole group, as traced kernels need."""
    last = item_in(batch, batch.size - 1)
    for i in range(batch.size, (batch.size + WIDEST_GROUP - 1) & -WIDEST_GROUP):
        put_item(batch, i, last)


@kernel()
def sift(batch: Group, errors: int, report: Report, method: int) -> Group:
    """Record the items that a traced kernel vouches for, and return the others."""
    count = 0
    for i in range(batch.size):
        item = item_in(batch, i)
        error = peek_double(errors + 8 * i)
        if error >= 0.0:
            has_steps = method == NEWTON_SCHULZ
            steps = int(peek_double(errors + 8 * (BATCH + i))) if has_steps else 0
            record(report, item, Outcome(0, steps, error, method))
        else:
            put_item(batch, count, item)
            count += 1
    return Group(batch.numbers, count)
