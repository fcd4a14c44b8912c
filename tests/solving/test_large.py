"""One large matrix, whose factor is in panels."""

import tracemalloc

import numba
import numpy as np
import pytest
import scipy.linalg

import fastns
from benchmarks.fixtures import conditioned
from fastns import Status

from ..support import adjoint, assert_solved, real_matrix, run_script

DTYPES = ["d", *(pytest.param(x, marks=pytest.mark.sweep) for x in "fFD")]
# Panels are 3, 6, 12, 24 or 48 columns wide, so these lie around an edge of each.
EDGES = 47, 48, 49, 239, 240, 241


def system(rng, n, kind, dtype="d", condition=100, columns=1):
    a = conditioned(rng, n, condition, kind, dtype=dtype)
    return a, (a @ rng.standard_normal((n, columns))).astype(dtype)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("kind", ["pos", "gen"])
def test_either_side_of_a_panels_edge(rng, kind, dtype):
    for n in EDGES:
        for columns, order in ((1, "C"), (2, "F"), (25, "C"), (49, "F")):
            a, b = system(rng, n, kind, dtype, columns=columns)
            a, b = np.asarray(a, order=order), np.asarray(b, order=order)
            assert_solved(a, b, fastns.solve_ex(a, b))


@pytest.mark.parametrize("name", ["494_bus", "nos7", "mesh3e1", "fs_183_1", "bcsstk02"])
def test_real_matrices(rng, name):
    a = real_matrix(name)
    b = rng.standard_normal(len(a))
    assert_solved(a, b, fastns.solve_ex(a, b))


@pytest.mark.sweep
def test_a_real_complex_matrix(rng):
    a = real_matrix("mhd1280b")
    assert_solved(a, a[0], fastns.solve_ex(a, a[0]))


@pytest.mark.parametrize("kind", ["pos", "gen"])
def test_any_condition_and_scale(rng, kind):
    for condition in (1e4, 1e6, 1e8, 1e10, 1e13):
        a, b = system(rng, 300, kind, condition=condition)
        scales = 2.0 ** rng.integers(-30, 30, (300, 1))
        for own, side in ((a, b), (a * scales * scales.T, b * scales), (a * 1e200, b)):
            result = fastns.solve_ex(own, side)
            assert_solved(own, side, result)
            error = abs(side - own @ result.x).sum() / abs(result.x).sum()
            assert result.residual >= 0.2 * error / np.linalg.norm(own, 1)
        refused = fastns.solve_ex(a, b, rcond=10 / condition)
        assert refused.status == Status.SINGULAR


@pytest.mark.parametrize("dtype", DTYPES)
def test_bad_input(rng, dtype):
    n = 260
    a, b = system(rng, n, "pos", dtype)
    low = a[:, 1:] @ adjoint(a[:, 1:])
    repeated = system(rng, n, "gen", dtype)[0]
    repeated[200] = repeated[3]
    for singular in (low, repeated, repeated.T, 0 * a):
        assert fastns.solve_ex(singular, singular[:, 0]).status == Status.SINGULAR
    for place in ((n - 1, 1), (1, n - 1), (7, 7)):
        spoilt = a.copy()
        spoilt[place] = np.nan
        assert fastns.solve_ex(spoilt, b).status == Status.NON_FINITE
    sides = np.tile(b, 30)
    sides[5, 29] = np.inf
    assert fastns.solve_ex(a, sides).status == Status.NON_FINITE
    indefinite, skewed = a.copy(), a.copy()
    indefinite[-1, -3] = indefinite[-3, -1] = skewed[200, 17] = 5 * abs(a).max()
    for own in (indefinite, skewed):
        assert_solved(own, b, fastns.solve_ex(own, b))
        claimed = fastns.solve_ex(own, b, assume_a="pos")
        assert claimed.status == Status.NOT_POSITIVE_DEFINITE


def test_growth_and_subnormals(rng):
    n = 300
    growing = np.eye(n) - np.tri(n, k=-1)
    growing[:, -1] = 1
    banded = 100 * np.eye(n) + np.eye(n, k=1) + np.eye(n, k=-1)
    banded[0, -1] = banded[-1, 0] = 1  # its factor fills with tiny numbers
    for a in (growing, banded):
        b = rng.standard_normal(n)
        assert_solved(a, b, fastns.solve_ex(a, b))
    assert np.float32(1e-40) * np.float32(2) > 0  # this thread flushes no longer


def test_the_bits_do_not_depend_on_the_threads(rng):
    found = []
    systems = [system(rng, 500, x, columns=k) for x in ("pos", "gen") for k in (1, 40)]
    for threads in (1, numba.config.NUMBA_NUM_THREADS):
        numba.set_num_threads(threads)
        found.append([fastns.solve(a, b).tobytes() for a, b in systems])
    assert found[0] == found[1]


def test_scratch_is_at_most_one_and_a_half_matrices(rng):
    for kind, condition in (("pos", 10), ("gen", 10), ("gen", 1e10)):
        a, b = system(rng, 500, kind, condition=condition)
        fastns.solve(a, b)
        tracemalloc.start()
        fastns.solve(a, b)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert 0.5 * a.nbytes < peak < 1.5 * a.nbytes


@pytest.mark.parametrize("dtype", DTYPES)
def test_factors_are_scipys(rng, dtype):
    tolerance = {"rtol": 0, "atol": 3e4 * np.finfo(dtype).eps}
    for n in EDGES[3:]:
        h, a = (system(rng, n, kind, dtype)[0] for kind in ("pos", "gen"))
        wide = np.result_type(dtype, float)
        for upper, half in ((False, np.tri(n)), (True, np.tri(n).T)):
            factor = fastns.cholesky(np.where(half, h, np.nan), upper=upper)
            expected = scipy.linalg.cholesky(h.astype(wide), not upper)
            np.testing.assert_allclose(factor, expected, **tolerance)
        (lu, pivots), expected = (
            fastns.lu_factor(a),
            scipy.linalg.lu_factor(a.astype(wide)),
        )
        np.testing.assert_array_equal(pivots, expected[1])
        np.testing.assert_allclose(lu, expected[0], **tolerance)
    a[-1], h[-1, -1] = a[0], 1e-9
    assert fastns.lu_factor_ex(a).status == Status.SINGULAR
    assert fastns.cholesky_ex(h).status == Status.NOT_POSITIVE_DEFINITE


@pytest.mark.parametrize("condition", [10, 1e4, 1e10])
def test_half_products_change_no_run(rng, condition, large_products):
    a = conditioned(rng, 210, condition, "pos")
    a = (a + a.T) / 2
    run = fastns.newton_schulz(a)
    g, history = np.eye(210) / (0.55 * abs(a).sum(1).max()), []
    for _ in run.history:
        history.append(np.linalg.norm(f := np.eye(210) - g @ a))
        g = g + f @ g
    assert run.status == Status.CONVERGED
    np.testing.assert_allclose(
        run.history, history, 1e-4, 5 * history[-1] + 1e-15 * condition
    )


@pytest.mark.slow
def test_ctrl_c_is_served_between_panels():
    script = """
        import _thread, threading, numpy as np, fastns
        a = np.random.default_rng(0).standard_normal((5000, 5000))
        fastns.solve(a[:600, :600], a[0, :600])
        x = np.zeros(5000)
        threading.Timer(0.15, _thread.interrupt_main).start()
        try:
            fastns.solve(a, a[0], out=x)
        except KeyboardInterrupt:
            print(x.any(), fastns.solve(a[:600, :600], a[:600, 0]).round(6)[0])
    """
    assert run_script(script).split() == ["False", "1.0"]
