from functools import partial

import numba
import numpy as np

import fastns

from ...fixtures import adjoint, stack_length, systems
from ..timing import Case, agrees_with
from .common import repeated

NAMES = ("eigh", "eigvalsh", "cholesky", "det", "slogdet", "matmul")


def _check(name, arguments):
    expected = getattr(np.linalg, name)(*arguments)
    if name == "slogdet":
        return lambda x, _: np.allclose(np.asarray(x[1]), expected[1])
    if name != "eigh":
        return agrees_with(expected)

    def check(answer, _):
        values, vectors = map(np.asarray, answer)
        return np.allclose(
            vectors * values[..., None, :] @ adjoint(vectors), *arguments
        )

    return check


def _stack(name, n, dtype=float):
    import torch

    torch.set_num_threads(numba.get_num_threads())
    a = systems(n, stack_length(n) // 2, dtype=dtype)[0]
    arguments = (a, a[::-1].copy()) if name == "matmul" else (a,)
    peers = {
        "NumPy": partial(getattr(np.linalg, name), *arguments),
        "PyTorch": partial(
            getattr(torch.linalg, name), *map(torch.from_numpy, arguments)
        ),
    }
    ours = partial(getattr(fastns.linalg, name), *arguments)
    call = f"`{name}`" + ", complex" * (dtype is complex)
    case = Case(f"{call}, n = {n}", ours, peers, _check(name, arguments), len(a))
    case.place = {"line": call, "n": n}
    return case


def _few(name, n, items=None):
    a, b = systems(n, items) if items else systems(n)
    arguments = {"solve": (a, b), "matmul": (a, a.copy())}.get(name, (a,))
    ours, numpys = (
        repeated(partial(getattr(module, name), *arguments), 100)
        for module in (fastns.linalg, np.linalg)
    )
    label = f"`{name}`, {items or 'one'} of n = {n}"
    case = Case(label, ours, {"NumPy": numpys}, _check(name, arguments), 100)
    line = "3 to 40 matrices" if items else "one matrix"
    case.place = {"line": f"{line}, over NumPy", "n": n}
    case.is_threaded = bool(items) and n > 16
    return case


def linalg():
    """`fastns.linalg`"""
    sizes = (2, 3, 4, 8, 16, 32)
    yield from (partial(_stack, "eigh", n, complex) for n in sizes)
    yield from (partial(_stack, name, n) for name in NAMES for n in sizes)
    for items in (None, 3, 9, 40):
        for name in ("solve", "det", "eigh", "matmul"):
            yield from (partial(_few, name, n, items) for n in (4, 8, 16, 32))
