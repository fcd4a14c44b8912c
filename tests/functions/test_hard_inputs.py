"""Inputs at the edge of what the functions accept, and LAPACK's own failures."""

import ctypes

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import fastns
from benchmarks.fixtures import adjoint, conditioned, normal
from benchmarks.promises import promise_ratio
from fastns import Status
from fastns._core.matrix import lapack
from fastns._factors.decompositions.lapack import fits_32_bits

from ..support import DTYPES, METHODS
from .test_functions import checked, rectangular


@pytest.mark.parametrize("dtype", "dD")
@pytest.mark.parametrize("shape", [(2, 2), (3, 3), (4, 3), (3, 5), (6, 6)])
def test_every_finite_matrix_has_a_polar_factor_and_a_pseudo_inverse(rng, shape, dtype):
    a = normal(rng, (4000, *shape), dtype)
    a *= 10 ** rng.uniform(-10, 0, (4000, shape[0], 1))
    a[::2] *= 10 ** rng.uniform(-10, 0, (2000, 1, shape[1]))
    a[::3] *= rng.random(a[::3].shape) < 0.6
    for method in ("auto", "factorization"):
        checked("polar_factor", a, method=method)
    assert not fastns.pinv_ex(a).status.any()
    assert not fastns.pinv_ex(a, rcond=1e-6).status.any()


def test_more_rows_add_no_noise_to_single_precision():
    x = np.c_[np.ones(3000), np.arange(3000)].astype("f")
    y = x @ np.float32([500, 2])
    assert_allclose(fastns.pinv(x) @ y.astype(float), [500, 2], rtol=1e-4)
    assert_allclose(y.astype(float) @ fastns.pinv(x.T), [500, 2], rtol=1e-4)
    twice = fastns.least_squares(x[:, [0, 1, 1]], y, min_norm=True)
    assert_allclose(twice, [500, 1, 1], rtol=1e-5)


@pytest.mark.parametrize("items", [1, 20])
def test_a_pseudo_inverse_that_drops_nothing_keeps_the_smallest_entries(items):
    a = np.diag([1e200, 1.0, -1e-200]) + np.zeros((items, 1, 1))
    assert_allclose(fastns.pinv(a, rcond=0)[-1], np.diag([1e-200, 1, -1e200]), 1e-15)
    beyond = fastns.pinv_ex(np.diag([1e300, 1e-300]), rcond=0)
    assert beyond.status == Status.NON_FINITE


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("rank", [5, 3])
def test_the_pseudo_inverse_of_a_hermitian_matrix_is_hermitian(rng, rank, dtype):
    b = rectangular(rng, 5, 5, 30, dtype, 40, rank)
    a = b * (-1) ** np.arange(5, dtype=dtype) @ adjoint(b)
    a = a + adjoint(a)
    a[0, 0, 1] += 1
    x = fastns.pinv(a, rcond=1e-5)
    assert np.array_equal(x[1:], adjoint(x[1:]))
    expected = np.linalg.pinv(a.astype(complex), 1e-5)
    assert abs(x - expected).max() < 1e5 * np.finfo(dtype).eps * abs(expected).max()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("name", ["sqrtm", "invsqrtm"])
def test_roots_are_those_of_the_hermitian_part(rng, name, dtype, method):
    a, skew = conditioned(rng, 4, 100, "pos", dtype, (20,)), normal(rng, (4, 4), dtype)
    skew = (skew - adjoint(skew)) * np.finfo(dtype).eps ** 0.5
    nearly = a + skew / 50
    x = getattr(fastns, name)(nearly, method=method)
    assert promise_ratio(name, (nearly + adjoint(nearly)) / 2, x) < 30
    status = getattr(fastns, f"{name}_ex")(a + 5 * skew, method=method).status
    assert (status == Status.NOT_POSITIVE_DEFINITE).all()


def test_roots_of_computed_matrices():
    a = scipy.linalg.hilbert(5)
    w = fastns.invsqrtm(a)
    assert_allclose(fastns.sqrtm(w @ a @ w), np.eye(5), atol=1e-10)
    for inverse in (fastns.pinv(a), np.linalg.inv(a)):
        assert_allclose(fastns.sqrtm(inverse), w, atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_an_rtol_admits_a_negative_eigenvalue(rng, method):
    v = np.linalg.qr(normal(rng, (4, 4)))[0]
    for least, status in ((-4e-7, 0), (-3e-6, Status.NOT_POSITIVE_DEFINITE)):
        a = v * [1, 0.25, 0.09, least] @ v.T
        result = fastns.sqrtm_ex(a, rtol=1e-6, method=method)
        assert result.status == status
        assert status or abs(result.x - v * [1, 0.5, 0.3, 0] @ v.T).max() < 1e-3
        assert fastns.sqrtm_ex(a, method=method).status == Status.NOT_POSITIVE_DEFINITE


def test_a_singular_value_that_is_only_rounding_is_never_divided_by(rng):
    for a in ([[1, 2], [2, 4], [3, 6]], [[1, 2, 3], [2, 4, 6]], np.ones((9, 9)) / 3):
        b = normal(rng, len(a))
        result = fastns.least_squares_ex(a, b, min_norm=True, rcond=0)
        assert result.status or np.allclose(result.x, np.linalg.pinv(a) @ b)
    graded = fastns.least_squares(
        [[1, 0, 0], [0, 1e-20, 0]], [1, 1], min_norm=True, rcond=0
    )
    assert_allclose(graded, [1, 1e20, 0])


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("routine", "count"),
    [("dgesdd", 14), ("zgesdd", 15), ("dsyevd", 11), ("zheevd", 13), ("dgelsd", 14)],
)
def test_a_decomposition_that_does_not_converge_has_another(
    rng, monkeypatch, routine, count
):
    calls = []

    @ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)
    def fails(*pointers):
        calls.append(pointers)
        ctypes.c_int32.from_address(pointers[-1]).value = 1

    slot = next(x for x in lapack.ROUTINES if x.symbol == f"fastns.{routine}")
    address = ctypes.cast(fails, ctypes.c_void_p).value
    monkeypatch.setattr(slot._address, "value", address)
    a = rectangular(rng, 7, 5, 10, "D" if routine[0] == "z" else "d", 1, rank=3)[0]
    assert_allclose(fastns.pinv(a), scipy.linalg.pinv(a), atol=1e-13)
    checked("sqrtm", adjoint(a) @ a, method="factorization")
    shortest = fastns.least_squares(a, a[:, 0], min_norm=True)
    assert_allclose(shortest, scipy.linalg.pinv(a) @ a[:, 0], atol=1e-13)
    assert calls


def test_no_workspace_overflows():
    """The lengths are those of LAPACK's documentation of ?gesdd."""
    for k in range(15_000, 30_000, 50):
        assert not fits_32_bits(k, False) or 4 * k * k + 7 * k < 2**31
        assert not fits_32_bits(k, True) or 5 * k * k + 7 * k < 2**31
    assert fits_32_bits(15_000, True)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(
    ("m", "n", "rank"), [(4, 4, 2), (3, 3, 0), (6, 3, 1), (3, 7, 2)]
)
def test_rank_deficient_stacks_need_no_lapack(rng, monkeypatch, m, n, rank, dtype):
    for slot in lapack.ROUTINES:
        monkeypatch.setattr(slot._address, "value", 0)
        monkeypatch.setattr(slot, "_find", None)
    a = (
        rectangular(rng, m, n, 10, dtype, 50, rank)
        if rank
        else np.zeros((50, m, n), dtype)
    )
    a[::2, :, -1] = 0
    eps, gram = np.finfo(dtype).eps, adjoint(a) @ a
    expected = np.linalg.pinv(a.astype(complex), eps**0.5)
    assert (
        abs(fastns.pinv(a, rcond=eps**0.5) - expected).max()
        <= 1e4 * eps * abs(expected).max()
    )
    checked("polar_factor", a)
    checked("sqrtm", gram)


@pytest.mark.parametrize("items", [1, 60])
@pytest.mark.parametrize("dtype", "fd")
@pytest.mark.parametrize(
    ("n", "rank"), [(1, 1), (2, 2), (3, 3), (3, 2), (3, 1), (9, 9)]
)
def test_the_nearest_rotation(rng, n, rank, dtype, items):
    a = rectangular(rng, n, n, 30, dtype, 60, rank)
    a[::2, 0] *= -1
    a[1] = 0
    x = np.concatenate(
        [fastns.polar_factor(y, proper=True) for y in np.split(a, 60 // items)]
    )
    x, tolerance = x.astype(float), 15 * n * np.finfo(dtype).eps
    assert abs(x.mT @ x - np.eye(n)).max() < tolerance
    assert_allclose(np.linalg.det(x), 1, n * tolerance)
    # Kabsch's value of the greatest trace.
    values = np.linalg.svd(a.astype(float), compute_uv=False)
    values[:, -1] *= np.sign(np.linalg.det(a.astype(float)))
    assert_allclose((x * a).sum(axis=(1, 2)), values.sum(axis=1), 0, n * tolerance)


def test_only_a_real_square_matrix_has_a_nearest_rotation():
    for a in (np.ones((2, 3)), np.eye(2) * 1j):
        with pytest.raises(ValueError, match="real, square"):
            fastns.polar_factor(a, proper=True)


@pytest.mark.parametrize("items", [1, 30])
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("rank", [0, 2, 5])
def test_whitening_data_that_lacks_full_rank(rng, rank, dtype, items):
    v = np.linalg.qr(normal(rng, (items, 5, 5), np.promote_types(dtype, float)))[0]
    is_kept = np.arange(5) < rank
    values = np.where(is_kept, 2.0 ** -np.arange(5), [1e-5, -1e-5, 0, 1e-5, -1e-5]) * (
        rank > 0
    )
    a = (v * values @ adjoint(v)).astype(dtype)
    expected = v * (is_kept * 2 ** (np.arange(5) / 2)) @ adjoint(v)
    assert_allclose(
        fastns.invsqrtm(a, rcond=1e-4), expected, atol=300 * np.finfo(dtype).eps
    )
    if rank == 2:
        status = fastns.invsqrtm_ex(
            a - 0.01 * np.eye(5, dtype=dtype), rcond=1e-4
        ).status
        assert np.all(status == Status.NOT_POSITIVE_DEFINITE)
