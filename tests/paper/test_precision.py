"""The paper's methods in single precision, and Richardson's from a guess."""

import dask.array as da
import numba
import numpy as np
import pytest

import fastns
from benchmarks.fixtures import conditioned, normal
from fastns import Status, models

from ..support import DTYPES, inverse_ratio, relative_error, solve_ratio
from .test_stacks import METHODS

SINGLE_EPS = np.finfo(np.float32).eps
SHAPES = [((), 5), ((37,), 5), ((300,), 3), ((3,), 19), ((), 200)]


def single(a):
    return a.astype(np.complex64 if np.iscomplexobj(a) else np.float32)


def problem(rng, stack, n, dtype):
    a = conditioned(rng, n, 100, "pos", dtype, stack)
    return a, normal(rng, (*stack, n, 2), dtype)


def residual_in_double(a, b, x):
    a, b, x = (y.astype(complex) for y in (a, b, x))
    if x.shape != b.shape:
        return np.linalg.norm(np.eye(a.shape[-1]) - x @ a, axis=(-2, -1))
    return np.linalg.norm(b - a @ x, axis=(-2, -1)) / np.linalg.norm(b, axis=(-2, -1))


@pytest.mark.sweep
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("stack", "n"), SHAPES)
def test_a_run_stops_at_single_precision(rng, stack, n, dtype):
    a, b = problem(rng, stack, n, dtype)
    for name in ("plain", "recursive") if stack == (300,) else METHODS:
        run = METHODS[name](a, b, precision="single")
        assert not np.any(run.status)
        assert run.x.dtype == dtype
        assert np.array_equal(run.x, single(run.x))
        is_solve = run.x.shape == b.shape
        x = single(run.x)
        assert (solve_ratio(a, b, x) if is_solve else inverse_ratio(a, x)) < 30
        # Against the matrix as given, and not as rounded.
        closeness = 0.3 if n == 200 and not is_solve else 1e-3
        true = residual_in_double(a, b, run.x)
        np.testing.assert_allclose(run.residual, true, closeness)


@pytest.mark.parametrize("stack", [(), (9,), (300,)])
def test_the_arithmetic_is_single(stack):
    """Here 1 − xa rounds to 1 in float32, so the series is 4x exactly."""
    a, x = np.full((*stack, 1, 1), 2.0**-30), [[1.0]]
    assert np.all(fastns.expand(a, x, 4, precision="single") == 4)
    assert np.all(fastns.expand(a, x, 4) == 4 - 6 * 2.0**-30)


@pytest.mark.sweep
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("n", range(1, 18))
def test_the_single_kernel_of_each_order(rng, n, dtype):
    a, x = normal(rng, (2, 19, n, n), dtype) / (2 * n)
    y = np.eye(n) - x.astype(complex) @ a
    expected = sum(np.linalg.matrix_power(y, j) for j in range(7)) @ x
    z = fastns.expand(a, x, 7, precision="single")
    assert relative_error(z, expected) < 30 * SINGLE_EPS


@pytest.mark.parametrize("stack", [(), (9,), (300,)])
def test_digits_that_single_precision_drops_still_count_against_an_rtol(stack):
    a = np.full((*stack, 1, 1), 1 + 2.0**-30)
    for run in (
        fastns.newton_schulz(a, [[1.0]], rtol=1e-12, precision="single"),
        fastns.richardson(a, [1.0], [[1.0]], rtol=1e-12, precision="single"),
        fastns.richardson([[1.0]], a, [[1.0]], rtol=1e-12, precision="single"),
    ):
        assert np.all(run.status == Status.MAX_ITERATIONS)
        np.testing.assert_allclose(run.residual, 2.0**-30, 1e-6)


@pytest.mark.parametrize("stack", [(), (9,), (300,)])
def test_numbers_beyond_the_range_of_single_precision_fail(stack):
    a, b = np.tile([[2.0, 1], [1, 2]], (*stack, 1, 1)), np.array([[1.0, 1], [2, 3]])
    for scale in (1e-300, 1e-43, 1e39, 1e300):
        for run in (
            fastns.newton_schulz(a * scale, precision="single"),
            fastns.richardson(a, b * [1, scale], precision="single"),
            fastns.richardson(a * 1e20, b * 1e-22, precision="single"),
        ):
            assert np.all(run.status == Status.NON_FINITE)
        with pytest.raises(fastns.LinAlgError, match="NON_FINITE"):
            fastns.expand(a, np.eye(2) * scale, 1, precision="single")
    for scale in (1e-30, 1e30):
        run = fastns.richardson(a * scale, b * [scale, 0], precision="single")
        assert not np.any(run.status)
        assert abs(run.x - [[0, 0], [1, 0]]).max() < 4 * SINGLE_EPS


@pytest.mark.parametrize("stack", [(9,), (300,)])
def test_a_matrix_singular_to_single_precision_never_converges(rng, stack):
    a = conditioned(rng, 3, 1e10, stack=stack)
    assert fastns.newton_schulz(a, precision="single").status.all()
    assert fastns.richardson(a, a[..., :2], precision="single").status.all()


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("stack", "n"), SHAPES[:4])
def test_a_guess_takes_the_place_of_the_papers_start(rng, stack, n, dtype):
    a, truth = problem(rng, stack, n, dtype)
    x0 = 100 * normal(rng, truth.shape, dtype)
    y = np.eye(n) - fastns.splitting(a) @ a
    for steps, recursive in ((0, True), (1, True), (2, False)):
        run = fastns.richardson(a, a @ truth, x0=x0, steps=steps, recursive=recursive)
        power = np.linalg.matrix_power(y, models.richardson_exponent(steps, 2))
        assert abs(run.x - truth - power @ (x0 - truth)).max() < 1e-10
    run = fastns.richardson(a, a @ truth, x0=x0)
    assert not np.any(run.status)
    assert solve_ratio(a, a @ truth, run.x) < 30


@pytest.mark.parametrize("stack", [(), (9,), (300,)])
def test_guesses_that_are_good_bad_or_broadcast(rng, stack):
    a, b = problem(rng, stack, 3, float)
    x, g0 = np.linalg.solve(a, b), np.linalg.inv(a) * 1.2
    assert not np.any(fastns.richardson(a, b, g0, x0=x, rtol=1e-12).iterations)
    assert np.all(fastns.richardson(a, b, x0=np.nan).status == Status.NON_FINITE)
    run = fastns.richardson(a, b * [1, 0], x0=[[1], [2], [3]])
    assert not np.any(run.status)
    assert relative_error(run.x, x * [1, 0]) < 1e-13
    start = fastns.richardson(a, np.ones(3), x0=[1, 2, 3], steps=0).x
    assert np.array_equal(start, np.broadcast_to([1, 2, 3], (*stack, 3)))


def test_in_compiled_code_and_with_dask(rng):
    @numba.njit
    def compiled(a, b, x0):
        return fastns.richardson(a, b, x0=x0, steps=2, precision="single").x

    a, b = problem(rng, (9,), 4, float)
    x0 = normal(rng, b.shape)
    expected = compiled.py_func(a, b, x0)
    assert np.array_equal(compiled(a, b, x0), expected)
    lazy = compiled.py_func(da.from_array(a, (5, 4, 4)), b, x0)
    assert np.array_equal(lazy.compute(), expected)


def test_bad_precisions_and_guesses():
    a = np.eye(2)
    for precision in ("half", None, np.float32):
        with pytest.raises(ValueError, match='"double" or "single"'):
            fastns.newton_schulz(a, precision=precision)
    with pytest.raises(ValueError, match="x0 must"):
        fastns.richardson(a, [1, 2], x0=[1, 2, 3])
    with pytest.raises(TypeError, match="x0 is complex"):
        fastns.richardson(a, [1, 2], x0=[1j, 2])
