"""Deals a stack's items to threads in batches, and a batch to lanes in groups.

A *task* is a kernel ``task(job, batch, scratch, report) -> status``. It answers the
items in the batch, records each in the report, and returns that of a failure or 0.
"""

from typing import Any

import numpy as np
from numba import types

from .._jit.compiler import inline, intrinsic
from .._jit.linker import address_of, emit_call, kernel
from .._jit.pointers import POINTER_TYPE, fetch_and_add, pointer_to, poke_word
from .._jit.records import Record, constructors, location
from .._jit.signatures import numba_type
from .._jit.target import WIDTH, Variant
from .._jit.threads import run_parts
from .._matrix.arena import ALIGNMENT, address_of_array, aligned, keep_alive
from .._matrix.packing import Group
from .report import Report

# Long enough for the few items that need a second try to share groups.
BATCH = 512
_LIST_BYTES = 8 * BATCH
# Batches for each thread, so that one which starts late or runs slowly takes fewer.
_BATCHES_EACH = 4
WIDEST_GROUP = 2 * WIDTH

_TASK = types.int64(
    types.int64,
    numba_type(Group, Variant()),
    POINTER_TYPE,
    numba_type(Report, Variant()),
)


class Split(Record):
    dealt: int  # items so far; first, so that it has the record's address
    items: int
    batch: int
    task: int
    job: int
    report: Report
    scratch: int
    share_bytes: int
    failure: int


_new_split, _split_at = constructors(Split)


@intrinsic
def _call_task(typing_context: Any, task: Any, arguments: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [builder.extract_value(args[1], i) for i in range(len(arguments))]
        return emit_call(context, builder, args[0], _TASK, values)

    return types.int64(types.int64, types.Tuple(_TASK.args)), emit


@kernel()
def run_share(address: int, part: int) -> int:
    split = _split_at(address)
    numbers = split.scratch + part * split.share_bytes
    scratch = pointer_to(numbers + _LIST_BYTES)
    while True:
        first = fetch_and_add(address, split.batch)
        if first >= split.items:
            return 1
        batch = Group(numbers, min(split.batch, split.items - first))
        for i in range(batch.size):
            poke_word(numbers + 8 * i, first + i)
        failure = _call_task(split.task, (split.job, batch, scratch, split.report))
        if failure:
            split.failure = failure


@inline
def stack_bytes(task_bytes: int, threads: int) -> int:
    """The scratch of a stack whose task needs so much."""
    return threads * aligned(_LIST_BYTES + task_bytes) + ALIGNMENT


@inline
def _batch_length(items: int, threads: int, in_lanes: bool) -> int:
    if threads == 1:
        return BATCH
    unit = WIDEST_GROUP if in_lanes else 1
    if in_lanes and items <= threads * WIDTH:
        unit = WIDTH
    return min(BATCH, -(-items // (threads * _BATCHES_EACH * unit)) * unit)


@inline
def run_stack(
    task: Any,
    job: Any,
    items: int,
    in_lanes: bool,
    report: Report,
    threads: int,
    task_bytes: int,
    scratch: int,
) -> int:
    """Return the status of a failure, or 0. A scratch address of 0 allocates."""
    own = np.empty(0 if scratch else stack_bytes(task_bytes, threads), np.uint8)
    split = _new_split()
    split.task, split.job, split.report = address_of(task), location(job), report
    split.items, split.batch = items, _batch_length(items, threads, in_lanes)
    split.scratch = aligned(scratch or address_of_array(own))
    split.share_bytes = aligned(_LIST_BYTES + task_bytes)
    run_parts(run_share, location(split), threads, True)
    keep_alive(own)
    return split.failure


@inline
def group_at(batch: Group, first: int, lanes: int) -> Group:
    return Group(batch.numbers + 8 * first, min(lanes, batch.size - first))
