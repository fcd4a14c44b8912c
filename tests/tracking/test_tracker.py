import copy
import pickle
import tracemalloc

import numpy as np
import pytest

import fastns
from benchmarks.fixtures import conditioned, normal
from fastns import Method, Status

from ..support import DTYPES, ROOT, assert_inverted, assert_solved, solve_ratio


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("kind", ["pos", "gen"])
@pytest.mark.parametrize("n", [1, 3, 17, 70, 200])
def test_drift_costs_a_few_steps(rng, n, kind, dtype):
    a = conditioned(rng, n, 30, kind, dtype)
    tracker, steps = fastns.Tracker(a), []
    for step in range(40):
        a = a + normal(rng, a.shape, dtype) * (1e-5 / n**0.5)
        held = np.asfortranarray(a) if step % 3 else a
        b = normal(rng, (n, 2) if step % 2 and n > 2 else n, dtype)
        result = tracker.solve_ex(held, b)
        assert_solved(a, b, result)
        assert result.x.dtype == dtype
        steps.append(result.iterations)
        if step % 8 == 0:
            result = tracker.inv_ex(held)
            assert_inverted(a, result)
            assert result.iterations <= 2
    assert np.median(steps) <= 6


@pytest.mark.parametrize("condition", [1e6, 1e9, 1e14])
def test_ill_conditioned_and_graded_matrices(rng, condition):
    grades = 10.0 ** rng.integers(-9, 9, 12)
    a = conditioned(rng, 12, condition) * np.outer(grades, grades)
    tracker = fastns.Tracker(a)
    for _ in range(200):
        a = a * np.exp(1e-3 / condition * normal(rng, a.shape)) * 1.004
        b = normal(rng, 12)
        assert_solved(a, b, tracker.solve_ex(a, b))


def test_100000_steps_with_jumps_and_failures_in_flat_memory(rng):
    n, count = 8, 100_000
    a, b = np.empty((count, n, n)), normal(rng, (count, n, 1))
    for first in range(0, count, 2000):
        start = conditioned(rng, n, 100, ["pos", "gen", "indefinite"][first % 3])
        walk = np.cumsum(1e-5 * normal(rng, (2000, n, n)), axis=0)
        a[first : first + 2000] = (start + walk) * 10.0 ** rng.integers(-20, 20)
    expected = np.zeros(count, int)
    expected[500::701], expected[300::997] = Status.SINGULAR, Status.NON_FINITE
    singular = expected == Status.SINGULAR
    a[singular, 3] = a[singular, 5]
    b[singular] = 0  # which any x in the null space solves
    a[expected == Status.NON_FINITE, 2, 6] = np.nan
    tracker, x, status = fastns.Tracker(a[0]), np.empty_like(b), np.empty(count, int)
    for t in range(count):
        if t == count - 20_000:
            tracemalloc.start()
        x[t], status[t], *_ = tracker.solve_ex(a[t], b[t])
    grown = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert grown < 50_000
    assert np.array_equal(status, expected)
    assert solve_ratio(a[status == 0], b[status == 0], x[status == 0]) < 30
    assert np.isnan(x[status != 0]).all()


@pytest.mark.parametrize("dtype", DTYPES)
def test_drifting_into_a_singular_matrix(dtype):
    laplacian = (6 * np.eye(6) - 1).astype(dtype)
    tracker = fastns.Tracker(laplacian + np.eye(6, dtype=dtype))
    for shift in 0.9 ** np.arange(80):
        tracker.solve(laplacian + float(shift) * np.eye(6, dtype=dtype), laplacian[0])
    assert tracker.solve_ex(laplacian, laplacian[0]).status == Status.SINGULAR
    with pytest.raises(fastns.LinAlgError, match="SINGULAR"):
        tracker.inv(laplacian)


def test_a_stale_inverse_is_refreshed_by_newton_schulz(rng):
    a = conditioned(rng, 130, 10)
    tracker, results = fastns.Tracker(a), []
    for _ in range(300):
        a = a + 1e-4 * np.eye(130)
        results.append(tracker.solve_ex(a, normal(rng, 130)))
    assert results[0].method == Method.FACTORIZATION
    assert all(result.method == Method.NEWTON_SCHULZ for result in results[100:])
    assert max(result.iterations for result in results) <= 10


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_goes_on_as_the_original_does(rng, clone, dtype):
    a = conditioned(rng, 9, 100, "gen", dtype) * 10.0 ** rng.integers(-3, 3, 9)
    tracker, b = fastns.Tracker(a), normal(rng, 9, dtype)
    for step in range(30):
        a, other = a * 1.001, clone(tracker)
        assert np.array_equal(other.solve(a, b), tracker.solve(a, b)), step
        assert np.array_equal(other.inv(a), tracker.inv(a))
    assert_solved(a, b, clone(fastns.Tracker(np.zeros((9, 9)))).solve_ex(a, b))


def test_a_pickle_of_format_1_still_loads_warm():
    tracker = pickle.loads(
        (ROOT / "tests" / "stored" / "tracker_format_1.pickle").read_bytes()
    )
    a = np.array([[4.0, 1], [2, 3]])
    result = tracker.solve_ex(a, [6, 8])
    np.testing.assert_allclose(result.x, [1, 2])
    assert max(result.iterations, tracker.inv_ex(a).iterations) <= 2


def test_other_shapes_and_types(rng):
    a = conditioned(rng, 4, 10)
    tracker = fastns.Tracker(a.tolist())
    for b in (
        normal(rng, (4, 30)),
        normal(rng, 4, complex),
        np.arange(4),
        np.ones((4, 0)),
    ):
        assert_solved(a, b, tracker.solve_ex(a, b))
    assert tracker.solve_ex(a, [1, np.nan, 1, 1]).status == Status.NON_FINITE
    for wrong in ((np.eye(3), np.ones(3)), (a, np.ones(5)), (a[None], np.ones(4))):
        with pytest.raises(ValueError, match="shape"):
            tracker.solve(*wrong)


@pytest.mark.parametrize("dtype", [np.float32, float])
@pytest.mark.parametrize("a", [[[1, 0], [1e17, 0]], [[1e20, -1e20], [1e20, -1e20]]])
def test_a_singular_matrix_far_beyond_the_kept_scales(a, dtype):
    tracker = fastns.Tracker(np.eye(2, dtype=dtype))
    for b in ([1, 1], [1, 2]):
        result = tracker.solve_ex(np.array(a, dtype), np.array(b, dtype))
        assert result.status == Status.SINGULAR
