from functools import partial

import numba
import numpy as np

import fastns

from ... import product
from ...fixtures import systems
from .. import peers
from ..timing import Case, agrees_with, backward_error_check
from .common import repeated


def _order_45():
    a = systems(256)[0]
    start = fastns.splitting(a)
    ours, horner = (
        partial(fastns.expand, a, start, 45, scheme=scheme)
        for scheme in ("auto", "horner")
    )
    expected = (
        np.eye(256) - np.linalg.matrix_power(np.eye(256) - start @ a, 45)
    ) @ np.linalg.inv(a)
    return Case(
        "`expand`, order 45, n = 256",
        ours,
        {"Horner's rule": horner},
        agrees_with(expected),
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
    """The paper's methods and the product kernel"""
    yield from (_order_45, _two_threads)
    yield from (partial(_transcription, n) for n in (6, 16))
    yield from (partial(_product, n) for n in (16, 50, 128))
