import re

import numpy as np
import pytest

import fastns
from benchmarks.fixtures import conditioned, normal
from fastns import Method, Status

from ..support import (
    DTYPES,
    EPS,
    METHODS,
    data_file,
    exact_fit,
    real_matrix,
    relative_error,
)


@pytest.mark.parametrize(
    ("name", "digits"),
    [("Norris", 12), ("NoInt1", 12), ("Longley", 12), ("Wampler1", 12), ("Filip", 7)],
)
@pytest.mark.parametrize("method", ["auto", "factorization"])
def test_certified_coefficients(name, digits, method):
    path = data_file(f"nist/{name}.dat")
    certified = dict(re.findall(r"^\s+B(\d+)\s+(\S+)", path.read_text(), re.MULTILINE))
    data = np.loadtxt(path, skiprows=60)
    y, x = data[:, 0], data[:, 1:]
    design = (
        np.column_stack([y**0, x])
        if x.shape[1] > 1
        else x ** np.array(list(certified), int)
    )
    expected = np.array(list(certified.values()), float)
    np.testing.assert_allclose(
        fastns.least_squares(design, y, method=method), expected, rtol=10.0**-digits
    )


@pytest.mark.parametrize("method", METHODS)
def test_well1033(method):
    a, b = real_matrix("well1033"), real_matrix("well1033_rhs1")
    assert (
        relative_error(
            fastns.least_squares(a, b, method=method), np.linalg.lstsq(a, b)[0]
        )
        < 1e-11
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(
    ("m", "n", "ridge"),
    [(1, 1, 0), (5, 5, 0), (37, 3, 0), (20, 4, 2.25), (2, 5, 0.25), (0, 2, 1)],
)
def test_stacks_against_exact_arithmetic(rng, m, n, ridge, dtype, method):
    a, b = normal(rng, (3, m, n), dtype), normal(rng, (3, m, 7), dtype)
    x = fastns.least_squares(a, b, ridge=ridge, method=method)
    assert x.dtype == dtype
    for item in range(3):
        expected = exact_fit(a[item], b[item], ridge=ridge) if m else np.zeros((n, 7))
        assert (
            abs(x[item] - expected).max()
            <= 4 * np.finfo(dtype).eps * abs(expected).max()
        )


def test_broadcasting_threads_and_layouts(rng):
    a, b = normal(rng, (900, 30, 4)), normal(rng, (900, 30, 1))
    for left, right in (
        (a, b),
        (a[0], b),
        (a, b[0, :, 0]),
        (np.asfortranarray(a), b[::-1]),
    ):
        np.testing.assert_allclose(
            fastns.least_squares(left, right), np.linalg.pinv(left) @ right, atol=1e-13
        )


def test_a_huge_column_keeps_its_intercept(rng):
    for x in (
        1e14 + np.arange(50.0),
        1e14 + np.arange(10.0),
        np.rint(1e14 * rng.uniform(1, 2, 50)),
    ):
        design = np.column_stack([x**0, x])
        np.testing.assert_allclose(
            fastns.least_squares(design, 3 + 2 * x), [3, 2], rtol=1e-9
        )
        noisy = normal(rng, len(x))
        np.testing.assert_allclose(
            fastns.least_squares(design, noisy), exact_fit(design, noisy), rtol=1e-6
        )


def test_ill_conditioned_and_badly_scaled_designs(rng):
    a, b = np.vander(np.linspace(1, 2, 30), 9), normal(rng, 30)
    result = fastns.least_squares_ex(a, b)
    assert result.method == Method.FACTORIZATION
    assert relative_error(result.x, exact_fit(a, b)) < 1e-13
    a = normal(rng, (30, 3)) * [1e-200, 1, 1e200]
    np.testing.assert_allclose(
        fastns.least_squares(a, b), exact_fit(a, b), rtol=4 * EPS
    )


def test_an_answer_of_zero():
    a = np.array([[1.0, 0.3], [1, 0.3], [1, 0.7], [1, 0.7]])
    for b in ([0, 0, 0, 0], [1, -1, 3, -3]):
        np.testing.assert_allclose(fastns.least_squares(a, b), 0, atol=1e-28)


@pytest.mark.parametrize("method", METHODS)
def test_deficient_designs_are_singular(rng, method):
    designs = [normal(rng, (2, 3)), np.zeros((5, 2)), np.ones((0, 2))]
    for m in (4, 30, 3000) * 20:
        x = rng.integers(-99, 99, (m, 3)).astype(float)
        designs += [
            np.column_stack([x, x @ mix])
            for mix in ([1, 0, 0], [1, 2, -3], normal(rng, 3))
        ]
    for a in designs:
        result = fastns.least_squares_ex(a, a.sum(axis=1), method=method)
        assert result.status == Status.SINGULAR
        assert np.isnan(result.x).all()
    with pytest.raises(fastns.LinAlgError, match="ridge"):
        fastns.least_squares(designs[0], [1, 2], method=method)


def test_bad_input(rng):
    a, b = normal(rng, (3, 6, 2)), normal(rng, (3, 6, 1))
    a[0, 5, 1], b[2, 0] = np.inf, np.nan
    assert fastns.least_squares_ex(a, b).status.tolist() == [5, 0, 5]
    for arguments in (
        {"ridge": -1},
        {"ridge": np.nan},
        {"method": "qr"},
        {"b": np.ones(5)},
        {"a": 1.0},
    ):
        with pytest.raises(ValueError, match="must"):
            fastns.least_squares(**{"a": a, "b": b, **arguments})


@pytest.mark.parametrize("n", [2, 3, 6, 20])
def test_products_alone_reach_their_documented_limit(rng, n):
    conditions = np.geomspace(10, 1e6, 300)
    a = np.linalg.qr(normal(rng, (300, n + 2, n)))[0] @ conditioned(
        rng, n, conditions, "gen", stack=(300,)
    )
    b = normal(rng, (300, n + 2, 1))
    x = fastns.least_squares(a, b, method="newton_schulz")
    for i in range(0, 300, 1 if n < 6 else 60):
        assert relative_error(x[i], exact_fit(a[i], b[i])) < 1e-12


def test_rcond(rng):
    a, b = np.float32(np.vander(np.linspace(1, 2, 30), 9)), normal(rng, 30, "f")
    with pytest.raises(fastns.LinAlgError, match="rcond"):
        fastns.least_squares(a, b)
    assert relative_error(fastns.least_squares(a, b, rcond=0), exact_fit(a, b)) < 2e-7
    assert fastns.least_squares_ex(a[:, 4:], b, rcond=0.01).status == Status.SINGULAR
    assert (
        fastns.least_squares_ex(np.ones((3, 2)), [1, 1, 1], rcond=0).status
        == Status.SINGULAR
    )


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("misfit", [1e-9, 1])
def test_lanes_keep_the_last_digits_as_far_as_they_go(rng, misfit, dtype):
    cores = [conditioned(rng, 4, c, "gen", dtype) for c in np.geomspace(1e4, 1e8, 17)]
    a = np.linalg.qr(normal(rng, (17, 12, 4), dtype))[0] @ cores
    b = a @ normal(rng, (17, 4, 11), dtype) + misfit * normal(rng, (17, 12, 11), dtype)
    x = fastns.least_squares(a, b)
    for i in range(17):
        assert relative_error(x[i, :, 10], exact_fit(a[i], b[i, :, 10])) < 4 * EPS


def test_lanes_find_every_dependence(rng):
    a = rng.integers(-99, 99, (20_000, 9, 4)) * 1.0
    a[..., 3] = (a[..., :3] * rng.integers(-999, 999, (20_000, 1, 3))).sum(-1)
    status = fastns.least_squares_ex(a, a[..., :1]).status
    assert (status == Status.SINGULAR).all()
