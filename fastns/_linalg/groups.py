"""Runs an operation's kernel over a stack, and notes the items that it leaves.

Such a kernel takes (model, call, group, scratch), and returns the bits of those lanes.
"""

import math

from .._jit.compiler import inline
from .._jit.linker import kernel, numbered
from .._jit.pointers import Pointer, address_in, peek_double, poke_byte
from .._jit.records import Record
from .._jit.target import DOUBLES, EVERY, WIDTH
from .._matrix.packing import Group, fetch_items, item_in
from .._matrix.views import holds_complex, item_of, write
from .._solving.crossovers import TRACED_LANE_COLUMNS, TRACED_LANE_SIZE
from .._stacks.call import Call
from .._stacks.report import NO_REPORT, Report
from .._stacks.split import ERROR_BYTES, group_at, pad, run_stack, sift
from .cholesky import cholesky_group
from .determinant import determinant_group
from .eigenvalues import eigenvalue_group
from .product import product_group
from .small import CHOLESKY_FACTOR, DETERMINANT, PRODUCT, try_small

EIGENVALUES = PRODUCT + 1  # the operation that has no traced kernel
_DOUBLE_WIDTHS, _WIDTHS = (tuple(v.lanes for v in each) for each in (DOUBLES, EVERY))


class Job(Record):
    call: Call
    operation: int
    left: int  # the address of a byte for each item
    is_traced: bool
    variant: int
    width: int


_determinant, _cholesky = numbered(determinant_group), numbered(cholesky_group)
_product, _eigenvalues = numbered(product_group), numbered(eigenvalue_group)


@inline
def _left_by_traced(job: Job, batch: Group, errors: int) -> Group:
    call = job.call
    pad(batch)
    has_doubts = try_small(job.operation, call, batch, errors)
    # The error of a determinant is its modulus, whose logarithm is the second answer.
    for i in range(batch.size if call.y.address else 0):
        y = item_of(call.y, item_in(batch, i))
        write(y, 0, 0, 0, math.log(peek_double(errors + 8 * i)))
    return sift(batch, errors, NO_REPORT, 0) if has_doubts else Group(batch.numbers, 0)


@inline
def _answer_group(job: Job, group: Group, scratch: Pointer) -> int:
    arguments = job.call, group, scratch
    if job.operation == DETERMINANT:
        return _determinant(job.variant, arguments)
    if job.operation == CHOLESKY_FACTOR:
        return _cholesky(job.variant, arguments)
    if job.operation == PRODUCT:
        return _product(job.variant, arguments)
    return _eigenvalues(job.variant, arguments)


@kernel()
def answer_groups(job: Job, batch: Group, scratch: Pointer, report: Report) -> int:
    call = job.call
    width = job.width
    failure = 0
    if job.is_traced:
        batch = _left_by_traced(job, batch, address_in(scratch))
    for first in range(0, batch.size, width):
        group = group_at(batch, first, width)
        item = item_in(group, 0)
        if width > 1 or job.operation != PRODUCT:  # a lone product streams its rows
            fetch_items(call.a, item + width, width)
            fetch_items(call.b, item + width, width)
        bits = _answer_group(job, group, scratch)
        for i in range(group.size if bits else 0):
            poke_byte(job.left + item_in(group, i), bits >> i & 1)
            failure |= bits >> i & 1
    return failure


@inline
def _matrix_bytes(rows: int, columns: int, in_lanes: bool) -> int:
    """In any dtype, with any padding and a few spare rows."""
    return (
        16 * (rows + 4) * (WIDTH * (columns + 2) if in_lanes else columns + 4 * WIDTH)
    )


@inline
def product_bytes(call: Call, in_lanes: bool) -> int:
    """The scratch for one product: copies of both factors, and the answer."""
    m, n, k = call.a.rows, call.a.columns, call.b.columns
    factors = _matrix_bytes(m, n, in_lanes) + _matrix_bytes(n, k, in_lanes)
    return factors + _matrix_bytes(m, k, in_lanes)


@inline
def in_groups(operation: int, in_lanes: bool, call: Call, left: int) -> int:
    """Return whether any item is left."""
    a = call.a
    job = Job(call, operation, left)
    if operation == PRODUCT:
        job.variant = a.kind + 4 * in_lanes
        job.width = _WIDTHS[job.variant]
    else:
        job.variant = holds_complex(a) + 2 * in_lanes
        job.width = _DOUBLE_WIDTHS[job.variant]
    job.is_traced = (
        operation != EIGENVALUES
        and a.rows == a.columns <= TRACED_LANE_SIZE
        and call.b.columns <= TRACED_LANE_COLUMNS
        and a.items > 1
    )
    if operation == PRODUCT:
        size = product_bytes(call, in_lanes)
    else:
        matrices = 5 if operation == EIGENVALUES else 3
        size = matrices * _matrix_bytes(a.rows, a.rows, in_lanes)
    size = max(size, ERROR_BYTES)
    return run_stack(
        answer_groups, job, a.items, in_lanes or job.is_traced, size, call.crew
    )
