"""The product kernel alone. It has no public name, so this follows the private ones."""

import inspect

import numba
import numpy as np

from fastns._matrix.arena import carve, keep_alive, start_of
from fastns._matrix.storage import doubles_at
from fastns._matrix.views import view_of

try:
    from fastns._jit.target import WIDTH
    from fastns._matrix.chunks import chunk_of, total
    from fastns._matrix.packing import pack_tile as pack
    from fastns._matrix.packing import unpack_tile as unpack
    from fastns._matrix.products.product import multiply
    from fastns._matrix.simd.vector import multiply_add
except ImportError:  # version 0.1, for asv to compare with
    from fastns._matrix.product import multiply
    from fastns._matrix.target import LANES as WIDTH
    from fastns._matrix.vector import multiply_add

    from fastns._matrix.packing import pack, unpack
    from fastns._matrix.storage import chunk_of, total

# Up to version 0.2, `pack` also asks whether to conjugate.
_AS_IT_IS = (False,) * (len(inspect.signature(pack).parameters) - 2)


@numba.njit
def repeat_product(a, count):
    """Square a matrix so many times with the product kernel."""
    n, model, square = len(a), doubles_at(0, 0, 0, 0), np.empty_like(a)
    buffer = np.empty(3 * (n + 32) ** 2)
    left, free = carve(model, start_of(buffer), n, n)
    right, free = carve(model, free, n, n)
    result, free = carve(model, free, n, n)
    pack(left, view_of(a), *_AS_IT_IS)
    pack(right, view_of(a), *_AS_IT_IS)
    for _ in range(count):
        multiply(result, left, right)
    unpack(result, view_of(square))
    keep_alive(buffer)
    return square


@numba.njit
def repeat_fma(multiply_adds, seed):
    """So many multiply-adds in twelve independent registers, with no loads."""
    model = doubles_at(0, 0, 0, 0)
    x = chunk_of(model, seed)
    a, b, c, d, e, f = x, x + 1.0, x + 2.0, x + 3.0, x + 4.0, x + 5.0
    g, h, i, j, k, m = x + 6.0, x + 7.0, x + 8.0, x + 9.0, x + 10.0, x + 11.0
    for _ in range(multiply_adds // (12 * WIDTH)):
        a, b, c = multiply_add(x, x, a), multiply_add(x, x, b), multiply_add(x, x, c)
        d, e, f = multiply_add(x, x, d), multiply_add(x, x, e), multiply_add(x, x, f)
        g, h, i = multiply_add(x, x, g), multiply_add(x, x, h), multiply_add(x, x, i)
        j, k, m = multiply_add(x, x, j), multiply_add(x, x, k), multiply_add(x, x, m)
    return total(model, a + b + c + d + e + f + g + h + i + j + k + m)
