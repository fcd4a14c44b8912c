"""Runs a kernel for one group over a stack, and notes the items that it leaves.

Such a kernel takes (model, call, group, scratch), and returns the bits of those lanes.
"""

from typing import Any

from .._jit.compiler import inline
from .._jit.linker import address_at, kernel, run_at
from .._jit.pointers import Pointer, peek_word, poke_byte
from .._jit.records import Record, constructors, location
from .._jit.target import WIDTH
from .._matrix.chunks import get, put
from .._matrix.packing import Group, fetch_items, pack
from .._matrix.simd.vector import conjugate, real_part
from .._matrix.storage import Matrix
from .._matrix.views import View
from .._stacks.call import Call
from .._stacks.report import Report
from .._stacks.split import group_at, run_stack


class Job(Record):
    call: Call
    kernel: int
    width: int
    left: int  # the address of a byte for each item


_new_job, _ = constructors(Job)


@kernel()
def answer_groups(job: Job, batch: Group, scratch: Pointer, report: Report) -> int:
    call, width, failure = job.call, job.width, 0
    for first in range(0, batch.size, width):
        group = group_at(batch, first, width)
        item = peek_word(group.numbers)
        fetch_items(call.a, item + width, width)
        fetch_items(call.b, item + width, width)
        bits = run_at(job.kernel, (0, location(call), group, scratch))
        for i in range(group.size if bits else 0):
            poke_byte(job.left + item + i, bits >> i & 1)
            failure |= bits >> i & 1
    return failure


@inline
def in_groups(
    function: Any, variant: int, width: int, call: Call, count: int, left: int
) -> int:
    """Its scratch has room for so many matrices, each as large as any of the call's."""
    job, a = _new_job(), call.a
    job.call = call
    job.kernel = address_at(function, variant)
    job.width = width
    job.left = left
    columns = max(a.columns, call.b.columns)
    row_bytes = 16 * (WIDTH * (columns + 2) if width > 1 else columns + 4 * WIDTH)
    size = count * (max(a.rows, a.columns) + 4) * row_bytes
    return run_stack(answer_groups, job, a.items, width > 1, size, call.crew)


@inline
def pack_hermitian(target: Matrix, view: View, group: Group, is_upper: bool) -> None:
    """From one triangle, and the real part of the diagonal."""
    pack(target, view, group)
    for i in range(target.rows):
        put(target, i, i, real_part(get(target, i, i)))
        for j in range(i):
            row, column = (j, i) if is_upper else (i, j)
            put(target, column, row, conjugate(get(target, row, column)))
