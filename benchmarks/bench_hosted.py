"""Threaded calls inside a running NumPy program, with no pause between the two."""

from functools import partial

import fastns

from .bench_families import _Timed, public
from .fixtures import beside_products, regression, systems

CALLS = {
    "solve": lambda: partial(fastns.solve, *systems(6, 2000)),
    "sqrtm": lambda: partial(public("sqrtm"), systems(6, 1000)[0]),
    "least_squares": lambda: partial(fastns.least_squares, *regression(50_000, 5)),
    "richardson": lambda: partial(fastns.richardson, *systems(64), order=3),
}


class BesideProducts(_Timed):
    params = tuple(CALLS)
    param_names = ("call",)

    def prepare(self, call):
        return beside_products(CALLS[call](), 200)
