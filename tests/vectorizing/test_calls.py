"""Stacks, items in doubt, Dask, @njit and the cache."""

import pickle

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError

import fastns
from benchmarks.fixtures import normal

from ..support import run_script
from .oracle import assert_as_numpy


@fastns.vectorize(signature="(n,n),(n),()->(n),()")
def solved(a, b, scale):
    x = np.linalg.solve(a, b) * scale
    return x, x @ b


@fastns.vectorize(signature="(n,n),(n)->(n),()")
def with_status(a, b):
    result = fastns.solve_ex(a, b)
    return result.x, result.status


@pytest.fixture
def systems(rng):
    return normal(rng, (6, 50, 3, 3)) + 4 * np.eye(3), normal(rng, (6, 50, 3))


def assert_solved(a, b, scale, found=None):
    expected = np.vectorize(solved.pyfunc, signature=solved.signature)(a, b, scale)
    for x, y in zip(found or solved(a, b, scale), expected, strict=True):
        assert np.shape(x) == y.shape
        np.testing.assert_allclose(x, y, 1e-10)


def test_any_stacks_and_strides(systems):
    a, b = systems
    assert_solved(a, b, 2.0)
    assert_solved(a[0, 0], b[0, 0], 2)
    assert_solved(a[:, :1], b[0], np.arange(50))
    assert_solved(a[::-2, ::3].mT, b[::2, ::3, ::-1], np.ones((1, 1)))
    assert_solved(np.asfortranarray(a), b.astype(">f8"), [[1]] * 6)
    assert_solved(np.tile(a, (70, 1, 1, 1))[:, 1:], b[0, 0].tolist(), 1.0, None)
    assert [x.shape for x in solved(a[:0], b[0], scale=1)] == [(0, 50, 3), (0, 50)]


def test_items_of_three_axes(rng):
    a = normal(rng, (5, 2, 3, 3))
    assert_as_numpy(
        lambda a: a @ a.mT, "(k,n,n)->(k,n,n)", a.transpose(0, 3, 1, 2)[:, :2, :, :2]
    )


def test_out_may_be_an_input(systems):
    a, b = systems
    a[2, 3] = np.diag([1, 1e-17, 1]) @ a[2, 3] @ np.diag([1, 1, np.nan])
    x, sums = b.copy(), np.empty((6, 100))[:, ::2]
    found = solved(a, x, 2.0, out=(x, sums))
    assert found[0] is x
    assert found[1] is sums
    assert_solved(a, b, 2.0, found)
    with pytest.raises(ValueError, match="shape"):
        solved(a, b, 2.0, out=(x[1:], sums))


@pytest.mark.parametrize("stack", [(), (5,), (3, 4)])
def test_out_in_any_order_after_a_call_in_c_order(rng, stack):
    outer = fastns.vectorize(lambda x, y: np.outer(x, y), signature="(m),(n)->(m,n)")
    x, y = normal(rng, (*stack, 2)), normal(rng, (*stack, 3))
    shape = (*stack, 2, 3)
    padded = np.zeros([n + 1 for n in shape])[tuple(map(slice, shape))]
    spaced = np.zeros((*shape, 2))[..., 0]
    fortran = np.empty(shape, order="F")
    for out in (np.empty(shape), fortran, padded, spaced, np.empty(shape)):
        assert outer(x, y, out=out) is out
        np.testing.assert_array_equal(out, x[..., None] * y[..., None, :])
    # As for NumPy's ufuncs, None asks for a new array.
    np.testing.assert_array_equal(outer(x, y, out=(None,)), out)
    assert outer(x, y, out=(out,)) is out


def test_more_arrays_than_an_operation_has(rng):
    @fastns.vectorize(signature="(n),(),(),(),(),(n,n)->(),(n),(),(),(n,n)")
    def spread(x, p, q, r, s, a):
        return p + q, np.linalg.solve(a, x), r * s, x @ x, a.T

    x, a = normal(rng, (40, 2)), normal(rng, (40, 2, 2))
    a[7, 0, 0] = np.nan  # so that the plain function answers it
    given = x, *normal(rng, (3, 40)), 2.0, a
    expected = np.vectorize(spread.pyfunc, signature=spread.signature)(*given)
    compiled = numba.njit(lambda x, p, q, r, s, a: spread(x, p, q, r, s, a))
    for found in (spread(*given), compiled(*given)):
        for own, wanted in zip(found, expected, strict=True):
            np.testing.assert_allclose(own, wanted, 1e-11)


def test_items_in_doubt_get_the_plain_functions_answer_or_error(systems):
    a, b = systems
    a[0, 1] *= np.outer([1e-150, 1, 1e150], [1e100, 1, 1e-100])
    a[1, 2] = np.arange(1, 10).reshape(3, 3) / 10
    a[2, 3, 1, 1] = b[5, 49, 0] = np.nan
    assert_solved(a, b, 1.0)
    a[4, 7] = a[5, 1] = 1
    with pytest.raises(np.linalg.LinAlgError, match=r"Singular.*index \(4, 7\)"):
        solved(a, b, 1.0)
    x, status = with_status(a, b)
    expected = fastns.solve_ex(a, b[..., None])
    np.testing.assert_array_equal(status, expected.status)
    np.testing.assert_allclose(x, expected.x[..., 0], 1e-12)
    assert np.count_nonzero(status) == 5


def test_only_items_in_doubt_reach_the_plain_function(systems):
    calls = []

    @fastns.vectorize(signature="(n,n)->()")
    def determinant(a):
        calls.append(type(a))
        np.linalg.cholesky(a @ a.T + np.sign(a[0, 0]) * np.eye(3))
        return np.linalg.det(a)

    a = abs(systems[0][0])
    a[9] = 1
    determinant(a)
    calls.clear()
    assert determinant(a)[9] == 0
    assert len(calls) == 1 + 1  # for the item, and to record with the changed list
    a[20] = -1
    with pytest.raises(np.linalg.LinAlgError, match=r"definite.*index 20"):
        determinant(a)


def test_threads_give_the_same_bits(rng):
    a, b = normal(rng, (30_001, 3, 3)), normal(rng, (30_001, 3))
    whole = solved(a, b, 1.0)[0]
    np.testing.assert_array_equal(
        whole[1003:1040], solved(a[1003:1040], b[1003:1040], 1.0)[0]
    )


def test_one_vectorized_function_inside_another(systems):
    a, b = systems
    outer = fastns.vectorize(
        lambda a, b: solved(a, a, b[0])[1], signature="(n,n),(n)->(n)"
    )
    expected = solved(a[..., None, :, :], a, b[..., :1])[1]
    np.testing.assert_allclose(outer(a, b), expected, 1e-12)
    assert pickle.loads(pickle.dumps(solved)) is solved


def test_dask_arrays(systems):
    da = pytest.importorskip("dask.array")
    a, b = systems
    lazy = solved(da.from_array(a, (2, 20, 2, 3)), b[0], 3.0)
    assert all(isinstance(x, da.Array) for x in lazy)
    assert_solved(a, b[0], 3.0, da.compute(*lazy))
    a[5, 44] = 0
    with pytest.raises(np.linalg.LinAlgError, match=r"index \(5, 44\) of the stack\)$"):
        solved(da.from_array(a, (2, 20, 3, 3)), b, 1.0)[0].compute()


@pytest.mark.slow
def test_dask_in_other_processes(systems):
    da = pytest.importorskip("dask.array")
    scale = np.array([1.0, 2.0, 3.0])
    scaled = fastns.vectorize(lambda x: np.array([x @ scale]), signature="(n)->(k)")
    lazy = scaled(da.from_array(systems[1], (3, 50, 3)))
    expected = systems[1] @ scale
    scale[:] = 0
    found = lazy.compute(scheduler="processes", num_workers=1)
    np.testing.assert_allclose(found[..., 0], expected)


@pytest.mark.slow
def test_inside_njit_and_prange(systems):
    @numba.njit(parallel=True)
    def every_way(a, b):
        x, statuses = np.empty_like(b), np.empty(len(b), np.int64)
        for i in numba.prange(len(b)):
            x[i], statuses[i] = with_status(a[i], b[i])
        in_place = b.copy()
        solved(a[0], in_place, 2, out=(in_place, np.empty(len(b))))
        return x, statuses, in_place, solved(a, b, b[:, 0])

    a, b = systems[0][0], systems[1][0]
    a[4] = np.arange(1, 10).reshape(3, 3) / 10
    for n in (3, 2):
        x, statuses, in_place, stacked = every_way(a[:, :n, :n], b[:, :n])
        expected = fastns.solve_ex(a[:, :n, :n], b[:, :n, None])
        np.testing.assert_allclose(x, expected.x[..., 0], 1e-12)
        np.testing.assert_array_equal(statuses, expected.status)
        np.testing.assert_allclose(in_place, solved(a[0, :n, :n], b[:, :n], 2)[0])
        assert_solved(a[:, :n, :n], b[:, :n], b[:, 0], stacked)
    a[7] = 0
    with pytest.raises(np.linalg.LinAlgError, match="index 7"):
        every_way(a[:, :3, :3], b[:, :3])


def test_njit_finds_dtypes_that_need_particular_shapes(rng):
    h = normal(rng, (5, 7), complex)
    function = fastns.vectorize(
        lambda x, z: abs(h @ x - z) > 2, signature="(n),(m)->(m)"
    )
    x, z = normal(rng, (9, 7)), normal(rng, 5)
    caller = numba.njit(lambda x, z: function(x, z))
    np.testing.assert_array_equal(caller(x, z), abs(x @ h.T - z) > 2, strict=True)
    with pytest.raises(TypingError, match="1-D or 2-D"):
        caller(x[None], z)


@pytest.mark.slow
def test_the_cache_goes_by_what_was_traced(tmp_path):
    (tmp_path / "caller.py").write_text(
        "import numba, numpy as np\n"
        "from model import scaled\n"
        "@numba.njit(cache=True)\n"
        "def compiled(x):\n"
        "    return scaled(x)\n"
    )
    script = f"""
        import sys
        sys.path.insert(0, {str(tmp_path)!r})
        sys.dont_write_bytecode = True
        import numpy as np
        from fastns._core.tracing.trace import trace
        from caller import compiled, scaled
        x = np.ones(2)
        print(scaled(x), compiled(x), end=" ")
        print(hasattr(trace, "layout"), len(compiled.stats.cache_hits))
    """
    printed = []
    unique = int(np.random.default_rng().integers(1 << 40))
    for gain in (unique, unique, unique + 1):
        (tmp_path / "model.py").write_text(
            f"import fastns\nGAIN = {gain}\n"
            "@fastns.vectorize(signature='(n)->()')\n"
            "def scaled(x):\n"
            f"    return x[0] * GAIN - {unique}\n"
        )
        printed.append(run_script(script).strip())
    assert printed == ["0.0 0.0 True 0", "0.0 0.0 False 1", "1.0 1.0 True 1"]
