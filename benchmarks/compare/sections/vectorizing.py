from functools import partial

from ...bench_vectorize import fused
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


def vectorizing():
    """`vectorize`

    On 16,000 items, against batched NumPy and JAX's `jit(vmap(...))`. The loops by hand
    are in `prange`, and check nothing.
    """
    for n, m in KALMAN_SIZES:
        label = f"Kalman step, {n} states, {m} measurements"
        yield partial(_case, label, partial(kalman, n=n, m=m))
    for label, make in PROGRAMS.items():
        yield partial(_case, label, make)
