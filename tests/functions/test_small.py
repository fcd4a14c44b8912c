"""The traced kernels, at every order, shape and dtype that they have."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastns
from benchmarks.fixtures import adjoint, conditioned
from benchmarks.promises import promise_ratio
from fastns import Method, Status

from ..support import DTYPES
from .test_functions import NAMES, checked, rectangular


def _inputs(rng, n, condition, dtype, items=19):
    h = conditioned(rng, n, condition, "pos", dtype, (items,))
    yield from ((name, h) for name in NAMES)
    yield "polar_factor", rectangular(rng, n, n, condition, dtype, items)
    for shape in ((n, n), (n + 1, n), (n, n + 1), (32, n), (n, 32)):
        yield "pinv", rectangular(rng, *shape, condition, dtype, items)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("n", [2, 3, 4])
def test_steps_settle_every_item_at_any_scale_and_in_any_layout(rng, n, dtype):
    limits = np.finfo(dtype)
    for condition in (1, 30, 1e4):
        for name, a in _inputs(rng, n, condition, dtype):
            result = checked(name, a)
            assert (result.method == Method.NEWTON_SCHULZ).all()
            unit = max(a.shape[1:]) * limits.eps / 2
            ratio = promise_ratio(name, a, result.x)
            assert abs(result.residual.max() / unit - ratio) < 3
            assert_array_equal(checked(name, np.asfortranarray(a)).x, result.x)
            alone = checked(name, a[7]).x
            assert a.shape[1] != a.shape[2] or np.array_equal(alone, result.x[7])
            for power in (limits.maxexp - 28, limits.minexp + 40):
                scaled = checked(name, a * limits.dtype.type(2.0**power))
                assert (scaled.method == Method.NEWTON_SCHULZ).all()


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
@pytest.mark.parametrize("condition", [1e6, 1e9, 1e15, 1e30])
def test_what_they_vouch_for_keeps_the_promise(rng, condition, dtype):
    for name, a in _inputs(rng, 3, condition, dtype, 200):
        options = {"rcond": 0} if name == "pinv" else {}
        result = getattr(fastns, f"{name}_ex")(a, **options)
        claimed = result.status == Status.CONVERGED
        assert promise_ratio(name, a[claimed], result.x[claimed]) < 30
        assert claimed.all() or name != "polar_factor"


@pytest.mark.parametrize("bad", [0.0, 1.0, -1.0, np.nan, np.inf])
def test_a_bad_item_leaves_its_neighbours_alone(rng, bad):
    for name, a in _inputs(rng, 3, 10, np.float64):
        function, spoiled = getattr(fastns, f"{name}_ex"), a.copy()
        spoiled[::2] = bad
        result = function(spoiled)
        assert_array_equal(result.x[1::2], function(a).x[1::2])
        assert (result.status[::2] == Status.NON_FINITE).all() == (0 * bad != 0)


def test_a_hermitian_matrix_has_a_hermitian_pseudo_inverse_beside_others(rng):
    a = rectangular(rng, 4, 4, 1e3, np.complex128, 20)
    a[::2] += adjoint(a[::2])
    x = fastns.pinv(a)
    assert_array_equal(x[::2], adjoint(x[::2]))
    assert_allclose(x, np.linalg.pinv(a), 0, 1e-10 * abs(x).max())


@pytest.mark.parametrize("n", [2, 5])
def test_a_loose_rtol_keeps_no_eigenvalue_below_the_cutoff(n):
    values = np.ones((99, n))
    values[:, -1] = np.linspace(0.005, 0.0099, 99)
    for rtol in (0.5, 0.7, 0.95):
        x = fastns.invsqrtm(values[..., None] * np.eye(n), rcond=0.01, rtol=rtol)
        assert not x[:, -1].any()
