"""Recognises a call like a recent one, which then needs no check in Python.

To read its shapes there, and hash them, would take longer than a small solve.
"""

import collections
import functools
from typing import Any

import numpy as np

from ...jit.compiler import inline
from ...jit.linker import entry_point, kernel
from ...jit.pointers import address_in, peek_int, peek_word
from ...matrix.views import (
    HEADER,
    Object,
    are_alike,
    length_at,
    member_at,
    overlap,
    view_at,
)
from ..declaring.operation import Operation
from ..declaring.plans import CallPlan

# Enough for stacks of ever-changing length; a miss costs more than a look at them all.
_MOST = 256
_TYPE, _ARRAY_FLAGS = HEADER - 8, HEADER + 48
_IN_C_ORDER_AND_WRITABLE = 0x401
# The places in a shortcut, after what its maker keeps there.
_KEYWORDS, _INPUTS, _ANSWERS, _FLOAT_TYPE, _FOLDS = range(1, 6)

# For each operation, the newest first. Threads replace a tuple, and never change one.
RECENT: dict[Operation, tuple[Any, ...]] = collections.defaultdict(tuple)


def _model(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
    """Return an array of this shape and dtype that takes no memory, to compare with."""
    return np.ndarray(shape, dtype, bytes(16), 0, (0,) * len(shape))


def with_shortcut(
    others: tuple[Any, ...], use: Any, plan: CallPlan, keywords: Any, given: Any
) -> tuple[Any, ...]:
    """Return the shortcuts with one for this call in front, less the oldest if full.

    A shortcut is a tuple that `place_among` reads by position: ``use``, which is the
    caller's own; the keywords; models of the inputs; models of the answers; the type
    `float`; and True if the operation folds, or else None.
    """
    models = tuple([y if y is None else _model(y.shape, y.dtype) for y in given])
    answers = tuple([_model(*form) for form in plan.answers])
    shortcut = use, keywords, models, answers, float, plan.folds or None
    return shortcut, *others[: _MOST - 1]


def remember(plan: CallPlan, keywords: Any, given: Any) -> tuple[Any, ...]:
    """Store a shortcut for this call, and return all of the operation's."""
    op = plan.operation
    first, *others = plan.answers
    use = op.address, plan.options, plan.stack, first, others, plan.threads
    RECENT[op] = shortcuts = with_shortcut(RECENT[op], use, plan, keywords, given)
    return shortcuts


@inline
def _are_same(given: int, kept: int, float_type: int) -> bool:
    """Whether two keywords are one object, or equal floats."""
    if given == kept or not (given and kept):
        return given == kept
    are_floats = peek_word(given + _TYPE) == peek_word(kept + _TYPE) == float_type
    return are_floats and peek_word(given + HEADER) == peek_word(kept + HEADER)


@inline
def _matches(shortcut: int, keywords: int, given: int) -> bool:
    """Whether a call has the shortcut's shapes, dtypes and keywords."""
    for i in range(length_at(given)):
        if not are_alike(
            member_at(given, i), member_at(member_at(shortcut, _INPUTS), i)
        ):
            return False
    for i in range(length_at(keywords)):
        kept = member_at(member_at(shortcut, _KEYWORDS), i)
        if not _are_same(
            member_at(keywords, i), kept, member_at(shortcut, _FLOAT_TYPE)
        ):
            return False
    return True


@inline
def _can_write(out: int, model: int, given: int) -> bool:
    """Whether ``out`` is like the model, writable, in C order and clear of inputs."""
    if not are_alike(out, model):
        return False
    for i in range(length_at(given)):
        if overlap(view_at(out, 0), view_at(member_at(given, i), 0)):
            return False
    flags = peek_int(out + _ARRAY_FLAGS) & _IN_C_ORDER_AND_WRITABLE
    return flags == _IN_C_ORDER_AND_WRITABLE


@inline
def _can_write_all(out: int, models: int, given: int) -> bool:
    """Whether the kernel can write to ``out``: an array, or for several a tuple."""
    count = length_at(models)
    if count == 1:
        return _can_write(out, member_at(models, 0), given)
    if peek_word(out + _TYPE) != peek_word(models + _TYPE) or length_at(out) != count:
        return False
    for i in range(count):
        own = member_at(out, i)
        if not _can_write(own, member_at(models, i), given):
            return False
        for earlier in range(i):
            if overlap(view_at(own, 0), view_at(member_at(out, earlier), 0)):
                return False
    return True


@kernel(python=True)
def place_among(shortcuts: Object, arguments: Object) -> int:
    """Return the place of the shortcut for ``(keywords, given, out)``, or −1.

    Return −2 − place if one matches but the arrays cannot go straight to the kernel:
    no one stride spans a stack, a shared matrix is to be folded, or ``out`` is unfit.
    """
    keywords = member_at(address_in(arguments), 0)
    given = member_at(address_in(arguments), 1)
    out = member_at(address_in(arguments), 2)
    for place in range(length_at(address_in(shortcuts))):
        shortcut = member_at(address_in(shortcuts), place)
        if _matches(shortcut, keywords, given):
            a = view_at(member_at(given, 0), 0)
            shares_a = a.items > 1 and not a.item_stride
            is_blocked = shares_a and member_at(shortcut, _FOLDS) != 0
            for i in range(length_at(given)):
                is_blocked |= view_at(member_at(given, i), 0).items < 0
            is_blocked |= out != 0 and not _can_write_all(
                out, member_at(shortcut, _ANSWERS), given
            )
            return -2 - place if is_blocked else place
    return -1


finder = functools.cache(lambda: entry_point(place_among))
