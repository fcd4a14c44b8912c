from functools import partial

import numpy as np

from ...fixtures import generator, normal, systems
from .common import against_libraries


def _small(name, n, dtype):
    rng = generator()
    a, b = normal(rng, (n, n), dtype), normal(rng, n, dtype)
    case = against_libraries(f"n = {n}, {a.dtype}", name, a, b, False)
    case.place = {"line": f"`{name}`, {'complex' if dtype == 'D' else 'real'}", "n": n}
    return case


def _general(name, n, dtype, columns=None):
    rng = generator()
    a, b = (
        normal(rng, (n, n), dtype),
        normal(rng, (n, columns) if columns else n, dtype),
    )
    detail = f"{columns:,} right-hand sides" if columns else np.dtype(dtype).name
    return against_libraries(f"normal, n = {n}, {detail}", name, a, b, False)


def _definite(name, n, condition=100, **options):
    label = f"positive definite, n = {n}, condition {condition:.0e}"
    return against_libraries(
        label, name, *systems(n, condition=condition), True, **options
    )


def single():
    """One matrix, from Python"""
    for name in ("solve", "inv"):
        for dtype in "dfD":
            yield from (partial(_small, name, n, dtype) for n in (3, 6, 10, 24, 50))
    for name, n in (("solve", 200), ("inv", 200), ("inv", 1000)):
        yield from (partial(_general, name, n, dtype) for dtype in "dD")
    yield partial(_definite, "inv", 256, method="newton_schulz")
    yield partial(_general, "solve", 6, float, 100_000)
