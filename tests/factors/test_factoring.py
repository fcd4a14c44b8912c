"""`cholesky`, `cho_factor` and `lu_factor`, against SciPy and their equations."""

import numba
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

import fastns
from benchmarks.fixtures import adjoint, conditioned, normal
from fastns import Status

from ..support import DTYPES

every_dtype = pytest.mark.parametrize("dtype", DTYPES)
# Traced alone and in lanes, in general lanes, and in tiles.
SHAPES = [((), 1), ((), 3), ((), 8), ((37,), 4), ((2, 20), 11), ((), 30), ((2,), 210)]
every_path = pytest.mark.parametrize(("stack", "n"), SHAPES)


def rebuilt(lu, piv):
    """PLU, in double precision."""
    lu = lu.astype(np.promote_types(lu.dtype, float))
    a = (np.tril(lu, -1) + np.eye(lu.shape[-1])) @ np.triu(lu)
    for index in np.ndindex(lu.shape[:-2]):
        for i, other in reversed(list(enumerate(piv[index]))):
            a[index][[i, other]] = a[index][[other, i]]
    return a


@every_dtype
@every_path
@pytest.mark.parametrize("upper", [False, True])
def test_cholesky_is_numpys_and_reads_one_triangle(rng, stack, n, dtype, upper):
    a = conditioned(rng, n, 100, "pos", dtype, stack)
    unread = np.triu(np.full((n, n), np.nan, dtype), 1)
    given = a + (unread.T if upper else unread)
    factor = fastns.cholesky(given, upper=upper)
    assert factor.dtype == dtype
    expected = np.linalg.cholesky(a, upper=upper)
    assert_allclose(factor, expected, 0, 50 * np.finfo(dtype).eps)
    assert not (np.tril(factor, -1) if upper else np.triu(factor, 1)).any()
    c, lower = fastns.cho_factor(given, not upper)
    assert lower is (not upper)
    assert_array_equal(c, factor)
    result = fastns.cho_factor_ex(given, not upper)
    assert not np.any(result.status)
    assert result.x[1] is lower


@every_dtype
@every_path
def test_lu_is_scipys(rng, stack, n, dtype):
    a = normal(rng, (*stack, n, n), dtype)
    wide = np.promote_types(dtype, float)
    for given in (a, np.tril(a) + np.eye(n, dtype=dtype) * n**0.5, a[..., ::-1, :]):
        lu, piv = fastns.lu_factor(given, rcond=0)
        assert (lu.dtype, piv.dtype) == (dtype, np.int32)
        for index in np.ndindex(stack):
            expected, pivots = scipy.linalg.lu_factor(given[index].astype(wide))
            assert_array_equal(piv[index], pivots)
            unit = n * n * np.finfo(dtype).eps * abs(expected).max()
            assert_allclose(lu[index], expected, 0, 5 * unit)


@pytest.mark.parametrize("n", [2, 3, 5, 8, 12])
@pytest.mark.parametrize("items", [1, 50])
def test_ties_between_pivots_go_as_in_lapack(rng, n, items):
    first_column = rng.choice([-1.0, 1.0], (items, n))
    a = normal(rng, (items, n, n))
    a[..., 0] = first_column
    a[:, 0, 0] = 0.5
    piv = fastns.lu_factor(a)[1]
    assert_array_equal(piv, [scipy.linalg.lu_factor(one)[1] for one in a])


@every_dtype
@pytest.mark.parametrize(("stack", "n"), [((), 3), ((20,), 3), ((20,), 10), ((), 20)])
@pytest.mark.slow
def test_graded_and_extreme_scales(rng, stack, n, dtype):
    limits = np.finfo(dtype)
    wide = np.promote_types(dtype, float)
    h = conditioned(rng, n, 10, "pos", wide, stack)
    g = conditioned(rng, n, 10, "gen", wide, stack)
    roots = float(limits.max) ** 0.49, float(limits.tiny) ** 0.49
    for units in (*(np.full(n, x) for x in roots), np.geomspace(*roots, n)):
        a = (h * units * units[:, None]).astype(dtype)
        factor = fastns.cholesky(a) / units[:, None]
        assert_allclose(factor @ adjoint(factor), h, 0, 10 * n * limits.eps)
        rows = units[:, None] ** (2 if units[0] == units[-1] else 1)
        a = (g * rows).astype(dtype)
        found = rebuilt(*fastns.lu_factor(a))
        assert abs(found - a).max() < 10 * n * limits.eps * abs(a).max()


@every_dtype
@pytest.mark.parametrize(("stack", "n"), [((), 3), ((60,), 4), ((60,), 9), ((3,), 40)])
def test_lu_refuses_just_what_solve_calls_singular(rng, stack, n, dtype):
    eps = np.finfo(dtype).eps
    for condition in (1e-2 / eps / n, 100 / eps):
        a = conditioned(rng, n, condition, "gen", dtype, stack)
        for rcond in (None, 1e-3):
            result = fastns.lu_factor_ex(a, rcond=rcond)
            expected = fastns.solve_ex(a, np.ones(n, dtype), rcond=rcond).status
            assert_array_equal(result.status, expected)
            assert_array_equal(np.isnan(result.x[0]).all((-2, -1)), expected != 0)
    a = (rng.integers(-9, 9, (*stack, n, n - 1)) / 8).astype(dtype)
    singular = a @ a[..., ::-1, :].mT
    assert np.all(fastns.lu_factor_ex(singular).status == Status.SINGULAR)
    semidefinite = fastns.cholesky_ex(a @ a.mT)
    assert np.all(semidefinite.status == Status.NOT_POSITIVE_DEFINITE)
    assert np.isnan(semidefinite.x).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n", [3, 12])
def test_cholesky_is_refused_only_beyond_working_precision(rng, n, dtype):
    eps = np.finfo(dtype).eps
    a = conditioned(rng, n, 0.01 / eps, "pos", dtype, (40,))
    factor = fastns.cholesky(a).astype(float)
    assert_allclose(factor @ factor.mT, a, 0, 2 * n * eps)
    low_rank = normal(rng, (200, n, n - 1))
    rounded = (low_rank @ low_rank.mT).astype(dtype)
    # Rounding to float32 leaves some of them definite, as exact numbers.
    is_definite = np.linalg.eigvalsh(rounded.astype(float))[:, 0] > 1e-12
    expected = np.where(is_definite, Status.CONVERGED, Status.NOT_POSITIVE_DEFINITE)
    assert np.array_equal(fastns.cholesky_ex(rounded).status, expected)


def test_a_factor_that_growth_has_ruined_is_refused():
    def wilkinson(n):
        a = np.eye(n) - np.tri(n, k=-1)
        a[:, -1] = 1
        return a

    assert fastns.lu_factor_ex(wilkinson(60)).status == Status.DIVERGED
    assert (fastns.lu_factor_ex([wilkinson(40)] * 40).status == Status.DIVERGED).all()
    assert fastns.lu_factor(wilkinson(10))[0][-1, -1] == 2**9
    with pytest.raises(fastns.LinAlgError, match="DIVERGED"):
        fastns.lu_factor(wilkinson(20).astype("f"))


@pytest.mark.parametrize("n", [3, 12])
@pytest.mark.parametrize("name", ["cholesky", "lu_factor"])
def test_a_bad_item_is_named_and_spares_the_rest(rng, name, n):
    a = conditioned(rng, n, 10, stack=(700,))
    good = getattr(fastns, f"{name}_ex")(a).x
    a[5, 2, 1], a[600, 0, 0], a[77] = np.nan, np.inf, 0
    result = getattr(fastns, f"{name}_ex")(a)
    zero = Status.SINGULAR if name == "lu_factor" else Status.NOT_POSITIVE_DEFINITE
    assert np.flatnonzero(result.status).tolist() == [5, 77, 600]
    assert result.status[[5, 77, 600]].tolist() == [
        Status.NON_FINITE,
        zero,
        Status.NON_FINITE,
    ]
    found, good = (x[0] if name == "lu_factor" else x for x in (result.x, good))
    assert_array_equal(found[result.status == 0], good[result.status == 0])
    with pytest.raises(fastns.LinAlgError, match="NON_FINITE at index 5"):
        getattr(fastns, name)(a)


def test_out_and_empty_input(rng):
    a = conditioned(rng, 5, 10, stack=(9,))
    expected, (lu, piv) = fastns.cholesky(a), fastns.lu_factor(a)
    own = a.copy()
    assert fastns.cholesky(own, out=own) is own
    assert_array_equal(own, expected)
    out = a.copy(), np.empty((9, 5), np.int32)
    fastns.lu_factor(out[0], out=out)
    assert_array_equal(out[0], lu)
    assert_array_equal(out[1], piv)
    for shape in ((0, 0), (3, 0, 0), (0, 2, 2)):
        assert fastns.cholesky(np.empty(shape)).shape == shape
        assert fastns.lu_factor(np.empty(shape))[1].shape == shape[:-1]


@pytest.mark.parametrize(
    ("a", "expected"),
    [
        ([[2.0**-1030, 1], [2.0**-1031, 1]], [[2.0**-1030, 1], [0.5, 0.5]]),
        (
            [[2.0**1023 * (1 + 1j), 2], [2.0**1023, 5]],
            [[2.0**1023 * (1 + 1j), 2], [0.5 - 0.5j, 4 + 1j]],
        ),
    ],
)
@pytest.mark.slow
def test_pivots_at_the_ends_of_the_range(a, expected):
    assert_array_equal(fastns.lu_factor(a)[0], expected)


@pytest.mark.parametrize(
    "a",
    [
        np.array([[1e200, 1e200], [1e-200, 2e-200]]),
        np.array([[1e25, 1e25], [1e-25, 2e-25]], "f"),
        np.array([[3, 2], [2, 1]]) * 5e-324,
        np.array([[3, 1], [1, 1]], "f") * np.float32(1.4e-45),
    ],
)
def test_a_factor_that_has_lost_a_row_is_refused(a):
    assert fastns.lu_factor_ex(a).status == Status.DIVERGED
    assert (fastns.lu_factor_ex([a] * 9).status == Status.DIVERGED).all()


@pytest.mark.parametrize("n", [3, 12, 80])
def test_rows_and_columns_in_any_units_are_factored(rng, n):
    rows, columns = 2.0 ** rng.integers(-99, 99, (2, 20, n, 1))
    g, x = normal(rng, (20, n, n)), normal(rng, (20, n, 1))
    factor = fastns.lu_factor(rows * g * columns.mT)
    assert_allclose(fastns.lu_solve(factor, rows * (g @ x)) * columns, x, 0, 1e-8)


@pytest.mark.parametrize("n", [2, 5, 12, 60])
@pytest.mark.parametrize("count", [1, 40])
@pytest.mark.parametrize("decades", [4, 14, 60, 140])
def test_rows_or_columns_in_different_units_cost_no_digits(rng, n, count, decades):
    # LAPACK's pivots would start with the first row, whose first entry is tiny.
    a = rng.standard_normal((count, n, n)) + 2 * np.sqrt(n) * np.eye(n)[::-1]
    units = 10 ** rng.uniform(0, decades, (count, n, 1))
    a[:, 0, 0], units[:, 0] = 10.0 ** (1 - min(decades, 14)), 10.0 ** (decades + 1)
    x = 1 + rng.random((count, n, 1))
    lu, piv = fastns.lu_factor(a * units)
    np.testing.assert_allclose(fastns.lu_solve((lu, piv), a @ x * units), x, 1e-12)
    found = scipy.linalg.lu_solve((lu[0], piv[0]), (a @ x * units)[0])
    np.testing.assert_allclose(found, x[0], 1e-12)
    found = fastns.lu_solve(fastns.lu_factor(a * units.mT), a @ x)
    np.testing.assert_allclose(found * units, x, 1e-11)


@pytest.mark.parametrize("n", [6, 100])
def test_float32_entries_are_exact_for_cholesky(n):
    t = np.linspace(0, n / 8, n)
    kernel = (3 * np.exp(-0.25 * (t[:, None] - t) ** 2) + 1e-5 * np.eye(n)).astype("f")
    expected = np.linalg.cholesky(kernel.astype(float))
    np.testing.assert_allclose(fastns.cholesky(kernel), expected, atol=2e-7)
    assert (
        fastns.cholesky_ex(np.ones((n, n), "f")).status == Status.NOT_POSITIVE_DEFINITE
    )


def test_calls_written_for_scipy():
    def program(library):
        cho_factor, cho_solve = library.cho_factor, library.cho_solve
        lu_factor, lu_solve = library.lu_factor, library.lu_solve
        solve_triangular = library.solve_triangular

        def solutions(a, b):
            c, lower = cho_factor(a, lower=1, check_finite=False)
            lu, piv = lu_factor(a.copy(), True, False)
            return (
                cho_solve([c, lower], b.copy(), overwrite_b=True),
                lu_solve([lu, piv], b, 0, False, check_finite=False),
                solve_triangular(a, b, lower=1, unit_diagonal=0, check_finite=False),
            )

        return solutions

    a, b = np.array([[4.0, 1], [1, 3]]), np.array([6.0, 7])
    for solutions in program(fastns), numba.njit(program(fastns)):
        np.testing.assert_allclose(solutions(a, b), program(scipy.linalg)(a, b))
