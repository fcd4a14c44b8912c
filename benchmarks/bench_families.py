"""Every family, `method` and ``@njit`` form: small and middle, real and complex."""

import functools
from functools import partial

import numba
import numpy as np

import fastns

from .fixtures import Walk, generator, normal, systems
from .kernels import invert_each, solve_each

METHODS = ("auto", "newton_schulz", "factorization")
SIZES, DTYPES = (4, 24), ("float64", "complex128")
PAPER = {
    "expand": lambda f, a, b: f(a, np.eye(a.shape[-1]), 45),
    "newton_schulz": lambda f, a, b: f(a, order=3),
    "composite_newton_schulz": lambda f, a, b: f(a, rates=(9, 5), order=3),
    "double_newton_schulz": lambda f, a, b: f(a, order=3),
    "richardson": lambda f, a, b: f(a, b, order=3),
}


def public(name):
    if not hasattr(fastns, name):
        raise NotImplementedError("this version lacks it")
    return getattr(fastns, name)


def stack(n, dtype, entries=200_000):
    return systems(n, entries // n**2, dtype=dtype)


def designs(n, dtype):
    shape = (20_000 // n**2, 5 * n)
    return normal(generator(), (*shape, n), dtype), normal(
        generator(), (*shape, 1), dtype
    )


def tracked_walk(n, dtype):
    """A call that solves along a walk and back, so that a repeat meets no jump."""
    steps = [(a.astype(dtype), b.astype(dtype)) for a, b in Walk(n, 1e-3, 20)]
    steps, tracker = steps + steps[-2:0:-1], fastns.Tracker(steps[1][0])
    return lambda: [tracker.solve(a, b) for a, b in steps]


class _Timed:
    """A subclass's ``prepare`` takes the parameters, and returns the call to time."""

    def setup(self, *params):
        self.call = self.prepare(*params)
        self.call()

    def time_call(self, *params):
        self.call()


class Systems(_Timed):
    params = (("solve", "inv"), (*METHODS, "accurate"), SIZES, DTYPES)
    param_names = ("call", "method", "n", "dtype")

    def prepare(self, call, method, n, dtype):
        options = {"accurate": True} if method == "accurate" else {"method": method}
        return partial(
            public(call), *stack(n, dtype)[: 1 + (call == "solve")], **options
        )


class OneMatrix(_Timed):
    params = (("solve", "inv", "Tracker", "richardson"), (6, 96), DTYPES)
    param_names = ("call", "n", "dtype")

    def prepare(self, call, n, dtype):
        if call == "Tracker":
            return tracked_walk(n, dtype)
        return partial(public(call), *systems(n, dtype=dtype)[: 1 + (call != "inv")])


class Functions(_Timed):
    params = (("polar_factor", "sqrtm", "invsqrtm", "pinv"), METHODS, SIZES, DTYPES)
    param_names = ("call", "method", "n", "dtype")

    def prepare(self, call, method, n, dtype):
        if call == "pinv" and method != "auto":
            raise NotImplementedError("it has one method")
        options = {} if call == "pinv" else {"method": method}
        return partial(public(call), stack(n, dtype, 20_000)[0], **options)


class LikeNumPy(_Timed):
    params = (("solve", "det", "cholesky", "eigh", "matmul"), SIZES, DTYPES)
    param_names = ("call", "n", "dtype")

    def prepare(self, call, n, dtype):
        a = stack(n, dtype, 50_000)[0]
        return partial(
            getattr(public("linalg"), call), *[a] * (1 + (call in ("solve", "matmul")))
        )


class Fits(_Timed):
    params = ((*METHODS, "regress"), SIZES, DTYPES)
    param_names = ("method", "n", "dtype")

    def prepare(self, method, n, dtype):
        if method == "regress":
            return partial(public(method), *designs(n, dtype))
        return partial(fastns.least_squares, *designs(n, dtype), method=method)


class Windows(_Timed):
    params = (("rolling_least_squares", "rolling_regress", "harmonics"), SIZES, DTYPES)
    param_names = ("call", "n", "dtype")

    def prepare(self, call, n, dtype):
        x = normal(generator(), (40_000 // n, n + 1), dtype)
        if call != "harmonics":
            return partial(public(call), x[:, 1:], x[:, 0], 100)
        if dtype != "float64":
            raise NotImplementedError("signals are real")
        return partial(
            public(call), x.ravel(), 2000, 50 * np.arange(1, n // 2 + 1), 100
        )


class Paper(_Timed):
    params = (("splitting", *PAPER), SIZES, DTYPES)
    param_names = ("call", "n", "dtype")

    def prepare(self, call, n, dtype):
        a, b = stack(n, dtype, 50_000)
        try:
            fastns.splitting(a)
        except ValueError:
            raise NotImplementedError("this version takes no stacks") from None
        return partial(PAPER.get(call, lambda f, a, b: f(a)), public(call), a, b)


@functools.cache
def compiled_loop(name):
    """Over the items of a stack, with one call for each."""
    function = public(name)
    if name == "Tracker":

        def loop(a, b):
            tracker = function(a[0])
            for i in range(len(a)):
                tracker.solve(a[0] + 1e-6 * a[i], b[i])

        return numba.njit(loop)
    if name in ("solve", "least_squares", "richardson"):
        one = numba.njit(lambda a, b: function(a, b))
    elif name == "expand":
        one = numba.njit(lambda a, b: function(a, a, 9))
    elif name == "composite_newton_schulz":
        one = numba.njit(lambda a, b: function(a, rates=(9, 5)))
    else:
        one = numba.njit(lambda a, b: function(a))

    def loop(a, b):
        for i in range(len(a)):
            one(a[i], b[i])

    return numba.njit(loop)


class Compiled(_Timed):
    params = (
        (
            *("solve", "inv", "solve_into", "inv_into", "Tracker", "least_squares"),
            *("polar_factor", "sqrtm", "invsqrtm", "pinv", *PAPER),
        ),
        SIZES,
        DTYPES,
    )
    param_names = ("call", "n", "dtype")

    def prepare(self, call, n, dtype):
        a, b = stack(n, dtype, 20_000)
        if call == "solve_into":
            return partial(solve_each, a, b)
        if call == "inv_into":
            return partial(invert_each, a)
        return partial(compiled_loop(call), a, b)
