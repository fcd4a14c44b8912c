"""As a guest in another program: threads, forks, signals and caches."""

import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

import fastns
from benchmarks.fixtures import conditioned, normal
from fastns._core.jit import threads
from fastns._core.matrix.lapack import require_32_bit_integers

from ..support import ROOT, assert_solved, run_script

posix_only = pytest.mark.skipif(
    sys.platform == "win32", reason="needs fork and signals"
)

THREADS_AND_FORKS = """
    import multiprocessing, os, threading, numba, numpy as np, fastns
    from concurrent.futures import ThreadPoolExecutor
    from benchmarks.fixtures import systems

    (a, b), (one, vector) = systems(4, 5000), systems(64)

    def work(_):
        # Threads change how the paper's methods round, but never a stack's answer.
        assert abs(one @ fastns.richardson(one, vector).x - vector).max() < 1e-12
        return fastns.solve(a, b).tobytes()

    def settings():
        return dict(os.environ), np.geterr(), multiprocessing.get_start_method(True)

    @numba.njit(parallel=True)
    def own_parallel_code(x):
        return np.sqrt(x).sum()

    before, expected = settings(), work(0)
    assert settings() == before
    assert numba.threading_layer() == os.environ["NUMBA_THREADING_LAYER"]
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(work, range(60))
        for _ in range(300):
            own_parallel_code(np.ones(10000))
        assert set(results) == {expected}
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert set(pool.map_async(work, range(4)).get(120)) == {expected}
    assert work(0) == expected
    print("done")
"""


@posix_only
@pytest.mark.parametrize("layer", ["omp", "workqueue"])
def test_python_threads_and_forked_workers(layer):
    if layer == "omp":
        pytest.importorskip("numba.np.ufunc.omppool", exc_type=ImportError)
    assert (
        run_script(
            THREADS_AND_FORKS, NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS="2"
        ).strip()
        == "done"
    )


def test_the_thread_count_is_numbas(rng):
    a, before = conditioned(rng, 5, 100, stack=(3000,)), numba.get_num_threads()
    inverse = fastns.inv(a)
    assert numba.get_num_threads() == before
    numba.set_num_threads(1)
    try:
        assert threads.with_threads(lambda count: count) == 1
        assert np.array_equal(fastns.inv(a), inverse)
    finally:
        numba.set_num_threads(before)


def test_threads_take_turns_on_a_tracker(rng):
    a, b = conditioned(rng, 60, 100), normal(rng, (400, 60))
    tracker = fastns.Tracker(a)
    with ThreadPoolExecutor(4) as pool:
        for row, result in zip(
            b, pool.map(lambda row: tracker.solve_ex(a, row), b), strict=True
        ):
            assert_solved(a, row, result)


@posix_only
def test_ctrl_c_stops_a_call_part_way():
    script = """
        import signal, numpy as np, fastns
        from benchmarks.fixtures import systems

        signal.signal(signal.SIGALRM, signal.default_int_handler)

        def is_interrupted(call, *args, **options):
            signal.setitimer(signal.ITIMER_REAL, 0.1)
            try:
                call(*args, **options)
            except KeyboardInterrupt:
                return True

        small, large = systems(30, condition=1e9)[0], np.tri(2500) + np.eye(2500)
        stack = np.broadcast_to(small, (30_000, 30, 30))
        for a, warm in ((stack, stack[:99]), (large, large[:300, :300])):
            fastns.inv(warm, method="newton_schulz")
            out = np.zeros(a.shape)
            assert is_interrupted(fastns.inv, a, method="newton_schulz", out=out)
            assert not out[-1].any()
        # These two would run for hours.
        fastns.newton_schulz(small)
        slow = {"order": 9999, "scheme": "horner"}
        assert is_interrupted(fastns.newton_schulz, small, steps=10**6, **slow)
        assert is_interrupted(fastns.expand, large, 0 * large, **slow)
        print(fastns.solve([[2]], [4]))
    """
    assert run_script(script).strip() == "[2.]"


@pytest.mark.slow
def test_an_edit_to_a_callee_is_never_hidden_by_the_cache(tmp_path):
    shutil.copytree(
        ROOT / "fastns",
        tmp_path / "fastns",
        ignore=shutil.ignore_patterns("__pycache__"),
        copy_function=shutil.copy,
    )
    script = f"""
        import sys
        sys.path.insert(0, {str(tmp_path)!r})
        import fastns
        print(fastns.splitting([[1.0]], eps=1)[0, 0])
    """
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert float(run_script(script, **cache)) == 1 / 1.5
    views = tmp_path / "fastns" / "_core" / "matrix" / "views.py"
    source = views.read_text("utf-8")
    views.write_text(
        source.replace("return peek_double(", "return 3 * peek_double("), "utf-8"
    )
    assert float(run_script(script, **cache)) == 1 / 2.5


@pytest.mark.slow
def test_with_no_folder_to_cache_in():
    # Even root cannot write there: the check of every folder is made to fail.
    script = """
        import tempfile, fastns

        def read_only(*args, **options):
            raise PermissionError

        tempfile.TemporaryFile = read_only
        print(fastns.splitting([[1.0]], eps=0.5))
    """
    assert run_script(script).strip() == "[[1.]]"


@pytest.mark.slow
def test_precompile_shows_its_progress_and_leaves_nothing_to_compile():
    script = """
        import sys
        import numpy as np, fastns
        from numba.core import event
        from fastns._core.jit.threads import _layer

        sys.stderr = sys.stdout
        fastns.precompile(), fastns.workspace(np.eye(3))
        assert _layer() is None
        assert all(form.is_cached for form in fastns._precompile._variants())
        with event.install_recorder("numba:compile") as compiled:
            a = np.eye(5, dtype="F") + np.ones((99, 1, 1))
            fastns.inv(a), fastns.Tracker(a[0]).solve(a[1], a[0, 0])
            fastns.richardson(a[0], a[1], order=77)
            fastns.rolling_least_squares(a[:, 0, :1], a[:, 0, 0], 9)
        print(len(compiled.buffer))
    """
    *_, progress, compiled = run_script(script).splitlines()
    assert f"[{'#' * 30}]" in progress
    assert compiled == "0"


@posix_only
@pytest.mark.parametrize("fork", ["os.fork()", "multiprocessing"])
def test_a_child_that_first_imports_fastns_after_its_parent_used_openmp(fork):
    pytest.importorskip("numba.np.ufunc.omppool", exc_type=ImportError)
    script = f"""
        import multiprocessing, os, signal, numba, numpy as np

        def job():
            signal.alarm(300)
            import fastns
            assert fastns.inv(2 * np.eye(4) + np.zeros((20000, 1, 1)))[-1, 0, 0] == 0.5

        numba.njit(parallel=True)(lambda x: x.sum())(np.ones(100_000))
        if {fork == "multiprocessing"}:
            child = multiprocessing.get_context("fork").Process(target=job)
            child.start(), child.join()
            print(child.exitcode)
        elif os.fork():
            print(os.wait()[1])
        else:
            job()
    """
    assert run_script(script, NUMBA_THREADING_LAYER="omp").strip() == "0"


@pytest.mark.slow
def test_with_the_jit_disabled(tmp_path):
    script = """
        import os, numba, numpy as np, fastns

        # Numba then reads all of its settings again.
        os.environ["NUMBA_NUM_THREADS"] = str(numba.config.NUMBA_NUM_THREADS)

        @numba.njit
        def users(a):
            return fastns.solve(a, a[0])

        a = 2 * np.eye(2)
        print(users(a)[0], fastns.splitting(a, eps=1)[0, 0], numba.config.DISABLE_JIT)
        print(fastns.inv(a + np.zeros((30_000, 1, 1)))[-1, 0, 0])
    """
    for cache in ({}, {"NUMBA_CACHE_DIR": str(tmp_path)}):
        assert run_script(script, NUMBA_DISABLE_JIT="1", **cache).split() == [
            "1.0",
            "0.5",
            "1",
            "0.5",
        ]


@pytest.mark.slow
def test_the_fingerprint_is_of_what_was_imported_from_a_folder_or_a_zip(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(
        ROOT / "fastns",
        tmp_path / "site" / "fastns",
        ignore=ignore,
        copy_function=shutil.copy,
    )
    views = tmp_path / "site" / "fastns" / "_core" / "matrix" / "views.py"

    def fingerprint(place, then="pass"):
        return run_script(f"""
            import sys; sys.path.insert(0, {str(place)!r})
            import fastns; {then}
            print(fastns._core.jit.fingerprint.FINGERPRINT)
        """)

    def zipped(name):
        return shutil.make_archive(tmp_path / name, "zip", tmp_path / "site")

    before = fingerprint(zipped("old"))
    assert (
        fingerprint(tmp_path / "site", f"open({str(views)!r}, 'a').write('#')")
        == before
    )
    assert fingerprint(zipped("new")) == fingerprint(tmp_path / "site") != before


def test_an_exit_while_a_kernel_compiles_is_an_exit():
    script = """
        import numpy as np, fastns
        from fastns._core.jit import linker

        compile_function = linker.compile_function

        def exits(function, *others, **options):
            if function.__name__ == "infinity_norm":
                raise SystemExit(7)
            return compile_function(function, *others, **options)

        linker.compile_function = exits
        try:
            fastns.splitting(np.eye(2))
        except SystemExit as error:
            print(error.code)
    """
    assert run_script(script).strip() == "7"


def test_a_lapack_with_64_bit_integers_is_refused():
    require_32_bit_integers("void (char *, int *, d *, int *, int *)")
    for integer in ("int64_t", "long", "__pyx_t_5scipy_6linalg_11cython_blas_blas_int"):
        with pytest.raises(RuntimeError, match="32-bit"):
            require_32_bit_integers(f"void (char *, {integer} *, d *, {integer} *)")
