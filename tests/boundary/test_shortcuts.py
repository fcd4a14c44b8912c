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
    a = rng.standard_normal((300, 2, 2))
    for count in 2 * list(range(1, 300)):
        assert_allclose(fastns.inv(a[:count]), np.linalg.inv(a[:count]), 1e-9)


def test_a_deep_stack_in_any_layout(rng):
    whole = rng.standard_normal((4, 1, 6, 5, 3, 3)) + 3 * np.eye(3)
    for a in (
        whole[:2, :, :3, :3].copy(),
        whole[:2, :, :3, :3],
        whole[:2, :, ::2, :3].swapaxes(2, 3),
        whole[::-1, :, ::-1, ::-1],
        whole[:, :, :1, :1],
        np.broadcast_to(whole[0, 0, 0, 0], (2, 1, 3, 3, 3, 3)),
        np.broadcast_to(whole[0, 0, 0, :3], (2, 1, 3, 3, 3, 3)),
    ):
        b, out = a[..., :2] + 1, np.empty(a.shape)
        assert fastns.inv(a, out=out) is out
        assert_allclose(out, np.linalg.inv(a), 1e-9)
        result = fastns.solve_ex(a, b, x0=b)
        assert_allclose(result.x, np.linalg.solve(a, b), 1e-9, strict=True)
        assert result.status.shape == a.shape[:-2]
        assert_allclose(
            fastns.solve(a, b[0, 0, 0, 0]), np.linalg.solve(a, b[0, 0, 0, 0])
        )
