"""Plans, in exact arithmetic and as the kernel runs them."""

from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

import fastns
from benchmarks.fixtures import conditioned, normal
from fastns._paper import composite, program
from fastns._paper.factorized import series_times
from fastns._paper.plans import MAX_ORDER, MAX_RATE, cheapest

from ..support import DTYPES, relative_error

# The (p, w) of the paper's Tables 1 to 3, and those that its text gives for order 18.
TABLES = [
    (2, 1, 1),
    (3, 1, 1),
    (4, 1, 2),
    (5, 1, 2),
    (6, 2, 2),
    (7, 2, 2),
    (8, 3, 2),
    (9, 2, 3),
    (10, 2, 3),
    (10, 4, 2),
    (11, 4, 2),
    (11, 1, 5),
    (12, 3, 3),
    (13, 3, 3),
    (14, 6, 2),
    (15, 2, 5),
    (16, 3, 4),
    (17, 3, 4),
    (18, 5, 3),
    (18, 2, 6),
    (18, 8, 2),
    (18, 1, 9),
    (19, 5, 3),
    (45, 8, 5),
]


def program_of(form):
    """G = {Σ Fʲ} G."""
    writer = program.Writer()
    writer.g = series_times(form, writer.f, writer.g)
    return writer.program()


def run_exactly(plan):
    """The polynomial in Y that a plan's program computes, and its products."""
    registers = {program.NOTHING: {}, program.F: {1: 1}}
    registers[program.IDENTITY] = registers[program.G] = {0: 1}
    products = 0
    for target, left, right, addend, alpha, beta, *_ in program_of(plan._form):
        factor = {0: 1}
        if right != program.NOTHING:
            assert target not in (left, right)
            factor, products = registers[right], products + 1
        value = Counter({power: beta * c for power, c in registers[addend].items()})
        for i, x in registers[left].items():
            for j, y in factor.items():
                value[i + j] += alpha * x * y
        registers[target] = {power: Fraction(c) for power, c in value.items() if c}
    return registers[program.G], products


def check(order, scheme):
    plan = fastns.plan(order, scheme)
    polynomial, products = run_exactly(plan)
    assert polynomial == dict.fromkeys(range(order), 1)
    assert plan.products == products + 1
    a = np.array([[0.01, 0.002], [0.001, 0.5]])
    start, step = (
        fastns.newton_schulz(a, np.eye(2), order=order, scheme=scheme, steps=k)
        for k in (0, 1)
    )
    assert step.products - start.products == plan.products
    expected = sum(np.linalg.matrix_power(np.eye(2) - a, j) for j in range(order))
    assert relative_error(step.x, expected) < 1e-13
    return plan


@pytest.mark.sweep
@pytest.mark.parametrize("scheme", ["auto", "paper", "horner"])
def test_every_plan_to_order_200(scheme):
    for order in range(1, 201):
        plan = check(order, scheme)
        assert fastns.plan(order).products <= plan.products <= order


@pytest.mark.parametrize(("order", "p", "w"), TABLES)
def test_the_papers_tables(order, p, w):
    plan = check(order, (p, w))
    assert plan.products == (order if w == 1 else p + w + 1)
    assert fastns.plan(order, "paper").products <= plan.products


def test_the_stated_product_counts():
    assert [fastns.plan(order, "paper").products for order in (11, 15, 45)] == [
        6,
        7,
        10,
    ]
    assert [fastns.plan(order).products for order in (9, 18, 45)] == [5, 7, 9]
    assert fastns.plan(45, "paper").efficiency_index == pytest.approx(1.4633, abs=1e-4)
    assert fastns.plan(2).efficiency_index == pytest.approx(1.4142, abs=1e-4)


def test_formulas():
    assert str(fastns.plan(5)) == "Z = (I + Y (I + Y^2)(I + Y)) X, Y = I - X A"
    assert "(I + Y + ... + Y^44)" in str(fastns.plan(45, "horner"))
    assert "767/800" in str(fastns.plan(45))


@pytest.mark.sweep
def test_every_order_and_large_rates_fit_the_scratch_registers():
    for order in (*range(1, MAX_ORDER + 1), 3**33, MAX_RATE - 1, MAX_RATE):
        forms = [cheapest(order, beyond_paper) for beyond_paper in (False, True)]
        assert [form.order for form in forms] == [order] * 2
        writer = program.Writer()
        composite.terms(writer, forms[:: (-1) ** order])
        used = max(step.target for step in writer.program())
        assert used < program.FIRST_SCRATCH + program.MOST_SCRATCH


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("n", [1, 7, 60, 210])
def test_expand_with_a_start_that_does_not_commute(rng, n, dtype):
    a, x = conditioned(rng, n, 5, "gen", dtype), normal(rng, (n, n), dtype) / (9 * n)
    y = np.eye(n) - x @ a
    expected = sum(np.linalg.matrix_power(y, j) for j in range(19)) @ x
    z = fastns.expand(a, x, 19)
    assert z.dtype == dtype
    np.testing.assert_allclose(z, expected, atol=500 * np.finfo(dtype).eps)


def test_splittings():
    a = np.array([[4, 3j], [-3j, 6]])
    np.testing.assert_allclose(fastns.splitting(a, eps=0.5), np.eye(2) / 5)
    np.testing.assert_allclose(fastns.splitting(a, "jacobi"), np.diag([1 / 4, 1 / 6]))
    np.testing.assert_allclose(
        fastns.splitting(a * 1e-200), fastns.splitting(a) * 1e200
    )
    assert np.array_equal(fastns.newton_schulz(a, steps=0).x, fastns.splitting(a))
    for bad, kind in (
        ([[0, 1], [1, 0]], "jacobi"),
        ([[0]], "norm"),
        ([[np.nan]], "norm"),
    ):
        with pytest.raises(fastns.LinAlgError):
            fastns.splitting(bad, kind)
    with pytest.raises(ValueError, match="jacobi"):
        fastns.splitting(a, "gauss")
    with pytest.raises(ValueError, match="positive"):
        fastns.splitting(a, eps=0)


@pytest.mark.parametrize("order", [0, -1, 2.5, "2", None, True, 10**30])
def test_a_bad_order_is_refused_with_the_limit(order):
    with pytest.raises(ValueError, match="from 1 to 10000"):
        fastns.plan(order)


@pytest.mark.parametrize(
    "scheme", ["best", None, (1,), (1, 0), (-1, 2), (1.5, 2), (3, 3)]
)
def test_a_bad_scheme_says_what_is_allowed(scheme):
    with pytest.raises(ValueError, match=r"horner|w\(p \+ 1\)"):
        fastns.plan(6, scheme)


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("dtype", [float, complex])
def test_large_products_with_a_diagonal_factor(rng, dtype, precision):
    n = 203
    dense = normal(rng, (n, n), dtype) / (3 * n**0.5)
    diagonal = np.diag(normal(rng, n, dtype)) / 3
    nearly = diagonal + np.eye(n, k=1 - n)
    for a, x in (
        (dense, diagonal),
        (diagonal, dense),
        (dense, nearly),
        (nearly, dense),
    ):
        y = np.eye(n) - x @ a
        z = fastns.expand(a, x, 3, precision=precision)
        tolerance = 1e-14 if precision == "double" else 1e-5
        assert relative_error(z, x + y @ x + y @ y @ x) < tolerance
