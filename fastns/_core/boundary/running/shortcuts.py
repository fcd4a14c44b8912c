"""Recognises a call like a recent one, which then needs no check in Python.

This is a twin of `known_plan`, whose key takes longer to hash than a small solve takes.
"""

import collections
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...jit.compiler import inline
from ...jit.linker import entry_point, kernel
from ...jit.pointers import address_in, peek_int, peek_word
from ...matrix.views import (
    HEADER,
    Object,
    are_alike,
    data_at,
    length_at,
    member_at,
    overlap,
    view_at,
)
from ..checks.arrays import Array
from ..declaring.operation import Operation
from ..declaring.plans import DEPTH, ArraySpec, CallPlan, reading_at

# Enough for stacks of ever-changing length; a miss costs more than a look at them all.
_MOST = 256
_TYPE, _ARRAY_FLAGS = HEADER - 8, HEADER + 48
_IN_C_ORDER_AND_WRITABLE = 0x401
# The places in a shortcut, after what its maker keeps there.
_KEYWORDS, _INPUTS, _ANSWERS, _READINGS, _FLOAT_TYPE, _FOLDS = range(1, 7)

Shortcut = tuple[Any, ...]
# For each operation, the newest first. Threads replace a tuple, and never change one.
RECENT: dict[Operation, tuple[Shortcut, ...]] = collections.defaultdict(tuple)


def _model(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
    """Return an array of this shape and dtype that takes no memory, to compare with."""
    return np.ndarray(shape, dtype, bytes(16), 0, (0,) * len(shape))


def shortcut_for(
    use: Any,
    keywords: Any,
    given: Any,
    answers: Sequence[ArraySpec],
    readings: Array,
    folds: bool = False,
) -> Shortcut:
    """Return a call's shortcut, a tuple that `place_among` reads by position.

    It has ``use``, which is the caller's own; the keywords; models of the inputs and
    of the answers; the readings; the type `float`; and True if it folds, or else None.
    """
    inputs = tuple([y if y is None else _model(y.shape, y.dtype) for y in given])
    models = tuple([_model(*spec) for spec in answers])
    return use, keywords, inputs, models, readings, float, folds or None


def with_shortcut(others: tuple[Shortcut, ...], new: Shortcut) -> tuple[Shortcut, ...]:
    """Return the shortcuts with a new one in front, less the oldest if full."""
    return new, *others[: _MOST - 1]


def remember(plan: CallPlan, keywords: Any, given: Any) -> tuple[Shortcut, ...]:
    """Store a shortcut for this call, and return all of the operation's."""
    op = plan.operation
    first, *others = plan.answers
    use = (
        op.address,
        plan.options,
        plan.readings,
        plan.stack,
        first,
        others,
        plan.threads,
    )
    new = shortcut_for(use, keywords, given, plan.answers, plan.readings, plan.folds)
    RECENT[op] = shortcuts = with_shortcut(RECENT[op], new)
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


@kernel()
def can_write(out: int, models: int, given: int) -> bool:
    """Whether ``out`` is like the models, writable, in C order and clear of all else.

    It is an array, or for several answers a tuple.
    """
    count, inputs = length_at(models), length_at(given)
    is_tuple = peek_word(out + _TYPE) == peek_word(models + _TYPE)
    if count > 1 and not (is_tuple and length_at(out) == count):
        return False
    for i in range(count):
        own = member_at(out, i) if count > 1 else out
        if not are_alike(own, member_at(models, i)):
            return False
        if ~peek_int(own + _ARRAY_FLAGS) & _IN_C_ORDER_AND_WRITABLE:
            return False
        view = view_at(own, 0)
        for j in range(inputs + i):
            other = member_at(given, j) if j < inputs else member_at(out, j - inputs)
            if overlap(view, view_at(other, 0)):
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
            folds = member_at(shortcut, _FOLDS) != 0
            readings = data_at(member_at(shortcut, _READINGS))
            is_blocked = out != 0 and not can_write(
                out, member_at(shortcut, _ANSWERS), given
            )
            for i in range(length_at(given)):
                view = view_at(member_at(given, i), reading_at(readings, i, DEPTH))
                is_shared = (view.items > 1) & (view.item_stride == 0)
                is_blocked |= (view.items < 0) | is_shared & folds & (i == 0)
            return -2 - place if is_blocked else place
    return -1


finder = functools.cache(lambda: entry_point(place_among))
