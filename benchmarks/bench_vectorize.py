"""Functions of one item that `vectorize` fuses, and what a call costs beyond them."""

from functools import partial

import numpy as np

from .bench_families import _Timed, public
from .branching import BRANCHING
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


class Branches(_Timed):
    params = tuple(BRANCHING)
    param_names = ("program",)

    def prepare(self, program):
        function, _, signature, make = BRANCHING[program]
        call = partial(public("vectorize")(function, signature=signature), make(16_000))
        try:
            call()
        except TypeError:
            raise NotImplementedError("this version takes no branches") from None
        return call
