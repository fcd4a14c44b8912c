"""Random programs against a Python loop, on inputs that are full of special values.

Their steps are exact in NumPy, or exact for these inputs, so every bit must agree.
"""

import random

import numpy as np
import pytest

import fastns

SPARSE = np.array([[1.0, 0, 0], [0, -2, 0.5], [0, 0, 0]])
FLOATS = [0.0, -0.0, 1.0, -1.0, 0.1, 0.3, -2.5, 3.0, 1e30, np.inf, -np.inf, np.nan]
INTEGERS = [0, 0, 1, -1, 2, 3, -7, 100, 2**31 - 1]
# Each takes two vectors of 3, and gives one.
STEPS = [
    "a + b",
    "a - b",
    "a * b",
    "a / b",
    "a * a - b * b",
    "a * 0",
    "a + 0",
    "0 - a",
    "-a",
    "a * 0.1 + b",
    "a // b",
    "a % b",
    "a**2",
    "abs(a)",
    "np.sign(a)",
    "np.sqrt(a)",
    "np.floor(a / 0.1)",
    "np.ceil(a / 3)",
    "np.round(a * 0.5)",
    "np.copysign(a, np.where(b == b, b, 1))",
    "np.where(a > b, a, 0)",
    "np.where(np.isnan(a) | (a == b), b, a)",
    "np.maximum(a, b) + 0",
    "np.clip(a, -1, 2.5)",
    "(a >= b) * 3",
    "(a > 0).sum() % np.arange(3)",
    "a.sum() - b",
    "a.prod() + b",
    "a.mean() - b",
    "np.cumsum(a)",
    "np.cross(a, b)",
    "np.outer(a, b)[1]",
    "np.zeros_like(a) * b",
    "np.array([a[1], 0, b[0]])",
    "np.roll(a, 1)",
    "a.astype(np.float32)",
    "SPARSE @ np.floor(a % 64)",
    "np.diag(np.sign(a)) @ np.where(abs(b) < np.inf, np.sign(b), b)",
    "np.sign(np.arctan2(a, np.copysign(0.0, np.where(b == b, b, 1))))",
]


def random_source(choices):
    """Of a function of x and y, which returns each vector that it has made."""
    names, lines = ["x", "y"], []
    for i in range(12):
        lines += [
            f"a, b = {choices.choice(names)}, {choices.choice(names)}",
            f"v{i} = {choices.choice(STEPS)}",
        ]
        names.append(f"v{i}")
    return "\n    ".join(["def function(x, y):", *lines, f"return {', '.join(names)}"])


def special_values(rng, dtype):
    if np.dtype(dtype).kind == "f":
        return rng.choice(FLOATS, (90, 3), p=[0.1] * 9 + [0.1 / 3] * 3).astype(dtype)
    x = rng.choice(INTEGERS, (90, 3)).astype(dtype)
    x[0] = np.iinfo(dtype).max - 1
    return x


@pytest.mark.parametrize(
    "seed",
    [*range(6), *(pytest.param(x, marks=pytest.mark.sweep) for x in range(6, 40))],
)
def test_random_programs_have_the_bits_of_a_loop(seed):
    rng, choices = np.random.default_rng(seed), random.Random(seed)
    source, scope = random_source(choices), {"np": np, "SPARSE": SPARSE}
    exec(source, scope)
    dtypes = choices.choices([float, float, np.float32, np.int64, np.int32], k=2)
    x, y = (special_values(rng, dtype) for dtype in dtypes)
    with np.errstate(all="ignore"):
        y[::3] = x[::3] if x.dtype == y.dtype else y[::3]
        rows = [
            scope["function"](a.copy(), b.copy()) for a, b in zip(x, y, strict=True)
        ]
    signature = "(n),(n)->" + ",".join(["(n)"] * len(rows[0]))
    found = fastns.vectorize(scope["function"], signature=signature)(x, y)
    for i, (own, expected) in enumerate(
        zip(found, zip(*rows, strict=True), strict=True)
    ):
        expected, message = np.array(expected), f"answer {i} of\n{source}"
        np.testing.assert_array_equal(own, expected, message, strict=True)
        is_zero = expected == 0
        assert (np.signbit(own) == np.signbit(expected))[is_zero].all(), message
