"""`precompile`, which compiles the kernels ahead of their first call."""

import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Iterator

from numba import config

from ._core.jit.compiler import is_our_own
from ._core.jit.fingerprint import FINGERPRINT
from ._core.jit.linker import KERNELS, Kernel
from ._core.jit.machine import core_count
from ._core.jit.threads import run_in_parallel

_MOST_PROCESSES = 4


def _variants() -> Iterator[Kernel]:
    """Yield every variant of the package's own kernels."""
    for function, known in KERNELS.items():
        if is_our_own(function):
            yield from known


def _can_start_processes() -> bool:
    """Whether other Python processes can be started to compile for this one.

    A frozen program, or one that embeds Python, would start itself again.
    """
    is_python = os.path.basename(sys.executable or "").lower().startswith("python")
    return bool(FINGERPRINT) and is_python and not getattr(sys, "frozen", False)


def _start(share: int, shares: int, output: int) -> subprocess.Popen[bytes]:
    """Start `compile_share` in a process with our cache and target, however set."""
    folders = [os.fspath(x) for x in sys.path if isinstance(x, str | os.PathLike)]
    script = f"import sys; sys.path[:] = {folders!r}; import {__name__} as warmup; "
    script += f"warmup.compile_share({share}, {shares})"
    environment = dict(os.environ)
    for name in ("CACHE_DIR", "CPU_NAME", "CPU_FEATURES"):
        environment.pop(f"NUMBA_{name}", None)
        if (value := getattr(config, name)) is not None:
            environment[f"NUMBA_{name}"] = os.fspath(value)
    command = [sys.executable, "-c", script]
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=output, env=environment
    )


def _end_with_parent() -> None:
    """Have this process end when its parent does, which closes our standard input."""
    # On Windows a library that loads waits for any read of standard input itself.
    pipe = os.dup(0)
    with open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), 0)

    def wait() -> None:
        os.read(pipe, 1)
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def compile_share(share: int, shares: int) -> None:
    """Compile one process's share of the kernels, and print a line for each.

    Kernels of the same variant share helpers, so they go to the same process.
    """
    _end_with_parent()
    families: dict[object, int] = {}
    lists: list[list[Kernel]] = [[] for _ in range(shares)]
    for own in sorted(_variants(), key=lambda own: "traced" in own.options):
        family = families.setdefault(own.variant, len(families))
        lists[family % shares].append(own)
    # With time to spare, work towards the next process from the end of its list.
    for own in (*lists[share], *reversed(lists[(share + 1) % shares])):
        if not own.is_cached:
            own.compiled()
            print(own.slot.symbol, flush=True)


def _compile_elsewhere() -> Iterator[object]:
    """Compile in other processes, and yield as each kernel is cached.

    In this process, compiling the parallel loop would start threads.
    """
    if not _can_start_processes() or all(own.is_cached for own in _variants()):
        return
    shares = min(core_count(), _MOST_PROCESSES)
    processes = []
    reader, writer = os.pipe()
    try:
        with open(reader) as lines:
            # Whatever is left undone is compiled here.
            with open(writer, "w"), contextlib.suppress(OSError):
                for share in range(shares):
                    processes.append(_start(share, shares, writer))
            yield from lines
    finally:
        for process in processes:
            process.kill()
            process.communicate()


def precompile(*, progress: bool = True) -> None:
    """Compile the kernels into Numba's cache, so that no later call has to.

    Run it once when deploying, on the kind of processor that will run the program.
    It compiles in up to four other processes, then loads the kernels into this one.
    ``NUMBA_CACHE_DIR`` says where they are kept. It starts no threads, so the
    process can still be forked.

    The exceptions are cached when first used: the kernels of `vectorize`, and that for
    a long stack of the smallest matrices in one of the paper's methods.

    Parameters
    ----------
    progress : bool
        Show a progress bar on standard error.

    Examples
    --------
    >>> import fastns
    >>> fastns.precompile(progress=False)
    """
    count = len(list(_variants()))
    shown = -1

    def show(done: int) -> None:
        nonlocal shown
        if progress and (filled := 30 * done // count) > shown:
            shown = filled
            end = "\r" if sys.stderr.isatty() and done < count else "\n"
            bar = f"fastns: [{'#' * filled:<30}] {done}/{count} kernels"
            print(bar, end=end, file=sys.stderr, flush=True)

    cached = sum(own.is_cached for own in _variants())
    for done, _ in enumerate(_compile_elsewhere(), cached):
        show(min(done, count - 1))
    for own in _variants():
        if own.function is not run_in_parallel:
            own.slot.fill()
    show(count)
