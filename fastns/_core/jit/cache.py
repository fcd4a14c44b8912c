"""Kernels on disk. A cache that fails in any way costs only the time to compile."""

import contextlib
import hashlib
import os
import sys
import sysconfig
from typing import Any

import llvmlite
from numba.core import caching, config
from numba.core.registry import cpu_target

from .fingerprint import FINGERPRINT
from .target import REGISTERS, VECTOR_BYTES


def file_name(function: Any) -> str:
    """Return a cache file's name: a hash of the function and all that it is built for.

    It is short enough for Windows. Each build needs its own: Numba's index can list
    several, but two that write at once share a data file.
    """
    built_for = (
        (function.__module__, function.__qualname__),
        (cpu_target.target_context.codegen().magic_tuple(), VECTOR_BYTES, REGISTERS),
        (sys.implementation.cache_tag, sysconfig.get_config_var("SOABI")),
        (llvmlite.__version__, int(config.OPT), config.BOUNDSCHECK),
    )
    return hashlib.sha256(repr(built_for).encode()).hexdigest()[:16]


class _ArchiveLocator(caching.UserWideCacheLocator):
    """Finds a cache folder for source that is not a file, as in any zip archive.

    Numba's own locator needs the name ".zip", and ignores ``NUMBA_CACHE_DIR``.
    """

    def get_cache_path(self) -> str:
        usual = super().get_cache_path()
        if config.CACHE_DIR:
            return os.path.join(config.CACHE_DIR, os.path.basename(usual))
        return usual

    def get_source_stamp(self) -> str | None:
        return FINGERPRINT

    @classmethod
    def from_function(cls, function: Any, path: str) -> Any:
        return None if os.path.exists(path) else cls(function, path)


class _Folders(caching.CompileResultCacheImpl):
    _locator_classes = (
        _ArchiveLocator,
        *caching.CompileResultCacheImpl._locator_classes,
    )


class KernelCache(caching.FunctionCache):
    """Numba's cache for one variant, made stale by any change of the fingerprint."""

    _impl_class = _Folders

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        # Before 0.68 Numba goes by a file's time, which an image may round.
        self._cache_file = caching.IndexDataCacheFile(
            self.cache_path, file_name(function), FINGERPRINT
        )

    def is_filled(self) -> bool:
        """Whether the data file exists. Looking costs far less than loading."""
        return os.path.exists(
            self._cache_file._data_path(self._cache_file._data_name(1))
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the cached code, or None; clear the index if loading fails."""
        try:
            return super().load_overload(signature, context)
        except Exception:  # a file that was cut short can raise nearly anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Save compiled code, and ignore any failure."""
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)
