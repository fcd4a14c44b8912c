"""The short suite whose results are committed: a row or two for each family."""

from functools import partial

import fastns

from .bench_families import _Timed, designs, public, tracked_walk
from .fixtures import harmonic_systems, systems
from .kernels import solve_each


def _paper_on_stack(name, *arrays, **options):
    try:
        fastns.splitting(arrays[0])
    except ValueError:
        raise NotImplementedError("this version takes no stacks") from None
    return partial(public(name), *arrays, order=3, **options)


def _expand():
    a = systems(128)[0]
    return partial(fastns.expand, a, fastns.splitting(a), 45)


PAPER = {
    "newton_schulz, 10,000 of n = 3": lambda: _paper_on_stack(
        "newton_schulz", systems(3, 10_000)[0], steps=8
    ),
    "richardson, 10,000 of n = 6": lambda: _paper_on_stack(
        "richardson", *harmonic_systems(10_000)
    ),
    "newton_schulz, n = 300": lambda: partial(
        fastns.newton_schulz, systems(300)[0], order=3
    ),
    "richardson, n = 32": lambda: partial(fastns.richardson, *systems(32), order=3),
    "expand, order 45, n = 128": _expand,
}
EVERYDAY = {
    "solve, 10,000 of n = 6": lambda: partial(fastns.solve, *systems(6, 10_000)),
    "solve, n = 1000": lambda: partial(fastns.solve, *systems(1000)),
    "inv, 1,000 of n = 24": lambda: partial(fastns.inv, systems(24, 1000)[0]),
    "solve_into, 2,000 of n = 4": lambda: partial(solve_each, *systems(4, 2000)),
    "Tracker, 38 steps of n = 128": lambda: tracked_walk(128, float),
    "least_squares, 1,250 of 20 x 4": lambda: partial(
        fastns.least_squares, *designs(4, float)
    ),
    "polar_factor, 10,000 of n = 3": lambda: partial(
        public("polar_factor"), systems(3, 10_000, kind="gen")[0]
    ),
}


class _History(_Timed):
    param_names = ("work",)
    # asv drops the results of another version. Raise it when a row's work changes.
    version = "1"
    rounds = 3
    repeat = (5, 30, 1.0)
    timeout = 900

    def prepare(self, work):
        return (PAPER | EVERYDAY)[work]()


class Paper(_History):
    params = tuple(PAPER)


class Everyday(_History):
    params = tuple(EVERYDAY)
