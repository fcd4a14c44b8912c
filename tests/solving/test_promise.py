"""What CONVERGED promises, and what must never be CONVERGED."""

import functools

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import fastns
from benchmarks.fixtures import adjoint, conditioned, normal
from fastns import Method, Status

from ..support import (
    DTYPES,
    EPS,
    METHODS,
    assert_inverted,
    assert_solved,
    exact_solve,
    inverse_ratio,
    real_matrix,
    relative_error,
    solve_ratio,
)

SQUARE = [
    "LFAT5",
    "bcsstk01",
    "bcsstk02",
    "nos4",
    "mesh3e1",
    "494_bus",
    "nos7",
    "pores_1",
    "west0067",
    "fs_183_1",
    "mhd1280b",
]
every_method = pytest.mark.parametrize("method", METHODS)
every_dtype = pytest.mark.parametrize("dtype", DTYPES)


def check_both(rng, a, scale=1.0, **options):
    b = normal(rng, (*a.shape[:-1], 2), a.dtype) * a.real.dtype.type(scale)
    before = a.copy(), b.copy()
    solved, inverted = fastns.solve_ex(a, b, **options), fastns.inv_ex(a, **options)
    assert_solved(a, b, solved)
    assert_inverted(a, inverted)
    assert solved.x.dtype == inverted.x.dtype == a.dtype
    assert np.array_equal(a, before[0])
    assert np.array_equal(b, before[1])
    return solved, inverted


@pytest.mark.sweep
@every_method
@pytest.mark.parametrize("name", SQUARE)
def test_real_matrices(rng, name, method):
    for result in check_both(rng, real_matrix(name), method=method):
        assert method == "auto" or result.method == Method[method.upper()]


@pytest.mark.sweep
@pytest.mark.parametrize("n", range(1, 65))
def test_ragged_stacks_of_mixed_condition(rng, n):
    a = conditioned(rng, n, rng.permutation(np.geomspace(1, 1e7, 37)), stack=(37,))
    for result in check_both(rng, a, method="newton_schulz"):
        assert np.all(result.method == Method.NEWTON_SCHULZ)


@pytest.mark.sweep
@pytest.mark.parametrize("n", [*range(1, 18), 32])
def test_large_stacks_on_the_kernels_for_their_size(rng, n):
    for dtype in DTYPES:
        conditions = rng.permutation(np.geomspace(1, np.finfo(dtype).eps ** -0.45, 67))
        for kind in ("pos", "indefinite", "gen"):
            check_both(rng, conditioned(rng, n, conditions, kind, dtype, (67,)))
        scales = np.geomspace(1e-25, 1e25, 67).astype(dtype)[:, None, None]
        check_both(rng, conditioned(rng, n, 100, "pos", dtype, (67,)) * scales)
        left, right = (
            rng.integers(-9, 10, (67, n, n - 1)).astype(dtype) for _ in range(2)
        )
        for singular in (left @ adjoint(right), left @ adjoint(left)):
            assert_fails(singular, Status.SINGULAR)


@pytest.mark.sweep
@every_method
@pytest.mark.parametrize("n", [33, 47, 127, 128, 131, 192, 193, 300])
def test_the_sizes_at_which_the_route_changes(rng, n, method):
    for kind in ("pos", "indefinite", "gen"):
        for condition in (10, 1e10):
            check_both(rng, conditioned(rng, n, condition, kind), method=method)
    a, b = conditioned(rng, n, 100, "gen"), normal(rng, (n, 2 * n + 5))
    assert_solved(a, b, fastns.solve_ex(a, b, method=method))


def test_a_factor_that_lapack_gets_wrong_is_caught(rng):
    """Partial pivoting doubles Wilkinson's last column at each step."""
    for n in (60, 150, 200):
        a = np.eye(n) - np.tri(n, k=-1)
        a[:, -1] = rng.uniform(0.5, 1, n)
        for matrix in (a, a.T):
            check_both(rng, matrix)
        by_factor = fastns.solve_ex(a, a[0], method="factorization")
        assert by_factor.status == Status.DIVERGED


@pytest.mark.parametrize("n", [2, 7, 12, 16, 32])
def test_a_factors_first_answer_is_good_at_any_condition(rng, n):
    for kind in ("pos", "gen"):
        a = conditioned(rng, n, np.geomspace(1, 1e10, 40), kind, stack=(40,))
        for result in check_both(rng, a):
            assert np.all(result.method == Method.FACTORIZATION)
            assert not result.iterations.any()


@every_method
@every_dtype
@pytest.mark.parametrize("n", [0, 1, 2, 3, 5, 10, 50])
@pytest.mark.parametrize("stack", [(), (9,)])
def test_the_kinds_of_lapacks_suite(rng, n, dtype, method, stack):
    limits = np.finfo(dtype)
    small = 0.25 * limits.tiny / (limits.eps / 2)
    diagonal = (np.eye(n) * normal(rng, (*stack, 1, n), dtype)).astype(dtype)
    check_both(rng, diagonal, method=method)
    for kind in ("pos", "indefinite", "gen"):
        for condition in (2, np.sqrt(0.1 / limits.eps), 0.01 / limits.eps):
            check_both(
                rng, conditioned(rng, n, condition, kind, dtype, stack), method=method
            )
        a = conditioned(rng, n, 2, kind, dtype, stack)
        for scale in (small, 1 / small):
            check_both(rng, a * scale, scale, method=method)
        for zeroed in {0, n // 2, n - 1} if n else ():
            broken = a.copy()
            broken[..., zeroed, :] = broken[..., zeroed] = 0
            assert_fails(broken, Status.SINGULAR, method=method)


def assert_fails(a, status, **options):
    consistent = np.nan_to_num(a, posinf=1, neginf=1).sum(axis=-1, keepdims=True)
    for result in (
        fastns.inv_ex(a, **options),
        fastns.solve_ex(a, consistent, **options),
        fastns.solve_ex(a, 0 * consistent, **options),
    ):
        assert np.all(result.status == status)
        assert np.isnan(result.x).all()


SINGULAR = [
    *(n * np.eye(n) - 1 for n in (*range(2, 10), 40, 170, 260)),
    np.array([[3, 2, 1], [2, 2, 0], [1, 0, 1]]),
    np.arange(1, 10).reshape(3, 3),
    np.eye(4, k=1),
]


@every_method
@every_dtype
@pytest.mark.parametrize("accurate", [False, True])
def test_singular_matrices(dtype, method, accurate):
    for a in SINGULAR:
        a = a.astype(dtype)
        assert_fails(a, Status.SINGULAR, method=method, accurate=accurate)
        if len(a) < 10:
            assert_fails(
                np.stack([a] * 5), Status.SINGULAR, method=method, accurate=accurate
            )
        assert fastns.inv_ex(a, method=method, assume_a="pos", rtol=0.5).status != 0


@every_method
def test_random_exactly_singular_matrices(rng, method):
    for n in (*range(2, 12), 20, 45):
        left, right = (
            rng.integers(-9, 10, (60, n, n - 1)).astype(float) for _ in range(2)
        )
        assert_fails(left @ adjoint(right), Status.SINGULAR, method=method)
        assert_fails(left @ adjoint(left), Status.SINGULAR, method=method)


@every_method
@every_dtype
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_non_finite_input_anywhere(rng, value, dtype, method):
    for n in (1, 3, 17, 35):
        a = conditioned(rng, n, 10, dtype=dtype)
        for place in {(0, 0), (0, n - 1), (n - 1, 0), (n - 1, n - 1)}:
            broken = a.copy()
            broken[place] = value
            assert_fails(broken, Status.NON_FINITE, method=method)
            assert fastns.solve_ex(a, broken, method=method).status == Status.NON_FINITE


@pytest.mark.parametrize("n", [3, 8, 16, 20])
@pytest.mark.parametrize("items", [41, 83])
@pytest.mark.parametrize("accurate", [False, True])
def test_an_item_does_not_depend_on_its_neighbours(rng, n, items, accurate):
    a, b = conditioned(rng, n, 100, stack=(items,)), normal(rng, (items, n, 1))
    mixed = a.copy()
    mixed[3], mixed[5, 0, 1], mixed[20] = 1, np.nan, 0
    mixed[7], mixed[8] = conditioned(rng, n, 1e8), conditioned(rng, n, 1e5, "gen")
    mixed[9] = conditioned(rng, n, 10, "indefinite")
    same = (mixed == a).all(axis=(1, 2))
    for call in (fastns.inv_ex, lambda a, **options: fastns.solve_ex(a, b, **options)):
        clean, dirty = call(a, accurate=accurate), call(mixed, accurate=accurate)
        assert np.array_equal(clean.x[same], dirty.x[same])
        assert np.array_equal(clean.iterations[same], dirty.iterations[same])
        assert np.flatnonzero(dirty.status).tolist() == [3, 5, 20]


@every_method
def test_structure_is_never_guessed_wrong(rng, method):
    inverse = fastns.inv([[1, -0.5j], [-0.5j, 1]], method=method)
    np.testing.assert_allclose(inverse, [[0.8, 0.4j], [0.4j, 0.8]], atol=4 * EPS)
    a = conditioned(rng, 6, 100)
    permutation = np.eye(7)[rng.permutation(7)]
    for matrix in (
        permutation,
        -a,
        np.array([[1.0, 2], [2, 1]]),
        np.array([[1e-20, 1], [1, 1e-20]]),
    ):
        check_both(rng, matrix, method=method)
    for n in (6, 40, 200):
        for skew in (1e-16, 1e-12, 1e-7, 1e-3):
            check_both(
                rng,
                conditioned(rng, n, 1e4) + skew * normal(rng, (n, n)),
                method=method,
            )


def test_symmetry_to_rounding_takes_the_positive_definite_start(rng):
    a = conditioned(rng, 12, 100)
    invert = functools.partial(fastns.inv_ex, method="newton_schulz")
    exact, rounded = invert(a), invert(a * (1 + EPS * normal(rng, a.shape)))
    assert rounded.iterations == exact.iterations < invert(a, assume_a="gen").iterations


@every_method
def test_a_false_claim_never_gives_a_wrong_answer(rng, method):
    barely = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])
    for a in (barely, -np.eye(3), conditioned(rng, 5, 10, "gen")):
        assert_fails(a, Status.NOT_POSITIVE_DEFINITE, assume_a="pos", method=method)
        check_both(rng, a, assume_a="gen", method=method)


@every_method
def test_scaling(rng, method):
    a = conditioned(rng, 5, 100)
    for power in (-900, -3, 1, 900):
        scaled = fastns.inv(a * 2.0**power, method=method)
        assert np.array_equal(scaled * 2.0**power, fastns.inv(a, method=method))
    grades = 10.0 ** np.array([-60, 0, 30, 5, 70])
    for rows, columns in (
        (grades, grades),
        (grades, np.ones(5)),
        (grades[::-1], grades),
    ):
        graded, b = a * np.outer(rows, columns), rows * normal(rng, 5)
        check_both(rng, graded, method=method)
        np.testing.assert_allclose(
            fastns.solve(graded, b, method=method), exact_solve(graded, b), rtol=1e-11
        )
    wide = np.array([1e-200, -1e200])
    np.testing.assert_allclose(
        fastns.solve(np.diag(wide), wide, method=method), 1, rtol=4 * EPS
    )
    np.testing.assert_allclose(
        fastns.inv(np.diag(wide), method=method), np.diag(1 / wide), rtol=4 * EPS
    )


@pytest.mark.parametrize(("dtype", "size"), [(np.float32, 1e30), (np.float64, 1e300)])
def test_an_answer_outside_the_range_is_flagged(dtype, size):
    a, b = np.eye(3, dtype=dtype), np.ones(3, dtype)
    assert fastns.solve_ex(a / size, b * size).status == Status.NON_FINITE
    assert fastns.solve_ex(a * size, b / size).status == Status.NON_FINITE
    assert fastns.inv_ex(a / size / 1e10).status == Status.NON_FINITE


@every_method
def test_accurate_on_hilbert_matrices(method):
    for n in range(1, 10):
        a = scipy.linalg.hilbert(n)
        x = fastns.solve(a, np.ones(n), accurate=True, method=method)
        assert relative_error(x, exact_solve(a, np.ones(n))) <= 4 * EPS
        inverse = fastns.inv(a, accurate=True, method=method)
        assert relative_error(inverse, exact_solve(a, np.eye(n))) <= 4 * EPS


@every_method
@every_dtype
@pytest.mark.parametrize("kind", ["pos", "indefinite", "gen"])
def test_accurate_on_random_matrices(rng, kind, dtype, method):
    eps = np.finfo(dtype).eps
    conditions = np.geomspace(10, 1e13 if eps == EPS else 1e4, 6)
    for n in (2, 5, 9 if np.dtype(dtype).kind == "c" else 18):
        a = conditioned(rng, n, conditions, kind, dtype, (6,))
        b = (
            a @ normal(rng, (6, n, 1), dtype)
            if n == 5
            else normal(rng, (6, n, 1), dtype)
        )
        x = fastns.solve(a, b, accurate=True, method=method)
        assert max(map(relative_error, x, map(exact_solve, a, b))) <= 4 * eps


@every_dtype
@pytest.mark.parametrize("kind", ["pos", "gen"])
def test_accurate_on_large_stacks(rng, kind, dtype):
    for n in (3, 8 if np.dtype(dtype).kind == "c" else 16):
        a = conditioned(rng, n, np.geomspace(1, 3e4, 64), kind, dtype, (64,))
        b = normal(rng, (64, n, 1), dtype)
        x = fastns.solve(a, b, accurate=True)[::5]
        assert (
            max(map(relative_error, x, map(exact_solve, a[::5], b[::5])))
            <= 4 * np.finfo(dtype).eps
        )


@pytest.mark.parametrize("kind", ["pos", "gen"])
@pytest.mark.parametrize("n", [3, 8, 16, 24])
def test_the_steps_of_newton_schulz_follow_the_matrix(rng, n, kind):
    conditions = np.repeat([2, 1e3, 1e6], 24)
    a = conditioned(rng, n, conditions, kind, stack=(72,))
    easy, middling, hard = fastns.inv_ex(a, method="newton_schulz").iterations.reshape(
        3, -1
    )
    assert easy.mean() + 2 < middling.mean() < hard.mean() - 2


@pytest.mark.sweep
@every_method
@pytest.mark.parametrize("n", [70, 300])
def test_accurate_on_large_matrices_with_integer_solutions(rng, n, method):
    x = rng.integers(-7, 8, n).astype(float)
    for condition in (10, 1e11):
        a = np.rint(conditioned(rng, n, condition, "gen") * 2**44)
        assert (
            relative_error(fastns.solve(a, a @ x, accurate=True, method=method), x)
            <= 4 * EPS
        )


@pytest.mark.sweep
@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**32),
    n=st.integers(1, 40),
    dtype=st.sampled_from(DTYPES),
    kind=st.sampled_from(["pos", "indefinite", "gen"]),
    method=st.sampled_from(METHODS),
    claim=st.sampled_from([None, "pos", "gen"]),
    hardness=st.floats(0, 1.2),
    size=st.floats(-0.7, 0.7),
    grade=st.sampled_from([0, 0.02, 0.1]),
    items=st.sampled_from([1, 5, 67]),
    accurate=st.booleans(),
)
def test_no_converged_answer_breaks_the_promise(
    seed, n, dtype, kind, method, claim, hardness, size, grade, items, accurate
):
    rng, limits = np.random.default_rng(seed), np.finfo(dtype)
    a = conditioned(rng, n, float(limits.eps) ** -hardness, kind, dtype, (items,))
    grades = float(limits.max) ** (grade * rng.uniform(-1, 1, n))
    a = (a * (np.outer(grades, grades) * float(limits.max) ** size)).astype(dtype)
    b = normal(rng, (items, n, 2), dtype)
    options = {"method": method, "assume_a": claim, "accurate": accurate}
    solved, inverted = fastns.solve_ex(a, b, **options), fastns.inv_ex(a, **options)
    good = solved.status == Status.CONVERGED
    assert solve_ratio(a[good], b[good], solved.x[good]) < 30
    good = inverted.status == Status.CONVERGED
    assert inverse_ratio(a[good], inverted.x[good]) < 30
    if hardness < 0.6 and not grade and (claim != "pos" or kind == "pos"):
        assert good.all()
        assert not solved.status.any()


@every_method
def test_wild_scales_do_not_make_a_sparse_matrix_singular(rng, method):
    benign = np.array([[-1.0, 0, 3], [0, -2, 1], [3, -1, 2]])
    cases = [benign * [1e16, 1, 1], (benign * [1e8, 1, 1]).astype("f")]
    for n in (5, 9, 20) * 10:
        sparse = normal(rng, (n, n)) * (rng.random((n, n)) < 2 / n) + 6 * np.eye(n)
        rows, columns = 10.0 ** rng.integers(-25, 25, (2, n))
        cases += [sparse * columns, sparse * np.outer(rows, columns)]
    cases.append(np.array([[6.6e10, -2.4e174], [7.3e-190, -2.6e-26]]))
    for a in cases:
        check_both(rng, a, method=method)
    np.testing.assert_allclose(
        fastns.solve(cases[0], [1, 2, 5], method=method),
        exact_solve(cases[0], np.array([1, 2, 5])),
    )


@every_method
def test_accurate_is_right_or_flagged_where_scales_hide_the_error(method):
    hidden = np.array([[-2e21, -1e22, 0], [-3e21, 2e22, 0], [-2e21, -1e22, 3e-17]])
    other = np.array(
        [
            [2e79, 0, 10],
            [2.0000000000000002e49, 0, 0],
            [0.2, -2.0000000000000004e-32, -3e-79],
        ]
    )
    for result, exact in (
        (
            fastns.solve_ex(hidden, np.ones(3), accurate=True, method=method),
            exact_solve(hidden, np.ones(3)),
        ),
        (
            fastns.inv_ex(other, accurate=True, method=method),
            exact_solve(other, np.eye(3)),
        ),
    ):
        assert result.status or relative_error(result.x, exact) <= 4 * EPS
    graded = np.array([[3, 1e-30], [1e-30, 7e-60]])
    for b in (np.ones(2), np.array([1.0, 0])):
        x = fastns.solve(graded, b, accurate=True, method=method)
        assert relative_error(x, exact_solve(graded, b)) <= 4 * EPS
    wide = np.array([1, 1e-40])
    assert np.array_equal(fastns.solve(np.diag(wide), wide, accurate=True), [1, 1])


@pytest.mark.sweep
@pytest.mark.parametrize("n", [2, 3, 5])
@pytest.mark.parametrize("condition", [1e10, 4e13])
def test_products_alone_survive_eigenvalues_that_round_to_complex(rng, n, condition):
    a = conditioned(rng, n, condition, "pos", complex, (3000,))
    check_both(rng, a, method="newton_schulz")


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("n", [67, 1030])
def test_the_last_digits_of_one_long_solution(rng, n, dtype):
    """Whole numbers below 2⁵³, so that b is exact."""
    a = np.round(1e10 * conditioned(rng, n, 1e10, "gen", dtype))
    truth = np.round(9 * normal(rng, n, dtype))
    x = fastns.solve(a, a @ truth, accurate=True)
    assert abs(x - truth).max() <= 4 * EPS * abs(truth).max()
