"""Random programs against a Python loop, on inputs that are full of special values.

Their steps are exact in NumPy, or exact for these inputs, so every bit must agree.
"""

import math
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


CONDITIONS = ["a[0] > b[1]", "a[1] == b[1]", "not a[2] < 0 or b[0]", "0 < a[0] <= 1"]
CONDITIONS += ["math.isnan(a[0])", "a.any() and b[2] != 0", "abs(a[1]) < max(b)"]
STATEMENTS = [
    "a = b - a",
    "a, b = b, a",
    "a[i] = b[0]",
    "b[2] = a[i]",
    "a = np.zeros(3); a[1:] = b[:2]",
    "a = SPARSE[i].copy(); a[0] += b[1]",
    "a[a < b[0]] = 0",
    "b[np.isnan(a)] = a[0]",
    "i = np.argmax(a)",
    "i = (np.argmin(b) + i) % 3",
    "a = np.sort(a) + 0",
    "a[0] = min(a[1], b[0], 0.5)",
    "a = np.r_[a[1:], max(b)]",
    "a = b[[i, 0, -1]]",
    "row = np.outer(a, b)[i]; row[0] = 1; a = row",
    "b[1] = math.sqrt(abs(a[0])) + math.copysign(2, b[1] + 0 if b[1] == b[1] else 1)",
    "b[0] = float(a[0]) / float(b[2])",
    "a = SPARSE @ np.sign(b)",
    "k = 0\nwhile k < 3 and a[k] > 0: k += 1\nb[0] = k",
]


def random_block(choices, depth):
    """Lines with branches, early returns, assignments and indices."""
    lines = []
    for _ in range(2 + depth):
        lines += choices.choice(STATEMENTS).split("\n")
    if depth:
        lines.append(f"if {choices.choice(CONDITIONS)}:")
        side = random_block(choices, depth - 1) + ["return b, a"] * choices.randrange(2)
        lines += ["    " + x for x in side]
        if choices.randrange(2):
            lines += ["else:", *("    " + x for x in random_block(choices, 0))]
    return [*lines, choices.choice(STATEMENTS[:-1])]


@pytest.mark.parametrize(
    "seed",
    [*range(6), *(pytest.param(x, marks=pytest.mark.sweep) for x in range(6, 40))],
)
def test_random_branches_have_the_bits_of_a_loop(seed):
    rng, choices = np.random.default_rng(seed), random.Random(seed)
    lines = ["def function(a, b, i):", *random_block(choices, 2), "return a, b"]
    source, scope = "\n    ".join(lines), {"np": np, "math": math, "SPARSE": SPARSE}
    exec(source, scope)
    x, y = (np.vstack([special_values(rng, float) for _ in range(4)]) for _ in range(2))
    arrays, rows, failing = (x, y, rng.integers(-3, 3, len(x))), [], []
    for a, b, i in zip(*arrays, strict=True):
        try:
            with np.errstate(all="ignore"):
                rows.append(scope["function"](a.copy(), b.copy(), i))
        except ZeroDivisionError:
            failing.append(len(rows) + len(failing))
    ours = fastns.vectorize(scope["function"], signature="(n),(n),()->(n),(n)")
    if failing:
        with pytest.raises(ZeroDivisionError, match=f"index {failing[0]} "):
            ours(*arrays)
    found = ours(*(np.delete(z, failing, 0) for z in arrays))
    expected = np.reshape(rows, (-1, 2, 3)).swapaxes(0, 1)
    np.testing.assert_array_equal(found, expected, source)
