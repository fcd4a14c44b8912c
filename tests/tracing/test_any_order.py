"""Traced stages that are written once for every order, against NumPy and SciPy."""

import dataclasses

import numpy as np
import pytest
import scipy.linalg

from benchmarks.fixtures import normal
from fastns import Status
from fastns import _kit as kit

from ..support import DTYPES

LAYOUTS = kit.layouts_in_double([3, kit.ANY_ORDER])


@kit.traced_stage(LAYOUTS)
def back_substitution(call, batch):
    n, k = kit.order_of(call.a.rows), call.b.columns
    u, x = kit.Table(n, n), kit.Table(n, k)
    for _ in batch:
        batch.read(call.a, u)
        batch.read(call.b, x)
        for j in kit.each(k):
            for i in kit.each_backwards(n):
                rest = kit.Variable(x[i, j])
                for later in kit.each(i + 1, n):
                    rest.set(rest.get() - u[i, later] * x[later, j])
                x.put(i, j, rest.get() * (1.0 / u[i, i]))
        batch.hand_in(batch.answer(call.x, kit.Formula.of(x)).norm())


@kit.traced_stage(LAYOUTS)
def regularized_solve(call, batch):
    n, k = kit.order_of(call.a.rows), call.b.columns
    for _ in batch:
        a, b = batch.formula_of(call.a, n, n), batch.formula_of(call.b, n, k)
        shifted = (a @ a).kept() + kit.identity(n) * kit.uniform(call.options[0])
        batch.hand_in(batch.answer(call.x, kit.solved(shifted, b)).norm())


def operation(name, stage):
    run = kit.driver(kit.TracedStage(stage), otherwise=Status.SINGULAR)

    def task(call: kit.Call) -> int:
        return run(call)

    task.__name__ = name
    options = kit.inline(lambda ridge: (ridge,))
    inputs = kit.SQUARE, kit.SIDES
    return kit.Operation(inputs, (kit.Answer("nk"),), options, kit.kernel()(task))


BACK = operation("back_task", back_substitution)
REGULARIZED = operation("regularized_task", regularized_solve)
SHAPES = [(1, 1, 1), (5, 3, 2), (700, 5, 3), (19, 14, 1), (3, 41, 50)]


def assert_close(x, expected, dtype):
    assert x.dtype == dtype
    assert abs(x - expected).max() < 200 * np.finfo(dtype).eps * abs(expected).max()


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("items", "n", "k"), SHAPES)
def test_loops_with_bounds_known_at_run_time(rng, items, n, k, dtype):
    a = normal(rng, (items, n, n), dtype) + 2 * n * np.eye(n, dtype=dtype)
    b = normal(rng, (items, n, k), dtype)
    expected = np.array(list(map(scipy.linalg.solve_triangular, a, b)))
    for layout in (np.ascontiguousarray, np.asfortranarray):
        result = kit.apply(BACK, (layout(a), layout(b)), (0.0,), False)
        assert not result.status.any()
        assert_close(result.x, expected, dtype)
        norms = np.linalg.norm(expected, 1, (1, 2))
        np.testing.assert_allclose(result.residual, norms, 1e-4)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
@pytest.mark.parametrize(("items", "n", "k"), SHAPES)
def test_a_solve_on_formulas(rng, items, n, k, dtype):
    # Its square is a large cyclic shift, so every step must pivot.
    a = normal(rng, (items, n, n), dtype) + 4 * n * np.roll(
        np.eye(n, dtype=dtype), 1, 0
    )
    b = normal(rng, (items, n, k), dtype)
    x = kit.apply(REGULARIZED, (a, b), (0.5,), True)
    assert_close(x, np.linalg.solve(a @ a + 0.5 * np.eye(n), b), dtype)


@pytest.mark.parametrize("n", [3, 6])
def test_what_the_last_stage_leaves_fails(rng, n):
    a, b = normal(rng, (600, n, n)), normal(rng, (600, n, 2))
    a[[7, 599]] = 0
    result = kit.apply(REGULARIZED, (a, b), (0.0,), False)
    assert np.flatnonzero(result.status).tolist() == [7, 599]
    assert result.status[7] == Status.SINGULAR
    assert np.array_equal(np.isnan(result.x).all((1, 2)), result.status != 0)


def norm_operation(name, dtype):
    def write_norms(call, batch):
        n = kit.order_of(call.a.rows)
        for _ in batch:
            norm = batch.formula_of(call.a, n, n).norm()
            batch.answer(call.x, norm)
            batch.hand_in(norm)

    write_norms.__name__ = f"{name}_batch"
    op = operation(name, kit.traced_stage(LAYOUTS)(write_norms))
    return dataclasses.replace(op, answers=(kit.Answer("", dtype),))


def test_a_real_answer_of_complex_data(rng):
    a = normal(rng, (21, 5, 5), complex)
    room = np.full(23, 7.0)
    kit.apply(norm_operation("real_norms", kit.REAL), (a, a), (0.0,), True, room[1:-1])
    np.testing.assert_allclose(room, [7, *np.linalg.norm(a, 1, (1, 2)), 7])
    with pytest.raises(TypeError, match="real or complex as declared"):
        kit.apply(norm_operation("complex_norms", None), (a, a), (0.0,), True)
