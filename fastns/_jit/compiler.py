"""The compiler options and the on-disk cache that every kernel shares."""

import contextlib
import functools
import gc
import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
from numba import extending

Function = TypeVar("Function", bound=Callable[..., Any])

# Left unset, a callee inherits these from its first caller, and a caller's
# fastmath would remove the NaN checks and the compensated sums.
OPTIONS: dict[str, Any] = {
    "fastmath": False,
    "error_model": "numpy",
    "boundscheck": False,
}


def inline(function: Function) -> Function:
    """Compile a helper into each of its callers; it stays callable from Python."""
    extending.register_jitable(forceinline=True, no_cfunc_wrapper=True, **OPTIONS)(
        function
    )
    return function


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's ``intrinsic``, typed for mypy."""
    return extending.intrinsic(definition)


@functools.cache
def source_fingerprint() -> str:
    """A hash of the whole package's source."""
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Collecting the compiler's many small objects takes a sixth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_collector_paused()
def compile_function(function: Any, signature: Any, label: str, **options: Any) -> Any:
    """Compile one signature, or load it from the cache, and return Numba's result."""
    # Numba's cache misses an edit to a callee in another file, so the name that
    # it files a function under carries the fingerprint of every file. The label
    # gives each signature an index of its own, which processes cannot race on.
    renamed = FunctionType(function.__code__, function.__globals__, function.__name__)
    renamed.__qualname__ = f"{function.__name__}_{label}_{source_fingerprint()}"
    options = {"nogil": True, "no_cfunc_wrapper": True, **OPTIONS, **options}
    try:
        dispatcher = numba.njit(signature, cache=True, **options)(renamed)
    except (RuntimeError, OSError):  # no folder to write the cache to
        dispatcher = numba.njit(signature, **options)(renamed)
    (result,) = dispatcher.overloads.values()
    return result
