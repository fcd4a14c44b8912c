"""The stacks that people have, and one verdict on a matrix however it arrives."""

import numpy as np
import pytest
import scipy.linalg

import fastns
from benchmarks.fixtures import adjoint, conditioned, normal
from benchmarks.kinds import KINDS, rigid_transforms, stack_of
from fastns import Status

from ..support import (
    DTYPES,
    METHODS,
    assert_inverted,
    assert_solved,
    exact_solve,
    relative_error,
)

every_dtype = pytest.mark.parametrize("dtype", DTYPES)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("name", "dtype"), [(name, d) for name, kind in KINDS.items() for d in kind.dtypes]
)
def test_every_kind_of_stack(name, dtype):
    for n in KINDS[name].sizes:
        a, b = stack_of(name, n, dtype, 20 + 6000 // n**2)
        assert_solved(a, b, fastns.solve_ex(a, b))
        assert_inverted(a, fastns.inv_ex(a))


@every_dtype
@pytest.mark.parametrize("n", [2, 3, 6, 11, 24])
def test_one_status_alone_in_a_stack_and_in_place(rng, n, dtype):
    eps = np.finfo(dtype).eps
    left, right = (rng.integers(-9, 10, (2, n, n - 1)) for _ in range(2))
    regular = [
        conditioned(rng, n, [10, 1e-3 / eps], kind, dtype, (2,))
        for kind in ("pos", "indefinite", "gen")
    ]
    blank = np.zeros((2, n, n)) + np.array([0, np.nan])[:, None, None]
    a = np.concatenate(
        [*regular, left @ adjoint(right), left @ adjoint(left), blank]
    ).astype(dtype)
    expected = [0] * 6 + [Status.SINGULAR] * 5 + [Status.NON_FINITE]
    b, work, x = np.ones(n, dtype), fastns.workspace(a[0]), np.empty_like(a[0])
    for statuses in (
        fastns.solve_ex(a, b).status,
        fastns.inv_ex(a).status,
        [fastns.solve_ex(one, b).status for one in a],
        [fastns.inv_ex(one).status for one in a],
        [fastns.solve_into(one, b, x[0], work) for one in a],
        [fastns.inv_into(one, x, work) for one in a],
    ):
        assert list(statuses) == expected


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("n", [2, 3, 4, 6, 9, 20, 70, 210])
def test_single_precision_never_takes_a_singular_matrix_for_regular(rng, n, dtype):
    items = 1 + 200_000 // n**2
    left, right = (np.rint(4 * normal(rng, (items, n, n - 1), dtype)) for _ in range(2))
    for a in (left @ adjoint(right), left @ adjoint(left)):
        assert np.all(fastns.solve_ex(a, a[..., :1]).status == Status.SINGULAR)
        assert np.all(fastns.inv_ex(a).status == Status.SINGULAR)


def test_a_singular_matrix_whose_triangle_is_positive_definite():
    a = np.array([[1, 1 - 2.0**-20], [1 + 2.0**-20, 1 - 2.0**-40]])
    for given in (a, a.T, np.stack([a, a.T] * 9)):
        assert np.all(fastns.solve_ex(given, given[..., :1]).status == Status.SINGULAR)
        assert np.all(fastns.inv_ex(given).status == Status.SINGULAR)


@every_dtype
@pytest.mark.parametrize("n", [3, 4, 9, 40])
def test_an_inverse_keeps_the_zeros_of_a_block_triangular_matrix(rng, n, dtype):
    triangular = np.triu(normal(rng, (20, n, n))) + 4 * np.sqrt(n) * np.eye(n)
    graded = triangular * 10 ** rng.uniform(-3, 3, (20, n, 1))
    for upper in (rigid_transforms(rng, 20, n, dtype), graded):
        for a in (upper.astype(dtype), adjoint(upper).astype(dtype)):
            assert not fastns.inv(a)[a == 0].any()
            assert not fastns.inv(a[0])[a[0] == 0].any()


@every_dtype
def test_right_sides_in_blocks_and_on_threads(rng, dtype):
    for n, items, columns in (
        (3, 1, 40_001),
        (50, 1, 700),
        (4, 19, 31),
        (9, 19, 53),
        (200, 1, 530),
    ):
        a, b = (
            conditioned(rng, n, 1e3, "gen", dtype, (items,)),
            normal(rng, (items, n, columns), dtype),
        )
        assert_solved(a, b, fastns.solve_ex(a, b))
        b[-1, 0, -1] = np.nan
        result = fastns.solve_ex(a, b)
        assert np.flatnonzero(result.status).tolist() == [items - 1]
        assert np.isnan(result.x[-1]).all()


@pytest.mark.sweep
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("stack", [(), (9,)])
def test_rcond(rng, method, stack):
    def statuses(a, **options):
        a = np.broadcast_to(a, stack + a.shape).copy()
        results = fastns.solve_ex(a, a[..., :1], **options), fastns.inv_ex(a, **options)
        return set(np.ravel([result.status for result in results]))

    for kind in ("pos", "gen"):
        a = conditioned(rng, 5, 1e6, kind)
        assert statuses(a, rcond=1e-9, method=method) == {Status.CONVERGED}
        assert statuses(a, rcond=1e-3, method=method) == {Status.SINGULAR}
    assert statuses(np.ones((3, 3)), rcond=0, method=method) == {Status.SINGULAR}
    pascal = scipy.linalg.pascal(10).astype("f")
    assert statuses(pascal @ np.diag(np.ones(10, "f")), rcond=0, method=method) == {
        Status.CONVERGED
    }
    a, b = (
        np.broadcast_to(scipy.linalg.hilbert(7).astype("f"), (*stack, 7, 7)).copy(),
        np.ones(7, "f"),
    )
    assert np.all(fastns.solve_ex(a, b, method=method).status == Status.SINGULAR)
    x = fastns.solve(a, b, rcond=0)
    assert x.dtype == np.float32
    assert relative_error(x, exact_solve(a.reshape(-1, 7, 7)[0], b)) < 1e-6


def test_rcond_0_solves_a_triangular_matrix_of_huge_condition():
    a = np.eye(120) - 2 * np.tri(120, k=-1)
    for matrix in (a, a.T, np.stack([a[:50, :50]] * 9)):
        b = np.ones(matrix.shape[-1])
        assert_solved(matrix, b, fastns.solve_ex(matrix, b, rcond=0))
        assert_inverted(matrix, fastns.inv_ex(matrix, rcond=0))


@every_dtype
@pytest.mark.parametrize("stack", [(), (20,)])
def test_an_answer_may_underflow_gradually(dtype, stack):
    limits = np.finfo(dtype)
    a = np.broadcast_to(np.array([[5, -1], [-1, 5]], dtype), (*stack, 2, 2)).copy()
    x = expected = np.full((*stack, 2, 1), 16 * limits.tiny, dtype)
    for _ in range(40):
        x, expected = fastns.solve(a, x), expected / 4
        np.testing.assert_allclose(
            x, expected, 9 * limits.eps, limits.smallest_subnormal
        )
    assert not x.any()


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("method", METHODS)
def test_accurate_in_the_callers_scale(rng, dtype, method):
    """Small integers under wild scales, with entries of the answer that cancel."""
    reach, eps = (9 if np.finfo(dtype).bits == 32 else 60), np.finfo(dtype).eps
    answered = 0
    for case in range(150):
        n = rng.integers(2, 5)
        core = np.rint(3 * normal(rng, (n, n), dtype)) * (rng.random((n, n)) < 0.8)
        if abs(np.linalg.det(core)) < 0.5:
            continue
        rows, columns = 10.0 ** rng.integers(-reach, reach, (2, n))
        a = (core * np.outer(rows ** (case % 2), columns)).astype(dtype)
        b = (a @ rng.integers(-3, 4, n)).astype(dtype) + dtype(case % 3 == 0)
        for result, exact in (
            (fastns.solve_ex(a, b, accurate=True, method=method), exact_solve(a, b)),
            (
                fastns.inv_ex(a, accurate=True, method=method),
                exact_solve(a, np.eye(n, dtype=dtype)),
            ),
        ):
            answered += not result.status
            assert (
                result.status
                or abs(result.x - exact).max() <= 4 * eps * abs(exact).max()
            )
    assert answered > 200


@pytest.mark.parametrize(
    ("a", "x"),
    [
        ([[90, 8e35, 1e36], [20, 0, 4e36], [-50, 0, 2e36]], None),
        ([[-5e14, 1, 2e4], [0, 0, -4e4], [9e14, 9, -9e4]], [-1, 1, -1]),
        ([[-3e-152, -3e-97], [0, -3e51]], [0, 1]),
    ],
)
def test_accurate_resolves_an_entry_far_below_the_others(a, x):
    a = np.array(a)
    b = np.array([-2.4e36, -60, 150]) if x is None else a @ x
    for given in (a, np.stack([a] * 9)):
        assert (
            relative_error(fastns.solve(given, b, accurate=True), exact_solve(a, b))
            <= 2e-16
        )
