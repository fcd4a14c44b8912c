"""The product kernel alone. It has no public name, so this follows the private ones."""

import importlib
import inspect

import numba
import numpy as np

import fastns


def _private(module, *names):
    """Members of one of the core's modules, wherever this version keeps it."""
    prefix = "_core." if hasattr(fastns, "_core") else "_"
    found = importlib.import_module(f"fastns.{prefix}{module}")
    return [getattr(found, name) for name in names]


carve, keep_alive, start_of = _private(
    "matrix.arena", "carve", "keep_alive", "start_of"
)
(doubles_at,) = _private("matrix.storage", "doubles_at")
(view_of,) = _private("matrix.views", "view_of")
try:
    (WIDTH,) = _private("jit.target", "WIDTH")
    chunk_of, total = _private("matrix.chunks", "chunk_of", "total")
    pack, unpack = _private("matrix.packing", "pack_tile", "unpack_tile")
    (multiply,) = _private("matrix.products.product", "multiply")
    (multiply_add,) = _private("matrix.simd.vector", "multiply_add")
except ImportError:  # version 0.1, for asv to compare with
    (WIDTH,) = _private("matrix.target", "LANES")
    chunk_of, total = _private("matrix.storage", "chunk_of", "total")
    pack, unpack = _private("matrix.packing", "pack", "unpack")
    (multiply,) = _private("matrix.product", "multiply")
    (multiply_add,) = _private("matrix.vector", "multiply_add")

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
