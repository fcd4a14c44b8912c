"""A call that only looks like the one before must not take its shortcut."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastns


@pytest.fixture
def system(rng):
    a, b = rng.standard_normal((3, 3)) + 3 * np.eye(3), rng.standard_normal(3)
    fastns.solve(a, b), fastns.solve(a, b, maxiter=1), fastns.solve(a, b, rtol=0.5)
    return a, b, np.linalg.solve(a, b)


def test_other_arrays_of_the_same_shape(system):
    a, b, x = system
    assert_allclose(fastns.solve(a.astype(a.dtype.newbyteorder()), b), x)
    assert_allclose(fastns.solve(a + 0j, b), x + 0j, strict=True)
    assert_allclose(fastns.solve(a, b[:, None]), x[:, None], strict=True)
    assert_allclose(fastns.solve(np.eye(3, dtype=np.int64), b), b)
    with pytest.raises(TypeError, match="masked"):
        fastns.solve(np.ma.masked_greater(a, 1), b)


def test_keywords_that_are_equal_or_have_changed(system):
    a, b, x = system
    with pytest.raises(ValueError, match="maxiter"):
        fastns.solve(a, b, maxiter=1.0)
    with pytest.raises(ValueError, match="rtol"):
        fastns.solve(a, b, rtol=-0.5)
    rcond = np.array(1e-9)
    assert_allclose(fastns.solve(a, b, rcond=rcond), x)
    rcond[...] = 0.999
    assert fastns.solve_ex(a, b, rcond=rcond).status == fastns.Status.SINGULAR


def test_each_out_is_checked(system):
    a, b, x = system
    with pytest.raises(ValueError, match="read-only"):
        fastns.solve(a, b, out=np.frombuffer(bytes(24)))
    with pytest.raises(ValueError, match="shape"):
        fastns.solve(a, b, out=np.empty(2))
    assert_allclose(fastns.solve(a, b, out=np.empty(6)[::2]), x)
    assert_allclose(fastns.solve(a, b, out=a[0]), x)


def test_more_shapes_than_are_remembered(rng):
    a = rng.standard_normal((50, 2, 2))
    for count in 2 * list(range(1, 50)):
        assert_allclose(fastns.inv(a[:count]), np.linalg.inv(a[:count]), 1e-9)
