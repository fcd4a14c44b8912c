import itertools
from functools import partial

import numpy as np

import fastns

from ... import product
from ...fixtures import harmonic_systems, stack_length, systems
from ...kinds import stack_of
from .. import peers
from ..timing import Case, agrees_with, backward_error_check
from .common import against_libraries, on_one_thread, repeated


def _order_45(label, a):
    start, identity = fastns.splitting(a), np.eye(a.shape[-1])
    ours, horner = (
        partial(fastns.expand, a, start, 45, scheme=scheme)
        for scheme in ("auto", "horner")
    )
    power = np.linalg.matrix_power(identity - start @ a, 45)
    few, many = (fastns.plan(45, scheme).products for scheme in ("auto", "horner"))
    return Case(
        f"`expand`, order 45, {label}",
        ours,
        {"Horner's rule": horner},
        agrees_with((identity - power) @ np.linalg.inv(a)),
        len(a) if a.ndim == 3 else 1,
        f"{few} products against {many}",
    )


def _richardson(a, b):
    return fastns.richardson(a, b, order=3).x


def _two_threads():
    a, b = systems(128)
    return Case(
        "`richardson`, order 3, n = 128",
        partial(_richardson, a, b),
        {"one thread": on_one_thread(partial(_richardson, a, b))},
        backward_error_check(a, b),
    )


def _transcription(n):
    a, b = systems(n)
    numpy = partial(
        peers.numpy_richardson, a, b, fastns.richardson(a, b, order=3).iterations
    )
    return Case(
        f"`richardson`, order 3, n = {n}",
        repeated(partial(_richardson, a, b), 200),
        {"a NumPy transcription": repeated(numpy, 200)},
        agrees_with(np.linalg.solve(a, b)),
        200,
        place={"line": "`richardson`, one matrix, over NumPy", "n": n},
    )


def _richardson_stack(n):
    a, b = systems(n, stack_length(n) // 4)
    steps = int(np.median(fastns.richardson(a, b, order=3).iterations))
    return Case(
        f"`richardson`, order 3, a stack of n = {n}",
        partial(_richardson, a, b),
        {"batched NumPy": partial(peers.numpy_richardson, a, b, steps)},
        agrees_with(np.linalg.solve(a, b)),
        len(a),
        place={"line": "`richardson`, over batched NumPy", "n": n},
    )


def _newton_schulz_stack(n):
    a = systems(n, stack_length(n) // 4)[0]
    steps = int(np.median(fastns.newton_schulz(a, order=3).iterations))
    return Case(
        f"`newton_schulz`, order 3, a stack of n = {n}",
        lambda: fastns.newton_schulz(a, order=3).x,
        {"batched NumPy": partial(peers.numpy_newton_schulz, a, steps)},
        agrees_with(np.linalg.inv(a)),
        len(a),
        place={"line": "`newton_schulz`, over batched NumPy", "n": n},
    )


def _one_large(n, dtype, is_warm):
    a = systems(n, dtype=dtype)[0]
    inverse = np.linalg.inv(a)
    options = {"order": 3, "precision": "single" if dtype == "float32" else "double"}
    start = 1.01 * inverse if is_warm else None
    if is_warm:
        options["steps"] = 2
    steps = fastns.newton_schulz(a, start, **options).iterations
    return Case(
        f"`newton_schulz`, n = {n}, {dtype}, "
        + ("two steps from a good start" if is_warm else "from cold"),
        lambda: fastns.newton_schulz(a, start, **options).x,
        {"NumPy": partial(peers.numpy_newton_schulz, a, steps, start)},
        agrees_with(inverse, 1e3 * np.finfo(dtype).eps),
        note=f"{3 * steps + 1} products against {3 * steps}",
    )


def _products_alone(name, n):
    a, b = stack_of("condition 100", n)
    case = against_libraries(f"n = {n}", name, a, b, True, method="newton_schulz")
    case.place = {"line": f'`{name}(method="newton_schulz")`, over the peers', "n": n}
    return case


def _product(n):
    a, count = systems(n)[0], 200_000_000 // n**3
    peak = {"the core's FMA peak": partial(product.repeat_fma, count * n**3, 0.5)}
    return Case(
        f"the product kernel, n = {n}",
        partial(product.repeat_product, a, count),
        peak,
        lambda x, is_ours: np.allclose(x, a @ a) if is_ours else x > 0,
        count,
    )


def methods():
    """The paper's methods

    Of order 3, at condition 100. NumPy takes the same steps.
    """
    for n in (3, 4, 6, 8, 16, 32):
        yield from (partial(f, n) for f in (_newton_schulz_stack, _richardson_stack))
        yield partial(_transcription, n)
        yield from (partial(_products_alone, name, n) for name in ("inv", "solve"))
    yield partial(_order_45, "n = 256", systems(256)[0])
    yield partial(_order_45, "10,000 × n = 6", harmonic_systems(10_000)[0])
    yield _two_threads
    for case in itertools.product((200, 1000), ("float64", "float32"), (False, True)):
        yield partial(_one_large, *case)


def product_kernel():
    """The product kernel"""
    yield from (partial(_product, n) for n in (16, 50, 128))
