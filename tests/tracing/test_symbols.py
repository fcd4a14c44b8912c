"""Traced arithmetic against NumPy's, with rows as numbers and as vectors."""

import numba
import numpy as np
import pytest
from numba import types

from benchmarks.fixtures import normal
from fastns._core.jit.lookup import kernel_table
from fastns._core.matrix.views import view_of
from fastns._core.tracing import symbols
from fastns._core.tracing.kernels import traced
from fastns._core.tracing.tables import Lone, Strides, Table
from fastns._core.tracing.trace import Layout, if_any

N = 5
LAYOUTS = [
    Layout(N, types.complex128, types.complex128, 1, False),
    Layout(N, types.complex64, types.complex128, 1, True),
]


@traced(LAYOUTS)
def sample_of_arithmetic(given: int, answer: int, size: int) -> float:
    strides = Strides(symbols.trace.builder.mul(size, size.type(N)), size)
    a, table = Lone(given, strides, N, N), Table(N, N)
    sizes, late = symbols.magnitude(a.row(0)), a.row(1) * a[2, 3]
    table.put_row(0, symbols.minus_product(a.row(0), 1.0 / a[1, 1], a.column(2)))
    table.put_row(1, symbols.after(sizes, 1) * symbols.largest(sizes))
    table.put_row(
        2, symbols.root_below(sizes) * symbols.unit_scale(symbols.total(sizes))
    )
    table.put_row(3, a.row(3))
    with if_any(a[0, 0].real > 0.0):
        table.put_row(3, late)
    table.put_row(4, late.conjugate())
    Lone(answer, strides, N, N).write(table)
    return symbols.scalar_of(0.0)


_sample = kernel_table(sample_of_arithmetic)


@numba.njit
def sample(a, x):
    _sample(
        view_of(a).kind,
        N,
        (np.int64(a.ctypes.data), np.int64(x.ctypes.data), a.itemsize),
    )


@pytest.mark.parametrize("dtype", "DF")
@pytest.mark.parametrize("corner", [-7, 7])
def test_traced_arithmetic(rng, dtype, corner):
    a, x = 100 * normal(rng, (N, N), dtype), np.empty((N, N), dtype)
    a[0, 0] = corner
    sample(a, x)
    sizes, late = abs(a[0].real) + abs(a[0].imag), a[1] * a[2, 3]
    expected = [
        a[0] - a[:, 2] / a[1, 1],
        sizes * sizes.max() * (np.arange(N) > 1),
        2 ** (np.floor(np.log2(sizes) / 2) - np.floor(np.log2(sizes.sum()))),
        late if corner > 0 else a[3],
        late.conj(),
    ]
    np.testing.assert_allclose(x, expected, 20 * np.finfo(dtype).eps)
