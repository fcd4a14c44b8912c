"""`solve_triangular`, `cho_solve` and `lu_solve`, against SciPy and their residuals."""

import itertools

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

import fastns
from benchmarks.fixtures import adjoint, conditioned, normal
from fastns import Status

from ..support import DTYPES, solve_ratio

every_dtype = pytest.mark.parametrize("dtype", DTYPES)
# Unrolled and in loops, alone and in lanes; and by BLAS, with one column and with many.
SHAPES = [
    *(((), 1, 1), ((), 3, 2), ((), 13, 1), ((21,), 3, 1), ((2, 9), 7, 3)),
    *(((), 70, 1), ((3,), 33, 4), ((2,), 2, 1100)),
]
every_path = pytest.mark.parametrize(("stack", "n", "k"), SHAPES)


def layouts(a):
    """In C's order, in Fortran's, and with no dense rows or columns."""
    return (
        a,
        a.mT.copy().mT,
        np.repeat(a, 2, -1)[..., ::2],
        a[..., ::-1, :].copy()[..., ::-1, :],
    )


def turned(a, trans):
    return (a, a.mT, adjoint(a))[trans]


@every_dtype
@every_path
def test_every_form_of_a_triangle(rng, stack, n, k, dtype):
    a = normal(rng, (*stack, n, n), dtype) / n + 2 * np.eye(n, dtype=dtype)
    b = normal(rng, (*stack, n, k), dtype)
    for trans, lower, unit in itertools.product(range(3), (False, True), (False, True)):
        is_read = np.tri(n, k=-unit, dtype=bool)
        is_read = is_read if lower else is_read.T
        triangle = np.where(is_read, a, 0) + unit * np.eye(n, dtype=dtype)
        for given in layouts(np.where(is_read, a, np.nan)):
            x = fastns.solve_triangular(given, b, trans, lower, unit)
            assert x.dtype == dtype
            assert solve_ratio(turned(triangle, trans), b, x) < 30


@every_dtype
@every_path
def test_either_library_uses_the_others_factors(rng, stack, n, k, dtype):
    a = conditioned(rng, n, 1e3, "gen", dtype, stack)
    h = conditioned(rng, n, 1e3, "pos", dtype, stack)
    b = normal(rng, (*stack, n, k), dtype)
    first = (0,) * len(stack)
    for trans in range(3):
        lu, piv = fastns.lu_factor(a)
        for given in layouts(lu):
            x = fastns.lu_solve((given, piv), b, trans)
            assert solve_ratio(turned(a, trans), b, x) < 30
        one = turned(a[first], trans)
        x = scipy.linalg.lu_solve((lu[first], piv[first]), b[first], trans)
        assert solve_ratio(one, b[first], x) < 30
        x = fastns.lu_solve(scipy.linalg.lu_factor(a[first]), b, "NTC"[trans])
        assert solve_ratio(one, b, x) < 30
    for lower in (False, True):
        c = fastns.cho_factor(h, lower)[0]
        for given in layouts(c):
            assert solve_ratio(h, b, fastns.cho_solve((given, lower), b)) < 30
        x = scipy.linalg.cho_solve((c[first], lower), b[first])
        assert solve_ratio(h[first], b[first], x) < 30
        x = fastns.cho_solve(scipy.linalg.cho_factor(h[first], lower), b)
        assert solve_ratio(h[first], b, x) < 30


def test_vectors_broadcasting_and_pivots_of_any_integer(rng):
    a = normal(rng, (4, 1, 5, 5))
    lu, piv = fastns.lu_factor(a)
    for b in (normal(rng, 5), normal(rng, (3, 5, 2)), normal(rng, (5, 2), complex)):
        for pivots in (piv, piv.astype("i8"), piv.astype("u1"), piv.tolist()):
            x = fastns.lu_solve((lu, pivots), b)
            assert_allclose(x, np.linalg.solve(a, b), 1e-9, strict=True)
    c = fastns.cholesky(a @ a.mT)
    x = fastns.cho_solve((c, np.ones((4, 1), bool)), b)
    assert_allclose(x, np.linalg.solve(a @ a.mT, b), 1e-7)


@every_dtype
@pytest.mark.parametrize(("stack", "n"), [((), 3), ((20,), 3), ((20,), 9), ((), 50)])
def test_extreme_and_graded_diagonals(rng, stack, n, dtype):
    limits = np.finfo(dtype)
    a = np.triu(normal(rng, (*stack, n, n), dtype) / n + 2 * np.eye(n, dtype=dtype))
    x = normal(rng, (*stack, n, 1), dtype)
    ends = limits.max / 1e3, limits.tiny * 1e9
    for rows in (*ends, np.geomspace(*ends, n, dtype=limits.dtype)[:, None]):
        found = fastns.solve_triangular(a * rows, a @ x * rows)
        assert_allclose(found, x, 0, 30 * limits.eps)


@pytest.mark.parametrize("n", [3, 9, 40])
@pytest.mark.parametrize("in_place", [False, True])
def test_bad_items_are_named_and_spare_the_rest(rng, n, in_place):
    a = np.triu(normal(rng, (600, n, n))) / n + 2 * np.eye(n)
    b = normal(rng, (600, n, 1))
    a[9] *= 1e-200  # for BLAS, and so it must find its b as it was
    expected = np.linalg.solve(a, b)
    a[1, 2, 2], a[20, 0, 1], a[300, 1, 1], b[599, 0] = 0, np.nan, np.inf, np.inf
    a[513, -1, -1], b[513, -1] = 1e-200, 1e200
    result = fastns.solve_triangular_ex(a, b, out=b if in_place else None)
    assert np.flatnonzero(result.status).tolist() == [1, 20, 300, 513, 599]
    assert result.status[1] == Status.SINGULAR
    assert (result.status[[20, 300, 513, 599]] == Status.NON_FINITE).all()
    expected[result.status != 0] = np.nan
    assert_allclose(result.x, expected, 1e-10)
    with pytest.raises(fastns.LinAlgError, match=r"SINGULAR at index 1 .* diagonal"):
        fastns.solve_triangular(a, np.ones(n))


def test_one_bad_right_side_of_a_large_shared_factor_fails_alone(rng):
    a, b = normal(rng, (60, 60)), normal(rng, (7, 60, 1))
    b[3, 5] = np.nan
    result = fastns.lu_solve_ex(fastns.lu_factor(a), b)
    assert np.flatnonzero(result.status).tolist() == [3]
    assert solve_ratio(a, b[4:], result.x[4:]) < 30


@pytest.mark.parametrize("pivots", [[0, 2], [-1, 1], [2**32, 1], [[0, 1], [1, 2]]])
def test_a_pivot_out_of_range(pivots):
    for solve in (fastns.lu_solve, fastns.lu_solve_ex):
        with pytest.raises(ValueError, match="piv must hold indices"):
            solve((np.eye(2), pivots), [1, 2])


def test_mistakes_and_empty_input():
    a, b = np.eye(2), np.ones(2)
    for trans in (3, -1, "X"):
        with pytest.raises(ValueError, match="trans must be"):
            fastns.solve_triangular(a, b, trans)
    with pytest.raises(TypeError, match="the pair that cho_factor returns"):
        fastns.cho_solve(a, b)
    with pytest.raises(TypeError, match="lower must be True or False"):
        fastns.cho_solve((np.stack([a, a]), np.array([True, False])), b)
    with pytest.raises(TypeError, match="piv must hold integers"):
        fastns.lu_solve((a, b), b)
    with pytest.raises(ValueError, match="as many rows as lu"):
        fastns.lu_solve((a, [0, 1]), np.ones(3))
    assert_array_equal(fastns.lu_solve((a, [0, 1]), np.empty((2, 0))), np.empty((2, 0)))
    assert fastns.cho_solve((np.empty((3, 0, 0)), True), np.empty(0)).shape == (3, 0)


@every_dtype
@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.parametrize("stack", [(), (9,)])
def test_diagonals_at_the_ends_of_the_range(stack, k, dtype):
    limits = np.finfo(dtype)
    phase = 1 + 1j if np.dtype(dtype).kind == "c" else 1
    triangle = np.broadcast_to([[phase, 0.5], [0, phase]], (*stack, 2, 2))
    b = np.full((2, k), 0.5)
    for size in (2.0 ** (limits.maxexp - 1), float(limits.tiny) / 2**8):
        given = (triangle * size).astype(dtype), (b * size).astype(dtype)
        for trans in range(3):
            expected = np.linalg.solve(turned(triangle, trans), b)
            assert_allclose(fastns.solve_triangular(*given, trans), expected, 1e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("stack", "n"), [((), 2), ((9,), 2), ((9,), 7), ((), 50)])
def test_an_answer_that_underflows_fails_and_a_zero_does_not(stack, n, dtype):
    size = np.finfo(dtype).max ** dtype(0.4)
    a = np.broadcast_to(np.eye(n, dtype=dtype) * size, (*stack, n, n))
    b = np.outer(np.ones(n), [1, 0]).astype(dtype)
    assert_allclose(
        fastns.solve_triangular(a, b), np.broadcast_to(b / size, (*stack, n, 2)), 1e-6
    )
    b[:, 1] = np.finfo(dtype).tiny * 4
    assert np.all(fastns.solve_triangular_ex(a, b).status == Status.NON_FINITE)
