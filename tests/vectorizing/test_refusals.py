"""Each error names its cause, the line, and a way round."""

import itertools
import math
import random
import time
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import fastns

SCRATCH = np.zeros(3)


def stores_outside(x):
    SCRATCH[0] = x[0]  # here
    return SCRATCH


def catches(x):
    try:
        return np.fft.fft(x).real  # here
    except Exception:
        return np.full(3, np.nan)


def refused_on_a_common_path(x):
    if x[0] > 0:
        return np.fft.fft(x).real  # here
    return x


def loops_too_long(x):
    for _ in range(10**9):
        x = np.sin(x)  # here
    return x


GENERATOR = np.random.default_rng(0)
REFUSALS = [
    (catches, "fft cannot be traced"),
    (refused_on_a_common_path, "fft cannot be traced"),
    (stores_outside, "np.zeros"),
    (lambda x: x * math.gamma(x[0]), "plain number"),  # here
    (lambda x: np.linalg.inv(np.eye(17) * x[0])[0, :3], "up to order 16"),  # here
    (lambda x: scipy.linalg.expm(np.diag(x))[0], "plain number"),  # here
    (lambda x: fastns.newton_schulz(np.diag(x)).x[0], "Instead"),  # here
    (lambda x: x + np.random.default_rng().normal(), "random numbers"),  # here
    (lambda x: x * (random.Random().random() < 2), "random numbers"),  # here
    (lambda x: x * scipy.stats.bernoulli.rvs(1.0), "random numbers"),  # here
    (lambda x: (np.zeros((3_000_000, 1)) * x)[0], "too large"),  # here
    (lambda x: x + np.random.normal(), "random numbers"),  # here  # noqa: NPY002
    (lambda x: x + GENERATOR.random(3), "random numbers"),  # here
    (loops_too_long, "too large.*40,000"),
]


@pytest.mark.parametrize(("function", "words"), REFUSALS)
def test_what_cannot_be_traced(function, words):
    with pytest.raises(TypeError, match=f"(?s){words}") as caught:
        fastns.vectorize(function, signature="(n)->(n)")(np.ones((5, 3)))
    message = str(caught.value)
    assert "test_refusals.py" in message
    assert "# here" in message
    assert "\nInstead, " in message


def test_wrong_signatures_and_shapes():
    def call(signature, *shapes):
        function = fastns.vectorize(lambda a, x: a @ x, signature=signature)
        return function(*map(np.ones, shapes))

    for error, words, *given in (
        (TypeError, "needs a signature", None),
        (ValueError, "not a valid signature", "(n,n),(n)"),
        (TypeError, "has 3 arguments", "(n,n),(n),()->(n)"),
        (TypeError, "missing 1 required", "(n,n)->(n)", (2, 2)),
        (TypeError, "given 1 by position", "(n,n),(n)->(n)", (2, 2)),
        (ValueError, "argument 0 has shape", "(n,n),(n)->(n)", 2, 2),
        (ValueError, "argument 1 .* n = 2", "(n,n),(n)->(n)", (2, 2), 3),
        (ValueError, "do not broadcast", "(n,n),(n)->(n)", (4, 2, 2), (5, 2)),
        (ValueError, "answer 0 has shape", "(n,n),(n)->()", (2, 2), 2),
        (ValueError, "answer 0 .* n = 2", "(m,n),(n)->(n)", (3, 2), 2),
        (ValueError, "returns 1 answers", "(n,n),(n)->(n),()", (2, 2), 2),
    ):
        with pytest.raises(error, match=words):
            call(*given)


def test_items_that_are_not_independent():
    state, counter = SimpleNamespace(total=0.0), itertools.count()

    def accumulates(x):
        state.total += x
        return state.total

    for function, words in (
        (accumulates, "not independent"),
        (lambda x: x + next(counter), "each time"),
        (lambda x: x + time.perf_counter_ns(), "each time"),
    ):
        with pytest.raises(TypeError, match=words):
            fastns.vectorize(function, signature="()->()")(np.ones(3))
    assert state.total == 0


def test_a_difference_that_nobody_has_listed_is_caught():
    function = fastns.vectorize(lambda x: x * len(repr(x)), signature="()->()")
    for _ in range(2):
        with pytest.raises(TypeError, match="something else with symbols"):
            function(np.ones(3, np.int64))
