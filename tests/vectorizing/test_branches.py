"""Ordinary code: branches, errors, new arrays, Python's numbers and keywords."""

import functools
import gc
import math
import pickle
from math import atan2, sqrt

import dask.array as da
import numba
import numpy as np
import pytest
import scipy.linalg

import fastns

from ..support import run_script
from .oracle import assert_as_numpy, flat

X = np.random.default_rng(0).standard_normal((600, 3))


class Counted:
    """Counts the items that go to the plain function, unseen by any guard."""

    def __init__(self, monkeypatch):
        from fastns._vectorizing import python_calls

        self.items, original = 0, python_calls.answer_plainly

        def counting(*given):
            self.items += np.count_nonzero(given[-1])
            original(*given)

        monkeypatch.setattr(python_calls, "answer_plainly", counting)


@pytest.fixture
def plainly(monkeypatch):
    return Counted(monkeypatch)


def two_sides(x):
    if x[0] < 0:
        return np.array([math.sqrt(-x[0]), 0, 1])
    y = np.zeros(3)
    y[1] = math.log(x[0]) + np.linalg.solve([[x[0]]], [1.0])[0]
    return y


def test_what_fails_on_another_path_does_not_leak(plainly):
    def function(x):
        a = np.outer(x, x) + max(x[0], 0) * np.eye(3)
        return np.linalg.solve(a, x) if x[0] > 0.01 else two_sides(x)

    assert_as_numpy(function, "(n)->(n)", X)
    assert plainly.items <= 16


def test_a_path_that_first_appears_later_is_compiled(plainly):
    ours = fastns.vectorize(two_sides, signature="(n)->(n)")
    ours(abs(X))
    one = np.vstack([abs(X), [-4, 0, 0]])
    assert ours(one)[-1].tolist() == [2, 0, 1]
    assert plainly.items == 1
    np.testing.assert_allclose(ours(X), list(map(two_sides, X)))
    assert plainly.items == 1


def test_errors_name_the_item():
    @fastns.vectorize(signature="(n)->()")
    def function(x):
        assert x[1] < 10, "too large"
        if x[2] > 10:
            raise KeyError(f"{x[2]:.1f}")
        return math.acos(x[0] / 10) + 1 / float(x[1])

    for item, error, words in (
        ([0, 11, 0], AssertionError, "too large"),
        ([0, 1, 11], KeyError, "11.0"),
        ([11, 1, 0], ValueError, ""),
        ([0, 0, 0], ZeroDivisionError, ""),
    ):
        for stack, index in ((np.vstack([X, item]), 600), (np.tile(item, (40, 1)), 0)):
            with pytest.raises(error, match=f"(?s){words}.*at index {index} "):
                function(stack)


def test_loops_that_end_on_data(plainly):
    def root(x):
        y = a = 1 + x * x
        while abs(y * y - a) > 1e-12 * a:
            y = (y + a / y) / 2
        for k in range(100):
            if k > y:
                break
        return y, k

    assert_as_numpy(root, "()->(),()", 3 * X)
    assert plainly.items <= 16


def test_paths_that_multiply_are_refused():
    def clipped(x):
        for i in range(10):
            if x[i] < 0:  # here
                x[i] = 0
        return x

    with pytest.raises(TypeError, match=r"(?s)64 different paths.*# here.*np.where"):
        fastns.vectorize(clipped, signature="(n)->(n)")(X.reshape(-1, 10))
    assert_as_numpy(
        lambda x: np.array([max(0.0, min(y, 1)) for y in x]),
        "(n)->(n)",
        X.reshape(-1, 10) / 9 + 0.5,
    )


def test_a_later_path_widens_the_answers():
    ours = fastns.vectorize(lambda x: 0 if x < 0 else x / 2, signature="()->()")
    assert ours(-np.ones(3)).dtype == int
    assert ours(np.array([-1.0, 1])).tolist() == [0, 0.5]
    fresh = fastns.vectorize(ours.pyfunc, signature="()->()")
    assert numba.njit(lambda x: fresh(x))(np.array([-1.0, 1])).tolist() == [0, 0.5]
    assert fresh(da.from_array([-1.0, 1], 1)).compute().tolist() == [0, 0.5]


TABLE = np.arange(12.0).reshape(4, 3)


def many_names(x, i):
    a = np.identity(3)
    a[0] += x
    a.flat[::4] += 3
    t = TABLE.copy()
    t[i] = x
    masked = x.copy()
    masked[x < 0] = 0
    np.divide(1, x, out=masked, where=x > 1)
    u, v = float(x[0]), np.float64(x[1])
    gram = a @ a.T
    return flat(
        *(a, t, masked, TABLE[i], x[i], x[np.argsort(x)], x.argmin(), np.median(x)),
        *(np.r_[1, x, u], np.c_[x, x], TABLE @ [u, 1, v], np.eye(3) @ [u, v, 0]),
        *(sqrt(abs(u)), atan2(u, v), math.hypot(u, v, 1), math.floor(u), int(v)),
        *(round(u), (u > 0) - (u < 0), isinstance(u, float), type(u) is float),
        *(divmod(x, 0.7), np.allclose(x, x[0], atol=1), np.array_equal(x, abs(x))),
        *(np.cov(a), np.nansum(np.sqrt(x)), np.nanmean(np.r_[np.log(x), 1])),
        *(np.polyval([1, 2, 3], x), x.sum(where=x > 0), x.tolist(), np.sort(a, 0)),
        *np.linalg.lstsq(t + np.eye(4, 3), np.r_[x, 1]),
        *(scipy.linalg.solve(a, x), scipy.linalg.solve(gram, x, assume_a="pos")),
        *(scipy.linalg.inv(gram), scipy.linalg.pinv(gram), scipy.linalg.det(a)),
        *(scipy.linalg.cholesky(gram), scipy.linalg.cho_factor(gram, True)[0]),
        scipy.linalg.cho_solve(scipy.linalg.cho_factor(gram), x, check_finite=False),
        scipy.linalg.solve_triangular(gram, x, lower=True),
        scipy.linalg.eigh(gram)[0],
    )


def test_the_names_that_ordinary_code_uses(plainly):
    assert_as_numpy(
        many_names, "(n),()->(m)", X[:99], np.arange(99) % 6 - 3, tolerance=1e-8
    )
    assert not plainly.items


def test_a_branch_on_a_solve():
    def function(x):
        y = np.linalg.solve(np.eye(3) + np.outer(x, x), x)
        return y if np.linalg.det(np.diag(y)) > 0 else -2 * y

    assert_as_numpy(function, "(n)->(n)", X)


def test_a_cache_keeps_no_symbol():
    @functools.cache
    def basis():
        return np.eye(3)

    def function(x):
        y = np.zeros(3)
        y[0] = x[1]
        return basis() @ y

    fastns.vectorize(function, signature="(n)->(n)")(X)
    assert type(basis()) is np.ndarray


def test_a_long_axis():
    t = np.linspace(0, 1, 50)

    def gauss_newton_step(p, y):
        decay = np.exp(-p[1] * t)
        jacobian = np.c_[decay, -p[0] * t * decay]
        return np.linalg.solve(jacobian.T @ jacobian, jacobian.T @ (y - p[0] * decay))

    assert_as_numpy(gauss_newton_step, "(k),(m)->(k)", [1.0, 2.0], X.reshape(-1, 50))


def scaled(x, factor=2.0, *, how="up", shift=None):
    return (x * factor if how == "up" else x / factor) + (shift or 0)


def test_defaults_and_further_keywords():
    ours = fastns.vectorize(scaled, signature="(),()->()")
    assert ours([1, 2]).tolist() == [2, 4]
    assert ours(factor=[1, 4], x=8, how="down").tolist() == [8, 2]
    assert [ours(1, shift=x) for x in (0.5, 1.5, 2.5, None)] == [2.5, 3.5, 4.5, 2]
    caller = numba.njit(lambda x: (ours(x), ours(x, 4.0, how="down", shift=1)))
    assert caller(8.0) == (16, 3)
    assert ours(da.ones(2), how="down").compute().tolist() == [0.5, 0.5]


def test_branches_in_every_host(plainly):
    expected = list(map(two_sides, X))
    ours = fastns.vectorize(two_sides, signature="(n)->(n)")

    @numba.njit
    def one_by_one(x):
        y = np.empty_like(x)
        for i in range(len(x)):
            ours(x[i], out=y[i])
        return y

    for _ in range(8):
        np.testing.assert_allclose(one_by_one(X), expected)
    assert plainly.items <= 1000
    x = X.copy()
    np.testing.assert_allclose(ours(x, out=x), expected)
    copy = pickle.loads(pickle.dumps(ours))
    np.testing.assert_allclose(copy(da.from_array(X, (100, 3))).compute(), expected)


@pytest.mark.slow
def test_a_new_process_compiles_nothing():
    script = """
        import sys, numpy as np, fastns
        from numba.core import event
        f = fastns.vectorize(lambda x: x**3 if x > 0.25 else -x, signature="()->()")
        with event.install_recorder("numba:compile") as compiles:
            print(f(np.tile([2.0, -3.0][:: int(sys.argv[1])], 20)).sum())
        print(len(compiles.buffer))
    """
    assert run_script(script, "1").split()[0] == "220.0"
    assert run_script(script, "-1").split() == ["220.0", "0"]


class Camera:
    def __init__(self):
        self.focus, self.pose, self.is_stale, self.kept = 2.0, TABLE[:3] + 1, True, None

    def matrix(self):
        if self.is_stale:
            self.kept, self.is_stale = self.focus * self.pose, False
        return self.kept

    @functools.cached_property
    def back(self):
        return np.linalg.inv(self.pose + 2 * np.eye(3))


@pytest.mark.parametrize("assigns", [False, True])
def test_a_users_cache_keeps_its_constants(assigns):
    camera = Camera()

    def project(x):
        y = np.zeros(3) if assigns else x
        y[:2] = x[:2]
        return camera.back @ camera.matrix() @ y

    ours = fastns.vectorize(project, signature="(n)->(n)")
    for camera.focus in (3.5, 5.5):
        camera.is_stale = True
        found = ours(X)
        assert type(camera.kept) is type(camera.back) is np.ndarray
        np.testing.assert_array_equal(camera.matrix(), camera.focus * camera.pose)
        np.testing.assert_allclose(found, list(map(project, X.copy())), atol=1e-12)


def test_min_and_max_keep_the_winners_type():
    with pytest.raises(ZeroDivisionError, match="index 1 "):
        fastns.vectorize(lambda x: 1 / (2 * max(0.0, x)), signature="()->()")([1.0, -1])
    ours = fastns.vectorize(lambda a: min(a, 255) * 256, signature="()->()")
    assert ours(np.full(3, 300, np.int16)).tolist() == [65280] * 3


def test_a_rare_path_is_not_narrowed():
    ours = fastns.vectorize(lambda x, w: x * w if w else x, signature="(),()->()")
    x, w = np.full(99, 1e7, np.float32), np.zeros(99)
    ours(x, w)
    w[5] = 1e50
    assert ours(x, w)[5] == 1e7 * 1e50


def test_more_of_pythons_numbers_and_indices(plainly):
    def function(x, i):
        u, v, y = float(x[0]), float(x[1]), np.empty(6)
        y.flat = x
        y.shape = 2, 3
        y[np.where(y < 0)] = 0
        gram = np.outer(x, x) + np.eye(3)
        return flat(
            *(
                round(u, 2),
                math.fsum(z for z in (1e20, u, -1e20)),
                math.remainder(u, v),
            ),
            *(math.modf(u), math.erf(u), math.ldexp(u, 3), abs(complex(u, v)), y),
            *(np.outer(np.arange(99), x)[i], scipy.linalg.eigh(np.diag(x), gram)[0]),
        )

    assert_as_numpy(function, "(n),()->(m)", X[:99], np.arange(99))
    assert plainly.items < 3
    by_zone = fastns.vectorize(lambda z: {10: 1.5, 20: 2.5}[z], signature="()->()")
    assert by_zone(da.from_array([20, 10], 1)).compute().tolist() == [2.5, 1.5]


def test_a_collectors_callback_is_not_watched():
    opaque = iter(())
    gc.callbacks.append(callback := lambda *_: opaque)
    try:
        ours = fastns.vectorize(
            lambda x: [[] for _ in range(9999)] and x, signature="()->()"
        )
        ours(X)
    finally:
        gc.callbacks.remove(callback)
    assert [x.guards.hold() for x in ours._function.variants.values()] == [True]
