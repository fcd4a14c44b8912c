import time
from functools import partial

import numpy as np
import scipy.linalg

import fastns

from ...fixtures import Walk
from .. import peers
from ..timing import Case, SelfTimed, backward_error_check


def _follow(walk, make_solver):
    """Time the solves alone, not the walk's own updates or the first inverse."""
    solve, seconds, answers = make_solver(walk.start), 0.0, []
    for a, b in walk:
        start = time.perf_counter()
        x = solve(a, b)
        seconds += time.perf_counter() - start
        answers.append(x)
    return SelfTimed(seconds, answers)


def _tracking(n, drift):
    walk = Walk(n, drift, {64: 2000, 256: 500, 1024: 200}[n])

    def check(answers, _):
        return all(
            backward_error_check(a, b)(x, True)
            for (a, b), x in zip(walk, answers, strict=True)
        )

    def dposv(a, b):
        return scipy.linalg.lapack.dposv(a.T, b, lower=True)[1]

    return Case(
        f"`Tracker.solve`, n = {n}, drift {drift:g}",
        partial(_follow, walk, lambda a: fastns.Tracker(a).solve),
        {
            "`dposv`": partial(_follow, walk, lambda _: dposv),
            "NumPy": partial(_follow, walk, lambda _: np.linalg.solve),
        },
        check,
        len(walk.b),
        others={
            "our `solve`": partial(_follow, walk, lambda _: fastns.solve),
            "a stale Cholesky factor": partial(
                _follow, walk, lambda a: peers.StaleCholesky(a).solve
            ),
        },
    )


def tracking():
    """A matrix that changes"""
    yield from (partial(_tracking, n, 1e-3) for n in (64, 256, 1024))
    yield from (partial(_tracking, 256, drift) for drift in (1e-2, 0.1))
