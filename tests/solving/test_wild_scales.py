"""Scales so far apart that the scaled problem leaves the range of the dtype."""

import numpy as np
import pytest

import fastns
from fastns import Status

from ..support import exact_solve, relative_error


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_accurate_singles_with_tiny_scaled_entries(dtype):
    a = np.array([[1e-25, 0, 2], [0, 1e25, 1], [0, 1e25, 0]], dtype)
    b = np.array([1e-25, 1e25, 1e25], dtype)
    assert fastns.solve(a, b, accurate=True).tolist() == [1, 1, 0]


def test_a_symmetric_inverse_with_tiny_scaled_entries():
    p, q, r, s = 1.8055593e-35, -1.0339758e-25, -2.2888184e-05, 1.7763568e-15
    a = np.float32([[[p, q, r], [q, s, 0], [r, 0, 0]]] * 9)
    x = fastns.inv(a, method="newton_schulz", accurate=True)
    assert np.array_equal(x, x.swapaxes(1, 2))


def test_a_float32_triangle_whose_scaled_answer_is_huge():
    a, b = np.float32(np.eye(140) - 2 * np.eye(140, k=1)), np.zeros(140, np.float32)
    b[-1] = 2.0**-70
    assert np.array_equal(fastns.solve(a, b, rcond=0), 2.0 ** np.arange(69, -71, -1))
    assert fastns.solve_ex(a, b * 2.0**70, rcond=0).status == Status.NON_FINITE


@pytest.mark.parametrize(
    "a",
    [
        [[1e-22, 2e13, 0], [0, -3e-35, 3e28], [0, 0, 4e-22]],
        1e-10 * np.eye(5) + np.eye(5, k=1),
        np.array([[-1.5, -4.8, -1.1], [-2.0, 2.5, 2.1], [1.4, 1.2, -1.5]])
        * [1e-151, 1e178, 1e-204]
        * [[1], [1e-23], [1e-3]],
    ],
)
def test_graded_regular_matrices(a):
    a, b = np.array(a), np.ones(len(a))
    x = fastns.solve(a, np.column_stack([b, 0 * b]))
    assert relative_error(x[:, 0], exact_solve(a, b)) < 1e-13
    assert not x[:, 1].any()
