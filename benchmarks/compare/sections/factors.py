from functools import partial

import numba
import numpy as np
import scipy.linalg

import fastns

from ...bench_factors import (
    PICKS,
    arguments_of,
    four_stages_by_factor,
    four_stages_by_solve,
    loop_over,
)
from ...fixtures import generator, normal, stack_length, systems
from ..timing import Case, agrees_with, backward_error_check

SIZES = (2, 3, 4, 8, 16, 32)


def _libraries():
    import jax.scipy.linalg
    import torch

    jax.config.update("jax_enable_x64", True)
    torch.set_num_threads(numba.get_num_threads())
    return jax, torch


def _jitted(jax, function, *arrays):
    compiled, given = jax.jit(function), list(map(jax.numpy.asarray, arrays))
    return lambda: jax.block_until_ready(compiled(*given))


def _svd(n, dtype=float):
    jax, torch = _libraries()
    a = normal(generator(), (stack_length(n) // 4, n, n), dtype)
    peers = {
        "NumPy": partial(np.linalg.svd, a),
        "PyTorch": partial(torch.linalg.svd, torch.from_numpy(a)),
        "JAX": _jitted(jax, jax.numpy.linalg.svd, a),
    }

    def check(answer, _):
        u, s, vh = map(np.asarray, answer)
        return np.allclose(u * s[..., None, :] @ vh, a, 0, 1e-12)

    line = "`svd`" + ", complex" * (dtype is complex)
    ours = partial(fastns.svd, a)
    return Case(
        f"{line}, n = {n}", ours, peers, check, len(a), place={"line": line, "n": n}
    )


def _substitution(call, n):
    jax, torch = _libraries()
    kind = "gen" if call == "lu_solve" else "pos"
    a, b = systems(n, stack_length(n), kind=kind)
    factor, _ = arguments = arguments_of(call, a, b)
    matrix = factor if call == "solve_triangular" else factor[0]
    tensor, sides = torch.from_numpy(matrix), torch.from_numpy(b)
    function = getattr(jax.scipy.linalg, call)
    if call == "solve_triangular":
        a = factor
        by_torch = partial(torch.linalg.solve_triangular, tensor, sides, upper=True)
        by_jax = _jitted(jax, function, factor, b)
    elif call == "cho_solve":
        by_torch = partial(torch.cholesky_solve, sides, tensor, upper=True)
        by_jax = _jitted(jax, lambda c, b: function((c, False), b), matrix, b)
    else:
        own = torch.linalg.lu_factor(torch.from_numpy(a))
        by_torch = partial(torch.linalg.lu_solve, *own, sides)
        each = jax.vmap(lambda lu, piv, b: function((lu, piv), b))
        by_jax = _jitted(jax, each, *factor, b)
    return Case(
        f"`{call}`, n = {n}",
        partial(getattr(fastns, call), *arguments),
        {"PyTorch": by_torch, "JAX": by_jax},
        backward_error_check(a, b),
        len(a),
        place={"line": f"`{call}`", "n": n},
    )


def _in_loop(name):
    a = systems(3, 1000, kind="gen" if name in ("det", "svd") else "pos")[0]
    pick = PICKS.get(name, lambda answer: answer)
    ours = getattr(fastns if name in PICKS else fastns.linalg, name)
    numbas = partial(loop_over(getattr(np.linalg, name), pick), a)
    return Case(
        f"`{name}` inside `@njit`, n = 3",
        partial(loop_over(ours, pick), a),
        {"Numba's `np.linalg`": numbas},
        agrees_with(numbas()),
        len(a),
        is_threaded=False,
    )


def _four_stages(n):
    a, b = systems(n, 200, 10, "gen")
    solves = partial(four_stages_by_solve, a, b[..., 0])
    return Case(
        f"`lu_factor` and four `lu_solve` inside `@njit`, n = {n}",
        partial(four_stages_by_factor, a, b[..., 0]),
        {"four of our `solve`": solves},
        agrees_with(solves()),
        len(a),
        is_threaded=False,
    )


def _large_substitution():
    a, b = systems(1000)
    ours = partial(fastns.cho_solve, fastns.cho_factor(a), b)
    theirs = partial(
        scipy.linalg.cho_solve, scipy.linalg.cho_factor(a), b, check_finite=False
    )
    return Case(
        "`cho_solve`, one of n = 1000",
        ours,
        {"SciPy": theirs},
        backward_error_check(a, b),
    )


def factors():
    """Factors and decompositions

    Stacks, against NumPy, PyTorch and JAX. The solves have one right-hand side.
    """
    yield from (partial(_svd, n, dtype) for dtype in (float, complex) for n in SIZES)
    for call in ("solve_triangular", "cho_solve", "lu_solve"):
        yield from (partial(_substitution, call, n) for n in SIZES)
    yield from (partial(_in_loop, name) for name in ("cholesky", "det", "eigh", "svd"))
    yield from (partial(_four_stages, n) for n in (3, 8, 12, 16, 32))
    yield _large_substitution
