"""What a vectorized function may contain, against numpy.vectorize."""

import random

import numpy as np
import pytest
import scipy.linalg

import fastns
from benchmarks.fixtures import normal
from benchmarks.programs import PROGRAMS, kalman

from ..support import DTYPES
from .oracle import assert_as_numpy, flat


def moves(a, x):
    b = a.copy()
    b[0] = x
    b[1:, ::2] *= 2
    row = b[2]
    row += x
    np.fill_diagonal(b, x[0])
    padded = np.zeros_like(x, shape=(2, 4))
    padded[1, :3] = x[::-1]
    np.einsum("ii->i", b)[:] += 1
    np.add(x[0], x[1], out=b[0, 1, ...])
    b += 1 if np.isscalar(x[0]) and isinstance(x, np.ndarray) else 2
    first = second = x[0]
    second += 1
    return flat(
        *(b, a.T, a.mT, a.conj(), a.real, a.imag, a.reshape(9)[[0, 4]], padded),
        *(first, second, np.array([[x[0], 1], [-x[1], x[2]]]), np.diag([x[0], 2])),
        *(np.stack([x, np.ones(3, x.dtype)], 1), np.block([[a, x[:, None]]])),
        *(np.diag(a), np.diag(x, 1), np.triu(a), np.roll(x, 1), np.tile(x, 2)),
    )


def sums_and_products(a, x):
    return flat(
        *(np.trace(a), a.sum(), np.sum(a, 0), a.mean(axis=1, keepdims=True), x.prod()),
        *(a @ a, a @ x, x @ a, x @ x, np.dot(a, x), x.dot(2), np.vdot(x, a[0])),
        *(np.outer(x, a[0]), np.cross(x, a[1]), np.cross(a, x), np.kron(x, a)),
        *(np.einsum("ij,j", a, x), np.einsum("ii", a), np.einsum("i,ij,j->", x, a, x)),
        *(np.einsum("...j,...j->...", a, x), np.einsum("ij,kj,k->ki", a, a, x)),
        *(np.linalg.matrix_power(a, 3), np.cumsum(a, 1), np.diff(x), x.std(), a.var(0)),
        *(np.linalg.norm(a, order) for order in (None, 1, np.inf, "fro")),
        *(np.linalg.norm(a, order, axis=0) for order in (None, 1, 3, np.inf)),
    )


def entrywise(a, x):
    r, s = a.real, x.real
    return flat(
        *(a + x, a - 2, 2 - a, a * x, a / x, 1 / a, -a, a**2, a**-3, abs(a) ** 1.7),
        *(2.0**s, abs(a), np.sign(a), np.sqrt(a), np.exp(a), np.log(a), np.sin(a)),
        *(
            np.cos(a),
            np.arctan2(r, s),
            np.tanh(r),
            np.hypot(r, s),
            r % 0.7,
            np.angle(a),
        ),
        *(np.where(r > s, a, 0.5), np.where((r < 0) & ~(s >= 1) | (a == x), 1, x)),
        *(np.minimum(r, s), np.maximum(r, 0), np.clip(r, -0.5, abs(s)), r.max(0)),
        *(
            np.isnan(np.sqrt(r)),
            (r > 0).sum(),
            (r > 1).any(),
            np.floor(r),
            r.round(1),
            r // 0.3,
            np.logaddexp(r, s),
            np.isclose(a, x, atol=1),
            a * (r != s),
        ),
    )


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("function", [moves, sums_and_products, entrywise])
def test_numpys_functions(rng, function, dtype):
    a, x = normal(rng, (37, 3, 3), dtype), normal(rng, (37, 3), dtype)
    assert_as_numpy(function, "(n,n),(n)->(k)", a, x)


def by_linalg(linalg):
    def function(a, x):
        h = a @ a.conj().T + np.eye(len(a), dtype=a.dtype)
        values, vectors = linalg.eigh(h, UPLO="U")
        u, s, vh = linalg.svd(a[:, 1:], full_matrices=False)
        return flat(
            *(linalg.solve(h, x), linalg.solve(h, a), linalg.inv(h), linalg.det(h / 4)),
            *(*linalg.slogdet(a), linalg.cholesky(h), linalg.cholesky(h, upper=True)),
            *(values, vectors * values @ vectors.conj().T, s, u * s @ vh),
            *(
                linalg.eigvalsh(h),
                linalg.pinv(a[1:]),
                linalg.norm(a, 2),
                linalg.solve(np.stack([h, 2 * h]), x),
            ),
        )

    return function


@pytest.mark.parametrize("dtype", DTYPES)
def test_numpys_linalg(rng, dtype):
    a, x = normal(rng, (70, 3, 3), dtype), normal(rng, (70, 3), dtype)
    assert_as_numpy(by_linalg(np.linalg), "(n,n),(n)->(k)", a, x)


@pytest.mark.sweep
def test_our_linalg_at_an_order_beyond_the_traced_ones(rng):
    a, x = normal(rng, (70, 9, 9)), normal(rng, (70, 9))
    assert_as_numpy(by_linalg(fastns.linalg), "(n,n),(n)->(k)", a, x, tolerance=1e-9)


def test_our_own_operations(rng):
    def ours(a, x):
        h = a @ a.T + np.eye(3)
        lower = fastns.cholesky(h)
        return flat(
            *(fastns.solve(h, x, assume_a="pos"), fastns.inv(h), fastns.eigh(h)[0]),
            *(
                fastns.cho_solve((lower, True), x),
                fastns.lu_solve(fastns.lu_factor(h), x),
            ),
            *(fastns.solve_triangular(lower, x, lower=True), fastns.svd(a)[1]),
            *(fastns.polar_factor(a), fastns.sqrtm(h), fastns.invsqrtm(h)),
        )

    def scipys(a, x):
        h = a @ a.T + np.eye(3)
        y, root = np.linalg.solve(h, x), scipy.linalg.sqrtm(h)
        return flat(
            *(y, np.linalg.inv(h), np.linalg.eigvalsh(h), y, y),
            *(np.linalg.solve(np.linalg.cholesky(h), x), scipy.linalg.svdvals(a)),
            *(scipy.linalg.polar(a)[0], root, np.linalg.inv(root)),
        )

    a, x, signature = normal(rng, (21, 3, 3)), normal(rng, (21, 3)), "(n,n),(n)->(k)"
    found = fastns.vectorize(ours, signature=signature)(a, x)
    expected = np.vectorize(scipys, signature=signature)(a, x)
    np.testing.assert_allclose(found, expected, atol=1e-11)


def test_numpys_promotion(rng):
    def function(single, double, is_set):
        masked = np.where(is_set, single, 0.1)
        return single * 0.1, single * double, single * 1j, single > 0.1, masked, ~is_set

    single = np.append(normal(rng, 20, np.float32), np.float32(0.1))
    signature = "(),(),()->(),(),(),(),(),()"
    assert_as_numpy(
        function, signature, single, normal(rng, 21), np.arange(21) % 2 == 0
    )


@pytest.mark.parametrize("dtype", [float, complex])
def test_products_that_are_loops(rng, dtype):
    sparse = np.triu(normal(rng, (7, 7), dtype))

    def function(a, b):
        c = sparse @ a @ sparse.T
        return flat(
            c @ b, b.T @ (c + 1), a.real @ a, np.tril(a) @ a, a[::-1].T @ a.real
        )

    a, b = normal(rng, (11, 7, 7), dtype), normal(rng, (11, 7, 5), dtype)
    assert_as_numpy(function, "(n,n),(n,k)->(p)", a, b)


@pytest.mark.parametrize(
    "name", ["kalman", *(pytest.param(x, marks=pytest.mark.sweep) for x in PROGRAMS)]
)
def test_the_programs_that_are_timed(name):
    program = PROGRAMS[name](100) if name in PROGRAMS else kalman(100, 4, 2)
    assert_as_numpy(program.of_item(np), program.signature, *program.arrays)


STEPS = (
    lambda a, b, c: a @ b / 4,
    lambda a, b, c: a + c * b.T,
    lambda a, b, c: c @ a - b.conj(),
    lambda a, b, c: np.where(a.real > b.real, a, 0.5 * b),
    lambda a, b, c: np.sin(a.real) * b,
    lambda a, b, c: np.exp(-abs(a)) + np.log(1 + abs(b)),
    lambda a, b, c: np.linalg.solve(a @ a.conj().T + np.eye(len(a)), b),
    lambda a, b, c: np.linalg.cholesky(a @ a.conj().T + np.eye(len(a))) - b,
    lambda a, b, c: np.outer(a[0], b[:, -1]) / (1 + np.linalg.norm(b)),
    lambda a, b, c: np.concatenate([a[1:], b.mean(0, keepdims=True)]),
    lambda a, b, c: np.diag(np.diag(a)) @ np.triu(b) + np.trace(b) / 8,
)


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(x, marks=pytest.mark.sweep) for x in range(2, 8))]
)
def test_random_programs(seed):
    rng, choices = np.random.default_rng(seed), random.Random(seed)
    n = choices.choice([1, 2, 3, 4, 6])
    dtypes = choices.choices([float, complex] if seed > 1 else [float], k=2)
    constant = normal(rng, (n, n)) * (rng.random((n, n)) < 0.7)
    steps = [(choices.choice(STEPS), *rng.integers(0, 2 + i, 2)) for i in range(7)]

    def function(a, b):
        values = [a, b]
        for step, i, j in steps:
            values.append(step(values[i], values[j], constant))
        return values[-1], sum(values)

    a, b = (normal(rng, (choices.choice([1, 45]), n, n), dtype) for dtype in dtypes)
    assert_as_numpy(function, "(n,n),(n,n)->(n,n),(n,n)", a, b, tolerance=1e-9)


def test_elementary_functions_for_every_argument(rng):
    """NumPy's own are within one ulp, and long double ones far within."""
    x = np.concatenate(
        [
            rng.integers(0, 2**64, 40_000, np.uint64).view(float),
            *(rng.uniform(-size, size, 20_000) for size in (2, 750, 2e6)),
            1 + normal(rng, 5000) * np.geomspace(1e-16, 1, 5000),
            np.arange(-300_000, 300_000, 37) * (np.pi / 2),
            [0.0, -0.0, np.inf, -np.inf, np.nan, 5e-324, 709.78, -745.1],
        ]
    )

    def function(x, y):
        return np.exp(x), np.log(x), np.sin(x), np.cos(x), np.arctan2(x, y)

    y = rng.permutation(x)
    found = fastns.vectorize(function, signature="(),()->(),(),(),(),()")(x, y)
    with np.errstate(all="ignore"):
        exact = function(x.astype(np.longdouble), y.astype(np.longdouble))
        for own, expected in zip(found, exact, strict=True):
            is_finite = np.isfinite(rounded := expected.astype(float))
            np.testing.assert_array_equal(own[~is_finite], rounded[~is_finite])
            ulps = abs(own - expected) / np.spacing(abs(rounded))
            assert ulps[is_finite].max() < 3


def test_complex_numbers_at_the_ends_of_the_range():
    sizes = [0.0, 1e-320, 1e-200, 1.0, 1 + 1e-12, -3.0, 1e200, np.inf]
    z = np.array([complex(x, y) for x in sizes for y in sizes])

    def function(z):
        return abs(z), 1 / z, np.sqrt(z), np.log(z), np.exp(z), np.sign(z)

    with np.errstate(all="ignore"):
        found = fastns.vectorize(function, signature="()->(),(),(),(),(),()")(z)
        for own, expected in zip(found, function(z), strict=True):
            np.testing.assert_allclose(own, expected, 1e-15)


def test_branch_cuts_have_numpys_side():
    def function(z):
        y = np.array([0, -1.0]) @ np.array([z.real, z.imag])
        return (
            np.sqrt(-(z**2) + 1),
            np.log(-1 * z),
            np.sqrt(z.real + 0j),
            np.arctan2(y, -1),
        )

    z = np.array([3, -3, 0.5, complex(-3, -0.0), 1 + 1j])
    assert_as_numpy(function, "()->(),(),(),()", z)


@pytest.mark.parametrize("items", [3, 200])
@pytest.mark.parametrize("dtype", [float, complex])
def test_nan_and_infinity_spread_through_a_constant_zero(rng, items, dtype):
    shift = np.eye(8, k=1) + np.tri(8, k=-1) * (np.arange(8) > 0)

    def function(a):
        padded = np.zeros_like(a)
        padded[1:, 1:] = a[1:, 1:]
        return flat(shift @ a, padded @ a[0], a[0, 0] * 0, a[2] @ shift)

    a = normal(rng, (items, 8, 8), dtype)
    a[::3, 0, 0] = np.nan
    a[1::3, 0, 5] = np.inf if dtype is float else np.nan
    assert_as_numpy(function, "(n,n)->(k)", a)


def test_a_masked_stack_stays_in_the_kernel():
    calls = []
    function = fastns.vectorize(
        lambda x: calls.append(1) or np.eye(2) @ x, signature="(n)->(n)"
    )
    x = np.tile([[1, np.nan], [1, np.inf], [1, 2]], (100, 1))
    expected = [[np.nan, np.nan], [np.nan, np.inf], [1, 2]]
    np.testing.assert_array_equal(function(x), np.tile(expected, (100, 1)))
    assert len(calls) < 10


@pytest.mark.parametrize("dtype", [float, np.float32])
def test_equal_products_cancel(rng, dtype):
    def function(u, v):
        gap = u[0] ** 2 - v[0] ** 2
        return flat(
            np.sqrt(gap),
            np.cross(u, v),
            u * v[1] - u[1] * v,
            (u * v).sum() - (v * u).sum(),
        )

    u = normal(rng, (100, 3), dtype)
    assert not fastns.vectorize(function, signature="(n),(n)->(k)")(u, u).any()


def test_float32_has_numpys_bits(rng):
    def function(x):
        return (
            np.floor(x / 0.1),
            (x + 1e8) - 1e8,
            x * 1e30 * 1e30 / 1e30,
            np.sqrt(x) * x,
        )

    x = np.append(np.arange(50), abs(normal(rng, 50))).astype(np.float32)
    found = fastns.vectorize(function, signature="()->(),(),(),()")(x)
    with np.errstate(over="ignore"):
        np.testing.assert_array_equal(found, function(x), strict=True)


@pytest.mark.parametrize("kind", [np.int64, np.uint64, np.int32, np.uint8, np.int8])
def test_integers_are_numpys(kind):
    def function(a, b):
        stored = np.zeros_like(a, shape=1)
        stored[0] = a % 7 / 2
        exact = (
            b - a,
            a * b,
            a // b,
            a % b,
            a**2,
            a < b,
            stored[0],
            np.array([a, b]) @ np.array([b, a]),
        )
        return *exact, a / 3

    limits = np.iinfo(kind)
    values = np.array([limits.min, limits.max, limits.max - 99, 0, 1, 5, 100], kind)
    a, b = values[:, None], values
    signature = "(),()->" + ",".join(["()"] * 9)
    with np.errstate(all="ignore"):
        expected = np.vectorize(function, signature=signature)(a, b)
    found = fastns.vectorize(function, signature=signature)(a, b)
    for x, y in zip(found, expected, strict=True):
        np.testing.assert_array_equal(x, y, strict=True)


def test_a_stack_that_mostly_goes_to_the_plain_function_says_so():
    stamps = 1_700_000_000_000_000_001 + np.arange(2000)
    later = fastns.vectorize(lambda t: t + 99, signature="()->()")
    with pytest.warns(UserWarning, match="2000 of 2000 items"):
        np.testing.assert_array_equal(later(stamps), stamps + 99)


def test_views_and_copies_are_numpys(rng):
    def function(a):
        results = [
            *(a.T * 2, a.T.astype(np.float32), np.where(a.T > 0, a.T, 0), a.T.copy()),
            *(a.T.cumsum(0), np.zeros_like(a.T), a.T.clip(0), a[:1].sum(0), +a),
            *(a.T.round(1), np.array(a.T), np.stack([a.T, a.T]).max(0)),
        ]
        for i, b in enumerate(results):
            b.T.ravel()[0] = 100 + i
            b.reshape(-1)[-1] = 200 + i
        a.conj()[0, 1] = np.asarray(a).real[1, 0] = 7
        number, array = a[0, 0], a[0, 0, ...]
        number += 1
        array += 2
        return flat(a, number, *(b.ravel("K") for b in results))

    a = normal(rng, (4, 2, 3))
    found = fastns.vectorize(function, signature="(m,n)->(k)")(a)
    np.testing.assert_allclose(found, [function(x.copy()) for x in a], 1e-14)


def test_calls_that_numpy_takes(rng):
    def function(a, piv):
        number = a[0, 0]
        return flat(
            *(np.linalg.svd(a, full_matrices=0)[1], number.sum(-1), number.max()),
            *(number[None], a.clip(0), fastns.lu_solve((a, piv), a[0])),
        )

    assert_as_numpy(
        function, "(n,n),(n)->(k)", *fastns.lu_factor(normal(rng, (5, 3, 3)))
    )


def test_a_function_can_ask_for_floating_point_errors():
    def function(x):
        try:
            with np.errstate(all="raise"):
                return 1 / x
        except FloatingPointError:
            return 0 * x

    found = fastns.vectorize(function, signature="()->()")([4.0, 0.0])
    assert found.tolist() == [0.25, 0]
