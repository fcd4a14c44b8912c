"""Peak memory on very tall, very wide and broadcast inputs."""

import tracemalloc

import numba
import numpy as np
import pytest
import scipy.linalg

import fastns
from fastns import linalg

LONG = 200_000
gram = numba.njit(lambda x: linalg.matmul(x.T, x))
compiled_solve = numba.njit(lambda a, b: linalg.solve(a, b))


def peak_of(call, *arrays):
    """In bytes that were asked for, whether or not they were touched."""
    call(*arrays)
    tracemalloc.start()
    try:
        call(*arrays)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("function", [fastns.pinv, fastns.polar_factor, linalg.pinv])
@pytest.mark.parametrize("shape", [(LONG, 1), (1, LONG), (LONG, 3), (3, LONG)])
def test_a_thin_matrix_takes_a_few_times_its_size(rng, function, shape):
    a = rng.standard_normal(shape)
    assert peak_of(function, a) < 6.5 * a.nbytes


@pytest.mark.parametrize(("rows", "most"), [(1, 45), (20, 8)])
def test_the_shortest_solution_of_a_wide_design_is_in_proportion(rng, rows, most):
    a, b = rng.standard_normal((rows, LONG // rows)), rng.standard_normal(rows)
    peak = peak_of(lambda: fastns.least_squares(a, b, min_norm=True))
    assert peak < most * a.nbytes


def test_a_gram_matrix_of_many_rows_copies_none_of_them(rng):
    x = rng.integers(-9, 9, (LONG, 3)).astype(float)
    assert peak_of(gram, x) < 0.1 * x.nbytes
    assert np.array_equal(gram(x), x.astype(int).T @ x.astype(int))


def test_a_shared_matrix_is_not_copied_for_each_right_hand_side():
    a, b = scipy.linalg.hilbert(40), np.ones((1000, 40, 1))
    assert peak_of(compiled_solve, a, b) < 0.3 * len(b) * a.nbytes


def test_a_wide_design_forms_no_gram_matrix(rng):
    a, b = rng.standard_normal((3, LONG)), rng.standard_normal(3)
    expected = np.linalg.lstsq(a, b)[0]
    found = fastns.least_squares(a, b, min_norm=True)
    assert abs(found - expected).max() < 1e-12 * abs(expected).max()
    result = fastns.least_squares_ex(a, b)
    assert result.status == fastns.Status.SINGULAR
    assert np.isnan(result.x).all()
    a[1, 7] = np.inf
    for min_norm in (False, True):
        result = fastns.least_squares_ex(a, b, min_norm=min_norm)
        assert result.status == fastns.Status.NON_FINITE
        assert np.isnan(result.x).all()


@pytest.mark.parametrize("function", [fastns.solve, fastns.least_squares])
def test_very_many_right_hand_sides_take_only_their_answers(rng, function):
    a = np.eye(3) + 0.1
    for b in (rng.standard_normal((3, LONG)), rng.standard_normal((LONG, 3, 1))):
        assert peak_of(function, a, b) < 2 * b.nbytes
