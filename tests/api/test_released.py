"""What users stored with the release still opens: pickles and cached functions."""

import io
import pickle
import shutil
import subprocess
import tarfile

import numpy as np
import pytest

import fastns
from benchmarks.regress import RELEASES
from fastns import Method, Status

from ..stored import make
from ..support import ROOT, assert_inverted, assert_solved, run_script

STORED = ROOT / "tests" / "stored"


class WithoutFunctions(pickle.Unpickler):
    """format_1.pickle also names public functions, which are no stored data."""

    def find_class(self, module, name):
        if module.startswith("fastns.") and name.islower():
            module = "fastns"
        return super().find_class(module, name)


@pytest.fixture(scope="module")
def stored():
    with (STORED / "format_1.pickle").open("rb") as file:
        return WithoutFunctions(file).load()


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("0.*.pickle")), ids=lambda x: x.stem
)
def test_what_each_release_stored(path):
    found, a = pickle.loads(path.read_bytes()), make.A
    moved = a * (1 + 1e-4)
    assert_solved(moved, a[0], found["tracker"].solve_ex(moved, a[0]))
    np.testing.assert_allclose(found["result"].x, 1)
    assert found["result"].status is Status.CONVERGED
    assert (found["run"].iterations, len(found["run"].history)) == (3, 4)
    assert found["plans"] == [fastns.plan(*x) for x in make.PLANS]
    assert type(found["error"]) is fastns.LinAlgError
    if "fit" in found:
        np.testing.assert_allclose(found["fit"].coefficients, [3])
    if "following" in found:
        later = found["following"].update(make.SIGNAL[100:])
        np.testing.assert_allclose(abs(later.phasors), 2, 1e-6)
        assert type(later) is type(found["harmonics"])


def test_trackers_load_warm(stored):
    for name, (a, tracker) in stored["trackers"].items():
        if name == "singular":
            a = np.eye(3)
        result = tracker.solve_ex(a, a[0])
        assert_solved(a, a[0], result)
        # From cold it would be a factor; these inverses were made by Newton-Schulz.
        if name not in ("singular", "ill-conditioned"):
            assert result.method == Method.NEWTON_SCHULZ, name
        assert result.iterations <= 3
        assert_inverted(a, tracker.inv_ex(a))


def test_trackers_of_format_2_load_warm():
    path = STORED / "trackers_format_2.pickle"
    for name, (a, tracker) in pickle.loads(path.read_bytes()).items():
        moved = a * (1 + 1e-4)
        result = tracker.solve_ex(moved, a[0])
        assert_solved(moved, a[0], result)
        # From cold there would be no steps, and from a wrong inverse none would help.
        assert (0 < result.iterations <= 5) == (name != "singular")
        assert result.method == Method.FACTORIZATION


def test_results_runs_and_plans(stored):
    assert type(stored["result"]) is type(stored["results"]) is fastns.Result
    np.testing.assert_allclose(stored["result"].x, 1)
    assert stored["result"].status is Status.CONVERGED
    assert stored["results"].status.tolist() == [0, Status.SINGULAR]
    assert type(stored["run"]) is fastns.Run
    assert (stored["run"].iterations, len(stored["run"].history)) == (3, 4)
    for order, scheme, plan, text in stored["plans"]:
        assert plan == fastns.plan(order, scheme)
        assert str(plan) == text
    assert type(stored["error"]) is fastns.LinAlgError


CALLERS = """
import numba, numpy as np, fastns

@numba.njit(cache=True)
def everything(a, b, given):
    work, x, inverse = fastns.workspace(a), np.empty_like(b), a.copy()
    fastns.solve_into(a, b, x, work), fastns.inv_into(inverse, inverse, work)
    tracker = fastns.Tracker(a)
    solutions = (
        x,
        fastns.solve(a, b, assume_a="pos", accurate=True),
        fastns.solve_ex(a, b, method="newton_schulz").x,
        fastns.least_squares(a, b),
        tracker.solve(a, b),
        given.solve_ex(a, b).x,
        fastns.richardson(a, b, order=3).x,
        inverse @ b,
        fastns.inv(a) @ b,
        tracker.inv(a) @ b,
        fastns.newton_schulz(a).x @ b,
        fastns.composite_newton_schulz(a, rates=(2, 3)).x @ b,
        fastns.expand(a, inverse, 3) @ b,
    )
    return solutions, tracker

@numba.njit(cache=True)
def newer(a, b):
    stack = np.stack((a, a))
    return (
        fastns.solve(stack, b)[1],
        fastns.inv_ex(stack).x[1] @ b,
        fastns.pinv(a) @ b,
        fastns.invsqrtm(a) @ fastns.sqrtm_ex(fastns.inv(a)).x @ b,
        fastns.least_squares(a, b, weights=b, min_norm=True),
    )

@numba.njit(cache=True)
def newest(a, b):
    stack = np.zeros((300, 2, 2)) + a
    return (
        fastns.linalg.solve(a, b),
        fastns.linalg.matmul(fastns.linalg.inv(stack), a)[7] @ fastns.solve(a, b),
        fastns.richardson(stack, b).x[299],
    )

@numba.njit(cache=True)
def stranger(a):
    return a + 1

@numba.njit(cache=True)
def nested(a):
    return failing(a) @ a

@numba.njit(cache=True, parallel=True)
def parallel(stack):
    x = np.empty_like(stack)
    for i in numba.prange(len(stack)):
        x[i] = fastns.inv(stack[i])
    return x

@numba.njit(cache=True)
def failing(a):
    return fastns.inv(a)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "release",
    [*(pytest.param(x, marks=pytest.mark.old) for x in RELEASES[:-1]), RELEASES[-1]],
)
def test_functions_cached_against_a_release(tmp_path, release):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    archive = subprocess.run(
        ["git", "archive", release, "fastns"],
        cwd=ROOT,
        capture_output=True,
        check=False,
    )
    if archive.returncode:
        pytest.skip("the release is not in this checkout's history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(tmp_path / "release", filter="data")
    (tmp_path / "callers.py").write_text(CALLERS)
    start = f"import sys; sys.path[:0] = {[str(tmp_path)]!r}"
    run_script(f"""
        {start} + [{str(tmp_path / "release")!r}]
        from callers import *
        assert "release" in fastns.__file__
        tracker = numba.typeof(fastns.Tracker.__new__(fastns.Tracker))
        everything.compile((numba.f8[:, ::1], numba.f8[::1], tracker))
        for function in (failing, nested, stranger):
            function.compile((numba.f8[:, ::1],))
        parallel.compile((numba.f8[:, :, ::1],))
        if hasattr(fastns, "pinv"):
            newer.compile((numba.f8[:, ::1], numba.f8[::1]))
        if hasattr(fastns, "linalg"):
            newest.compile((numba.f8[:, ::1], numba.f8[::1]))
    """)
    script = f"""
        {start}
        from callers import *
        a, b = np.array([[4.0, 1], [1, 3]]), np.array([6.0, 7])
        solutions, tracker = everything(a, b, fastns.Tracker(a))
        np.testing.assert_allclose([*solutions, tracker.solve(a, b)], [[1, 2]] * 14)
        np.testing.assert_allclose([*newer(a, b), *newest(a, b)], [[1, 2]] * 8)
        np.testing.assert_allclose(nested(a), np.eye(2), atol=1e-15)
        np.testing.assert_allclose(parallel(np.stack([a, a])) @ b, [[1, 2]] * 2)
        stranger(a)
        try:
            failing(0 * a)
        except fastns.LinAlgError:
            functions = everything, newer, newest, nested, parallel, stranger
            print(*(sum(f.stats.cache_hits.values()) for f in functions), sep="")
    """
    assert run_script(script).strip() == "000001"
    assert run_script(script).strip() == "111111"


PAIRS = {
    "inverses": ("inv(a, rtol=0.1)", "inv_ex(a, rtol=0.1).x"),
    "solves": ("solve(a, a, rtol=0.1)", "solve_ex(a, a, rtol=0.1).x"),
    "fits": ("least_squares(a, a)", "least_squares_ex(a, a).x"),
    "methods": ("newton_schulz(a, steps=1).x", "double_newton_schulz(a, steps=1).x"),
    "tracked solves": ("Tracker(a).solve(a, a)", "Tracker(a).solve_ex(a, a).x"),
    "tracked inverses": ("Tracker(a).inv(a)", "Tracker(a).inv_ex(a).x"),
}


@pytest.mark.slow
def test_callers_cached_in_different_processes_keep_their_own_overloads(tmp_path):
    source = ["import numba, numpy as np, fastns", "a = np.array([[4.0, 1], [1, 3]])"]
    for i, pair in enumerate(PAIRS.values()):
        for name, call in zip(("first", "second"), pair, strict=True):
            source += [
                "@numba.njit(cache=True)",
                f"def {name}{i}(a): return fastns.{call}",
            ]
    (tmp_path / "pairs.py").write_text("\n".join(source))
    for names in (["first"], ["second"], ["first", "second"], ["second", "first"]):
        printed = run_script(f"""
            import sys; sys.path.insert(0, {str(tmp_path)!r})
            import pairs, numpy as np
            for name in {[name + str(i) for name in names for i in range(len(PAIRS))]}:
                f = getattr(pairs, name)
                assert np.array_equal(f(pairs.a), f.py_func(pairs.a))
                print(sum(f.stats.cache_hits.values()))
        """)
        assert set(printed.split()) == {str(len(names) - 1)}
