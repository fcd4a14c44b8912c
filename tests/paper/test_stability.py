"""Factorized series and large rates, against sums in 100 digits."""

import decimal

import numpy as np
import pytest
import scipy.linalg

import fastns
from benchmarks.fixtures import conditioned, normal
from fastns import Status

from ..support import EPS, as_real, exact_solve, inverse_ratio, relative_error

ORDERS = [9, 45, 81, 127, 729, 1000, 1024, 2047, 6561, 7896, 8192, 9973, 10_000]
PAIRS = [(1, 2), (1, 5000), (4999, 2), (99, 100), (30, 322), (8, 1111)]
RATES = [2**14, 3**11, 10**9 + 7, 2**40 - 1, 3**33, 2**53 - 1, 2**53]


def exact_series(a, x, order):
    """{Σ (I − XA)ʲ} X, by doubling."""
    if np.iscomplexobj(a):
        whole = exact_series(as_real(a), as_real(x), order)
        return whole[: len(a), : len(a)] + 1j * whole[len(a) :, : len(a)]
    with decimal.localcontext(decimal.Context(prec=100)):
        a, x, identity = (
            np.frompyfunc(decimal.Decimal, 1, 1)(m) for m in (a, x, np.eye(len(a)))
        )
        power = y = identity - x @ a
        total = x
        for bit in f"{order:b}"[1:]:
            total, power = total + power @ total, power @ power
            if bit == "1":
                total, power = x + y @ total, y @ power
        return total.astype(float)


def hilbert(rng):
    a = scipy.linalg.hilbert(6)
    return a, fastns.splitting(a)


def hermitian(rng):
    a = conditioned(rng, 5, 1e8, dtype=complex)
    return a, fastns.splitting(a)


def jacobi(rng):
    """Its Y is not symmetric."""
    scales = np.geomspace(1, 30, 5)
    a = scipy.linalg.toeplitz(0.999 ** np.arange(5)) * scales * scales[:, None]
    return a, fastns.splitting(a, "jacobi") / 3


def general(rng):
    a = conditioned(rng, 5, 1e4, "gen")
    return a, a.conj().T


def preconditioned(rng):
    """Neither A, X nor XA is normal, and X does not commute with A."""
    basis, a = normal(rng, (2, 4, 4), complex)
    product = basis * np.geomspace(1, 1e-6, 4) @ np.linalg.inv(basis)
    return a, product @ np.linalg.inv(a)


@pytest.fixture(
    params=[hilbert, hermitian, jacobi, general, preconditioned],
    ids=lambda make: make.__name__,
)
def start(request, rng):
    return request.param(rng)


def allowance(a, x, order):
    """Ten times what rounding Y = I − XA can do to the sum, in any scheme."""
    condition = np.linalg.norm(np.linalg.inv(x @ a), 2)
    basis = np.linalg.cond(np.linalg.eig(x @ a)[1])
    rounding = EPS * np.linalg.norm(abs(x) @ abs(a), 2)
    return 10 * rounding * min(order * basis, condition)


@pytest.mark.parametrize("items", [(), (9,)], ids=["tile", "lanes"])
def test_every_scheme_is_as_accurate_as_its_terms(start, items):
    a, x = start
    cases = [(h, scheme) for h in ORDERS for scheme in ("auto", "paper", "horner")]
    cases += [(w * (p + 1) + more, (p, w)) for p, w in PAIRS for more in (0, 1)]
    for order, scheme in cases:
        if order <= 10_000:
            z = fastns.expand(np.tile(a, (*items, 1, 1)), x, order, scheme=scheme)
            error = relative_error(z, exact_series(a, x, order))
            assert error < allowance(a, x, order), (order, scheme)


def test_orders_drawn_from_the_whole_range(start, rng):
    a, x = start
    for order in rng.integers(2, 10_001, 60).tolist():
        exact = exact_series(a, x, order)
        for scheme in ("auto", "paper"):
            z = fastns.expand(a, x, order, scheme=scheme)
            assert relative_error(z, exact) < allowance(a, x, order), (order, scheme)


@pytest.mark.parametrize("scheme", ["auto", "paper"])
def test_rates_up_to_their_limit(start, scheme):
    """At order 1, one step from S⁻¹ adds its rates to the series' order."""
    a, x = start
    for rates in (*([rate] for rate in RATES), RATES[:3]):
        run = fastns.composite_newton_schulz(
            a, s_inv=x, rates=rates, order=1, steps=1, scheme=scheme
        )
        order = 1 + sum(rates)
        error = relative_error(run.x, exact_series(a, x, order))
        assert error < allowance(a, x, order), rates


@pytest.mark.parametrize("base", [2, 3, 5])
def test_the_papers_growing_rates_converge(start, base):
    a, x = start
    run = fastns.composite_newton_schulz(
        a, s_inv=x, rates=lambda k: [min(base**k, 2**53)]
    )
    assert run.status == Status.CONVERGED
    assert inverse_ratio(a, run.x) < 30


@pytest.mark.parametrize("order", [45, 1024, 7896])
def test_every_method_converges_at_a_high_order(start, order):
    a, x = start
    for method in (fastns.newton_schulz, fastns.double_newton_schulz):
        run = method(a, x, order=order)
        assert run.status == Status.CONVERGED
        assert inverse_ratio(a, run.x) < 30
    for recursive in (False, True):
        run = fastns.richardson(a, a[:, 0], x, order=order, recursive=recursive)
        assert run.status == Status.CONVERGED
        error = abs(run.x - np.eye(len(a))[0]).max()
        assert error < 10 * EPS * np.linalg.cond(a)


@pytest.mark.parametrize("small", [1e-7, 1e-10, 1e-14, 1e-16])
@pytest.mark.parametrize("order", [2, 3, 8])
def test_richardson_converges_in_every_direction(small, order):
    for stack in ((), (300,)):
        a = np.broadcast_to(np.diag([1, small]), (*stack, 2, 2))
        run = fastns.richardson(a, [1, small], order=order)
        assert np.all(run.status == 0) or small < 1e-15
        assert np.all(run.status != 0) or abs(run.x - 1).max() < 1e-8


@pytest.mark.parametrize("method", [fastns.newton_schulz, fastns.double_newton_schulz])
@pytest.mark.parametrize("n", [8, 10, 11])
def test_further_steps_do_not_help_a_converged_inverse(method, n):
    a = scipy.linalg.hilbert(n)
    exact, run = exact_solve(a, np.eye(n)), method(a)
    later = [method(a, steps=run.iterations + k).x for k in (1, 2, 3)]
    assert run.status == 0
    assert relative_error(run.x, exact) < 5 * max(
        relative_error(x, exact) for x in later
    )


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("count", [20, 300])
def test_an_item_has_the_same_status_alone_and_in_a_stack(rng, precision, count):
    eps = np.finfo(precision).eps
    turns = np.linalg.qr(rng.standard_normal((count, 2, 2)))[0]
    values = np.column_stack([np.ones(count), eps * 10 ** rng.uniform(-1, 3, count)])
    a = turns * values[:, None] @ turns.mT
    run = fastns.newton_schulz(a, precision=precision)
    alone = [fastns.newton_schulz(x, precision=precision).status for x in a]
    assert run.status.tolist() == alone
    assert 0 < (run.status == 0).sum() < count
    assert run.residual[run.status == 0].max() < 0.5
    run = fastns.richardson(a, [1, 2], precision=precision)
    alone = [fastns.richardson(x, [1, 2], precision=precision).status for x in a]
    assert run.status.tolist() == alone
