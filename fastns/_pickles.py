"""Opens what earlier releases have pickled: older formats, and modules that have moved.

A change to what a tracker pickles needs a new format and a migration here.
"""

import importlib
import sys
from types import ModuleType
from typing import Any

import numpy as np

TRACKER_FORMAT = 3

_SERIES = "_paper.plans", "_paper.horner", "_paper.factorized"
# The modules that now hold each old one's classes. The last three have types of
# arguments, which the index of a user's cached function names.
_MOVED = {
    "_series.plans": _SERIES,
    "_series.search": _SERIES,
    "_paper.series.plans": _SERIES,
    "_paper.series.search": _SERIES,
    "_api.hot_loops": ("_solving.hot_loops",),
    "_api.nopython.tracker": ("_solving.tracker.compiled",),
    "_api.streams.compiled": ("_fitting.streams.compiled",),
}


class _MovedModule(ModuleType):
    """An old module's name, under which its classes are found where they now are."""

    def __getattr__(self, name: str) -> type:
        for new in (
            _MOVED[self.__name__.partition(".")[2]] if name[:1].isupper() else ()
        ):
            if found := getattr(importlib.import_module(f"fastns.{new}"), name, None):
                return found
        raise AttributeError(name)


sys.modules |= {f"fastns.{old}": _MovedModule(f"fastns.{old}") for old in _MOVED}


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Return a state of format 1 in format 2.

    Its ``last_inverse``, a start for the next one, now only gives the order and dtype.
    """
    last = state["last_inverse"]
    ledger = dict(state["ledger"])
    del ledger["graded"]  # follows from the powers
    ledger |= {"precision": ledger.pop("preconditioner"), "pause": 0, "wait": 0}
    parts = 1 + (last.dtype.kind == "c")
    return state | {"format": 2, "order": len(last), "parts": parts, "ledger": ledger}


def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    """Return a state of format 2 in format 3.

    Format 2 held a complex matrix as a real one, with [[re, im], [−im, re]] for each
    entry.
    """
    n = state["order"]
    parts = state["parts"]
    ledger = dict(state["ledger"])
    inverse = np.reshape(state["kept_inverse"], (n, parts, n, parts))[:, 0]
    for name in ("heavy_column", "weighted_heavy_column"):
        ledger[name] //= parts
    return state | {
        "format": 3,
        "kept_inverse": inverse @ np.array([1, 1j]) if parts == 2 else inverse[..., 0],
        "powers": np.reshape(state["powers"], (2, 1, -1))[..., ::parts],
        "ledger": ledger,
    }


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Return a tracker's state in the present format, or raise if it is newer."""
    if state["format"] == 1:
        state = _from_format_1(state)
    if state["format"] == 2:
        state = _from_format_2(state)
    if state["format"] != TRACKER_FORMAT:
        raise ValueError(
            f"this Tracker was stored in format {state['format']}; upgrade fastns to "
            "load it"
        )
    return state
