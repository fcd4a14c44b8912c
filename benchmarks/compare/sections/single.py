from functools import partial

import numpy as np

import fastns

from ...fixtures import generator, normal, systems
from ..timing import Case, backward_error_check
from .common import against_libraries, repeated


def _one_call(label, solve):
    a, b = normal(generator(), (6, 6)), np.arange(6.0)
    check = backward_error_check(a, b)
    return Case(
        f"{label}, n = 6",
        repeated(partial(solve, a, b), 200),
        {"NumPy": repeated(partial(np.linalg.solve, a, b), 200)},
        lambda x, is_ours: check(getattr(x, "x", x), is_ours),
        200,
    )


def _general(name, n, dtype, columns=None):
    rng = generator()
    a, b = (
        normal(rng, (n, n), dtype),
        normal(rng, (n, columns) if columns else n, dtype),
    )
    detail = f"{columns:,} right-hand sides" if columns else np.dtype(dtype).name
    return against_libraries(f"normal, n = {n}, {detail}", name, a, b, False)


def _definite(name, n, **options):
    return against_libraries(
        f"positive definite, n = {n}", name, *systems(n), True, **options
    )


def single():
    """One matrix, from Python"""
    yield partial(_one_call, "`solve`", fastns.solve)
    yield partial(_one_call, "`solve` with `rtol`", partial(fastns.solve, rtol=1e-12))
    yield partial(_one_call, "`solve_ex`", fastns.solve_ex)
    for n, columns in ((3, 100_000), (6, 100_000), (50, 10_000), (500, 500)):
        yield partial(_general, "solve", n, float, columns)
    for name in ("solve", "inv"):
        for dtype in "dfD":
            yield from (partial(_general, name, n, dtype) for n in (10, 50, 200, 1000))
        yield from (partial(_definite, name, n) for n in (128, 1024))
        yield partial(_definite, name, 256, method="newton_schulz")
