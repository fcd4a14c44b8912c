"""The formats in which a Tracker has been pickled."""

from typing import Any

FORMAT = 2


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Its last inverse was a start for the next one, which a factor has no use for."""
    last, ledger = state["last_inverse"], dict(state["ledger"])
    del ledger["graded"]  # follows from the powers
    ledger |= {"precision": ledger.pop("preconditioner"), "pause": 0, "wait": 0}
    parts = 1 + (last.dtype.kind == "c")
    return state | {"format": 2, "order": len(last), "parts": parts, "ledger": ledger}


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    if state["format"] == 1:
        state = _from_format_1(state)
    if state["format"] != FORMAT:
        raise ValueError(
            f"this Tracker was stored in format {state['format']}; upgrade fastns to "
            "load it"
        )
    return state
