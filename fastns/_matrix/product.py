"""C = αAB + βD on the back end that suits the matrices: lanes, tiles or BLAS."""

from .._jit.compiler import inline
from .._jit.linker import kernel
from .elementwise import combine
from .lapack import NO, gemm
from .microkernel import register_product
from .storage import (
    Matrix,
    block,
    by_layout,
    chunks,
    lanes_of,
    nothing_like,
    store,
)
from .target import LAYOUTS_AND_PRECISIONS, PRECISIONS
from .vector import PerItem

# Above this size a panel of B outgrows the cache, and BLAS's packing pays.
BLAS_SIZE = 192
# Fewer rows than this read B about once, so there is nothing to pack for.
_FEW_ROWS = 8
_STREAMED_ROWS = 16


@kernel(LAYOUTS_AND_PRECISIONS)
def simd_product(
    c: Matrix, a: Matrix, b: Matrix, d: Matrix, alpha: PerItem, beta: PerItem
) -> None:
    register_product(c, a, b, d, alpha, beta)


@kernel(PRECISIONS)
def large_product(
    c: Matrix, a: Matrix, b: Matrix, d: Matrix, alpha: float, beta: float
) -> None:
    if c.rows < _FEW_ROWS:
        # A few rows of B at a time are streams that the processor can prefetch.
        for k in range(0, b.rows, _STREAMED_ROWS):
            depth = min(_STREAMED_ROWS, b.rows - k)
            left, right = (
                block(a, 0, k, a.rows, depth),
                block(b, k, 0, depth, b.columns),
            )
            simd_product(c, left, right, d, alpha, beta)
            d, beta = c, 1.0
        return
    if d.address:
        combine(c, beta, d, 0.0, d)
    else:
        for i in range(c.rows):
            store(c, i, chunks(c) - 1, 0.0)
    keep = 1.0 if d.address else 0.0
    gemm((NO, NO, c.columns, c.rows, a.columns, alpha, b, a, keep, c))


_beyond_cache = by_layout(large_product, simd_product)


@inline
def multiply_plus(
    c: Matrix, alpha: PerItem, a: Matrix, b: Matrix, beta: PerItem, d: Matrix
) -> None:
    """C = αAB + βD. C may be D, but neither A nor B."""
    if lanes_of(c) == 1 and min(b.rows, b.columns) > BLAS_SIZE:
        _beyond_cache(c, a, b, d, alpha, beta)
    else:
        simd_product(c, a, b, d, alpha, beta)


@inline
def multiply(c: Matrix, a: Matrix, b: Matrix) -> None:
    """C = AB."""
    multiply_plus(c, 1.0, a, b, 0.0, nothing_like(c))
