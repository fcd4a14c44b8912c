"""The matrix layer against NumPy and exact arithmetic. CI runs it for three targets."""

import re

import numba
import numpy as np
import pytest

from benchmarks.fixtures import normal
from fastns._core.jit import target
from fastns._core.jit.compiler import OPTIONS, intrinsic
from fastns._core.jit.linker import KERNELS
from fastns._core.matrix.arena import address_of_array, carve, keep_alive, start_of
from fastns._core.matrix.elementwise import copy, fill
from fastns._core.matrix.packing import Group, pack, pack_tile, unpack, unpack_tile
from fastns._core.matrix.products.doubled import add_dot_products, subtract_product
from fastns._core.matrix.products.matvec import multiply_transposed
from fastns._core.matrix.products.product import multiply_plus, simd_product
from fastns._core.matrix.products.threaded import Product, threaded_product
from fastns._core.matrix.storage import MatrixType, doubles_at, narrow, rows_of
from fastns._core.matrix.transpose import adjoint
from fastns._core.matrix.views import view_of

from ..support import fractions

SIZES = (1, 2, 3, 5, 7, 8, 9, 15, 16, 17, 24, 33, 50, 67)


def product_in(variant, rounded):
    kind = MatrixType(variant)

    @intrinsic
    def model(typing_context):
        return kind(), lambda context, *_: context.get_constant_null(kind)

    @numba.njit
    def loaded(free, array, group):
        matrix, free = carve(model(), free, array.shape[1], array.shape[2])
        pack(matrix, view_of(array), group)
        return matrix, free

    @numba.njit
    def in_single(result, left, right, free):
        x, free = carve(narrow(left), free, left.rows, left.columns)
        y, free = carve(narrow(left), free, right.rows, right.columns)
        z, free = carve(narrow(left), free, result.rows, result.columns)
        copy(x, left)
        copy(y, right)
        copy(z, result)
        multiply_plus(z, 2.0, x, y, -3.0, z)
        copy(result, z)

    @numba.njit
    def in_place(result, left, right, free):
        multiply_plus(result, 2.0, left, right, -3.0, result)

    multiply = in_single if rounded else in_place

    @numba.njit
    def product(a, b, d, c, buffer):
        numbers = np.arange(len(a))
        group = Group(address_of_array(numbers), len(a))
        left, free = loaded(start_of(buffer), a, group)
        right, free = loaded(free, b, group)
        result, free = loaded(free, d, group)
        flipped, free = carve(model(), free, result.columns, result.rows)
        multiply(result, left, right, free)
        adjoint(flipped, result)
        unpack(flipped, view_of(c), group)
        keep_alive(numbers)

    return product


@pytest.mark.parametrize(
    ("variant", "rounded"),
    [*((v, False) for v in target.EVERY), *((v, True) for v in target.DOUBLES)],
    ids=lambda value: getattr(value, "label", value),
)
def test_products_and_transposes_of_small_integers_are_exact(rng, variant, rounded):
    product, items = product_in(variant, rounded), max(1, variant.lanes - 1)
    sizes = SIZES if variant.lanes == 1 else range(1, 13)
    shapes = [(m, k, n) for m in sizes for n in sizes for k in (1, n)]
    if variant.lanes == 1:
        shapes += [(200, 301, 259), (2, 301, 259), (130, 130, 130), (7, 1100, 1)]
    for m, k, n in shapes:
        a, b, d = (
            np.rint(3 * normal(rng, (items, *shape), variant.dtype.name))
            for shape in ((m, k), (k, n), (m, n))
        )
        c = np.empty((items, n, m), a.dtype)
        # All ones is a NaN, which shows if padding is read before it is written.
        product(a, b, d, c, np.full(1 << 23 if k > 99 else 1 << 20, 255, np.uint8))
        assert np.array_equal(c.conj().swapaxes(1, 2), 2 * a @ b - 3 * d), (m, k, n)


def threaded_product_in(variant):
    kind = MatrixType(variant)

    @intrinsic
    def model(typing_context):
        return kind(), lambda context, *_: context.get_constant_null(kind)

    @numba.njit
    def product(a, b, c, is_hermitian, threads, has_adjoint, buffer):
        left, free = carve(model(), start_of(buffer), *a.shape)
        right, free = carve(model(), free, *b.shape)
        result, free = carve(model(), free, *c.shape)
        pack_tile(left, view_of(a))
        pack_tile(right, view_of(b))
        pack_tile(result, view_of(c))
        options = is_hermitian, threads, has_adjoint
        threaded_product(
            Product(result, 0, result, left, right, result, 2.0, -3.0, *options)
        )
        unpack_tile(result, view_of(c))

    return product


@pytest.mark.parametrize("variant", target.TILES, ids=lambda value: value.label)
def test_threaded_products_of_small_integers_are_exact(rng, variant):
    product = threaded_product_in(variant)
    numba.get_num_threads()  # starts the pool
    ways = (0, False), (1, False), (2, False), (2, True)
    for m, k, n in (193, 129, 193), (256, 300, 256), (223, 7, 223), (50, 257, 321):
        a, b, d = (
            np.rint(3 * normal(rng, shape, variant.dtype.name))
            for shape in ((m, k), (k, n), (m, n))
        )
        if m == n:
            b, d = a.conj().T.copy(), d + d.conj().T
        for threads, has_adjoint in ways:
            c, right = d.copy(), b.conj().T.copy() if has_adjoint else b
            buffer = np.full(1 << 23, 255, np.uint8)
            product(a, right, c, m == n, threads, has_adjoint, buffer)
            assert np.array_equal(c, 2 * a @ b - 3 * d), (m, threads, has_adjoint)


@numba.njit
def tile_of(free, array):
    matrix, free = carve(doubles_at(0, 0, 0, 0), free, array.shape[1], array.shape[2])
    pack_tile(matrix, view_of(array))
    return matrix, free


@numba.njit
def doubled_products(x, a, residual, dots, plain):
    buffer, model = np.empty(1 << 20, np.uint8), doubles_at(0, 0, 0, 0)
    left, free = tile_of(start_of(buffer), x)
    right, free = tile_of(free, a)
    high, free = tile_of(free, residual)
    low, free = carve(model, free, high.rows, high.columns)
    result_low, free = carve(model, free, 1, right.rows)
    result, free = carve(model, free, high.rows, right.rows)
    fill(low, 0.0)
    subtract_product(high, low, left, right)
    unpack_tile(high, view_of(residual))
    fill(result, 0.0)
    for i in range(high.rows):
        row = rows_of(high, i, 1)
        pair = doubles_at(
            row.address, 2, row.columns, (low.address - high.address) // 8
        )
        fill(result_low, 0.0)
        add_dot_products(rows_of(result, i, 1), result_low, pair, right)
    unpack_tile(result, view_of(dots))
    borrowed = doubles_at(a.ctypes.data, right.rows, right.columns, right.columns)
    multiply_transposed(result, left, borrowed, True)
    unpack_tile(result, view_of(plain))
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


@pytest.mark.sweep
@pytest.mark.parametrize(
    "form",
    KERNELS[simd_product][: len(target.EVERY)],
    ids=lambda form: form.variant.label,
)
def test_product_kernels_use_full_width_fma(form):
    if target.VECTOR_BYTES == 16 or "fma" not in target.FEATURES:
        pytest.skip("the target is not x86 with FMA")
    compiled = numba.njit(form.signature, no_cpython_wrapper=True, **OPTIONS)(
        simd_product
    )
    assembly = compiled.inspect_asm(compiled.signatures[0])
    register = {32: "ymm", 64: "zmm"}[target.VECTOR_BYTES]
    precision = "d" if form.variant.dtype in target.DOUBLE_DTYPES else "s"
    assert len(re.findall(rf"vfmadd\d+p{precision}\s.*%{register}", assembly)) > 24
