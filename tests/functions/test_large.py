"""The functions of one large matrix, on our own threads and on BLAS's."""

import numpy as np
import pytest

import fastns
from benchmarks.fixtures import adjoint, conditioned, normal
from fastns import Method, Status
from fastns._core.jit.target import WIDTH

from ..support import DTYPES, real_matrix
from .test_functions import checked, rectangular

pytestmark = pytest.mark.usefixtures("large_products")


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(193, 193), (217, 240), (200, 450), (450, 205)])
def test_the_polar_factor_is_that_of_an_svd(rng, shape, dtype, large_products):
    eps, wide = np.finfo(dtype).eps, np.promote_types(dtype, float)
    for condition in (1, 30, 1e3, 1e6):
        a = rectangular(rng, *shape, condition, dtype, 1)[0]
        u, _, vh = np.linalg.svd(a.astype(wide), full_matrices=False)
        result = checked("polar_factor", a)
        np.testing.assert_allclose(result.x, u @ vh, atol=eps + 1e-14 * condition)
        if large_products == "our threads" and WIDTH >= 4:
            assert (result.method, result.iterations < 12) == (
                Method.NEWTON_SCHULZ,
                True,
            )
        checked("polar_factor", a, method="newton_schulz")
        checked("pinv", a, rcond=0)


@pytest.mark.parametrize("shape", [(200, 450), (450, 200)])
def test_a_long_polar_factor(rng, shape):
    for spread in (1, 30, 1e4):
        u, _, vh = np.linalg.svd(rng.standard_normal(shape), full_matrices=False)
        a = (u * np.geomspace(spread, 0.5, 200)) @ vh
        np.testing.assert_allclose(fastns.polar_factor(a), u @ vh, atol=1e-14 * spread)


@pytest.mark.parametrize("rtol", [1e-2, 1e-6])
@pytest.mark.parametrize("shape", [(200, 800), (800, 200), (200, 200)])
def test_a_loose_polar_factor_is_within_its_rtol(rng, shape, rtol):
    result = fastns.polar_factor_ex(normal(rng, shape), rtol=rtol)
    assert (result.status, result.method) == (Status.CONVERGED, Method.NEWTON_SCHULZ)
    assert abs(np.linalg.svd(result.x, compute_uv=False) - 1).max() < rtol


def test_a_polar_factor_of_low_rank_or_of_a_reflection(rng):
    checked("polar_factor", rectangular(rng, 230, 200, 10, float, 1, rank=150)[0])
    a = rectangular(rng, 200, 200, 10, float, 1)[0]
    for sign in (1, -1):
        a[0] *= sign
        u, _, vh = np.linalg.svd(a)
        u[:, -1] *= np.linalg.det(u @ vh)
        np.testing.assert_allclose(
            fastns.polar_factor(a, proper=True), u @ vh, atol=1e-11
        )


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("method", ["auto", "newton_schulz"])
def test_roots_are_those_of_an_eigendecomposition(rng, dtype, method):
    eps, wide = np.finfo(dtype).eps, np.promote_types(dtype, float)
    for n, condition in (193, 1.5), (216, 1e3), (241, eps**-0.7):
        a = conditioned(rng, n, condition, "pos", dtype)
        a = (a + adjoint(a)) / 2
        values, vectors = np.linalg.eigh(a.astype(wide))
        for name, power in ("sqrtm", 0.5), ("invsqrtm", -0.5):
            expected = vectors * values**power @ adjoint(vectors)
            tolerance = (eps + 1e-14 * condition) * abs(expected).max()
            x = checked(name, a, method=method).x
            np.testing.assert_allclose(x, expected, atol=tolerance)


@pytest.mark.parametrize("method", ["auto", "newton_schulz"])
def test_roots_in_mixed_units_and_of_bad_matrices(rng, method):
    a = conditioned(rng, 200, 100, "pos")
    for units in np.geomspace(1, 1e4, 200), np.geomspace(1e4, 1, 200):
        for name in "sqrtm", "invsqrtm":
            checked(name, a * np.outer(units, units), method=method)
    flat = a[:, :150] @ a[:, :150].T
    checked("sqrtm", flat, method=method)
    assert fastns.invsqrtm_ex(flat, method=method).status != Status.CONVERGED
    a[-1, -1] = -1
    assert fastns.sqrtm_ex(a, method=method).status == Status.NOT_POSITIVE_DEFINITE


def test_inverse_roots_near_singular_or_under_an_rcond(rng):
    vectors = np.linalg.qr(normal(rng, (200, 200)))[0]
    values = np.geomspace(1, 1e-14, 200)
    a = vectors * values @ vectors.T
    checked("invsqrtm", a)
    expected = vectors * np.where(values > 1e-4, values**-0.5, 0) @ vectors.T
    np.testing.assert_allclose(fastns.invsqrtm(a, rcond=1e-4), expected, atol=1e-8)
    assert not fastns.sqrtm(0 * a).any()


def test_the_roots_of_a_power_grid():
    for name in "sqrtm", "invsqrtm":
        checked(name, real_matrix("494_bus"))
