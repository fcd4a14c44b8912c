"""Learns which paths to compile, from the items that a kernel has left."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from .._core.boundary.checks.arrays import Array
from .plain import plain_answers, raise_plain_error
from .recording.exploring import DeadEnd
from .recording.paths import MOST_PATHS
from .recording.refusals import Untraceable, located, too_many_paths
from .recording.whole import NoPath
from .variants import FunctionVariant, Inputs, VectorizedFunction

# The items whose paths are looked at.
_SAMPLE = 1024
# So many items of a call, and such a share of it, repay a new kernel; and so do so many
# over all calls.
FEW_LEFT, _RARE, _PATIENCE = 16, 0.005, 1000
# A greater share of a stack is refused, and not left to the plain function.
_MOST_LEFT = 0.05
# After a look that found no path, the next needs so many items to repay it.
_AFTER_NO_PATH = 200


def _sample(
    arrays: Sequence[Array], inputs: Inputs, places: Array
) -> tuple[list[Array], Array]:
    """Return the arguments of some of the items at these places, and their places."""
    if len(places) > _SAMPLE:
        places = np.sort(
            np.random.default_rng(0).choice(places, _SAMPLE, replace=False)
        )
    stack = _stack_of(arrays, inputs)
    index = np.unravel_index(places, stack) if stack else None
    return [
        y[index].astype(dtype) for y, (_, dtype) in zip(arrays, inputs, strict=True)
    ], places


def _stack_of(arrays: Sequence[Array], inputs: Inputs) -> tuple[int, ...]:
    return arrays[0].shape[: arrays[0].ndim - len(inputs[0][0])]


def _is_the_items_own(
    function: VectorizedFunction, inputs: Inputs, items: Any, end: DeadEnd
) -> bool:
    """Whether the plain function raises too, for an item that has no path."""
    try:
        with function.own_values(), np.errstate(all="ignore"):
            plain_answers(function, inputs, items, end.items[0])
    except Exception:
        return True
    return False


def _as_refusal(error: Exception) -> Exception:
    if isinstance(error, Untraceable):
        return error
    refusal = Untraceable(
        f"the function fails on symbols, though not on numbers, with {error!r}",
        "write that line with the operations that the manual lists for vectorize",
    )
    return located(refusal, error)


def _learn(
    function: VectorizedFunction,
    inputs: Inputs,
    arrays: Sequence[Array],
    places: Array,
    known: Any,
) -> bool:
    """Add the paths of the items at these places to those known; say if any is new.

    Raise a refusal if a good part of the stack takes paths that cannot be compiled.
    """
    items, chosen = _sample(arrays, inputs, places)
    share = len(places) / np.prod(_stack_of(arrays, inputs)) / len(chosen)
    paths, dead_ends = function.paths_of(inputs, items)
    refused = [
        x for x in dead_ends if not _is_the_items_own(function, inputs, items, x)
    ]
    lost = share * sum(len(x.items) for x in refused)
    if refused and (
        lost > _MOST_LEFT and (len(places) > FEW_LEFT or not (known or paths))
    ):
        raise _as_refusal(refused[0].error) from None
    merged = tuple(sorted({*known, *paths}))
    if len(merged) > MOST_PATHS:
        if share * len(chosen) > _MOST_LEFT and len(places) > FEW_LEFT:
            raise too_many_paths("")
        return False
    if len(merged) > len(known):
        function.kernels.paths[inputs] = merged
    return len(merged) > len(known)


def variant_for_items(
    function: VectorizedFunction, inputs: Inputs, arrays: Sequence[Array]
) -> FunctionVariant:
    """Return a variant with at least one path, for arguments that have one stack."""
    with contextlib.suppress(NoPath):
        return function.variant_for(inputs)
    stack = _stack_of(arrays, inputs)
    places = np.arange(np.prod(stack, dtype=int))
    with global_compiler_lock:
        if not (len(places) and _learn(function, inputs, arrays, places, ())):
            if len(places):
                raise_plain_error(function, inputs, arrays, (0,) * len(stack))
            function.kernels.paths[inputs] = function.survey(inputs).recording.paths[:1]
        return function.variant_for(inputs)


def variant_for_left(
    function: VectorizedFunction,
    variant: FunctionVariant,
    arrays: Sequence[Array],
    marks: Array,
    is_needed: bool = False,
) -> FunctionVariant | None:
    """Return a variant with new paths for the marked items, if they are worth one."""
    kernels, inputs = function.kernels, variant.inputs
    if variant.live_paths == ((),):
        return None
    if kernels.paths[inputs] is not variant.paths:  # another call has learned some
        return function.variant_for(inputs)
    places = np.flatnonzero(marks)
    kernels.left[inputs] += len(places)
    least = _AFTER_NO_PATH if inputs in kernels.fruitless else FEW_LEFT
    is_common = len(places) > max(least, _RARE * marks.size)
    if not (is_needed or is_common or kernels.left[inputs] >= _PATIENCE):
        return None
    with global_compiler_lock:
        kernels.left[inputs] = 0
        kernels.fruitless.add(inputs)
        if not _learn(function, inputs, arrays, places, variant.live_paths):
            return None
        try:
            wider = function.variant_for(inputs)
        except Untraceable:  # it has grown too large
            kernels.paths[inputs] = variant.paths
            if len(places) > max(FEW_LEFT, _MOST_LEFT * marks.size):
                raise
            return None
        kernels.fruitless.discard(inputs)
        return wider
