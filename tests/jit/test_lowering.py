"""What our compiler writes in its own way gives Python's answers."""

import itertools
import math

import numba
import numpy as np
import pytest

from fastns._core.jit.compiler import inline
from fastns._core.matrix.arena import new_bytes

from ..support import run_script


def compiled(function):
    helper = inline(function)
    return numba.njit(lambda x, y, z: helper(x, y, z))


def test_min_and_max_pick_as_python_does_among_nans_and_zeros():
    def extremes(x, y, z):
        return min(x, y), max(x, y), min(x, y, z), max(x, z, y), max(z, 1)

    ours = compiled(extremes)
    for x, y in itertools.product([math.nan, -0.0, 0.0, 2.5, -math.inf], repeat=2):
        for z in (-3, 7):
            found, wanted = (np.array(f(x, y, z), float) for f in (ours, extremes))
            np.testing.assert_array_equal(found, wanted)
            assert np.signbit(found).tolist() == np.signbit(wanted).tolist()


def test_int_rounds_towards_zero_and_keeps_every_digit():
    ours = compiled(lambda x, y, z: (int(x), int(y), int(z)))
    assert ours(-2.9, True, 2**62 + 1) == (-2, 1, 2**62 + 1)


def test_ranges_that_are_empty_or_go_backwards():
    def visits(first, stop, step):
        code = 0
        for i in range(stop):
            code = 3 * code + i + 1
        for i in range(first, stop):
            code = 3 * code + i + 5
        for i in range(first, stop, step):
            code = 3 * code + i + 7
        return code

    ours = compiled(visits)
    for bounds in itertools.product((-3, 0, 2), (-4, 0, 2, 5), (-2, 1, 3)):
        assert ours(*bounds) == visits(*bounds)
    with pytest.raises(ValueError, match="must not be zero"):
        ours(0, 1, 0)


def test_new_bytes_are_an_array_or_a_memory_error():
    ours = compiled(lambda size, y, z: new_bytes(size))
    array = ours(5, 0, 0)
    assert (array.shape, array.strides, array.dtype) == ((5,), (1,), np.uint8)
    with pytest.raises(MemoryError):
        ours(1 << 60, 0, 0)


def test_a_stack_loads_its_later_stages_only_for_an_item_that_is_left():
    script = """
        import numpy as np, fastns
        from fastns._core.jit.linker import KERNELS
        from fastns._solving.drivers.stages import plan_solves

        a = np.zeros((99, 3, 3)) + np.eye(3)
        for _ in range(2):
            status = fastns.solve_ex(a, np.ones(3)).status
            print(np.flatnonzero(status).tolist(), KERNELS[plan_solves][0].is_loaded)
            a[5, 0] = 0
    """
    assert run_script(script).split() == ["[]", "False", "[5]", "True"]
