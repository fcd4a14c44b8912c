"""Functions of one item that `vectorize` fuses, and what a call costs beyond them."""

from functools import partial

import numpy as np

from .bench_families import _Timed, public
from .programs import KALMAN_SIZES, PROGRAMS, kalman


def fused(program):
    function = public("vectorize")(program.of_item(np), signature=program.signature)
    return partial(function, *program.arrays)


class KalmanStep(_Timed):
    params = (KALMAN_SIZES, (1, 16_000))
    param_names = ("sizes", "filters")

    def prepare(self, sizes, filters):
        return fused(kalman(filters, *sizes))


class Programs(_Timed):
    params = tuple(PROGRAMS)
    param_names = ("program",)

    def prepare(self, program):
        return fused(PROGRAMS[program](16_000))
