from functools import partial
from types import FunctionType

import numba
import numpy as np

import fastns

from ...bench_vectorize import fused
from ...branching import BRANCHING, quaternion, rotation_about
from ...programs import KALMAN_SIZES, PROGRAMS, kalman
from ..timing import Case, agrees_with

_ITEMS = 16_000


def _last(answers):
    return answers[-1] if isinstance(answers, tuple) else answers


def _case(label, make):
    import jax

    jax.config.update("jax_enable_x64", True)
    program = make(_ITEMS)
    jitted = jax.jit(jax.vmap(program.of_item(jax.numpy)))
    on_device = [jax.numpy.asarray(x) for x in program.arrays]
    batched = partial(program.batched, *program.arrays)
    agrees = agrees_with(_last(batched()))
    by_hand = program.by_hand and partial(program.by_hand, *program.arrays)
    return Case(
        label,
        fused(program),
        {"NumPy": batched, "JAX": lambda: jax.block_until_ready(jitted(*on_device))},
        lambda answers, is_ours: agrees(_last(answers), is_ours),
        _ITEMS,
        others={"Numba loops by hand": by_hand} if by_hand else {},
    )


def _by_guvectorize(function):
    """The same function in Numba, on threads."""
    scope = function.__globals__ | {"rotation_about": numba.njit(rotation_about)}
    compiled = numba.njit(FunctionType(function.__code__, scope))
    is_matrix = function is quaternion
    types = "f8[:,:],f8[:],f8[:]" if is_matrix else "f8[:],f8[:],f8[:,:]"
    layout = "(n,n),(m)->(m)" if is_matrix else "(n),(m)->(m,m)"

    @numba.guvectorize([f"void({types})"], layout, target="parallel")
    def each(x, sized, out):
        out[:] = compiled(x)

    return lambda x: each(x, np.empty(3 + is_matrix))


def _branching(label):
    import jax

    jax.config.update("jax_enable_x64", True)
    function, twin, signature, make = BRANCHING[label]
    x = make(_ITEMS)
    jitted, on_device = (
        jax.jit(jax.vmap(partial(twin, jax.numpy))),
        jax.numpy.asarray(x),
    )
    others = {
        "a Python loop": lambda: np.array(list(map(function, x))),
        "ours with no branch": partial(
            fastns.vectorize(partial(twin, np), signature=signature), x
        ),
    }
    peers = {
        "`guvectorize`": partial(_by_guvectorize(function), x),
        "JAX": lambda: jitted(on_device).block_until_ready(),
    }
    ours = partial(fastns.vectorize(function, signature=signature), x)
    return Case(
        label,
        ours,
        peers,
        agrees_with(others["a Python loop"]()),
        _ITEMS,
        others=others | {"Numba's `guvectorize`": peers["`guvectorize`"]},
    )


def vectorizing():
    """`vectorize`

    On 16,000 items, against batched NumPy and JAX's `jit(vmap(...))`. The loops by hand
    are in `prange`, and check nothing. JAX gets a function with branches rewritten
    without them.
    """
    for n, m in KALMAN_SIZES:
        label = f"Kalman step, {n} states, {m} measurements"
        yield partial(_case, label, partial(kalman, n=n, m=m))
    for label, make in PROGRAMS.items():
        yield partial(_case, label, make)
    yield from (partial(_branching, label) for label in BRANCHING)
