"""The rows of the comparison, by section."""

import time
import tracemalloc
from functools import partial

import numba
import numpy as np
import scipy.linalg

import fastns

from .. import kernels
from ..fixtures import Walk, generator, normal, regression, stack_length, systems
from . import peers
from .timing import Case, SelfTimed, agrees_with, backward_error_check


def _route(result):
    share = np.mean(result.method == fastns.Method.FACTORIZATION)
    return {0: "Newton-Schulz", 1: "factorization"}.get(
        share, f"{share:.0%} factorization"
    )


def _everyday(name, n, items, target=None, suffix="", options=None, **matrices):
    a, b = systems(n, items, **matrices)
    b, options = (b if name == "solve" else None), options or {}
    arguments = (a,) if b is None else (a, b)
    others = {}
    if items and not suffix:
        right = np.tile(np.eye(n), (items, 1, 1)) if b is None else b
        others["Numba Cholesky loop"] = partial(peers.cholesky_loop, a, right)
    return Case(
        f"`{name}`, " + (f"{items:,} × " if items else "") + f"n = {n}{suffix}",
        partial(getattr(fastns, name), *arguments, **options),
        peers.libraries(a, b, matrices.get("kind") != "gen"),
        backward_error_check(a, b),
        items or 1,
        target,
        _route(getattr(fastns, f"{name}_ex")(*arguments, **options)),
        others,
    )


def stacks():
    """Stacks"""
    inverse = {3: 4, 4: 4, 6: 4, 8: 4, 12: 3, 16: 3, 32: 3, 50: 1.5, 64: 1.5}
    solve = {
        **dict.fromkeys((3, 4, 6, 8, 12, 16), 2),
        **dict.fromkeys((32, 50, 64), 1.2),
    }
    for name, targets in (("inv", inverse), ("solve", solve)):
        for n, target in targets.items():
            yield partial(_everyday, name, n, stack_length(n), target)


def _repeated(call, count=200):
    def run():
        for _ in range(count):
            answer = call()
        return answer

    return run


def _one_call():
    a, b = systems(6)
    ours, numpy = (
        _repeated(partial(solve, a, b)) for solve in (fastns.solve, np.linalg.solve)
    )
    return Case(
        "`solve`, n = 6, against NumPy",
        ours,
        {"NumPy": numpy},
        backward_error_check(a, b),
        200,
        1.5,
        _route(fastns.solve_ex(a, b)),
    )


def single():
    """One matrix, from Python"""
    yield _one_call
    for name in ("solve", "inv"):
        for n in (32, 128, 256, 512, 1024, 2048):
            yield partial(_everyday, name, n, None, 1 if n >= 256 else None)


def _some_stacks(suffix, **matrices):
    for name in ("inv", "solve"):
        for n in (4, 16, 50):
            yield partial(_everyday, name, n, stack_length(n), None, suffix, **matrices)


def other_matrices():
    """Other matrices"""
    yield from _some_stacks(", condition 1e6", condition=1e6)
    yield from _some_stacks(", general", kind="gen")
    yield from _some_stacks(", float32", dtype=np.float32)
    yield from _some_stacks(", complex128", dtype=complex)
    for name in ("inv", "solve"):
        yield partial(_everyday, name, 512, None, None, ", general", kind="gen")
        yield partial(_everyday, name, 512, None, None, ", complex128", dtype=complex)
        for n in (256, 1024):
            yield partial(
                _everyday,
                name,
                n,
                None,
                None,
                ', `"newton_schulz"`',
                {"method": "newton_schulz"},
            )


def one_thread():
    """One thread, for every library"""
    yield from _some_stacks(" ")


def avx2():
    """fastns compiled for AVX2, the peers unchanged"""
    yield from _some_stacks(" ")


def _tenfold(n):
    case = _everyday("inv", n, 10 * stack_length(n), None, " ")
    extra = []
    for items in (stack_length(n), case.per):
        a = case.ours.args[0][:items]
        tracemalloc.start()
        size = fastns.inv(a).nbytes
        extra.append((tracemalloc.get_traced_memory()[1] - size) / 2**20)
        tracemalloc.stop()
    case.note = f"scratch {extra[1]:.2f} MiB, from {extra[0]:.2f} MiB"
    return case


def tenfold():
    """Ten times the stack"""
    for n in (4, 16):
        yield partial(_tenfold, n)


def _against_itself(label, a, b, other_name, other, target, **options):
    ours = partial(fastns.solve, a, b, **options)
    return Case(
        label,
        ours,
        {other_name: other},
        lambda x, _: backward_error_check(a, b)(x, True),
        a.size // a.shape[-1] ** 2,
        target,
    )


def _accurate(n, items, condition):
    a, b = systems(n, items, condition)
    label = (
        "`accurate=True`, "
        + (f"{items:,} × " if items else "")
        + f"n = {n}, condition {condition:.0e}"
    )
    return _against_itself(
        label,
        a,
        b,
        "the default `solve`",
        partial(fastns.solve, a, b),
        1 / 3,
        accurate=True,
    )


def _one_bad_item(n):
    a, b = systems(n, stack_length(n))
    spoiled = a.copy()
    spoiled[77] = n * np.eye(n) - 1
    ours, clean = (partial(fastns.solve_ex, matrices, b) for matrices in (spoiled, a))
    return Case(
        f"one singular item in {len(a):,} × n = {n}",
        ours,
        {"the clean stack": clean},
        lambda result, is_ours: np.count_nonzero(result.status) == is_ours,
        len(a),
    )


def safety():
    """The price of last digits and of a bad item"""
    for condition in (1e2, 1e13):
        for n, items in ((8, 20_000), (9, None), (50, None), (512, None)):
            yield partial(_accurate, n, items, condition)
    for n in (4, 32):
        yield partial(_one_bad_item, n)


def _order_45():
    a = systems(256)[0]
    start = fastns.splitting(a)
    ours, horner = (
        partial(fastns.expand, a, start, 45, scheme=scheme)
        for scheme in ("auto", "horner")
    )
    expected = (
        np.eye(256) - np.linalg.matrix_power(np.eye(256) - start @ a, 45)
    ) @ np.linalg.inv(a)
    return Case(
        "`expand`, order 45, n = 256",
        ours,
        {"Horner's rule": horner},
        agrees_with(expected),
        1,
        4,
    )


def _richardson(a, b):
    return fastns.richardson(a, b, order=3).x


def _two_threads():
    a, b = systems(128)

    def serial():
        threads = numba.get_num_threads()
        numba.set_num_threads(1)
        x = _richardson(a, b)
        numba.set_num_threads(threads)
        return x

    return Case(
        "`richardson`, order 3, n = 128",
        partial(_richardson, a, b),
        {"one thread": serial},
        backward_error_check(a, b),
        1,
        1.5,
    )


def _transcription(n):
    a, b = systems(n)
    numpy = partial(
        peers.numpy_richardson, a, b, fastns.richardson(a, b, order=3).iterations
    )
    return Case(
        f"`richardson`, order 3, n = {n}",
        _repeated(partial(_richardson, a, b)),
        {"a NumPy transcription": _repeated(numpy)},
        agrees_with(np.linalg.solve(a, b)),
        200,
        10,
    )


def _product(n):
    a, count = systems(n)[0], 200_000_000 // n**3
    peak = {"the core's FMA peak": partial(kernels.repeat_fma, count * n**3, 0.5)}
    return Case(
        f"the product kernel, n = {n}",
        partial(kernels.repeat_product, a, count),
        peak,
        lambda x, is_ours: np.allclose(x, a @ a) if is_ours else x > 0,
        count,
        0.8,
    )


def methods():
    """The paper's methods and the product kernel"""
    yield from (_order_45, _two_threads)
    yield from (partial(_transcription, n) for n in (6, 10, 16))
    yield from (partial(_product, n) for n in (16, 24, 32, 50, 64, 100, 128))


def _embedded(name, n):
    a, b = systems(n, 1000)
    if name == "inv":
        ours, peer, b = (
            partial(kernels.invert_each, a),
            partial(peers.numba_invert_each, a),
            None,
        )
    else:
        b = np.ascontiguousarray(b[..., 0])
        ours, peer = (
            partial(kernels.solve_each, a, b),
            partial(peers.numba_solve_each, a, b),
        )
    return Case(
        f"`{name}_into`, n = {n}",
        ours,
        {f"Numba's `np.linalg.{name}`": peer},
        backward_error_check(a, b),
        len(a),
        2 if name == "inv" else 1.5,
    )


def embedded():
    """Inside `@njit`"""
    for name in ("inv", "solve"):
        yield from (partial(_embedded, name, n) for n in (3, 4, 6, 8, 9, 12, 16))


def _follow(walk, make_solver):
    """Time the solves alone, not the walk's own updates or the first inverse."""
    solve, seconds, answers = make_solver(walk.start), 0.0, []
    for a, b in walk:
        start = time.perf_counter()
        x = solve(a, b)
        seconds += time.perf_counter() - start
        answers.append(x)
    return SelfTimed(seconds, answers)


def _tracking(n, drift, target):
    walk = Walk(n, drift, {64: 2000, 256: 500, 1024: 200}[n])

    def check(answers, _):
        return all(
            backward_error_check(a, b)(x, True)
            for (a, b), x in zip(walk, answers, strict=True)
        )

    def dposv(a, b):
        return scipy.linalg.lapack.dposv(a.T, b, lower=True)[1]

    return Case(
        f"`Tracker.solve`, n = {n}, drift {drift:g}",
        partial(_follow, walk, lambda a: fastns.Tracker(a).solve),
        {
            "`dposv`": partial(_follow, walk, lambda _: dposv),
            "NumPy": partial(_follow, walk, lambda _: np.linalg.solve),
        },
        check,
        len(walk.b),
        target,
        others={
            "stale Cholesky": partial(
                _follow, walk, lambda a: peers.StaleCholesky(a).solve
            )
        },
    )


def tracking():
    """A matrix that changes"""
    yield from (partial(_tracking, n, 1e-3, 4) for n in (64, 256, 1024))
    for n in (64, 256):
        yield from (
            partial(_tracking, n, drift, None) for drift in (1e-2, 3e-2, 0.1, 0.3, 0.6)
        )


def _rolling(rival, window, target):
    x, y = regression(100_000, 6)
    if rival == "statsmodels":
        from statsmodels.regression.rolling import RollingOLS

        def peer():
            return RollingOLS(y, x, window).fit(params_only=True).params
    else:
        import polars as pl
        import polars_ols

        frame, names = (
            pl.DataFrame({"y": y, **{f"x{j}": x[:, j] for j in range(6)}}),
            [f"x{j}" for j in range(6)],
        )
        settings = polars_ols.RollingKwargs(window_size=window, min_periods=window)
        fit = polars_ols.compute_rolling_least_squares(
            "y", *names, mode="coefficients", rolling_kwargs=settings
        )

        def peer():
            return frame.select(fit).unnest("coefficients")

    rows = np.arange(window - 1, len(x), 997)
    expected = np.array(
        [
            np.linalg.lstsq(x[t + 1 - window : t + 1], y[t + 1 - window : t + 1])[0]
            for t in rows
        ]
    )
    return Case(
        f"`rolling_least_squares`, 100,000 × 6, window {window:,}",
        partial(fastns.rolling_least_squares, x, y, window),
        {rival: peer},
        lambda fits, _: np.allclose(np.asarray(fits)[rows], expected),
        len(x),
        target,
    )


def _small_fits(m, n):
    rng = generator()
    a, b = normal(rng, (2000, m, n)), normal(rng, (2000, m, 1))

    def loop():
        return [np.linalg.lstsq(*pair)[0] for pair in zip(a, b, strict=True)]

    return Case(
        f"`least_squares`, 2,000 × ({m} × {n})",
        partial(fastns.least_squares, a, b),
        {"a loop over `lstsq`": loop},
        agrees_with(np.linalg.pinv(a) @ b),
        len(a),
        5,
    )


def fitting():
    """Least squares"""
    yield partial(_rolling, "statsmodels", 100, 30)
    yield partial(_rolling, "polars-ols", 100, 1)
    yield partial(_rolling, "polars-ols", 10_000, None)
    yield from (partial(_small_fits, *shape) for shape in ((10, 3), (30, 6), (100, 8)))


SECTIONS = {
    section.__name__: section
    for section in (
        stacks,
        single,
        tracking,
        embedded,
        fitting,
        methods,
        other_matrices,
        safety,
        tenfold,
        one_thread,
        avx2,
    )
}
