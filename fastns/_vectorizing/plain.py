"""The plain function's two jobs: to answer what a kernel leaves, and to check it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._core.boundary.checks.arrays import Array
from .._core.boundary.checks.foreign import warn_caller
from .recording.refusals import Untraceable
from .recording.whole import answers_in
from .variants import FunctionVariant, Inputs, VectorizedFunction

# A warning is due once so many items, and most of a stack, go to the plain function.
_MANY_LEFT = 100
_CHECKED_ITEMS, _TRIALS = 3, 8


def name_index(error: Exception, index: Sequence[Any]) -> None:
    """Add to an error's message the index in the stack of the item that raised it."""
    original = vars(error).setdefault("_original_args", error.args)
    error._index = index = tuple(map(int, index))  # type: ignore[attr-defined]
    if index:
        where = f"at index {index[0] if len(index) == 1 else index} of the stack"
        if original and isinstance(original[0], str):
            error.args = (f"{original[0]} ({where})", *original[1:])
        else:
            error.args = (*original, where)


class WiderAnswer(TypeError):
    """An item's path gives an answer that the dtype found so far cannot hold."""

    def __init__(self) -> None:
        super().__init__(
            "fastns.vectorize: a path through the function gives a wider dtype than "
            "the others, and this call's answers have their dtypes already.\nInstead, "
            "return the same dtype from every branch, as with 0.0 for 0."
        )

    def __reduce__(self) -> Any:
        return WiderAnswer, ()


def plain_answers(
    function: VectorizedFunction, specs: Inputs, inputs: Sequence[Array], index: Any
) -> tuple[Any, ...]:
    """Return the plain function's answers for a copy of one item."""
    pairs = zip(inputs, specs, strict=True)
    item = (np.array(y[index], dtype, order="C")[()] for y, (_, dtype) in pairs)
    return answers_in(function.pyfunc(*item), function.signature)


def raise_plain_error(
    function: VectorizedFunction, specs: Inputs, inputs: Sequence[Array], index: Any
) -> None:
    """Raise the plain function's error for an item, if it has one, with its index."""
    try:
        with function.own_values(), np.errstate(all="ignore"):
            plain_answers(function, specs, inputs, index)
    except Exception as error:
        name_index(error, index)
        raise


def answer_plainly(
    function: VectorizedFunction,
    variant: FunctionVariant,
    inputs: Sequence[Array],
    answers: Sequence[Array],
    marks: Array,
) -> None:
    """Have the plain function answer the marked items; its error names the item.

    All arrays have the stack of ``marks``.
    """
    left = np.argwhere(marks)
    if not len(left):
        return
    for answer in answers:
        if answer.dtype.kind in "fc":
            answer[marks != 0] = np.nan  # in case an error leaves some unanswered
    with function.own_values(), np.errstate(all="ignore"):
        for index in map(tuple, left):
            try:
                found = plain_answers(function, variant.inputs, inputs, index)
            except Exception as error:
                name_index(error, index)
                raise
            for answer, value in zip(answers, found, strict=True):
                value = value if type(value) in (int, float) else np.asarray(value)
                if np.result_type(value, answer.dtype) != answer.dtype:
                    marks[...] = 0
                    marks[index] = 1
                    raise WiderAnswer
                if np.shape(value) != answer.shape[marks.ndim :]:
                    misfit = ValueError(
                        f"this answer has shape {np.shape(value)}, unlike the others"
                    )
                    name_index(misfit, index)
                    raise misfit
                answer[index] = value
    if len(left) >= max(_MANY_LEFT, marks.size / 2):
        warn_caller(
            f"fastns.vectorize: {len(left)} of {marks.size} items went to the plain "
            "function, at its speed: a solve failed, an error was caught, argsort met "
            "a tie, or a number left the kernel's range. Use an if or the _ex forms "
            "for masked items, a stable sort, and a nearer origin for huge integers"
        )


def _gaps(
    function: VectorizedFunction,
    variant: FunctionVariant,
    inputs: Sequence[Array],
    run: Any,
) -> tuple[Array, Array]:
    """Return the kernel's answers less the plain ones, and the sizes of those.

    Each has a row for each item. An item that the kernel leaves has no gap.
    """
    found, marks = run(inputs)
    ours = np.hstack([y.reshape(len(marks), -1).astype(complex) for y in found])
    plain = ours.copy()
    for index in np.flatnonzero(marks == 0):
        answers = plain_answers(function, variant.inputs, inputs, index)
        plain[index] = np.concatenate([np.ravel(y) for y in answers])
    return np.where(marks[:, None], 0, ours - plain), abs(plain)


def _is_rounding(gaps: Callable[..., Any], item: Sequence[Array], eps: float) -> Array:
    """Return where a gap is rounding: it changes when the item's last digits do."""
    rng = np.random.default_rng(0)
    nearby = [
        (y * (1 + 64 * eps * rng.standard_normal((_TRIALS, *y.shape)))).astype(y.dtype)
        if y.dtype.kind in "fc"
        else np.broadcast_to(y, (_TRIALS, *y.shape))
        for y in item
    ]
    found = gaps(nearby)[0]
    return ~(abs(found - found[0]).max(axis=0) < 0.01 * abs(found[0]))


def check_against_plain(
    function: VectorizedFunction,
    variant: FunctionVariant,
    inputs: Sequence[Array],
    run: Callable[..., Any],
) -> bool:
    """Raise if a kernel differs from the plain function; return whether it was tried.

    That catches code which tells a symbol from a number. ``inputs`` have one stack, of
    which a few items are tried. ``run`` gives their answers, and marks any it leaves.
    """
    stack = inputs[0].shape[: inputs[0].ndim - len(variant.inputs[0][0])]
    count = np.prod(stack, dtype=int)
    if variant.linked.has_own_phases or not count:
        return bool(count)
    places = np.unique(np.linspace(0, count - 1, _CHECKED_ITEMS).astype(int))
    index = np.unravel_index(places, stack) if stack else None
    pairs = zip(inputs, variant.inputs, strict=True)
    items = [y[index].astype(dtype) for y, (_, dtype) in pairs]
    is_single = any(x.char in "fF" for _, x in (*variant.inputs, *variant.answers))
    eps = float(np.finfo(np.float32 if is_single else float).eps)

    def gaps(given: Sequence[Array]) -> tuple[Array, Array]:
        return _gaps(function, variant, given, run)

    with function.own_values(), np.errstate(all="ignore"):
        for i, place in enumerate(places):
            item = [y[i, ...] for y in items]
            try:
                (gap,), (sizes,) = gaps([y[None] for y in item])
            except Exception as error:
                name_index(error, np.unravel_index(place, stack))
                raise
            scale = max(abs(y.astype(complex)).max(initial=0) for y in (sizes, *item))
            differs = abs(gap) > eps ** (1 / 3) * scale
            if differs.any() and (differs & ~_is_rounding(gaps, item, eps)).any():
                raise Untraceable(
                    "the function does something else with symbols than with numbers, "
                    f"so that an answer for item {place} would be wrong by "
                    f"{abs(gap[differs]).max():.3g}",
                    "make no choice by an argument's class, identity or text",
                )
    return True
