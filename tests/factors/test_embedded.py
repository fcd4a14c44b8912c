"""The factors and decompositions inside ``@njit``, and with Dask."""

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError
from numpy.testing import assert_allclose, assert_array_equal

import fastns
from benchmarks.fixtures import conditioned, normal
from fastns import Status, linalg

from ..support import run_script


def everything(a, b):
    factor = fastns.lu_factor(a)
    c = fastns.cho_factor(a, True)
    return (
        fastns.cholesky(a, upper=True),
        fastns.cho_solve(c, b),
        fastns.cho_solve_ex(fastns.cho_factor_ex(a).x, b).x,
        fastns.lu_solve(factor, b),
        fastns.lu_solve(factor, b, "T"),
        fastns.solve_triangular(a, b, 1, unit_diagonal=True),
        *factor,
        *fastns.eigh(a),
        *fastns.svd_ex(a, False).x,
        fastns.svdvals(a),
    )


@pytest.mark.parametrize("stack", [(), pytest.param((9,), marks=pytest.mark.slow)])
def test_compiled_calls_give_pythons_answers(rng, stack):
    a, b = conditioned(rng, 3, 10, stack=stack), normal(rng, 3)
    for x, y in zip(numba.njit(everything)(a, b), everything(a, b), strict=True):
        assert_array_equal(x, y, strict=True)


@pytest.mark.slow
def test_dask_arrays_give_numpys_answers(rng):
    da = pytest.importorskip("dask.array")
    a, b = conditioned(rng, 3, 10, stack=(9,)), normal(rng, 3)
    lazy = everything(da.from_array(a, (4, 2, 3)), b)
    for x, y in zip(lazy, everything(a, b), strict=True):
        assert_allclose(x.compute(), y, 0, 1e-13, strict=True)


@pytest.mark.slow
def test_statuses_and_answers_in_place_inside_prange(rng):
    @numba.njit(parallel=True)
    def solve_each(a, b, statuses):
        for i in numba.prange(len(a)):
            factor = fastns.cholesky_ex(a[i], out=a[i])
            statuses[i] = factor.status
            fastns.cho_solve_ex((factor.x, True), b[i], out=b[i])

    a, b = conditioned(rng, 5, 10, stack=(50,)), normal(rng, (50, 5))
    a[3] *= 1e-290
    expected = np.linalg.solve(a, b[..., None])[..., 0]
    a[7], expected[7] = -a[7], np.nan
    statuses = np.zeros(50, int)
    solve_each(a, b, statuses)
    assert statuses.tolist() == [
        Status.NOT_POSITIVE_DEFINITE * (i == 7) for i in range(50)
    ]
    assert_allclose(b, expected, 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(3, 3), (6, 4), (2, 5)])
def test_one_matrix_has_numpys_signs_in_linalg(rng, shape):
    a = normal(rng, shape)
    found, values, same = numpys_forms(a)
    for x, y in zip(found, np.linalg.svd(a), strict=True):
        assert_allclose(x, y, 0, 1e-12)
    assert_allclose([values, same], [found.S] * 2, 1e-13)


@numba.njit
def numpys_forms(a):
    return linalg.svd(a), linalg.svd(a, compute_uv=False), linalg.svdvals(a)


def test_out_comes_back_owning_its_memory():
    """The call borrows its arrays, and these were made inside the caller."""

    @numba.njit
    def factored(a):
        result = fastns.lu_factor_ex(
            a + 0, out=(np.empty((2, 2)), np.empty(2, np.int32))
        )
        return result.x, fastns.cholesky(a + 0, out=np.empty((2, 2)))

    (lu, piv), lower = factored(np.array([[4.0, 2], [2, 10]]))
    factored(np.eye(2))
    assert all(x.base is not None for x in (lu, piv, lower))
    assert (lu.tolist(), lower.tolist()) == ([[4, 2], [0.5, 9]], [[2, 0], [1, 3]])


def test_a_factor_must_be_a_pair():
    with pytest.raises(TypingError, match="lu_and_piv must be a pair"):
        numba.njit(lambda a: fastns.lu_solve(a, a))(np.eye(2))


@pytest.mark.slow
def test_with_out_one_matrix_allocates_nothing():
    script = """
        import numba, numpy as np, fastns
        from numba.core.runtime import rtsys

        @numba.njit
        def loop(a, c, piv, x, count):
            for _ in range(count):
                fastns.lu_solve(fastns.lu_factor(a, out=(c, piv)), x, out=x)
                fastns.cho_solve((fastns.cholesky(a, out=c), True), a[0], out=x)
                fastns.solve_triangular(a, x, out=x)

        def allocations(n, count):
            a = np.eye(n) + 1
            before = rtsys.get_allocation_stats().alloc
            loop(a, a.copy(), np.empty(n, np.int32), np.ones(n), count)
            return rtsys.get_allocation_stats().alloc - before

        loop(np.eye(1), np.eye(1), np.empty(1, np.int32), np.ones(1), 0)
        boxing = allocations(3, 0)
        print(boxing > 0, *(allocations(n, 3) - boxing for n in (3, 8, 9, 32, 64)))
    """
    assert run_script(script, NUMBA_NRT_STATS="1").split() == ["True"] + ["0"] * 5
