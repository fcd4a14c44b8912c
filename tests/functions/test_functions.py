"""The polar factor, roots and pseudo-inverse, against their promises and SciPy."""

import dask.array as da
import numba
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import fastns
from benchmarks.fixtures import adjoint, conditioned, normal
from benchmarks.kinds import KINDS, stack_of
from benchmarks.promises import promise_ratio
from fastns import Method, Status

from ..support import DTYPES, real_matrix

NAMES = ("polar_factor", "sqrtm", "invsqrtm", "pinv")
METHODS = ("auto", "newton_schulz", "factorization")


def checked(name, a, **options):
    result = getattr(fastns, f"{name}_ex")(a, **options)
    assert not np.any(result.status)
    assert result.x.dtype == a.dtype
    assert promise_ratio(name, a, result.x) < 30
    if "sqrtm" in name:
        assert np.array_equal(result.x, adjoint(result.x))
    return result


def rectangular(rng, m, n, condition, dtype, items, rank=None):
    k, wide = min(m, n) if rank is None else rank, np.promote_types(dtype, float)
    u, v = (np.linalg.qr(normal(rng, (items, size, k), wide))[0] for size in (m, n))
    return (u * condition ** -np.linspace(0, 1, k) @ adjoint(v)).astype(dtype)


@pytest.mark.sweep
@settings(max_examples=250, deadline=None, derandomize=True, database=None)
@given(
    st.integers(1, 34),
    st.integers(1, 34),
    st.floats(0, 1),
    st.floats(-1, 1),
    st.sampled_from(DTYPES),
    st.sampled_from([1, 37]),
    st.sampled_from(METHODS),
)
def test_the_promises(m, n, hardness, size, dtype, items, method):
    rng, is_double = np.random.default_rng([m, n]), np.finfo(dtype).bits == 64
    condition = (1e13 if is_double else 1e5) ** hardness
    scale = (1e280 if is_double else 1e28) ** size
    a = scale * rectangular(rng, m, n, condition, dtype, items)
    checked("polar_factor", a, method=method)
    checked("pinv", a, rcond=0)
    a = scale * conditioned(rng, n, condition, "pos", dtype, (items,))
    checked("sqrtm", a, method=method)
    checked("invsqrtm", a, method=method)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(
    "shape", [(1, 1), (3, 3), (9, 4), (4, 9), (40, 27), (200, 210)]
)
def test_values_are_scipys(rng, dtype, shape):
    a = rectangular(rng, *shape, 20, dtype, 20 if shape[0] < 50 else 1)
    gram, tolerance = (
        adjoint(a) @ a + np.eye(shape[1], dtype=dtype),
        2e3 * np.finfo(dtype).eps,
    )
    for name, given_, reference in (
        ("polar_factor", a, lambda y: scipy.linalg.polar(y)[0]),
        ("pinv", a, scipy.linalg.pinv),
        ("sqrtm", gram, scipy.linalg.sqrtm),
        ("invsqrtm", gram, lambda y: scipy.linalg.inv(scipy.linalg.sqrtm(y))),
    ):
        result, expected = checked(name, given_), reference(given_[-1].astype(complex))
        assert abs(result.x[-1] - expected).max() < tolerance * abs(expected).max()
        assert shape[0] > 50 or np.all(result.method == Method.NEWTON_SCHULZ)


@pytest.mark.parametrize("power", [3, 5, 7])
def test_an_ill_conditioned_pseudo_inverse_is_as_accurate_as_an_svd(rng, power):
    for shape in ((12, 5), (5, 12)):
        a = rectangular(rng, *shape, 10.0**power, float, 30)
        error = abs(fastns.pinv(a) - np.linalg.pinv(a)).max()
        assert error < 10.0 ** (2 * power) * 5e-15


@pytest.mark.sweep
@pytest.mark.parametrize("kind", KINDS)
def test_the_kinds_that_people_have(kind):
    for dtype in KINDS[kind].dtypes:
        a = stack_of(kind, KINDS[kind].sizes[-1], dtype, 40)[0]
        checked("polar_factor", a)
        regular = a[
            np.linalg.cond(a.astype(complex)) * np.finfo(dtype).eps < 0.1 / a.shape[-1]
        ]
        checked("pinv", regular)
        if KINDS[kind].positive:
            checked("sqrtm", a)
            checked("invsqrtm", regular)


@pytest.mark.parametrize(
    "name",
    [
        "LFAT5",
        "bcsstk01",
        "bcsstk02",
        "nos4",
        "mesh3e1",
        "494_bus",
        "fs_183_1",
        "pores_1",
        "west0067",
        "well1033",
    ],
)
def test_real_matrices(name):
    a = real_matrix(name).astype(float)
    checked("pinv", a, rcond=0)
    for method in METHODS:
        for function in NAMES[: 3 if np.array_equal(a, a.T) else 1]:
            checked(function, a, method=method)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(
    ("m", "n", "rank"), [(3, 3, 2), (8, 5, 1), (5, 8, 4), (4, 4, 0), (30, 30, 29)]
)
def test_rank_deficient(rng, dtype, m, n, rank):
    a = rectangular(rng, m, n, 10, dtype, 40, rank)
    checked("polar_factor", a)
    expected = np.linalg.pinv(a, 1e-4)
    assert abs(checked("pinv", a).x - expected).max() <= 1e4 * np.finfo(dtype).eps
    gram = adjoint(a) @ a
    for method in METHODS:
        checked("sqrtm", gram, method=method)
        assert np.all(fastns.invsqrtm_ex(gram, method=method).status == Status.SINGULAR)


def test_exact_zeros_and_rcond():
    a = np.diag([4.0, 1e-3, 0])
    assert np.array_equal(fastns.sqrtm(a)[2], [0, 0, 0])
    assert fastns.polar_factor_ex(a, method="newton_schulz").status == Status.SINGULAR
    np.testing.assert_allclose(fastns.pinv(a), np.diag([0.25, 1e3, 0]))
    np.testing.assert_allclose(
        fastns.pinv(a[:2], rcond=1e-3), np.diag([0.25, 0, 0])[:, :2]
    )
    assert fastns.pinv_ex([[1e-310]]).status == Status.NON_FINITE


@pytest.mark.parametrize("n", [3, 25])
@pytest.mark.parametrize("name", NAMES)
def test_bad_items_are_named_and_spare_the_rest(rng, name, n):
    a, call = conditioned(rng, n, 1e3, stack=(50,)), getattr(fastns, f"{name}_ex")
    good = call(a).x
    a[1, 0, 1], a[2, 2, 2], a[3], a[4, 0, 1] = np.nan, np.inf, -a[3], 0.9
    result = call(a)
    other = Status.NOT_POSITIVE_DEFINITE if "sqrtm" in name else 0
    assert result.status[:6].tolist() == [0, 5, 5, other, other, 0]
    assert np.isnan(result.x[result.status > 0]).all()
    assert np.array_equal(result.x[5:], good[5:])
    with pytest.raises(fastns.LinAlgError, match="NON_FINITE at index 1"):
        getattr(fastns, name)(a)


def test_refusals_and_empty_input():
    for method in METHODS:
        with pytest.raises(fastns.LinAlgError, match=r"scipy\.linalg\.sqrtm"):
            fastns.sqrtm(np.diag([1, -1e-12]), method=method)
    with pytest.raises(ValueError, match="square"):
        fastns.invsqrtm(np.ones((2, 3)))
    with pytest.raises(ValueError, match="matrix"):
        fastns.pinv([1, 2])
    for shape in ((0, 3), (3, 0), (0, 2, 3), (5, 0, 2)):
        assert fastns.polar_factor(np.ones(shape)).shape == shape
        assert (
            fastns.pinv(np.ones(shape)).shape == np.ones(shape).swapaxes(-1, -2).shape
        )
    assert fastns.sqrtm(np.ones((0, 0))).shape == (0, 0)


@pytest.mark.parametrize("name", NAMES[:3])
def test_a_loose_rtol_buys_fewer_steps(rng, name):
    a, call = conditioned(rng, 12, 100, stack=(30,)), getattr(fastns, f"{name}_ex")
    loose = call(a, rtol=1e-2)
    assert not loose.status.any()
    assert np.all(loose.iterations < call(a).iterations)
    assert promise_ratio(name, a, loose.x) * 12 * 2.0**-53 <= 1e-2
    assert np.all(call(a, rtol=1e-25).status == Status.MAX_ITERATIONS)


def test_inside_njit_and_on_dask(rng):
    @numba.njit(fastmath=True)
    def everything(a, gram):
        return (
            fastns.polar_factor(a, method="factorization"),
            fastns.sqrtm(gram),
            fastns.invsqrtm_ex(gram, rtol=1e-13).x,
            fastns.pinv(a, rcond=1e-9),
        )

    a = normal(rng, (30, 5, 3))
    gram = adjoint(a) @ a
    compiled = everything(a[0], gram[0].T)
    for name, given_, x in zip(NAMES, (a, gram, gram, a), compiled, strict=True):
        call = getattr(fastns, name)
        lazy = call(da.from_array(given_, chunks=(7, 2, 3)))
        assert lazy.shape == call(given_).shape
        np.testing.assert_allclose(lazy.compute(), call(given_), atol=1e-12)
        np.testing.assert_allclose(x, call(given_[0]), atol=1e-12)
    with pytest.raises(fastns.LinAlgError, match="indefinite"):
        everything(a[0], -gram[0].T)
    with pytest.raises(ValueError, match="square"):
        everything(a[0], a[0].T)


@pytest.mark.sweep
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(
    "shape", [(1500, 1), (1, 1500), (1027, 3), (3, 1027), (2, 9001)]
)
def test_very_thin_matrices(rng, shape, dtype):
    eps = np.finfo(dtype).eps
    for condition in (10, 0.1 * eps**-0.6):
        a = rectangular(rng, *shape, condition, dtype, 2)
        wide = a.astype(np.promote_types(dtype, float))
        u, _, vh = np.linalg.svd(wide, full_matrices=False)
        for given_ in (a, np.asfortranarray(a)):
            for method in METHODS:
                x = checked("polar_factor", given_, method=method).x
                assert abs(x - u @ vh).max() < 30 * eps * condition
            x, expected = checked("pinv", given_).x, np.linalg.pinv(wide)
            # NumPy's own error grows with the length of its sums.
            unit = 5 * max(shape) ** 0.5 * eps * condition
            assert abs(x - expected).max() < unit * abs(expected).max()
    if min(shape) > 1:
        a = rectangular(rng, *shape, 1, dtype, 1, rank=1)
        assert abs(checked("pinv", a).x - adjoint(a)).max() < 30 * eps


@pytest.mark.parametrize("proper", [False, True])
@pytest.mark.parametrize("unit", [1e-17, 1e-40, 1e-100, 1e-200])
def test_the_polar_factor_of_a_block_in_small_units(rng, unit, proper):
    angles = rng.uniform(-3, 3, 64)
    turns = np.tile(np.eye(3), (64, 1, 1))
    turns[:, 1, 1] = turns[:, 2, 2] = np.cos(angles)
    turns[:, 2, 1], turns[:, 1, 2] = np.sin(angles), -np.sin(angles)
    stretch = np.array([[1, 0, 0], [0, 2 * unit, unit], [0, unit, 3 * unit]])
    for u, p in ((np.eye(3) + 0 * turns, np.diag([1, unit, unit])), (turns, stretch)):
        assert abs(fastns.polar_factor(u @ p, proper=proper) - u).max() < 1e-14
