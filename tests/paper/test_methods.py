"""The paper's methods against its error models."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

import fastns
from benchmarks.fixtures import conditioned, normal
from fastns import Status, models

from ..support import (
    DTYPES,
    as_real,
    fractions,
    inverse_ratio,
    real_matrix,
    solve_ratio,
)

GRID = list(itertools.product((1, 2, 5), (1, 2, 3, 5), (0, 1, 2, 3)))  # h, n, k
RATES = [(1,), (3, 2), (9, 1, 45, 4, 2), lambda k: [2**k, k]]
RUNS = {
    "newton_schulz": fastns.newton_schulz,
    "double_newton_schulz": fastns.double_newton_schulz,
    "composite_newton_schulz": lambda *args, **kw: fastns.composite_newton_schulz(
        *args, rates=(2, 5), **kw
    ),
    "richardson": lambda a, *args, **kw: fastns.richardson(
        a, np.nan_to_num(a)[:, 0], *args, **kw
    ),
}


class Splitting:
    """A matrix with an eigenvalue of S⁻¹D at every scale, so each exponent shows."""

    def __init__(self, rng, size=12):
        self.a = conditioned(rng, size, 1e6)
        self.s_inv = fastns.splitting(self.a)
        self.values, self.vectors = np.linalg.eigh(self.s_inv @ self.a)

    def start(self, h):
        return fastns.expand(self.a, self.s_inv, h)

    def power(self, exponent):
        return (self.vectors * (1 - self.values) ** exponent) @ self.vectors.T

    def check(self, error, exponent, initial=None):
        initial = np.eye(len(self.a)) if initial is None else initial
        misses = [
            abs(error - self.power(e) @ initial).max() for e in (exponent, exponent + 1)
        ]
        assert misses[0] < 1e-9 < 1e-8 < misses[1]

    def check_inverse(self, run, exponent):
        residual = np.eye(len(self.a)) - run.x @ self.a
        self.check(residual, exponent)
        assert (
            run.residual == run.history[-1] == pytest.approx(np.linalg.norm(residual))
        )


@pytest.fixture(params=[12, 56], ids=["serial", "threaded"])
def split(rng, request):
    return Splitting(rng, request.param)


def test_newton_schulz(split):
    for h, n, k in GRID:
        run = fastns.newton_schulz(split.a, split.start(h), order=n, steps=k)
        split.check_inverse(run, h * n**k)
        assert models.newton_schulz_exponent(k, n, h) == h * n**k
        assert (run.iterations, len(run.history)) == (k, k + 1)
        assert run.products == models.products("newton_schulz", k, n)


def test_double_newton_schulz(split):
    for h, n, k in GRID:
        run = fastns.double_newton_schulz(split.a, split.start(h), order=n, steps=k)
        exponent = h * (k * n ** (k + 1) + n**k)
        split.check_inverse(run, exponent)
        assert models.double_newton_schulz_exponent(k, n, h) == exponent
        assert run.products == models.products("double_newton_schulz", k, n)


@pytest.mark.parametrize("rates", RATES)
def test_composite_newton_schulz(split, rates):
    for h, n, k in GRID:
        run = fastns.composite_newton_schulz(
            split.a, split.start(h), rates=rates, order=n, steps=k
        )
        totals = [sum(rates(j) if callable(rates) else rates) for j in range(1, k + 1)]
        exponent = h * n**k + sum(x * n ** (k - j) for j, x in enumerate(totals, 1))
        split.check_inverse(run, exponent)
        assert models.composite_newton_schulz_exponent(k, n, h, rates=rates) == exponent
        assert run.products == models.products(
            "composite_newton_schulz", k, n, rates=rates
        )


@pytest.mark.parametrize("q", [None, 1, 2, 4])
def test_richardson_direct_and_recursive(rng, split, q):
    truth = normal(rng, (len(split.a), 3))
    b = split.a @ truth
    for h, n, k in GRID:
        order_q = q or n
        exponent = h * sum(
            (j * n ** (j + 1) + n**j) * order_q + n ** (j + 1) for j in range(1, k + 1)
        )
        assert models.richardson_exponent(k, n, h, q) == exponent
        runs = {
            form: fastns.richardson(
                split.a, b, split.start(h), order=n, q=q, steps=k, recursive=form
            )
            for form in (False, True)
        }
        for form, run in runs.items():
            split.check(run.x - truth, exponent + h * n, -truth)
            assert run.products == models.products(
                "richardson", k, n, q=q, recursive=form
            )
        np.testing.assert_allclose(runs[True].x, runs[False].x, atol=1e-9)
        assert k == 0 or runs[True].products < runs[False].products


def test_the_closed_form_of_gamma():
    for h, n, k in itertools.product((1, 3), range(2, 7), range(9)):
        closed = Fraction(
            h * n**2 * (k * n ** (k + 2) - (k - 1) * n ** (k + 1) - 2 * n**k - n + 2),
            (n - 1) ** 2,
        )
        assert models.richardson_exponent(k, n, h) == closed


def test_the_earlier_methods(rng):
    split = Splitting(rng)
    run = fastns.composite_newton_schulz(
        split.a, split.start(2), rates=lambda k: [2 * 3**k], order=3, steps=3
    )
    split.check_inverse(run, models.earlier_newton_schulz_exponent(3, 3, 2))
    z = g = split.start(2)
    for k in range(1, 4):
        z = fastns.expand(split.a, z, 3)
        g = g + (np.eye(12) - g @ split.a) @ z
        split.check(np.eye(12) - g @ split.a, models.two_loop_exponent(k, 3, 2))
    # The formula under Figure 3, worked by hand.
    assert [models.earlier_richardson_exponent(k, 2) for k in range(3)] == [0, 8, 30]


def test_order_one_with_jacobi_is_jacobis_iteration(rng):
    a = normal(rng, (5, 5)) + 9 * np.eye(5)
    g = s_inv = fastns.splitting(a, "jacobi")
    for _ in range(4):
        g = (np.eye(5) - s_inv @ a) @ g + s_inv
    np.testing.assert_allclose(
        fastns.double_newton_schulz(a, s_inv, order=1, steps=4).x, g
    )
    np.testing.assert_allclose(
        fastns.composite_newton_schulz(a, rates=[1], s_inv=s_inv, order=1, steps=4).x, g
    )
    for name in ("double_newton_schulz", "composite_newton_schulz", "richardson"):
        assert RUNS[name](a, s_inv, order=1).status == Status.CONVERGED


def test_richardson_with_a_start_that_does_not_commute(rng):
    a, b = conditioned(rng, 6, 10, "gen", complex), normal(rng, 6, complex)
    g0 = np.linalg.inv(a) + 0.1 * normal(rng, (6, 6), complex)
    truth = np.linalg.solve(a, b)
    error = (
        np.linalg.matrix_power(
            np.eye(6) - g0 @ a, 2 + models.richardson_exponent(1, 2, q=1)
        )
        @ truth
    )
    np.testing.assert_allclose(
        truth - fastns.richardson(a, b, g0, q=1, steps=1).x, error, atol=1e-13
    )


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("name", RUNS)
def test_runs_stop_by_themselves(rng, name, dtype):
    a, seen = conditioned(rng, 9, 1e3, dtype=dtype), []
    run = RUNS[name](a, order=3, callback=lambda *args: seen.append(args))
    assert (run.status, run.x.dtype) == (Status.CONVERGED, dtype)
    assert (
        solve_ratio(a, a[:, 0], run.x) if run.x.ndim == 1 else inverse_ratio(a, run.x)
    ) < 30
    assert [(k, r) for k, _, r in seen] == list(enumerate(run.history))[1:]
    assert np.array_equal(seen[-1][1], run.x)
    assert not np.array_equal(seen[0][1], run.x)
    assert RUNS[name](a, order=3, rtol=0.3).residual <= 0.3
    assert RUNS[name](a, maxiter=1).status == Status.MAX_ITERATIONS
    unreachable = RUNS[name](a, rtol=1e-300)
    assert unreachable.status == Status.MAX_ITERATIONS or unreachable.residual == 0
    assert unreachable.iterations < 40


@pytest.mark.parametrize(
    "name", ["LFAT5", "bcsstk01", "bcsstk02", "nos4", "mesh3e1", "494_bus", "nos7"]
)
def test_richardson_on_real_matrices(rng, name):
    a = real_matrix(name)
    b = normal(rng, len(a))
    run = fastns.richardson(a, b, order=3)
    assert run.status == Status.CONVERGED
    assert solve_ratio(a, b, run.x) < 30


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("name", RUNS)
def test_bad_starts_end_early(name, order):
    order += name == "newton_schulz"
    unsuitable, borderline = np.eye(4) + 9, np.eye(3) + 1  # Jacobi's radii: 2.7 and 1
    for a in (unsuitable, borderline):
        s_inv = fastns.splitting(a, "jacobi")
        options = {"s_inv": s_inv} if name.startswith("composite") else {}
        run = RUNS[name](a, s_inv, order=order, **options)
        assert run.status == Status.DIVERGED
        assert run.iterations <= 30
    assert RUNS[name](np.full((2, 2), np.nan), order=order).status == Status.NON_FINITE


@pytest.mark.parametrize("name", RUNS)
def test_a_singular_matrix_never_converges(name):
    for n, order in itertools.product(range(2, 10), (2, 3, 8, 45)):
        assert RUNS[name](n * np.eye(n) - 1, order=order).status in (
            Status.SINGULAR,
            Status.DIVERGED,
        )


@pytest.mark.parametrize("rates", [[], [0], [1.5], 3, None, [2**60], lambda k: [2 - k]])
def test_bad_rates(rates):
    with pytest.raises(ValueError, match="rates must be"):
        fastns.composite_newton_schulz(np.eye(2), rates=rates, steps=3)


def test_other_bad_arguments_and_a_raising_callback():
    a = np.eye(2)
    for options in (
        {"q": 0},
        {"steps": -1},
        {"steps": 2, "maxiter": 2},
        {"g0": np.eye(3)},
    ):
        with pytest.raises(ValueError, match="must be"):
            fastns.richardson(a, a, **options)
    with pytest.raises(ZeroDivisionError):
        fastns.newton_schulz(a, callback=lambda *_: 1 / 0)


@pytest.mark.parametrize("name", ["newton_schulz", "double_newton_schulz"])
def test_the_steps_and_products_that_a_tolerance_needs(name):
    run = RUNS[name]([[1e-4]], [[1.0]], order=3, rtol=1e-9)
    assert run.iterations == models.steps_needed(1 - 1e-4, 1e-9, name, 3)
    assert run.products == models.products_needed(1 - 1e-4, 1e-9, name, 3)


def test_the_plot_draws_the_history_and_its_model():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    run = fastns.richardson([[0.001]], [1.0], [[1.0]], steps=4)
    ax = fastns.plot.convergence(
        run, "richardson", radius=0.999, per="product", ax=figure.add_subplot()
    )
    measured, model = ax.lines
    assert measured.get_xdata()[-1] == run.products
    np.testing.assert_allclose(measured.get_ydata(), model.get_ydata(), rtol=1e-9)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("rtol", [None, 1e-4, 1e-6, 1e-13, 1e-15])
def test_the_residual_is_that_of_the_returned_array(rng, dtype, rtol):
    for a in (
        np.array([[1000, 999], [999, 1000]], dtype),
        conditioned(rng, 5, 1e4, dtype=dtype),
        np.array([[3]], dtype),
    ):
        b, exact = normal(rng, len(a), dtype), fractions(a)
        for run in (
            fastns.newton_schulz(a, rtol=rtol),
            fastns.double_newton_schulz(a, rtol=rtol),
            fastns.composite_newton_schulz(a, rates=(2, 3), rtol=rtol),
            fastns.newton_schulz(a, rtol=rtol, steps=30),
            fastns.richardson(a, b, rtol=rtol),
        ):
            if run.x.ndim == 2:
                true = np.linalg.norm(
                    (fractions(np.eye(len(a))) - fractions(run.x) @ exact).astype(float)
                )
            else:
                true = np.linalg.norm(
                    (fractions(b) - exact @ fractions(run.x)).astype(float)
                ) / np.linalg.norm(b)
            assert (
                run.residual == run.history[-1] == pytest.approx(true, rel=0.01, abs=0)
            )
            assert run.status != Status.CONVERGED or true <= (rtol or 1)
            assert run.status in (Status.CONVERGED, Status.MAX_ITERATIONS)


@pytest.mark.parametrize("items", [(), (9,)])
def test_each_right_hand_side_has_its_own_scale(items):
    a = np.broadcast_to([[2.0, 1], [1, 2]], (*items, 2, 2))
    b, scales = np.array([[1.0, 1, 0], [2, 3, 0]]), [1e200, 1e-150, 1]
    run = fastns.richardson(a, b * scales)
    assert not np.any(run.status)
    expected = np.broadcast_to([[0, -1 / 3, 0], [1, 5 / 3, 0]], run.x.shape)
    np.testing.assert_allclose(run.x / scales, expected, atol=1e-15)
    early = fastns.richardson(a, b * [1, 1e-3, 1], steps=1)
    residual = np.linalg.norm(a @ early.x - b * [1, 1e-3, 1], axis=(-2, -1))
    np.testing.assert_allclose(early.residual, residual / np.hypot(5**0.5, 1e-5**0.5))


def true_residual(c, x, a):
    """‖C − XA‖, from products of pieces so short that float64 sums them exactly."""
    if np.iscomplexobj(a):
        return true_residual(*map(as_real, (c, x, a))) / 2**0.5

    def pieces(rest):
        rest, unit = rest.astype(float), 2.0 ** np.ceil(np.log2(abs(rest).max()))
        for _ in range(5):
            unit /= 2**20
            piece = np.round(rest / unit) * unit
            rest = rest - piece
            yield piece

    terms = [c.astype(float), *(-y @ z for y in pieces(x) for z in pieces(a))]
    return np.linalg.norm(list(map(math.fsum, np.reshape(terms, (26, -1)).T)))


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_large_residual_is_estimated_unless_an_rtol_hangs_on_it(rng, dtype):
    a, identity = conditioned(rng, 130, 1e3, dtype=dtype), np.eye(130)
    run = fastns.newton_schulz(a, order=3)
    true = true_residual(identity, run.x, a)
    assert run.status == Status.CONVERGED
    assert run.residual == run.history[-1] == pytest.approx(true, rel=0.3, abs=0)

    for rtol in (0.5 * true, 1.1 * true, 3 * true):
        run = fastns.newton_schulz(a, order=3, rtol=rtol)
        exact = true_residual(identity, run.x, a)
        assert run.residual == pytest.approx(exact, rel=1e-3, abs=0)
        assert run.status == Status.MAX_ITERATIONS or exact <= rtol
    assert run.status == Status.CONVERGED

    # Well above its rounding, an estimate has the residual's own digits.
    start = (np.linalg.inv(a) * (1 + 30 * true)).astype(dtype)
    run = fastns.newton_schulz(a, start, steps=0)
    exact = true_residual(identity, run.x, a)
    assert run.residual == pytest.approx(exact, rel=1e-3, abs=0)

    b = normal(rng, (130, 140), dtype) * rng.uniform(1, 5, 140).astype("f")
    run = fastns.richardson(a, b, order=3)
    exact = true_residual(b.T, run.x.T, a.T) / np.linalg.norm(b)
    assert run.residual == pytest.approx(exact, rel=0.3, abs=0)
