"""`eigh`, `svd` and `svdvals`, against LAPACK and their defining equations."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

import fastns
from benchmarks.fixtures import adjoint, normal
from fastns import Status, linalg

from ..support import DTYPES

every_dtype = pytest.mark.parametrize("dtype", DTYPES)
STACKS = [(), (40,)]


def wide(a):
    return a.astype(np.promote_types(a.dtype, float))


def spectra(p):
    return {
        "spread": np.linspace(2, 1, p),
        "graded": np.geomspace(1, 1e-25, p),
        "deficient": 1.0 * (np.arange(p) < p // 2),
        "repeated": np.ones(p),
        "clustered": 1 + 1e-14 * np.arange(p)[::-1],
        "zero": np.zeros(p),
    }.values()


def with_values(rng, stack, m, n, values, dtype):
    dtype = np.promote_types(dtype, float)
    u, v = (
        np.linalg.qr(normal(rng, (*stack, x, len(values)), dtype))[0] for x in (m, n)
    )
    return u * values, v


def norm(a):
    return np.linalg.norm(a, 1, (-2, -1))


def assert_orthonormal(columns, unit):
    gram = adjoint(wide(columns)) @ wide(columns)
    assert norm(gram - np.eye(gram.shape[-1])).max() < 30 * unit


def assert_largest_is_positive(columns):
    largest = np.take_along_axis(columns, abs(columns).argmax(-2)[..., None, :], -2)
    assert (largest.real > 0).all()
    assert not largest.imag.any()


def assert_svd(a, u, s, vh, proper=False):
    m, n = a.shape[-2:]
    p, unit = min(m, n), max(m, n) * np.finfo(a.dtype).eps / 2
    assert u.dtype == vh.dtype == a.dtype
    assert s.dtype == a.real.dtype
    scale = 2.0 ** -np.frexp(float(abs(a).max()))[1]
    a, s = wide(a) * scale, wide(s) * scale
    residual = wide(u[..., :p]) * s[..., None, :] @ wide(vh[..., :p, :]) - a
    assert (norm(residual) <= 30 * unit * norm(a)).all()
    assert_orthonormal(u, unit)
    assert_orthonormal(adjoint(vh), unit)
    assert (np.diff(abs(s)) <= 0).all()
    assert (s[..., : -1 if proper else None] >= 0).all()
    if not proper:
        assert_largest_is_positive(u)


@every_dtype
@pytest.mark.parametrize("stack", STACKS)
@pytest.mark.parametrize(
    "shape",
    [(1, 1), (2, 2), (3, 3), (4, 4), (7, 7), (5, 2), (3, 9), (40, 37), (900, 2)],
)
def test_svd_on_hard_spectra_at_any_scale(rng, shape, stack, dtype):
    limits = np.finfo(dtype)
    is_large = shape[0] > 30
    stack = stack and (2,) if is_large else stack
    for values in spectra(min(shape)):
        left, right = with_values(rng, stack, *shape, values, dtype)
        for scale in (1.0, limits.max / 8, limits.tiny / limits.eps**2)[
            : 1 if is_large else 3
        ]:
            a = (left @ adjoint(right) * float(scale)).astype(dtype)
            for is_full in (False, True):
                u, s, vh = fastns.svd(a, is_full)
                assert u.shape[-1] == (shape[0] if is_full else min(shape))
                assert vh.shape[-2] == (shape[1] if is_full else min(shape))
                assert_svd(a, u, s, vh)
            for found in (s, fastns.svdvals(a)):
                expected = np.broadcast_to(values, found.shape)
                assert_allclose(
                    found / scale, expected, 0, 20 * max(shape) * limits.eps
                )


@every_dtype
@pytest.mark.parametrize("stack", STACKS)
@pytest.mark.parametrize("n", [1, 2, 3, 4, 7, 40])
def test_eigh_on_hard_spectra_at_any_scale(rng, n, stack, dtype):
    limits = np.finfo(dtype)
    unit = n * limits.eps / 2
    for values in spectra(n):
        values = values * (-1) ** np.arange(n)
        v = with_values(rng, stack, n, n, values, dtype)[1]
        h = v * values @ adjoint(v)
        h = (h + adjoint(h)) / 2
        for scale in (1.0, float(limits.max / 8), float(limits.tiny / limits.eps**2)):
            a = (h * scale).astype(dtype)
            w, v = fastns.eigh(a + np.triu(np.full((n, n), np.nan, dtype), 1))
            assert (w.dtype, v.dtype) == (limits.dtype, dtype)
            a, w = wide(a) / scale, wide(w) / scale
            assert_allclose(w, np.broadcast_to(np.sort(values), w.shape), 0, 40 * unit)
            assert (norm(a @ v - v * w[..., None, :]) <= 30 * unit * norm(a)).all()
            assert_orthonormal(v, unit)
            assert_largest_is_positive(v)


@every_dtype
@pytest.mark.parametrize("n", [2, 3, 6])
def test_every_path_gives_the_same_signs(rng, n, dtype):
    """Also where entries tie, as those of a symmetric Toeplitz matrix's vectors do."""
    toeplitz = scipy.linalg.toeplitz(0.5 ** np.arange(n)).astype(dtype)
    a = np.concatenate([normal(rng, (40, n, n), dtype), [toeplitz]])
    tolerance = np.finfo(dtype).eps ** 0.5
    for decompose in (fastns.eigh, fastns.svd):
        together = decompose(a)
        assert_largest_is_positive(together[decompose is fastns.eigh])
        for i in (0, 1, 2, 40) if n == 2 else (0, 1, 2):
            for x, y in zip(decompose(a[i]), together, strict=True):
                assert_allclose(x, y[i], 0, tolerance)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("stack", STACKS)
@pytest.mark.parametrize("n", [1, 2, 3, 6])
def test_a_proper_svd_has_rotations_and_a_signed_value(rng, n, stack, dtype):
    a = normal(rng, (*stack, n, n), dtype)
    flat = a.copy()
    flat[..., -1] = 0
    for given in (a, a[..., ::-1, :], -a, flat):
        u, s, vh = fastns.svd(given, proper=True)
        assert_svd(given, u, s, vh, proper=True)
        assert_allclose(np.linalg.det([u, vh]), 1, 1e-5)
        assert_allclose(s.prod(-1), np.linalg.det(given), 1e-3, 1e-5)
        rotation = fastns.polar_factor(given, proper=True)
        assert_allclose(np.linalg.det(rotation), 1, 1e-5)
        assert_allclose((rotation * given).sum((-2, -1)), s.sum(-1), 1e-5, 1e-5)
    for wrong in (np.ones((2, 3)), np.eye(2, dtype=complex)):
        with pytest.raises(ValueError, match="real, square"):
            fastns.svd(wrong, proper=True)


@pytest.mark.parametrize("n", [3, 6])
def test_a_stack_keeps_the_small_values_of_graded_rows(rng, n):
    units = np.geomspace(1, 1e-30, n)
    q = np.linalg.qr(normal(rng, (40, n, n)))[0]
    assert_allclose(fastns.svdvals(units[:, None] * q), [units] * 40, 1e-13)


@pytest.mark.parametrize("n", [3, 6, 40])
@pytest.mark.parametrize("name", ["eigh", "svd", "svdvals"])
def test_bad_items_are_named_and_spare_the_rest(rng, name, n):
    a = normal(rng, (40, n, n))
    decompose = getattr(fastns, f"{name}_ex")
    good = decompose(a)
    assert (good.residual < 12 * n * np.finfo(float).eps).all()
    a[3, 2, 1], a[17, 0, 0], a[39] = np.nan, np.inf, 1.5e308
    result = decompose(a)
    assert np.flatnonzero(result.status).tolist() == [3, 17, 39]
    assert (result.status[[3, 17, 39]] == Status.NON_FINITE).all()
    answers = (x if isinstance(x, tuple) else (x,) for x in (result.x, good.x))
    for found, expected in zip(*answers, strict=True):
        expected[[3, 17, 39]] = np.nan
        assert_array_equal(found, expected)
    with pytest.raises(fastns.LinAlgError, match="NON_FINITE at index 3"):
        getattr(fastns, name)(a)


@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (2, 0, 0), (0, 2, 3)])
def test_empty_input_is_numpys(shape):
    a = np.empty(shape)
    for is_full in (False, True):
        for x, y in zip(fastns.svd(a, is_full), np.linalg.svd(a, is_full), strict=True):
            assert_array_equal(x, y, strict=True)
    assert fastns.svdvals(a).shape == np.linalg.svdvals(a).shape


@every_dtype
@pytest.mark.parametrize("shape", [(3, 3), (7, 4), (2, 6)])
def test_linalg_has_numpys_results(rng, shape, dtype):
    a = normal(rng, (40, *shape), dtype)
    tolerance = 100 * np.finfo(dtype).eps
    for is_full in (True, False):
        found, expected = linalg.svd(a, is_full), np.linalg.svd(a, is_full)
        assert type(found) is type(expected)
        assert [(x.shape, x.dtype) for x in found] == [
            (x.shape, x.dtype) for x in expected
        ]
        p = min(shape)
        assert_allclose(
            found.U[..., :p] * found.S[:, None] @ found.Vh[:, :p], a, 0, tolerance
        )
    for values in (found.S, linalg.svdvals(a), linalg.svd(a, compute_uv=False)):
        assert_allclose(values, expected.S, 0, tolerance, strict=True)
    for x, y in zip(linalg.svd(a[0]), np.linalg.svd(a[0]), strict=True):
        assert_array_equal(x, y)
    a[7, 0, 0] = np.nan
    with pytest.raises(np.linalg.LinAlgError, match="did not converge"):
        linalg.svd(a)
