"""Compiling and caching under bad conditions: signals, full disks, other processors."""

import os
import py_compile
import subprocess
import sys
import textwrap
import zipfile

import pytest

from fastns._core.jit.machine import core_count

from ..support import ROOT, run_script
from .test_hosting import posix_only

SMALL_CALL = "import fastns; print(fastns.splitting([[1.0]], eps=0.5)[0, 0])"


@posix_only
def test_a_signal_that_arrives_before_a_kernel_is_loaded():
    script = """
        import ctypes, signal, numba, numpy as np, fastns

        kill = ctypes.CDLL(None)["raise"]
        kill.argtypes = [ctypes.c_int]

        @numba.njit
        def first_call(a, number):
            kill(number)
            return fastns.inv(a)

        try:
            first_call(2 * np.eye(2), int(signal.SIGINT))
        except KeyboardInterrupt:
            print(first_call(2 * np.eye(2), 0)[0, 0])
    """
    assert run_script(script).strip() == "0.5"


@pytest.mark.slow
@posix_only
def test_a_signal_inside_one_of_llvms_callbacks(tmp_path):
    script = f"""
        import signal
        from numba.core.codegen import JITCodeLibrary as Library

        hook, numbers = Library._object_compiled_hook, [signal.SIGINT]

        def interrupted(module, code):
            while numbers:
                signal.raise_signal(numbers.pop())
            hook(module, code)

        Library._object_compiled_hook = interrupted
        try:
            {SMALL_CALL}
        except KeyboardInterrupt:
            print("interrupted"); {SMALL_CALL}
    """
    printed = run_script(script, NUMBA_CACHE_DIR=str(tmp_path))
    assert printed.split() == ["interrupted", "1.0"]


@pytest.mark.parametrize("error", ["KeyboardInterrupt", "OSError"])
def test_a_failure_inside_the_parallel_loop_keeps_its_cause(error):
    script = f"""
        import threading, time, numpy as np, fastns
        from fastns._core.jit import linker

        compile_function = linker.compile_function

        def fails(function, *others, **options):
            if function.__name__ == "invert_small_batch":
                raise {error}("the cause")
            return compile_function(function, *others, **options)

        a, linker.compile_function = np.eye(4) + np.zeros((50_000, 1, 1)), fails
        try:
            fastns.inv(a)
        except {error} as error:
            linker.compile_function = compile_function
            print(error, fastns.inv(a).sum())
    """
    assert run_script(script).strip() == "the cause 200000.0"


@pytest.mark.slow
@posix_only
def test_a_full_or_damaged_cache_costs_only_time(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)); "
    assert run_script(full + SMALL_CALL, **cache).strip() == "1.0"
    for path in tmp_path.glob("*/*.nbi"):
        path.write_bytes(path.read_bytes()[:40])
    assert run_script(SMALL_CALL, **cache).strip() == "1.0"
    assert list(tmp_path.glob("*/*.nbc"))


@pytest.mark.slow
def test_each_processor_has_short_file_names_of_its_own(tmp_path):
    run_script(SMALL_CALL, NUMBA_CACHE_DIR=str(tmp_path))
    own = list(tmp_path.glob("*/*.nbi"))
    run_script(SMALL_CALL, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_CPU_NAME="generic")
    assert len(list(tmp_path.glob("*/*.nbi"))) == 2 * len(own) > 0
    assert max(len(path.name) for path in tmp_path.glob("*/*")) < 25


@posix_only
def test_a_helper_follows_settings_made_in_code_and_ends_with_its_parent(tmp_path):
    script = f"""
        import os, pathlib, sys, numba, fastns
        from fastns import _precompile as warmup

        sys.path.append(pathlib.Path("somewhere"))
        numba.config.CACHE_DIR = {str(tmp_path)!r}
        lines = warmup._compile_elsewhere()
        next(lines)
        os.kill(os.getpid(), 9)
    """
    # The helpers share its standard error, which stays open for as long as they live.
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        timeout=60,
    )
    assert (done.returncode, done.stderr) == (-9, b"")
    assert list(tmp_path.glob("*/*.nbc"))


def test_an_interpreter_that_is_gone_leaves_the_work_to_this_one(monkeypatch):
    from fastns import _precompile as warmup

    monkeypatch.setattr(warmup.Kernel, "is_cached", False)
    monkeypatch.setattr(sys, "executable", str(ROOT / "absent" / "python"))
    assert list(warmup._compile_elsewhere()) == []


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"job/cpu.max": "max 100000", "cpu.max": "50000 100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "100000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None),
    ],
)
def test_a_control_groups_quota_of_cores(tmp_path, files, cores):
    unlimited = core_count(tmp_path)
    for name, text in {"../../../proc/self/cgroup": "0::/job", **files}.items():
        path = (tmp_path / "sys/fs/cgroup" / name).resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert core_count(tmp_path) == (cores or unlimited)


@pytest.mark.slow
@posix_only
def test_compiling_and_loading_leave_the_systems_handlers_alone(tmp_path):
    script = f"""
        import ctypes, faulthandler, signal, tempfile

        def actions():
            found = []
            for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT):
                action = (ctypes.c_int32 * 128)()
                ctypes.CDLL(None).sigaction(number, None, action)
                # The handler, and the flags where glibc and macOS keep them.
                found.append((action[:4], action[34] & 0x1000_00FF))
            return found

        log = tempfile.TemporaryFile()
        for number in (signal.SIGTERM, signal.SIGUSR1):
            signal.signal(number, lambda *_: print("handled"))
        faulthandler.register(signal.SIGTERM, file=log, chain=True)
        signal.siginterrupt(signal.SIGUSR1, False)
        before = actions()
        {SMALL_CALL}
        signal.raise_signal(signal.SIGTERM)
        print(actions() == before, log.tell() > 0)
    """
    for _ in ("compiles", "loads"):
        printed = run_script(script, NUMBA_CACHE_DIR=str(tmp_path))
        assert printed.split() == ["1.0", "handled", "True", "True"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "can_cache"),
    [("site.zip", False), ("site.zipped.pyz", True), ("bytecode.zip", True)],
)
def test_a_package_inside_a_zip_archive(tmp_path, name, can_cache):
    archive = str(tmp_path / name)
    with zipfile.ZipFile(archive, "w") as files:
        for path in ROOT.glob("fastns/**/*.py"):
            inside = path.relative_to(ROOT).as_posix()
            if name == "bytecode.zip":
                compiled = py_compile.compile(path, tmp_path / "one.pyc", inside)
                files.write(compiled, inside + "c")
            else:
                files.write(path, inside)
    # A file stands where the cache's folders would go.
    home = tmp_path / "home"
    home.mkdir() if can_cache else home.touch()
    script = f"""
        import sys; sys.path.insert(0, {archive!r})
        import fastns
        from numba.core import event

        assert ".zip" in fastns.__file__
        with event.install_recorder("numba:run_pass") as passes:
            print(fastns.inv([[4.0]])[0, 0], len(passes.buffer) > 0)
    """
    folders = {"NUMBA_CACHE_DIR": str(home)}
    assert run_script(script, **folders).split() == ["0.25", "True"]
    if can_cache:
        assert run_script(script, **folders).split() == ["0.25", "False"]
        assert list(home.glob("**/*.nbc"))
