"""`fastns.linalg` on stacks, which NumPy's own tests barely have."""

import collections
import inspect

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.fixtures import adjoint, conditioned, normal
from fastns import linalg
from fastns._like_numpy import asking, standing_in

from ..support import DTYPES, fractions, solve_ratio
from .test_numpys_own import NAMES

every_dtype = pytest.mark.parametrize("dtype", DTYPES)


@pytest.fixture
def without_numpy(monkeypatch):
    """So that a test sees our kernels' answers, and that they settle every item."""
    for name in NAMES:
        monkeypatch.delattr(asking.NUMPY, name)
    monkeypatch.delattr(linalg, "_multiply")
    monkeypatch.setattr(standing_in, "VERDICTS", collections.defaultdict(tuple))
    monkeypatch.setattr(standing_in, "_LONG_STACK", 0)


def without_vectors(result):
    """Whose signs may differ."""
    return getattr(result, "eigenvalues", getattr(result, "S", result))


def test_the_names_and_signatures_are_numpys():
    for name in np.linalg.__all__:
        ours, theirs = getattr(linalg, name), getattr(np.linalg, name)
        if name not in NAMES:
            assert ours is theirs
            continue
        assert [
            (p.name, p.kind, p.default)
            for p in inspect.signature(ours).parameters.values()
        ] == [
            (p.name, p.kind, p.default)
            for p in inspect.signature(theirs).parameters.values()
        ]


def spectra(n, eps):
    steps = np.arange(n)
    yield from (np.ones(n), steps // 2 - 1.0, 1 + 4 * eps * steps, 0.0 * steps)
    yield from ((-0.01) ** steps, 1.0 * (steps == 0), np.sin(steps + 1.0))


@every_dtype
@pytest.mark.parametrize("n", [1, 2, 3, 4, 7, 12])
@pytest.mark.usefixtures("without_numpy")
def test_eigh_on_hard_spectra_at_any_scale(rng, n, dtype):
    limits, wide = np.finfo(dtype), np.promote_types(dtype, float)
    values = np.sort(list(spectra(n, limits.eps))).repeat(3, axis=0)
    q = np.linalg.qr(normal(rng, (len(values), n, n), wide))[0]
    q[::3] = np.eye(n)[::-1]
    core = (q * values[:, None] @ adjoint(q)).astype(dtype)
    core = (core + adjoint(core)) / 2
    unit = 15 * n * limits.eps
    for power in (0, limits.maxexp - 5, limits.minexp + 2 * limits.nmant):
        a = core * limits.dtype.type(2.0**power)
        junk = np.where(np.tri(n, dtype=bool), a, np.nan)
        w, v = linalg.eigh(junk)
        assert (w.dtype, v.dtype) == (limits.dtype, dtype)
        assert np.array_equal(linalg.eigh(adjoint(junk), "U").eigenvalues, w)
        assert np.array_equal(linalg.eigvalsh(junk), w)
        w, v, size = (
            w * np.float64(2.0**-power),
            v.astype(wide),
            abs(core).sum(1).max(1),
        )
        assert (np.diff(w) >= 0).all()
        assert (abs(w - values).max(axis=1) <= unit * size).all()
        assert (abs(core @ v - v * w[:, None]).sum(1).max(1) <= unit * size).all()
        assert abs(adjoint(v) @ v - np.eye(n)).sum(1).max() < unit


@every_dtype
@pytest.mark.parametrize("n", [1, 2, 3, 5, 8, 20, 48])
def test_values_are_numpys(rng, n, dtype, request):
    a, b = (
        conditioned(rng, n, 20, "gen", dtype, (3, 11)),
        normal(rng, (11, n, 2), dtype),
    )
    h = conditioned(rng, n, 20, "pos", dtype, (33,))
    calls = [
        lambda la: la.solve(a, b),
        lambda la: la.solve(a[0, 0], b),
        lambda la: la.inv(a),
        lambda la: la.pinv(a[..., 1:, :] if n > 1 else a),
        lambda la: la.det(3 * a),
        lambda la: la.slogdet(a).sign,
        lambda la: la.slogdet(3 * a).logabsdet,
        lambda la: la.cholesky(np.tril(h)),
        lambda la: la.cholesky(np.triu(h), upper=True),
    ]
    expected = [call(np.linalg) for call in calls]
    request.getfixturevalue("without_numpy")
    for call, wanted in zip(calls, expected, strict=True):
        # Both compute single precision in double.
        tolerance = max(2 * np.finfo(dtype).eps, 1e-12) * abs(wanted).max()
        assert_allclose(
            call(linalg),
            wanted,
            0,
            (5 if call is calls[3] else 1) * 4 * tolerance,
            strict=True,
        )


@every_dtype
@pytest.mark.parametrize(
    "shape",
    [
        (2, 2, 2),
        (3, 3, 1),
        (5, 5, 32),
        (3, 1, 4),
        (1, 5, 1),
        (8, 8, 8),
        (20, 17, 9),
        (11, 13, 16),
        (9, 16, 32),
    ],
)
def test_products(rng, shape, dtype, request):
    m, n, k = shape
    items = 7_000_000 // ((m + 2) * (n + 4) * (k + 2)) | 1
    a, b = (np.rint(9 * normal(rng, (items, *x), dtype)) for x in ((m, n), (k, n)))
    whole = a.real.astype(int)
    np.testing.assert_array_equal(
        linalg.matmul(whole, whole.mT), whole @ whole.mT, strict=True
    )
    request.getfixturevalue("without_numpy")
    for x, y in ((a, b.mT), (a[0], b.mT.copy()), (a[:2, None], b.mT)):
        np.testing.assert_array_equal(linalg.matmul(x, y), x @ y, strict=True)


def test_a_determinant_has_its_digits_and_its_range(rng):
    a = rng.integers(-99, 99, (40, 3, 3)).astype(float)
    x, y, z = fractions(a).transpose(1, 0, 2)
    exact = (
        x
        * (np.roll(y, -1, 1) * np.roll(z, 1, 1) - np.roll(y, 1, 1) * np.roll(z, -1, 1))
    ).sum(1)
    for scales in ([1, 1, 1], [1e130, 1e130, 1e-130], [1e-300, 1e300, 1], [1e-100] * 3):
        scaled, factor = a * scales, float(fractions(np.array(scales)).prod())
        assert_allclose(linalg.det(scaled), exact.astype(float) * factor, 1e-12)
    sign, logarithm = linalg.slogdet(1e120 * a)
    assert np.array_equal(sign, np.sign(exact))
    assert_allclose(
        logarithm, np.log(abs(exact.astype(float))) + 360 * np.log(10), 1e-15
    )
    a[::2, 1] = 0
    assert not linalg.det(a)[::2].any()
    assert [x[0] for x in linalg.slogdet(a)] == [0, -np.inf]


@every_dtype
@pytest.mark.parametrize("n", [2, 5])
def test_items_that_the_traced_kernels_leave_are_answered(rng, n, dtype, request):
    h = conditioned(rng, n, 20, "pos", dtype, (700,))
    is_single = np.finfo(dtype).bits == 32
    h[::3] *= 1e-30 if is_single else 1e-100
    masked = h * (np.arange(700) % 7 > 0)[:, None, None]
    tiny = h * (1.0 if is_single else 1e-100)
    expected = *np.linalg.slogdet(masked), np.linalg.cholesky(tiny)
    request.getfixturevalue("without_numpy")
    found = *linalg.slogdet(masked), linalg.cholesky(tiny)
    for x, y in zip(found, expected, strict=True):
        assert_allclose(x, y, max(1e-9, 8 * np.finfo(dtype).eps), strict=True)


@pytest.mark.parametrize("name", NAMES)
def test_short_stacks_in_any_form_get_numpys_values(rng, name):
    h = np.rint(9 * conditioned(rng, 3, 2, stack=(2, 5)))
    for a in (
        h,
        h[:, :3],
        h[0].astype(int),
        np.broadcast_to(h[0, 0], h.shape),
        h[0, :2],
    ):
        for _ in range(2):  # the second call follows the first one's verdict
            given = (a[..., :1, :, :], a) if name in ("solve", "matmul") else (a,)
            found, expected = (getattr(la, name)(*given) for la in (linalg, np.linalg))
            found, expected = without_vectors(found), without_vectors(expected)
            assert_allclose(found, expected, 1e-12, 1e-12, strict=True)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("bad", [0.0, 1.0, np.nan, np.inf, -1e-320])
def test_a_bad_item_gets_what_numpy_gives_it(rng, name, bad):
    if name in ("pinv", "svd", "svdvals") and bad == np.inf:
        pytest.skip("NumPy's SVD may not return")
    a = conditioned(rng, 3, 10, stack=(400,))
    a[77] = bad
    given = (a, a) if name in ("solve", "matmul") else (a,)

    def answer(module):
        try:
            result = getattr(module, name)(*given)
        except np.linalg.LinAlgError as error:
            return str(error)
        return without_vectors(result)

    found, expected = answer(linalg), answer(np.linalg)
    if isinstance(expected, str):
        assert found == expected
    else:
        assert_allclose(found, expected, 1e-9, 1e-12)


def test_an_ill_conditioned_matrix_gets_its_answer_and_neighbours_keep_theirs(rng):
    a, b = conditioned(rng, 5, 5e15, "gen", stack=(40,)), normal(rng, (40, 5, 1))
    assert solve_ratio(a, b, linalg.solve(a, b)) < 30
    h = conditioned(rng, 5, 10, stack=(40,))
    before = linalg.eigh(h)
    h[::2] = np.diag(np.arange(5))
    for x, y in zip(before, linalg.eigh(h), strict=True):
        assert np.array_equal(x[1::2], y[1::2])


def test_the_first_call_gives_what_later_ones_do(rng, monkeypatch):
    monkeypatch.setattr(standing_in, "VERDICTS", collections.defaultdict(tuple))
    h = conditioned(rng, 3, 10, stack=(4, 5)).swapaxes(0, 1)
    assert np.array_equal(linalg.eigh(h).eigenvectors, linalg.eigh(h).eigenvectors)


@every_dtype
@pytest.mark.parametrize("n", [3, 7, 12, 16])
def test_an_overflow_gets_numpys_value_and_warning(n, dtype):
    a = np.tile(np.eye(n, dtype=dtype), (3000, 1, 1))
    a[77] = (1 + a[77]) * np.finfo(dtype).max ** 0.6
    b = a * (-1) ** np.arange(n, dtype=np.int8)[:, None]
    for name, given in (("det", (a,)), ("matmul", (a, b)), ("matmul", (a[:, 1:], b))):
        with pytest.warns(RuntimeWarning):
            found = getattr(linalg, name)(*given)
        with np.errstate(all="ignore"):
            expected = getattr(np.linalg, name)(*given)
        np.testing.assert_array_equal(found, expected, strict=True)


def program(a, h):
    return (
        linalg.solve(a, h),
        linalg.inv(a),
        linalg.pinv(a),
        linalg.pinv(h, hermitian=True, rtol=None),
        linalg.det(a),
        linalg.slogdet(a).logabsdet,
        linalg.cholesky(h, upper=True),
        np.abs(linalg.eigh(h).eigenvectors),
        linalg.eigvalsh(a, "U"),
        linalg.matmul(a, h),
    )


def test_one_matrix_inside_njit_has_scalar_results():
    @numba.njit
    def run(a):
        return linalg.det(a), linalg.slogdet(a).sign, linalg.eigh(a).eigenvalues

    determinant, sign, values = run(np.diag([3.0, -2]))
    assert (type(determinant), determinant, sign, *values) == (float, -6, -1, -2, 3)


@pytest.mark.slow
def test_stacks_inside_njit(rng):
    compiled, stack = numba.njit(program), (20,)
    for n in (3, 50, 0):
        a = normal(rng, (*stack, n, n), complex)
        h = a @ adjoint(a) + np.eye(n)
        for found, expected in zip(compiled(a, h), program(a, h), strict=True):
            assert_allclose(found, expected, 1e-9, 1e-9, strict=True)
    h = np.eye(2, dtype=complex) + np.zeros((*stack, 1, 1))
    with pytest.raises(np.linalg.LinAlgError, match="Singular matrix"):
        compiled(0 * h, h)


@pytest.mark.slow
def test_the_cutoffs_of_pinv_are_numpys_inside_njit_too():
    a = np.diag([1, 0.05, 1e-17])
    by_rtol = numba.njit(lambda a, rtol: linalg.pinv(a, rtol=rtol))
    by_both = numba.njit(lambda a, rtol: linalg.pinv(a, 0.1, rtol=rtol))
    for rtol in (None, 0.1, -1.0, -0.5, np.nan):
        for call in (by_rtol, by_rtol.py_func):
            np.testing.assert_allclose(call(a, rtol), np.linalg.pinv(a, rtol=rtol))
        for call in (by_both, by_both.py_func):
            with pytest.raises(ValueError, match="both"):
                call(a, rtol)
