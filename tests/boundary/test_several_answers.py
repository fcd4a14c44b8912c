"""An operation with indices for an input, two answers, and a side of min(m, n)."""

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError

import fastns
from benchmarks.fixtures import normal
from fastns import _kit as kit
from fastns._core.matrix.views import (
    item_of,
    parts_of,
    read,
    read_index,
    write,
    write_index,
)


@kit.kernel()
def pick_task(call: kit.Call) -> int:
    """From each column a picked entry; and the picks in reverse. Both of length p."""
    p = call.x.rows
    for item in range(call.x.items):
        a, rows = item_of(call.a, item), item_of(call.extra, item)
        for j in range(p):
            for part in range(parts_of(a)):
                entry = read(a, read_index(rows, j), j, part)
                write(item_of(call.x, item), j, 0, part, entry)
            write_index(item_of(call.y, item), j, read_index(rows, p - 1 - j))
    return 0


ROWS = kit.Input("rows", "n", "have an entry for each column", kit.INDICES)
ANSWERS = kit.Answer("p"), kit.Answer("p", np.int32)
PICK = kit.Operation(
    (kit.MATRIX, None, None, ROWS), ANSWERS, kit.inline(lambda: ()), pick_task
)


@kit.compiled_as(PICK, raises=True)
def pick(a, rows, *, out=None):
    return kit.apply(PICK, (a, None, None, rows), (), True, out)


pick_ex = kit.with_status(pick, PICK, ">>> 1")
compiled = numba.njit(lambda a, rows: pick(a, rows))
compiled_ex = numba.njit(lambda a, rows, out: pick_ex(a, rows, out=out))


def expected(a, rows):
    rows = np.broadcast_to(rows, (*a.shape[:-2], a.shape[-1])).astype(int)
    p = min(a.shape[-2:])
    picked = np.take_along_axis(a, rows[..., None, :], -2)[..., 0, :p]
    return picked, rows[..., :p][..., ::-1].astype(np.int32)


def assert_answers(found, a, rows):
    assert type(found) is tuple
    for x, y in zip(found, expected(a, rows), strict=True):
        np.testing.assert_array_equal(x, y, strict=True)


@pytest.mark.parametrize("integer", ["i4", "i8", "u1", ">i4"])
@pytest.mark.parametrize("shape", [(3, 5), (5, 3), (4, 4, 4), (2, 3, 4, 2), (0, 2, 3)])
def test_indices_of_any_dtype_and_stack(rng, shape, integer):
    a = normal(rng, shape, np.complex64)
    every = rng.integers(shape[-2], size=(*shape[:-2], shape[-1])).astype(integer)
    shared = rng.integers(shape[-2], size=shape[-1]).astype(integer)
    for rows in (every, np.asfortranarray(every), every[::-1], shared):
        for _ in range(2):  # the second call has a shortcut
            assert_answers(pick(a, rows), a, rows)
        result = pick_ex(a, rows)
        assert type(result) is fastns.Result
        assert_answers(result.x, a, rows)


@pytest.mark.parametrize("shape", [(3, 5), (6, 5, 3)])
@pytest.mark.slow
def test_inside_njit(rng, shape):
    a = normal(rng, shape)
    rows = rng.integers(shape[-2], size=(*shape[:-2], shape[-1]))
    assert_answers(compiled(a, rows.astype(np.int16)), a, rows)
    out = tuple(map(np.zeros_like, expected(a, rows)))
    assert_answers(compiled_ex(a, rows, out).x, a, rows)
    assert_answers(out, a, rows)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("stack", [(), (7,), (2, 3)])
def test_out_is_a_tuple_that_may_overlap_the_inputs(rng, stack, order):
    a = normal(rng, (*stack, 4, 4))
    rows = np.array(rng.integers(4, size=(*stack, 4)), np.int32, order=order)
    for _ in range(2):
        out = tuple(np.zeros(x.shape, x.dtype, order) for x in expected(a, rows))
        found = pick(a, rows, out=out)
        assert found[0] is out[0]
        assert found[1] is out[1]
        assert_answers(out, a, rows)
    own = rows.copy()
    assert_answers(pick(a, own, out=(out[0], own)), a, rows)


def test_with_dask(rng):
    da = pytest.importorskip("dask.array")
    a, rows = normal(rng, (9, 3, 5)), rng.integers(3, size=(9, 5))
    result = pick_ex(da.from_array(a, (4, 3, 2)), da.from_array(rows, (2, 5)))
    assert_answers(tuple(x.compute() for x in result.x), a, rows)


def test_mistakes():
    a, rows = np.eye(2, dtype="f"), np.zeros(2, "i")
    pick(a, rows)
    x = np.zeros(2, "f")
    with pytest.raises(TypeError, match="rows must hold integers"):
        pick(a, [0.0, 1.0])
    with pytest.raises(TypingError, match="rows must hold integers"):
        compiled(a, x)
    with pytest.raises(ValueError, match="an entry for each column"):
        pick(a, [0, 1, 1])
    for out in (x, (x,), [x, rows.copy()]):
        with pytest.raises(TypeError, match="a tuple of 2 arrays"):
            pick(a, rows, out=out)
    with pytest.raises(TypingError, match="a tuple of 2 arrays"):
        compiled_ex(a, rows, x)
    with pytest.raises(TypeError, match=r"out\[1\] must have the answer's dtype"):
        pick(a, rows, out=(x, x.copy()))
    for call in (lambda a, rows, out: pick(a, rows, out=out), compiled_ex):
        with pytest.raises(ValueError, match="must not share memory"):
            call(a, rows, (x, x.view("i")))
