from functools import lru_cache, partial

import numpy as np

import fastns

from ...kinds import KINDS, stack_of
from ..timing import Case
from .common import against_libraries

_last_stack = lru_cache(maxsize=1)(stack_of)


def _kind(name, kind, n, dtype="d", items=None):
    a, b = _last_stack(kind, n, dtype, items)
    label = f"{kind}, " + (f"{items} × " if items else "") + f"n = {n}, {a.dtype}"
    case = against_libraries(label, name, a, b, KINDS[kind].positive)
    case.place = {} if items else {"line": kind, "n": n}
    return case


def stacks():
    """Stacks

    `solve` and `inv`, in each dtype that the kind has.
    """
    for kind, (_, sizes, _, dtypes, _) in KINDS.items():
        for n in sizes:
            for dtype in dtypes:
                yield from (
                    partial(_kind, name, kind, n, dtype) for name in ("solve", "inv")
                )


def _half_masked(value, n):
    import torch

    a = stack_of("sample covariances", n)[0]
    masked = np.random.default_rng(0).random(len(a)) < 0.5
    a[masked] = value
    tensor = torch.from_numpy(a)
    return Case(
        f"`inv_ex`, half of the matrices {value}, n = {n}",
        partial(fastns.inv_ex, a),
        {"PyTorch LU": lambda: torch.linalg.inv_ex(tensor)[0]},
        lambda x, is_ours: np.allclose(
            np.asarray(x.x if is_ours else x)[~masked] @ a[~masked], np.eye(n)
        ),
        len(a),
    )


def other_stacks():
    """Short and masked stacks"""
    yield from (partial(_kind, "solve", "normal", 6, "d", items) for items in (8, 63))
    yield from (partial(_half_masked, *pair) for pair in ((0, 3), (np.nan, 16)))


def _some_stacks():
    for kind in ("sample covariances", "normal"):
        for n in (4, 8, 32):
            yield from (partial(_kind, name, kind, n) for name in ("solve", "inv"))


def one_thread():
    """One thread, for every library"""
    yield from _some_stacks()


def avx2():
    """fastns compiled for AVX2, the peers unchanged"""
    yield from _some_stacks()
