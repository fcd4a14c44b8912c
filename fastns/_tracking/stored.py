"""Migrates the older formats in which a Tracker has been pickled."""

from typing import Any

import numpy as np

FORMAT = 3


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
    """Return a pickled state in the present format, or raise if it is newer."""
    if state["format"] == 1:
        state = _from_format_1(state)
    if state["format"] == 2:
        state = _from_format_2(state)
    if state["format"] != FORMAT:
        raise ValueError(
            f"this Tracker was stored in format {state['format']}; upgrade fastns to "
            "load it"
        )
    return state
