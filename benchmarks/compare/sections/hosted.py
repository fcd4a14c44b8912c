from functools import partial

import numpy as np

import fastns

from ...bench_hosted import CALLS
from ...fixtures import beside_products, systems
from ..timing import Case, agrees_with, backward_error_check
from .common import on_one_thread

# Enough that a loop's time includes its tries of the threads.
TURNS = 1000


def _against_numpy():
    a, b = systems(6, 2000)
    ours, numpy = (
        beside_products(partial(solve, a, b), TURNS)
        for solve in (fastns.solve, np.linalg.solve)
    )
    label = "`solve`, 2,000 × n = 6"
    return Case(label, ours, {"NumPy": numpy}, backward_error_check(a, b), TURNS)


def _against_one_thread(name):
    call = CALLS[name]()
    answer = (lambda: call().x) if name == "richardson" else call
    loop = beside_products(answer, TURNS)
    peers = {"fastns on one thread": on_one_thread(loop)}
    return Case(f"`{name}`", loop, peers, agrees_with(answer()), TURNS)


def hosted():
    """Inside a running NumPy program

    Each turn of the loop is a 200 × 200 product in NumPy, and then the call.
    """
    yield _against_numpy
    yield from (partial(_against_one_thread, name) for name in CALLS)
