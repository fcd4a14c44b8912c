"""A Gram matrix in doubled precision, whose high parts are above its low ones.

The rows of all arrays here are padded with zeros to whole chunks.
"""

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.target import WIDTH
from ..._core.matrix.chunks import chunk_of, get, load, store
from ..._core.matrix.products.doubled import Pair, add, renormalised, scale, two_product
from ..._core.matrix.storage import Doubles, chunks, doubles_at
from ..._core.matrix.views import Object, View, read, view_in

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
