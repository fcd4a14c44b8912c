"""Hands NumPy the items that the kernels have left."""

import ctypes
import sys
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._core.matrix.views import array_of, views_at
from .._core.stacks.call import VIEW_COUNT, VIEWS_OFFSET

# NumPy's own functions, saved at import in case a program points its names at ours.
NUMPY = SimpleNamespace(
    **{name: getattr(np.linalg, name) for name in np.linalg.__all__}
)
# NumPy gets so many entries at a time, so that no copy grows with the stack.
_PIECE_ENTRIES = 1 << 18


def _chosen(stack: Any, items: Any) -> Any:
    """Return those items of a stack, or None. Shared or consecutive ones are views."""
    if stack is None:
        return None
    if not stack.strides[0]:
        return stack[:1]
    is_run = items[-1] - items[0] == len(items) - 1
    return stack[items[0] : items[-1] + 1] if is_run else stack[items]


def answer_by_numpy(by_numpy: Callable[..., Any], call: int, left: int) -> None:
    """Answer the items whose bytes from ``left`` on are set, or raise as NumPy does."""
    a, b, _, _, *answers = map(array_of, views_at(call + VIEWS_OFFSET, VIEW_COUNT))
    options = (ctypes.c_double * 5).from_address(call)
    items = np.flatnonzero((ctypes.c_int8 * len(a)).from_address(left))
    entries = sum(
        y[0].size for y in (a, b, answers[0]) if y is not None and y.strides[0]
    )
    length = max(_PIECE_ENTRIES // max(entries, 1), 1)
    for first in range(0, len(items), length):
        piece = items[first : first + length]
        found = by_numpy(_chosen(a, piece), _chosen(b, piece), *options[1:])
        for answer, values in zip(answers, found, strict=False):
            answer[piece] = values.reshape(len(values), *answer.shape[1:])


def keep_units() -> None:
    """Register NumPy's original functions with astropy, since quantities go to them.

    If a program has pointed NumPy's names at ours, astropy knows only ours, and would
    silently give NumPy's answers the wrong units.
    """
    helpers = sys.modules.get("astropy.units.quantity_helper.function_helpers")
    if helpers:
        for name, original in vars(NUMPY).items():
            if (current := getattr(np.linalg, name)) is original:
                continue
            for table in list(vars(helpers).values()):
                if isinstance(table, dict) and current in table:
                    table.setdefault(original, table[current])
                elif isinstance(table, set) and current in table:
                    table.add(original)
