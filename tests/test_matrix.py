"""The matrix layer against NumPy and exact arithmetic. CI runs it for three targets."""

import re

import numba
import numpy as np
import pytest

import fastns
from benchmarks.fixtures import conditioned, normal
from fastns._jit.compiler import OPTIONS
from fastns._jit.linker import KERNELS
from fastns._matrix import target
from fastns._matrix.arena import carve, keep_alive, start_of
from fastns._matrix.doubled import dot_products, subtract_product
from fastns._matrix.elementwise import copy, fill
from fastns._matrix.matvec import multiply_transposed
from fastns._matrix.packing import pack, unpack
from fastns._matrix.product import multiply_plus, simd_product
from fastns._matrix.storage import doubles_at
from fastns._matrix.transpose import transpose
from fastns._matrix.views import view_of
from fastns._solvers.work import new_lane_work, new_tile_work

from .support import DTYPES, assert_inverted, assert_solved, fractions

SIZES = (1, 2, 3, 5, 7, 8, 9, 15, 16, 17, 24, 33, 50, 67)


@numba.njit
def loaded(model, free, array):
    matrix, free = carve(model, free, array.shape[1], array.shape[2])
    pack(matrix, view_of(array), False)
    return matrix, free


def product_in(new_work):
    @numba.njit
    def product(a, b, d, c, single):
        # All ones is a NaN, which shows if padding is read before it is written.
        buffer, work = np.full(1 << 23, 255, np.uint8), new_work()
        left, free = loaded(work.matrix, start_of(buffer), a)
        right, free = loaded(work.matrix, free, b)
        result, free = loaded(work.matrix, free, d)
        if single:
            x, free = carve(work.matrix_single, free, left.rows, left.columns)
            y, free = carve(work.matrix_single, free, right.rows, right.columns)
            z, free = carve(work.matrix_single, free, result.rows, result.columns)
            copy(x, left)
            copy(y, right)
            copy(z, result)
            multiply_plus(z, 2.0, x, y, -3.0, z)
            copy(result, z)
        else:
            multiply_plus(result, 2.0, left, right, -3.0, result)
        flipped, free = carve(work.matrix, free, result.columns, result.rows)
        transpose(flipped, result)
        unpack(flipped, view_of(c))
        keep_alive(buffer)

    return product


PRODUCTS = {1: product_in(new_tile_work), target.LANES - 1: product_in(new_lane_work)}


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("items", PRODUCTS)
def test_products_and_transposes_of_small_integers_are_exact(rng, items, single):
    sizes = SIZES if items == 1 else range(1, 13)
    shapes = [(m, k, n) for m in sizes for n in sizes for k in (1, n)]
    if items == 1:
        shapes += [(200, 301, 259), (2, 301, 259), (130, 130, 130)]
    for m, k, n in shapes:
        a, b, d = (
            rng.integers(-9, 9, (items, *s)).astype(float)
            for s in ((m, k), (k, n), (m, n))
        )
        c = np.empty((items, n, m))
        PRODUCTS[items](a, b, d, c, single)
        assert np.array_equal(c.swapaxes(1, 2), 2 * a @ b - 3 * d), (m, k, n)


@numba.njit
def doubled_products(x, a, residual, dots, plain):
    buffer, model = np.empty(1 << 20, np.uint8), doubles_at(0, 0, 0, 0)
    left, free = loaded(model, start_of(buffer), x)
    right, free = loaded(model, free, a)
    high, free = loaded(model, free, residual)
    low, free = carve(model, free, high.rows, high.columns)
    result, free = carve(model, free, high.rows, right.rows)
    fill(low, 0.0)
    subtract_product(high, low, left, right)
    unpack(high, view_of(residual))
    dot_products(result, high, low, right)
    unpack(result, view_of(dots))
    multiply_transposed(
        result,
        left,
        doubles_at(a.ctypes.data, right.rows, right.columns, right.columns),
        True,
    )
    unpack(result, view_of(plain))
    keep_alive(buffer)


@pytest.mark.parametrize("n", [1, 3, 8, 17, 41])
def test_doubled_products_survive_cancellation(rng, n):
    x, a = normal(rng, (3, n)), normal(rng, (n, n))
    residual, dots, plain = (x @ a)[None], np.empty((1, 3, n)), np.empty((1, 3, n))
    exact = fractions(residual[0]) - fractions(x) @ fractions(a)
    doubled_products(x[None], a[None], residual, dots, plain)
    np.testing.assert_allclose(residual[0], exact.astype(float), rtol=0, atol=1e-28)
    np.testing.assert_allclose(
        dots[0], (exact @ fractions(a.T)).astype(float), rtol=0, atol=1e-27
    )
    np.testing.assert_allclose(plain[0], x @ a.T, atol=1e-13)


@pytest.mark.parametrize("dtype", DTYPES)
def test_solvers_run_on_this_target(rng, dtype):
    for n in (3, 6, 16, 40):
        for kind in ("pos", "gen"):
            a, b = (
                conditioned(rng, n, 1e3, kind, dtype, (67,)),
                normal(rng, (67, n, 2), dtype),
            )
            assert_inverted(a, fastns.inv_ex(a))
            assert_solved(a, b, fastns.solve_ex(a, b))
            assert_solved(a, b, fastns.solve_ex(a, b, accurate=True))


@pytest.mark.parametrize(
    "form", KERNELS[simd_product], ids=lambda form: form.variant.label
)
def test_product_kernels_use_full_width_fma(form):
    if target.VECTOR_BYTES == 16 or "fma" not in target.FEATURES:
        pytest.skip("the target is not x86 with FMA")
    compiled = numba.njit(form.signature, no_cpython_wrapper=True, **OPTIONS)(
        simd_product
    )
    assembly = compiled.inspect_asm(compiled.signatures[0])
    register = {32: "ymm", 64: "zmm"}[target.VECTOR_BYTES]
    precision = "d" if form.variant.dtype == numba.float64 else "s"
    assert len(re.findall(rf"vfmadd\d+p{precision}\s.*%{register}", assembly)) > 24
