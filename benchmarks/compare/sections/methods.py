from functools import partial

import numba
import numpy as np

import fastns

from ... import product
from ...fixtures import harmonic_systems, systems
from .. import peers
from ..timing import Case, agrees_with, backward_error_check
from .common import repeated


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
    )


def _windows():
    a, b = harmonic_systems(10_000)
    steps = int(np.median(fastns.richardson(a, b, order=3).iterations))
    return Case(
        "`richardson`, order 3, 10,000 harmonic matrices of n = 6",
        partial(_richardson, a, b),
        {"batched NumPy": partial(peers.numpy_richardson, a, b, steps)},
        agrees_with(np.linalg.solve(a, b)),
        len(a),
        others={"a loop of calls": lambda: list(map(_richardson, a, b))},
    )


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
    """The paper's methods"""
    yield partial(_order_45, "n = 256", systems(256)[0])
    yield partial(_order_45, "10,000 × n = 6", harmonic_systems(10_000)[0])
    yield from (_windows, _two_threads)
    yield from (partial(_transcription, n) for n in (6, 16))


def product_kernel():
    """The product kernel"""
    yield from (partial(_product, n) for n in (16, 50, 128))
