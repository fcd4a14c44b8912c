"""`matmul`, in the factors' own precision."""

import numpy as np

from .._core.boundary.declaring.operation import MATRIX, SIDES, Answer
from .._core.boundary.declaring.plans import CallPlan
from .._core.boundary.declaring.work import THREAD_WORK
from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.pointers import Pointer
from .._core.jit.target import EVERY, WIDTH
from .._core.matrix.arena import carve
from .._core.matrix.chunks import get, put
from .._core.matrix.norms import plain_one_norm, squared_norm
from .._core.matrix.packing import Group, fetch_next, in_place, pack, unpack
from .._core.matrix.products.microkernel import SPLIT_ROWS
from .._core.matrix.products.product import BLAS_SIZE, multiply
from .._core.matrix.simd.vector import any_of, magnitude
from .._core.matrix.storage import (
    Matrix,
    Model,
    blank,
    is_tile,
    lanes_of,
    parts_in,
    span_of,
)
from .._core.matrix.views import holds_doubles, transposed
from .._core.stacks.call import Call
from .._core.stacks.driver import matrix_bytes
from .._core.stacks.leftovers import Remainder, handing_in_where
from .._core.stacks.report import Report
from .._core.stacks.stages import Stage, TracedStage
from .._factors.stages import least_factored_items
from .._solving.crossovers import TRACED_LANE_COLUMNS, TRACED_LANE_SIZE
from .standing_in import Orders, StandIn, before_numpy, code_alone, declared
from .traced_product import product_batch

_MATMUL = 8
# Up to this order a traced product is the fastest. Above it, only with few columns.
_TRACED_SIZE = 4
# Real and complex products in tiles need so much work, for threads to repay the copies.
# OpenBLAS makes none of a small real matrix with AVX-512.
_TILED_WORK = (32 if WIDTH == 8 else 8) * THREAD_WORK, 8 * THREAD_WORK
# Beyond so many bytes of copies, a product inside @njit is NumPy's, which needs none.
_MOST_BYTES = 1 << 22


@inline
def _is_gram(call: Call, left: Matrix, right: Matrix) -> bool:
    """Whether the right factor is the transpose of the left, or a copy of that."""
    if call.b == transposed(call.a):
        return True
    for i in range(left.rows):
        for j in range(left.columns):
            if any_of(magnitude(get(left, i, j) - get(right, j, i)) > 0.0):
                return False
    return True


@inline
def _mirror_if_gram(call: Call, answer: Matrix, left: Matrix, right: Matrix) -> None:
    """Make the product of a real tile and its transpose exactly symmetric.

    Ours adds the terms in another order only in its last rows; BLAS may in any.
    """
    is_ours = max(left.rows, left.columns) <= BLAS_SIZE
    rows = range(max(answer.rows - SPLIT_ROWS, 0) if is_ours else 0, answer.rows)
    differs = False
    for i in rows:
        for j in range(i):
            differs |= any_of(magnitude(get(answer, i, j) - get(answer, j, i)) > 0.0)
        if differs:
            break
    if differs and _is_gram(call, left, right):
        for i in rows:
            for j in range(i):
                put(answer, i, j, get(answer, j, i))


@kernel(EVERY)
def product_group(
    model: Model, call: Call, group: Group, scratch: Pointer
) -> Remainder:
    """Write each product, and leave those that overflow."""
    lanes = lanes_of(blank(model))
    if lanes > 1:  # a tile streams its rows
        fetch_next(call.a, group, lanes)
        fetch_next(call.b, group, lanes)
    a, free = carve(blank(model), scratch, call.a.rows, call.a.columns)
    b, free = carve(a, free, call.b.rows, call.b.columns)
    x, free = carve(a, free, a.rows, b.columns)
    # A product reads single entries of A, and whole chunks of the others.
    left = in_place(a, call.a, group, 1)
    right = in_place(b, call.b, group, span_of(b))
    answer = in_place(x, call.x, group, span_of(x))
    if left.address == a.address:
        pack(a, call.a, group)
    if right.address == b.address:
        pack(b, call.b, group)
    multiply(answer, left, right)
    if is_tile(x) and parts_in(x) == 1 and x.rows == x.columns:
        _mirror_if_gram(call, answer, left, right)
    if answer.address == x.address:
        unpack(x, call.x, group)
    is_left = ~(plain_one_norm(answer) >= 0.0)
    if any_of(is_left):
        pack(a, call.a, group)
        # A NaN that was given has only spread.
        is_left &= squared_norm(a) + squared_norm(right) >= 0.0
    return handing_in_where(call, group, ~is_left)


@inline
def _bytes_of_copies(call: Call, lanes: int) -> int:
    m, n, k = call.a.rows, call.a.columns, call.b.columns
    factors = matrix_bytes(m, n, lanes) + matrix_bytes(n, k, lanes)
    return factors + matrix_bytes(m, k, lanes)


@kernel()
def product_bytes(call: Call, lanes: int) -> int:
    """Return the scratch for one group: copies of both factors, and the answer."""
    return _bytes_of_copies(call, lanes)


@inline
def _fits(call: Call) -> bool:
    return _bytes_of_copies(call, 1) <= _MOST_BYTES


@inline
def _lane_size(is_double: bool) -> int:
    """Return the size up to which a product is faster in lanes than in tiles."""
    return 7 if is_double else 8


@inline
def _in_lanes(call: Call) -> bool:
    size = max(call.a.rows, call.a.columns, call.b.columns)
    return size <= _lane_size(
        holds_doubles(call.a)
    ) and call.x.items >= least_factored_items(size)


@inline
def _has_traced_shape(m: int, n: int, k: int) -> bool:
    """Whether the traced kernel beats the general one at this shape."""
    has_few_columns = k <= (TRACED_LANE_COLUMNS if n <= _TRACED_SIZE else n // 2)
    return m == n and n <= TRACED_LANE_SIZE and has_few_columns


@inline
def _is_traced(call: Call) -> bool:
    a = call.a
    return a.items > 1 and _has_traced_shape(a.rows, a.columns, call.b.columns)


_products = before_numpy(
    TracedStage(product_batch, _is_traced),
    Stage(product_group, _fits, _in_lanes, product_bytes),
)


@kernel()
def matmul_like_numpy(call: Call, report: Report) -> int:
    """Write the products, and return whether an item is left."""
    return _products(call, report)


def _is_long_enough(plan: CallPlan) -> bool:
    """Whether a stack of products has enough work for our kernels to beat NumPy's."""
    items, m, n, k, parts = plan.sizes
    work = items * plan.cost.work
    most = _lane_size(np.finfo(plan.dtype).bits == 64)
    if n > 1 and (max(m, n, k) <= most or _has_traced_shape(m, n, k)):
        return work >= 20_000
    # A tile is only as fast as NumPy's BLAS, and with a vector it is slower.
    return items >= 4 and work >= _TILED_WORK[parts - 1] and min(m, k) > 1


MATMUL = declared(
    StandIn(
        _MATMUL,
        (MATRIX._replace(name="x1"), SIDES._replace(name="x2", may_be_vector=False)),
        (Answer("mk"),),
        code_alone(_MATMUL),
        matmul_like_numpy,
        lambda a, b, *_: [np.matmul(a, b)],
        Orders(0, 0, 48, 32),
        order=lambda plan: max(plan.sizes.m, plan.sizes.n, plan.sizes.k),
        is_stack=_is_long_enough,
        takes_integers=False,
    )
)
