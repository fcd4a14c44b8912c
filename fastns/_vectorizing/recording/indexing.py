"""Indexing by data: a choice among entries where that will do, and else a decision."""

import operator
from typing import Any

import numpy as np

from .arrays import RULES, Symbols, as_symbols, concrete, holds_symbols, stored_as
from .terms import doubt_where

# Along a longer axis a row is chosen as a copy, since each view would be a path.
_MOST_VIEWS = 8


def _data_index(array: Any, index: tuple[Any, ...]) -> int | None:
    """Return the axis that the first symbols index, if all indices are integers."""
    kinds = {as_symbols(x).dtype.kind if holds_symbols(x) else type(x) for x in index}
    if len(index) > array.ndim or not kinds <= {"i", "u", int, np.int64, slice}:
        return None
    return next(
        (
            i
            for i, x in enumerate(index)
            if isinstance(x, Symbols) and not x.is_constant
        ),
        None,
    )


def _matches(chosen: Any, length: int) -> list[Any]:
    """Return whether an index is each place; leave an item if it is out of range."""
    chosen = chosen.astype(int)
    for entry in chosen.entries():
        doubt_where((entry < -length) | (entry >= length))
    chosen = np.where(chosen < 0, chosen + length, chosen)
    return [chosen == k for k in range(length)]


def _with(index: tuple[Any, ...], axis: int, value: Any) -> tuple[Any, ...]:
    return (*index[:axis], value, *index[axis + 1 :])


def _get(array: Any, index: Any, is_read_only: bool = False) -> Any:
    """Return ``array[index]``. A view, which may be written to, needs a decision."""
    index = index if isinstance(index, tuple) else (index,)
    index = tuple(
        as_symbols(x) if holds_symbols(x) and isinstance(x, list) else x for x in index
    )
    axis = _data_index(array, index)
    if axis is not None and array.shape[axis]:
        chosen = index[axis]
        others = _with(index, axis, slice(None))
        if chosen.ndim and all(type(x) is slice for x in others):
            picks = [_get(array, _with(index, axis, x), True) for x in chosen]
            return np.stack([as_symbols(x) for x in picks], axis)
        is_entry = len(index) == array.ndim and slice not in map(type, index)
        is_long = array.shape[axis] > _MOST_VIEWS
        if not any(map(np.ndim, index)) and (is_entry or is_read_only or is_long):
            matches = _matches(chosen, array.shape[axis])
            result = as_symbols(_get(array, _with(index, axis, 0), True))
            for k in range(1, len(matches)):
                result = np.where(
                    matches[k], _get(array, _with(index, axis, k), True), result
                )
            if not (is_entry or is_read_only):  # neither would see a write to the other
                array.places.flags.writeable = result.places.flags.writeable = False
            return result[()]
    return array[concrete(index)]


def _set(array: Any, index: Any, value: Any) -> None:
    """Do ``array[index] = value``."""
    index = index if isinstance(index, tuple) else (index,)
    value = stored_as(value, array.dtype)
    mask = as_symbols(index[0]) if len(index) == 1 else None
    if (
        mask is not None
        and mask.dtype == bool
        and mask.shape == array.shape[: mask.ndim]
    ):
        if value.ndim <= array.ndim - mask.ndim:
            array[...] = np.where(
                mask[(..., *[None] * (array.ndim - mask.ndim))], value, array
            )
            return
    elif (axis := _data_index(array, index)) is not None and not any(
        map(np.ndim, index)
    ):
        value = value.copy()
        for k, is_chosen in enumerate(_matches(index[axis], array.shape[axis])):
            own = _with(index, axis, k)
            array[own] = np.where(is_chosen, value, _get(array, own, True))
        return
    array[concrete(index)] = value


RULES[np.nonzero] = lambda a: np.nonzero(concrete(as_symbols(a).astype(bool)))
RULES[np.flatnonzero] = lambda a: np.nonzero(np.ravel(a))[0]
RULES[operator.getitem], RULES[operator.setitem] = _get, _set
