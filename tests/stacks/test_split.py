"""Every item is answered once and reported in its place, however a stack is cut."""

import numpy as np
import pytest

import fastns
from fastns import Status
from fastns._core.boundary.running.slabs import slabs


@pytest.mark.parametrize("stack", [(7,), (3, 5), (2, 3, 4), (1, 9, 1)])
@pytest.mark.parametrize("length", [1, 2, 5, 13, 99])
def test_slabs_cover_a_stack_in_order(stack, length):
    items = np.arange(np.prod(stack)).reshape(stack)
    parts = [items[index] for index in slabs(stack, length)]
    assert all(part.ndim == len(stack) and 0 < part.size <= length for part in parts)
    assert np.concatenate([part.ravel() for part in parts]).tolist() == list(
        range(items.size)
    )


@pytest.mark.parametrize("items", [2, 15, 17, 511, 513, 5000, 70_001])
def test_mixed_items_keep_their_places(rng, items):
    sorts = rng.integers(4, size=items)
    models = np.array(
        [[[2, 0], [0, 4]], [[0, 2], [4, 0]], [[0, 0], [0, 0]], [[np.nan, 0], [0, 1]]]
    )
    sizes = 2.0 ** rng.integers(-9, 9, (items, 1, 1))
    result = fastns.inv_ex(models[sorts] * sizes)
    assert np.array_equal(
        result.status, np.array([0, 0, Status.SINGULAR, Status.NON_FINITE])[sorts]
    )
    inverses = np.concatenate([np.linalg.inv(models[:2]), np.full((2, 2, 2), np.nan)])
    np.testing.assert_array_equal(result.x, inverses[sorts] / sizes)


def test_the_first_failure_is_named_when_a_leading_axis_is_shared():
    a, b = np.tile(np.eye(2), (1, 3, 1, 1)), np.ones((100_000, 3, 2, 1))
    b[99_000, 0], b[70_000, 2] = np.nan, np.inf
    with pytest.raises(fastns.LinAlgError, match=r"index \(70000, 2\)"):
        fastns.solve(a, b)
    assert np.argwhere(fastns.solve_ex(a, b).status).tolist() == [
        [70_000, 2],
        [99_000, 0],
    ]
