"""A pass through each layout. CI runs it again for narrower vectors."""

import numpy as np
import pytest

import fastns
from benchmarks.fixtures import conditioned, normal

from ..support import assert_inverted, assert_solved


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("dtype", "n", "items"),
    [
        (float, 3, 67),
        (float, 13, 67),
        (float, 40, 1),
        (np.complex64, 13, 67),
        (np.complex64, 4, 67),
    ],
)
def test_solvers_run_on_this_target(rng, dtype, n, items):
    for kind in ("pos", "gen"):
        a = conditioned(rng, n, 1e3, kind, dtype, (items,))
        b = normal(rng, (items, n, 2), dtype)
        assert_inverted(a, fastns.inv_ex(a))
        assert_solved(a, b, fastns.solve_ex(a, b))
        assert_inverted(a[0], fastns.inv_ex(a[0]))
        assert_solved(a[0], b[0, :, 0], fastns.solve_ex(a[0], b[0, :, 0]))
        if dtype is float:
            assert_solved(a, b, fastns.solve_ex(a, b, accurate=True))
            assert_inverted(a, fastns.inv_ex(a, method="newton_schulz"))


@pytest.mark.sweep
def test_the_papers_methods_run_on_this_target(rng):
    a, b = conditioned(rng, 3, 1e3, stack=(67,)), normal(rng, (67, 3, 2))
    assert_solved(a, b, fastns.richardson(a, b, order=3))
