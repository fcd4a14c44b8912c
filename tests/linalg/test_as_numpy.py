"""Where programs rely on NumPy's very zeros, refusals, digits and symmetry."""

import numba
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from benchmarks.fixtures import adjoint, conditioned, normal
from fastns import linalg
from fastns._like_numpy import asking

from ..support import DTYPES, run_script
from .test_linalg import without_numpy  # noqa: F401

every_dtype = pytest.mark.parametrize("dtype", DTYPES)


def whole(rng, shape, dtype):
    return np.rint(3 * normal(rng, shape, dtype))


def is_refused(module, a):
    try:
        module.cholesky(a)
    except np.linalg.LinAlgError:
        return True
    return False


@every_dtype
@pytest.mark.parametrize("n", [2, 3, 5, 8, 12, 30])
def test_cholesky_refuses_the_singular_matrices_that_numpy_does(rng, n, dtype):
    roots = whole(rng, (150, n, n - 1), dtype)
    units = (2.0 ** rng.integers(-9, 9, (150, n, 1))).astype("f")
    refused = 0
    for a in roots @ adjoint(roots) * units * units.mT:
        expected = is_refused(np.linalg, a)
        stack = np.stack([np.eye(n, dtype=dtype)] * 31 + [a])
        assert is_refused(linalg, a) == is_refused(linalg, stack) == expected
        refused += expected
    assert refused > 30


@pytest.mark.parametrize("n", [8, 14, 40])
def test_jitter_is_added_for_as_long_as_with_numpy(rng, n):
    """The pivots of such kernel matrices can be far above their least eigenvalues."""
    for width in np.geomspace(0.05, 30, 40):
        t = np.sort(rng.random(n))
        kernel = np.exp(-(((t - t[:, None]) / width) ** 2))
        for jitter in (0, *np.geomspace(1e-17, 1e-13, 5)):
            a = kernel + jitter * np.eye(n)
            stack = np.stack([a] * 32)
            expected = is_refused(np.linalg, a)
            assert is_refused(linalg, a) == is_refused(linalg, stack) == expected


@every_dtype
@pytest.mark.parametrize("n", [2, 3, 4, 8, 12, 30])
def test_a_determinant_is_zero_just_where_numpys_is(rng, n, dtype):
    a = whole(rng, (900, n, n - 1), dtype) @ whole(rng, (900, n - 1, n), dtype)
    a[::3] = normal(rng, (300, n, n), dtype) / 3
    a[::3, :2, n // 2 + 1 :] = 0
    a[::3, 1] = a[::3, 0]
    a *= np.float32(0.25)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        expected = np.linalg.det(a)
        assert (expected == 0).sum() > 5
        assert np.array_equal(linalg.det(a), expected)
        assert np.array_equal([linalg.det(one) for one in a[:60]], expected[:60])
        assert np.array_equal(linalg.slogdet(a), np.linalg.slogdet(a))


@pytest.mark.usefixtures("without_numpy")
@pytest.mark.parametrize("n", [3, 8, 30])
def test_ill_conditioned_and_graded_matrices_stay_in_our_kernels(rng, n):
    units = np.geomspace(1, 1e20, n)
    a = conditioned(rng, n, 1e9, stack=(200,)) * units * units[:, None]
    factor = linalg.cholesky(a)
    assert abs((factor @ factor.mT - a) / units / units[:, None]).max() < 1e-14
    a = conditioned(rng, n, 1e5, "gen", stack=(200,)) * units
    expected = np.log(units).sum() - np.log(1e5) * n / 2
    assert_allclose(linalg.slogdet(a).logabsdet, expected, 1e-9)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize(
    ("stack", "n"),
    [((), 3), ((), 12), ((), 30), ((300,), 2), ((300,), 6), ((50,), 20), ((), 260)],
)
@pytest.mark.parametrize("asymmetry", [0, 1e-7, 3e-6])
def test_single_precision_has_the_digits_of_a_double_solve(
    rng, stack, n, dtype, asymmetry
):
    wide = np.promote_types(dtype, float)
    a = conditioned(rng, n, 1e4 if n > 99 else 1e6, "pos", wide, stack)
    a = (a * (1 + asymmetry * normal(rng, a.shape))).astype(dtype)
    b = normal(rng, (*stack, n, 1), dtype)
    solve, inv = (
        (compiled_solve, compiled_inv) if n > 99 else (linalg.solve, linalg.inv)
    )
    for found, expected in (
        (solve(a, b), np.linalg.solve(a.astype(wide), b)),
        (inv(a), np.linalg.inv(a.astype(wide))),
    ):
        assert found.dtype == dtype
        errors = abs(found - expected).max((-2, -1)) / abs(expected).max((-2, -1))
        assert errors.max() < 2 * np.finfo(dtype).eps


compiled_solve = numba.njit(lambda a, b: linalg.solve(a, b))
compiled_inv = numba.njit(lambda a: linalg.inv(a))


@pytest.mark.usefixtures("without_numpy")
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("unit", [1e-8, 1e-17, 1e-100, 1e-250])
def test_a_block_in_small_units_keeps_its_eigenvalues(rng, unit, dtype):
    blocks = conditioned(rng, 3, 10, "indefinite", dtype, (40, 2))
    order = rng.permutation(6)
    a = np.stack([scipy.linalg.block_diag(x, unit * y) for x, y in blocks])
    a = a[:, order][:, :, order]
    expected = np.sort(np.outer([1, unit], [1, -(0.1**0.5), 0.1]), None)
    assert_allclose(linalg.eigvalsh(a), [expected] * 40, 1e-13)
    values, vectors = linalg.eigh(a)
    assert_allclose(values, [expected] * 40, 1e-13)
    assert (
        abs((a @ vectors - vectors * values[:, None]) / values[:, None]).max() < 1e-13
    )


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["vectors", "values"])
def test_eigh_leaves_a_wrong_decomposition_to_numpy(fault):
    """The rotations are spoiled, in a process that keeps its kernels to itself."""
    script = f"""
        import numpy as np
        from fastns import linalg
        from fastns._core.jit import compiler
        from fastns._core.jit import linker
        from fastns._factors import eigh as module
        from fastns._core.matrix.elementwise import combine

        right = module.eigenvalues

        @compiler.inline
        def wrong(a, spare, other, values, vh):
            converged = right(a, spare, other, values, vh)
            if {fault == "vectors"}:
                combine(vh, 1 + 1e-12, vh, 0.0, vh)
            else:
                combine(values, 1 + 1e-12, values, 0.0, values)
            return converged

        module.eigenvalues = wrong
        for form in linker.KERNELS[module.eigenvalue_group]:
            form.function.__name__ = "spoiled_{fault}"  # and so cached apart
        a = np.random.default_rng(0).standard_normal((64, 4, 4))
        a = a + a.mT
        print(*map(np.array_equal, linalg.eigh(a), np.linalg.eigh(a)))
    """
    assert run_script(script).split() == ["True", "True"]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_real_gram_matrix_is_exactly_symmetric(rng, dtype):
    for m, n in [*((n, n) for n in range(2, 34)), (13, 5), (5, 13), (9, 40), (47, 17)]:
        a = normal(rng, (7_000_000 // (m * m * (n + 4)) // 8 + 99, m, n), dtype)
        for other in (a.mT, a.mT.copy()):
            gram = compiled_product(a, other)
            assert np.array_equal(gram, gram.mT), (m, n)
            assert_allclose(gram, a @ a.mT, 0, 200 * n * np.finfo(dtype).eps)
    a = normal(rng, (3000, 13, 13), dtype)
    assert np.array_equal(linalg.matmul(a.mT, a), linalg.matmul(a.mT, a).mT)


compiled_product = numba.njit(lambda a, b: linalg.matmul(a, b))


def test_numpy_gets_left_items_in_pieces(rng, monkeypatch):
    monkeypatch.setattr(asking, "_PIECE_ENTRIES", 50)
    a = normal(rng, (200, 3, 3))
    left = np.r_[3, 10:40, 77:200:3]
    a[left, 2] = a[left, 0] + a[left, 1]
    assert np.array_equal(linalg.det(a)[left], np.linalg.det(a)[left])
    shared, b = scipy.linalg.hilbert(14), normal(rng, (20, 14, 1))
    assert np.array_equal(compiled_solve(shared, b), np.linalg.solve(shared, b))


@pytest.mark.parametrize("first", ["pass", "import astropy.units"])
def test_pointing_numpys_names_at_ours_keeps_astropys_units(first):
    pytest.importorskip("astropy")
    printed = run_script(f"""
        import warnings, numpy as np
        from fastns import linalg
        {first}
        for name in linalg.__all__:
            setattr(np.linalg, name, getattr(linalg, name))
        import astropy.units as u
        warnings.simplefilter("error")
        a = np.eye(2) * u.m
        print(np.linalg.matmul(a, a).unit == np.linalg.det(a).unit == u.m**2)
        print(np.linalg.inv(a).unit == np.linalg.pinv(a).unit == 1 / u.m)
        print(np.linalg.solve(a, [1, 2] * u.s).unit == u.s / u.m)
        print(np.linalg.cholesky(a).unit ** 2 == np.linalg.eigh(a)[0].unit == u.m)
    """)
    assert printed.split() == ["True"] * 4
