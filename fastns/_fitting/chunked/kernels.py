"""A Gram matrix in doubled precision, and the sweeps that make a fit of it.

Such a matrix is an array with the high parts, and below them the low parts. The rows of
all arrays here are padded with zeros to whole chunks.
"""

from ..._jit.compiler import inline
from ..._jit.cores.interrupts import serve_signals
from ..._jit.linker import kernel
from ..._jit.target import WIDTH
from ..._matrix.chunks import chunk_of, get, load, put, store
from ..._matrix.products.doubled import (
    Pair,
    add,
    divide,
    negated,
    product,
    renormalised,
    scale,
    two_product,
)
from ..._matrix.storage import Doubles, chunks, doubles_at
from ..._matrix.views import Object, View, read, view_in

# The rows that are summed on their own, which stay in the cache meanwhile.
_STRIP = 64


@inline
def _matrix_of(view: View) -> Doubles:
    return doubles_at(view.address, view.rows, view.columns, view.columns)


@inline
def _pair_at(sums: Doubles, i: int, c: int) -> Pair:
    return load(sums, i, c), load(sums, sums.rows // 2 + i, c)


@inline
def _put_pair(sums: Doubles, i: int, c: int, value: Pair) -> None:
    high, low = renormalised(value)
    store(sums, i, c, high)
    store(sums, sums.rows // 2 + i, c, low)


@inline
def _entry(sums: Doubles, i: int, j: int) -> Pair:
    return get(sums, i, j), get(sums, sums.rows // 2 + i, j)


@inline
def _put_entry(sums: Doubles, i: int, j: int, value: Pair) -> None:
    put(sums, i, j, value[0])
    put(sums, sums.rows // 2 + i, j, value[1])


@kernel(python=True)
def add_products(arrays: Object) -> None:
    """Add AᵀWA to the sums' upper triangle. ``arrays`` is (sums, A, W or None)."""
    sums, a = _matrix_of(view_in(arrays, 0)), _matrix_of(view_in(arrays, 1))
    weights = view_in(arrays, 2)
    for first in range(0, a.rows, _STRIP):
        stop = min(first + _STRIP, a.rows)
        for c in range(chunks(a)):
            for i in range(min(WIDTH * (c + 1), sums.rows // 2)):
                total = chunk_of(a, 0.0), chunk_of(a, 0.0)
                if weights.address:
                    for t in range(first, stop):
                        left = two_product(get(a, t, i), read(weights, t, 0, 0))
                        spread = chunk_of(a, left[0]), chunk_of(a, left[1])
                        total = add(total, scale(spread, load(a, t, c)))
                else:
                    for t in range(first, stop):
                        total = add(total, two_product(load(a, t, c), get(a, t, i)))
                _put_pair(sums, i, c, add(_pair_at(sums, i, c), total))


@kernel(python=True)
def sweep_pivots(arrays: Object, first: int, stop: int, least: float) -> int:
    """Eliminate some unknowns from a whole Gram matrix; return 0 if it is singular.

    Their block becomes its inverse. Beside it are then the other columns' coefficients,
    and the rest is the Gram matrix of their residuals. A pivot must exceed ``least``.
    """
    sums = _matrix_of(view_in(arrays, 0))
    for k in range(first, stop):
        pivot = _entry(sums, k, k)
        if not pivot[0] > least:
            return 0
        over = divide((1.0, 0.0), pivot)
        _put_entry(sums, k, k, (1.0, 0.0))
        for c in range(chunks(sums)):
            spread = chunk_of(sums, over[0]), chunk_of(sums, over[1])
            _put_pair(sums, k, c, product(_pair_at(sums, k, c), spread))
        for i in range(sums.rows // 2):
            if i != k:
                factor = negated(_entry(sums, i, k))
                spread = chunk_of(sums, factor[0]), chunk_of(sums, factor[1])
                _put_entry(sums, i, k, (0.0, 0.0))
                for c in range(chunks(sums)):
                    change = product(_pair_at(sums, k, c), spread)
                    _put_pair(sums, i, c, add(_pair_at(sums, i, c), change))
        serve_signals()
    return 1
