"""The everyday call against every library."""

from functools import partial

import numba
import numpy as np

import fastns

from .. import peers
from ..timing import Case, backward_error_check


def route(result):
    share = np.mean(result.method == fastns.Method.FACTORIZATION)
    return {0: "Newton-Schulz", 1: "a factor"}.get(share, f"{share:.0%} a factor")


def repeated(call, count):
    def run():
        for _ in range(count):
            answer = call()
        return answer

    return run


def on_one_thread(call):
    def run():
        threads = numba.get_num_threads()
        numba.set_num_threads(1)
        answer = call()
        numba.set_num_threads(threads)
        return answer

    return run


def against_libraries(label, name, a, b, positive, **options):
    b = b if name == "solve" else None
    arguments = (a,) if b is None else (a, b)
    return Case(
        f"`{name}`, {label}",
        partial(getattr(fastns, name), *arguments, **options),
        peers.libraries(a, b, positive),
        backward_error_check(a, b),
        len(a) if a.ndim == 3 else 1,
        route(getattr(fastns, f"{name}_ex")(*arguments, **options)),
    )
