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


def branches(x):
    if x[0] > 0:  # here
        return x
    return -x


def stores(x):
    y = np.zeros(3)
    y[0] = x[0]  # here
    return y


def adds_in_place(x):
    y = np.zeros(3)
    y += x  # here
    return y


def masks(x):
    x[x < 0] = 0  # here
    return x


def catches(x):
    try:
        return x if x[0] > 0 else -x  # here
    except Exception:
        return np.full(3, np.nan)


def loops_too_long(x):
    for _ in range(10**9):
        x = np.sin(x)  # here
    return x


GENERATOR = np.random.default_rng(0)
REFUSALS = [
    (branches, "np.where"),
    (lambda x: max(x[0], 0) * x, "np.maximum"),  # here
    (catches, "np.where"),
    (stores, "np.zeros_like"),
    (adds_in_place, "np.zeros_like"),
    (lambda x: math.sqrt(x[0]) * x, "np.sqrt"),  # here
    (masks, "np.where"),
    (lambda x: np.sort(x), "np.sort cannot be traced"),  # here
    (lambda x: x.argmax() * x, "argmax cannot be traced"),  # here
    (lambda x: np.sum(x, where=x > 0) * x, "call of np.sum"),  # here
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
        (TypeError, "has 1 arguments", "(n,n)->(n)"),
        (TypeError, "given 1 by position", "(n,n),(n)->(n)", (2, 2)),
        (ValueError, "argument 0 has shape", "(n,n),(n)->(n)", 2, 2),
        (ValueError, "argument 1 .* n = 2", "(n,n),(n)->(n)", (2, 2), 3),
        (ValueError, "do not broadcast", "(n,n),(n)->(n)", (4, 2, 2), (5, 2)),
        (ValueError, "answer 0 has shape", "(n,n),(n)->()", (2, 2), 2),
        (ValueError, "answer 0 .* n = 2", "(m,n),(n)->(n)", (3, 2), 2),
        (ValueError, "returns 1 answers", "(n,n),(n)->(n),()", (2, 2), 2),
        (TypeError, "up to 16", "(n,n),(n)->(n)", (17, 17), 17),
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
