"""A little of each mechanism. CI also runs this on the lowest versions allowed."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastns


def test_a_stack_is_solved(rng):
    a, b = rng.standard_normal((2, 50, 3, 3))
    assert_allclose(fastns.solve(a, b), np.linalg.solve(a, b), 1e-9)


def test_an_error_leaves_prange():
    @numba.njit(parallel=True)
    def solve_all(a, b):
        for i in numba.prange(len(a)):
            b[i] = fastns.solve_triangular(a[i], b[i])

    a = np.tile(np.eye(2), (9, 1, 1))
    a[8] = 0
    with pytest.raises(fastns.LinAlgError, match="SINGULAR"):
        solve_all(a, np.ones((9, 2)))


def test_a_function_is_vectorized(rng):
    def function(a, x):
        y = np.linalg.solve(a, x.clip(0)).reshape(3, 1)
        return np.einsum("ij,jk->i", a, y) * x.std() + np.cumsum(np.clip(x, None, 1))

    a, x = rng.standard_normal((20, 3, 3)), rng.standard_normal((20, 3))
    found = fastns.vectorize(function, signature="(n,n),(n)->(n)")(a, x)
    assert_allclose(found, list(map(function, a, x)), 1e-9)
