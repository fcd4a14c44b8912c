"""Dtypes that a kernel must not mistake for one of its own four."""

import ctypes

import numpy as np
import pytest

import fastns
from benchmarks.fixtures import conditioned, normal
from fastns._core.boundary.declaring.plans import readings_of
from fastns._core.boundary.running.entry import run_kernel
from fastns._core.matrix.views import HEADER
from fastns._solving.api import SOLVE


def short_long_double(dtype):
    """That of Windows and of Apple's processors: a double with another letter."""
    letter = "G" if dtype is complex else "g"
    if np.dtype(letter).itemsize == np.dtype(dtype).itemsize:
        return np.dtype(letter)
    copy = np.dtype(dtype, copy=True)
    ctypes.c_char.from_address(id(copy) + HEADER + 9).value = letter.encode()
    assert (copy.char, np.dtype(dtype).char) == (letter, "D" if letter == "G" else "d")
    return copy


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("stack", "n"), [((), 3), ((), 20), ((40,), 3)])
def test_a_long_double_of_eight_bytes_is_a_double(rng, stack, n, dtype):
    a, b = conditioned(rng, n, 10, "pos", dtype, stack), normal(rng, (n, 2), dtype)
    long = short_long_double(dtype)
    calls = [
        fastns.solve,
        fastns.least_squares,
        lambda a, b: fastns.sqrtm(a),
        lambda a, b: fastns.richardson(a, b).x,
        lambda a, b: fastns.solve(a, b, out=np.empty((*stack, n, 2), a.dtype)),
    ]
    if not stack:
        calls += [
            lambda a, b: fastns.Tracker(a).solve(a, b),
            lambda a, b: fastns.rolling_least_squares(a[:, :2], b, 3)[2:],
        ]
    for call in calls:
        for _ in ("planned", "by its shortcut"):
            found = call(a.view(long), b.view(long))
            np.testing.assert_allclose(found, call(a, b), 1e-12, 1e-14)
            assert found.dtype == dtype


@pytest.mark.parametrize("dtype", ["i8", "f2", "u4", "?", "m8[s]", ">f8", ">c8"])
def test_a_kernel_refuses_a_dtype_that_it_does_not_expect(dtype):
    odd, usual, options = np.ones((1, 1), dtype), np.ones((1, 1)), np.zeros(12)
    readings = readings_of(((0, usual.dtype),) * 2, ((0, usual.dtype),))
    for inputs, answer in (((odd, usual), usual), ((usual, usual), odd)):
        with pytest.raises(TypeError, match="another dtype"):
            run_kernel()(
                SOLVE.address, options, readings, inputs, (answer,), None, 1, {}
            )
