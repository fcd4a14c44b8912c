from functools import partial

import numba
import numpy as np

import fastns

from ... import kernels
from ...kinds import stack_of
from .. import peers
from ..timing import Case, backward_error_check

_KINDS = ("normal", "sample covariances")
_SOLVES = [kernels.solving_loop(solve) for solve in (fastns.solve, np.linalg.solve)]
_INVERSES = [kernels.inverting_loop(inv) for inv in (fastns.inv, np.linalg.inv)]


def _in_loop(name, kind, n):
    a, b = stack_of(kind, n, items=min(1000, 200_000 // n**2))
    b = np.ascontiguousarray(b[..., 0]) if name.startswith("solve") else None
    arguments = (a,) if b is None else (a, b)
    plain, numpys = _INVERSES if b is None else _SOLVES
    ours = {"solve_into": kernels.solve_each, "inv_into": kernels.invert_each}.get(
        name, plain
    )
    rivals = {"Numba's `np.linalg`": partial(numpys, *arguments)}
    if name == "solve_into":
        rivals["an unchecked loop"] = partial(peers.eliminate_each, a, b)
    case = Case(
        f"`{name}`, {kind}, n = {n}",
        partial(ours, *arguments),
        rivals,
        backward_error_check(a, b),
        len(a),
    )
    case.place = {"line": f"`{name}`", "n": n}
    case.is_threaded = False
    return case


def _on_one_thread(call, *arguments):
    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    x = call(*arguments)
    numba.set_num_threads(threads)
    return x


def _stack(name, kind, n):
    a, b = stack_of(kind, n)
    arguments = (a, b) if name == "solve" else (a,)
    ours = kernels.solve_stack if name == "solve" else kernels.invert_stack
    return Case(
        f"`{name}` on a stack, {kind}, n = {n}",
        partial(ours, *arguments),
        {
            "the call from Python on one thread": partial(
                _on_one_thread, getattr(fastns, name), *arguments
            )
        },
        backward_error_check(*arguments),
        len(a),
        is_threaded=False,
    )


def embedded():
    """Inside `@njit`

    Loops over normal matrices and sample covariances.
    """
    for n in (2, 3, 4, 6, 8, 9, 12, 16, 24, 32, 64):
        for kind in _KINDS:
            yield from (
                partial(_in_loop, name, kind, n)
                for name in ("solve", "inv", "solve_into", "inv_into")
            )
    yield partial(_stack, "solve", "normal", 4)
    yield partial(_stack, "inv", "sample covariances", 16)
