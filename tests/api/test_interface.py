"""Shapes, options, array forms and messages of `solve` and `inv`."""

import tracemalloc
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import fastns
from benchmarks.fixtures import conditioned, normal
from fastns import Method, Status

from ..support import (
    DTYPES,
    METHODS,
    assert_inverted,
    assert_solved,
    run_script,
    solve_ratio,
)


@pytest.mark.parametrize(
    ("a_stack", "b_shape"),
    [
        ((), (4,)),
        ((), (4, 70)),
        ((), (4, 0)),
        ((), (6, 4, 1)),
        ((4,), (4,)),
        ((4,), (4, 4)),
        ((9,), (9, 4, 11)),
        ((3, 1), (5, 4, 2)),
        ((1, 5), (3, 1, 4, 2)),
        ((2, 1, 3), (2, 5, 3, 4, 1)),
        ((0,), (4,)),
        ((2, 0), (4, 3)),
        ((), (0, 4, 1)),
        ((1,), (4,)),
    ],
)
@pytest.mark.parametrize("dtype", [float, complex])
def test_broadcasting_matches_numpy(rng, a_stack, b_shape, dtype):
    a, b = conditioned(rng, 4, 10, "gen", dtype, a_stack), normal(rng, b_shape, dtype)
    result, expected = fastns.solve_ex(a, b), np.linalg.solve(a, b)
    assert result.x.shape == expected.shape
    np.testing.assert_allclose(result.x, expected, atol=1e-12)
    assert np.array_equal(fastns.solve(a, b), result.x)
    for field in result[1:]:
        assert np.shape(field) == expected.shape[: -min(b.ndim, 2)]


def test_a_bad_right_side_of_a_shared_matrix_fails_alone(rng):
    a, b = conditioned(rng, 3, 10) * 1e-10, normal(rng, (6, 3, 1))
    b[2, 1], b[4] = np.nan, 1e305
    result = fastns.solve_ex(a, b)
    assert result.status.tolist() == [0, 0, 5, 0, 5, 0]
    assert solve_ratio(a, b[[0, 1, 3, 5]], result.x[[0, 1, 3, 5]]) < 30
    with pytest.raises(fastns.LinAlgError, match="index 2 "):
        fastns.solve(a, b)


@pytest.mark.parametrize(
    ("a", "b", "answer"),
    ["fff", "fdd", "fFF", "dFD", "fld", "?ld", "FlD", "eef", "BBd"],
)
def test_result_dtype(a, b, answer):
    x = fastns.solve(np.eye(2, dtype=a), np.ones(2, b))
    assert x.dtype == answer
    assert np.array_equal(x, [1, 1])


def held_forms(array, folder):
    readonly = array.copy()
    readonly.flags.writeable = False
    mapped = np.memmap(
        folder / f"{array.ndim}{array.size}", array.dtype, "w+", shape=array.shape
    )
    mapped[...] = array
    unaligned = (
        np.zeros(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    )
    unaligned[...] = array
    fields = np.zeros(array.shape, [("tag", "u1"), ("value", array.dtype)])
    fields["value"] = array
    yield from (readonly, mapped, unaligned, fields["value"], np.asfortranarray(array))
    yield np.repeat(array, 2, axis=-1)[..., ::2]
    yield np.flip(np.flip(array).copy())
    yield array[::-1].copy()[::-1]
    yield array.astype(array.dtype.newbyteorder(">"))
    yield np.ma.masked_array(array, mask=False)
    if array.dtype in (float, complex):
        yield array.tolist()
    if array.dtype == float:
        yield array.astype(np.int16)
    if array.ndim == 2:
        yield pd.DataFrame(array)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(5, 5), (19, 19), (18, 3, 3)])
def test_array_forms_give_the_clean_result(rng, tmp_path, dtype, shape):
    a = np.rint(9 * normal(rng, shape, dtype) + 99 * np.eye(shape[-1], dtype=dtype))
    b = np.rint(9 * normal(rng, (*shape[:-1], 2), dtype))
    x, inverse = fastns.solve(a, b), fastns.inv(a)
    for held_a, held_b in zip(
        held_forms(a, tmp_path), held_forms(b, tmp_path), strict=True
    ):
        assert np.array_equal(fastns.solve(held_a, held_b), x)
        assert np.array_equal(fastns.inv(held_a), inverse)


def test_importing_loads_nothing_and_no_array_form_loads_more():
    import_and_solve = """
        import numpy as np, fastns
        from fastns._core.jit.linker import KERNELS
        loaded = lambda: sum(f.is_loaded for forms in KERNELS.values() for f in forms)
        assert loaded() == 0
        a, b = np.array([[4.0, 1], [1, 3]]), np.ones(2)
        fastns.solve(a, b)
        fastns.solve(a.tolist(), b)
        before = loaded()
        for form in (a.T, a[::-1, ::-1], a.tolist(), *map(a.astype, ("l", ">d", "f"))):
            fastns.solve(form, b[::-1])
        print(loaded() - before)
    """
    assert run_script(import_and_solve).strip() == "0"


def test_cpu_tensors(rng):
    torch = pytest.importorskip("torch")
    a = conditioned(rng, 4, 10)
    assert np.array_equal(fastns.inv(torch.from_numpy(a)), fastns.inv(a))
    with pytest.raises(TypeError, match="detach"):
        fastns.inv(torch.from_numpy(a).requires_grad_())


@pytest.mark.parametrize(
    ("a", "fix"),
    [
        (scipy.sparse.eye(2).tocsr(), "toarray"),
        (np.ma.masked_equal(np.eye(2), 0), "filled"),
        (list(np.ma.masked_equal(np.eye(2), 0)), "filled"),
        (np.eye(2).astype(object), "dtype=float"),
        (np.array([["1", "0"], ["0", "1"]]), "dtype=float"),
        (None, "dtype=float"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_fix(a, fix):
    with pytest.raises(TypeError, match=fix):
        fastns.inv(a)


@pytest.mark.skipif(np.finfo(np.longdouble).bits == 64, reason="long double is double")
def test_long_double_is_not_rounded_silently():
    with pytest.raises(TypeError, match="astype"):
        fastns.inv(np.eye(2, dtype=np.longdouble))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"a": np.ones((2, 3))}, ValueError, "least_squares"),
        ({"a": np.ones(2)}, ValueError, "square"),
        ({"a": [[1, 2], [3]]}, ValueError, "regular"),
        ({"b": np.ones(3)}, ValueError, "b must"),
        ({"b": 1.0}, ValueError, "b must"),
        ({"b": None}, TypeError, "b has"),
        ({"b": np.ones((5, 2))}, ValueError, r"b\[..., None\]"),
        ({"a": np.ones((3, 2, 2)), "b": np.ones((4, 2, 1))}, ValueError, "broadcast"),
        ({"method": "lu"}, ValueError, "factorization"),
        ({"assume_a": "banded"}, ValueError, "pos"),
        ({"rtol": -1.0}, ValueError, "rtol"),
        ({"rtol": np.nan}, ValueError, "rtol"),
        ({"rtol": "1e-3"}, TypeError, "rtol"),
        ({"rcond": -1.0}, ValueError, "rcond"),
        ({"rcond": np.nan}, ValueError, "rcond"),
        ({"rcond": "0"}, TypeError, "rcond"),
        ({"maxiter": -1}, ValueError, "maxiter"),
        ({"maxiter": 2.5}, ValueError, "maxiter"),
        ({"accurate": "yes"}, TypeError, "accurate"),
        ({"x0": np.ones(3)}, ValueError, "x0"),
        ({"x0": np.ones(2, complex)}, TypeError, "x0"),
        ({"out": np.ones(3)}, ValueError, "out"),
        ({"out": np.ones(2, "f")}, TypeError, "out"),
        ({"out": [0, 0]}, TypeError, "out"),
        ({"out": np.broadcast_to(1.0, 2)}, ValueError, "read-only"),
        (
            {"out": np.lib.stride_tricks.as_strided(np.ones(1), (2,), (0,))},
            ValueError,
            "share",
        ),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        fastns.solve(**{"a": np.eye(2), "b": np.ones(2), **arguments})


def test_a_failure_names_its_cause_and_index():
    a = np.tile(np.eye(2), (300, 200, 1, 1))
    a[250, 7] = 1
    with pytest.raises(
        np.linalg.LinAlgError, match=r"SINGULAR at index \(250, 7\).*ridge"
    ):
        fastns.inv(a)


def test_out_may_be_strided_or_overlap_an_input(rng):
    a, b = conditioned(rng, 4, 10, "gen", stack=(3, 7)), normal(rng, (3, 7, 4, 9))
    x, inverse = fastns.solve(a, b), fastns.inv(a)
    for out in (
        np.empty(b.shape, order="F"),
        np.empty((3, 8, 4, 18))[:, 1:, :, ::2],
        b[::-1],
    ):
        assert fastns.solve(a, b, out=out) is out
        assert np.array_equal(out, x)
    assert np.array_equal(fastns.inv_ex(a, out=a).x, inverse)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [4, 20])
@pytest.mark.parametrize("dtype", [float, complex])
def test_guesses_save_steps_or_do_no_harm(rng, n, method, dtype):
    a, b = conditioned(rng, n, 1e3, "gen", dtype, (9,)), normal(rng, (9, n, 2), dtype)
    a *= 10.0 ** rng.integers(-3, 3, (9, n, 1))
    solved, inverted = (
        fastns.solve_ex(a, b, method=method),
        fastns.inv_ex(a, method=method),
    )
    for junk in (0, 1e300, np.nan, np.inf, -1):
        assert_solved(a, b, fastns.solve_ex(a, b, x0=junk, method=method))
        assert_inverted(a, fastns.inv_ex(a, x0=junk, method=method))
    guess = fastns.inv(a * (1 + 1e-7 * normal(rng, a.shape)))
    guess[4] = 0
    warm = fastns.inv_ex(a, x0=guess, method=method)
    assert_inverted(a, warm)
    assert np.delete(warm.iterations, 4).max() <= 2
    assert warm.iterations[4] <= inverted.iterations[4]
    if method == "newton_schulz":
        warm = fastns.solve_ex(a, b, x0=solved.x, method=method)
        assert warm.iterations.sum() < solved.iterations.sum()


def test_rtol_and_maxiter(rng):
    a, b = conditioned(rng, 20, 1e3), normal(rng, 20)
    stepwise = {"method": "newton_schulz"}
    full, loose = (
        fastns.solve_ex(a, b, **stepwise),
        fastns.solve_ex(a, b, rtol=1e-7, **stepwise),
    )
    assert loose.status == Status.CONVERGED
    assert loose.iterations < full.iterations
    reached = abs(b - a @ loose.x).sum() / np.linalg.norm(a, 1) / abs(loose.x).sum()
    assert loose.residual == pytest.approx(reached, rel=1e-3)
    assert reached <= 1e-7
    assert fastns.solve_ex(a, b, rtol=1e-30).status == Status.MAX_ITERATIONS
    assert fastns.solve_ex(a, b, maxiter=0).status == Status.CONVERGED
    for limit in (0, 3):
        for short in (
            fastns.solve_ex(a, b, maxiter=limit, **stepwise),
            fastns.inv_ex(a, maxiter=limit, **stepwise),
        ):
            assert (short.status, short.iterations) == (Status.MAX_ITERATIONS, limit)
            assert np.isfinite(short.x).all()
    with pytest.raises(fastns.LinAlgError, match="maxiter"):
        fastns.solve(a, b, maxiter=1, **stepwise)


def test_auto_chooses_item_by_item(rng):
    a = conditioned(rng, 60, 10, "gen", stack=(9,))
    a[1] = np.eye(60) - np.tri(60, k=-1)  # Wilkinson's, on which pivots run away
    a[1, :, -1] = 1
    methods = fastns.solve_ex(a, np.ones(60)).method
    assert np.flatnonzero(methods == Method.NEWTON_SCHULZ).tolist() == [1]
    assert fastns.inv_ex(conditioned(rng, 300, 10)).method is Method.FACTORIZATION


@pytest.mark.parametrize(
    "operands",
    [
        lambda k: (np.tile(np.eye(3), (k, 1, 1)), np.ones(3)),
        lambda k: (np.eye(3), np.ones((k, 3, 2))),
        lambda k: (np.tile(np.eye(3), (k // 50, 1, 1, 1)), np.ones((50, 3, 1))),
        lambda k: (
            np.tile(np.eye(3, dtype=int), (50, k // 50, 1, 1)).swapaxes(0, 1),
            np.ones(3),
        ),
    ],
    ids=["distinct", "one matrix", "both broadcast", "converted and unmergeable"],
)
def test_memory_beyond_the_answer_does_not_grow_with_the_stack(operands):
    def extra(items):
        a, b = operands(items)
        tracemalloc.start()
        size = fastns.solve(a, b).nbytes
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - size

    # The longer stack may need kernels of its own, which take memory to load.
    extra(200_000), extra(2_000_000)
    # Slabs of equal length are at least half as long as they may be.
    assert extra(2_000_000) < 2 * extra(200_000) + 50_000


@pytest.mark.parametrize(
    "call", [fastns.inv, fastns.newton_schulz, fastns.Tracker, fastns.workspace]
)
def test_a_problem_too_large_for_memory_is_refused(call):
    with pytest.raises(MemoryError, match=r"needs [\d,.]+ GiB"):
        call(np.broadcast_to(1, (10**6, 10**6)))


@pytest.mark.parametrize("wrong", [(1.0, 2.0), (True, 2), (np.float32(1), 2)])
def test_a_keyword_is_checked_whatever_came_before(wrong):
    a = np.eye(7) + 0.1
    fastns.composite_newton_schulz(a, rates=(1, 2), order=4, scheme=(1, 2))
    with pytest.raises(ValueError, match="rates"):
        fastns.composite_newton_schulz(a, rates=wrong, order=4, scheme=(1, 2))
    with pytest.raises(ValueError, match="scheme"):
        fastns.composite_newton_schulz(a, rates=(1, 2), order=4, scheme=wrong)


@pytest.mark.sweep
def test_richardson_converts_a_right_hand_side_of_objects():
    a = 2 * np.eye(2, dtype="f")
    for b in ([2, 4.0], [Fraction(2), 4], ["2", "4"]):
        x = fastns.richardson(a, np.array(b, object)).x
        np.testing.assert_allclose(x, np.array([1.0, 2]), strict=True)
    x = fastns.richardson(a + 0j, np.array([2j, 4], object)).x
    np.testing.assert_allclose(x, [1j, 2])
    with pytest.raises(TypeError, match="b has dtype object"):
        fastns.richardson(a, np.array(["two", 4], object))


def test_scipys_names_for_what_is_assumed():
    a, b = np.array([[1.0, 2], [2, 1]]), np.array([5.0, 4])
    for name in ("general", "sym", "symmetric", "her", "hermitian"):
        np.testing.assert_allclose(fastns.solve(a, b, assume_a=name), [1, 2])
    result = fastns.solve_ex(a, b, assume_a="positive definite")
    assert result.status == Status.NOT_POSITIVE_DEFINITE
