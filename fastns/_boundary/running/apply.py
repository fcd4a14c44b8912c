"""The one way from a caller's arrays to an operation's kernel."""

import contextlib
import math
from itertools import starmap
from typing import Any

import numpy as np

from ..._jit.machine import require_memory
from ..checks import arrays
from ..checks.arrays import Array, converted
from ..checks.foreign import warn_of_other_indexes, with_gaps
from ..declaring.failures import STATUSES, failure
from ..declaring.operation import GUESS, WEIGHTS, Input, Operation
from ..declaring.plans import CallPlan, known_plan, plan_call
from .dask import holds_dask, lazily
from .entry import METHODS, new_fields, run_kernel, run_on_threads
from .shortcuts import RECENT, finder, remember
from .stacks import CallArrays, answer_stack

_empty = np.empty


def apply(
    op: Operation, given: Any, keywords: Any, raises: bool, out: Any = None
) -> Any:
    """The answer if ``raises``, or else the operation's result.

    ``given`` has a value for each of its inputs, and ``keywords`` for each parameter of
    its options.
    """
    shortcuts = RECENT[op]
    place = finder()(shortcuts, (keywords, given, out))
    if place < -1:
        return _apply_to_any(op, given, keywords, raises, out)
    if place < 0:
        given = read_inputs(op, given, keywords)
        if holds_dask(*given) or not (plan := plan_for(op, given, keywords)).threads:
            return _apply_to_any(op, given, keywords, raises, out)
        given = tuple([y if y is None else converted(y, plan.dtype) for y in given])
        if (place := finder()(shortcuts, (keywords, given, out))) == -1:
            shortcuts = remember(plan, keywords, given)
            place = finder()(shortcuts, (keywords, given, out))
        if place < 0:
            return _apply_to_any(op, given, keywords, raises, out)
    task, options, stack, (shape, dtype), others, threads = shortcuts[place][0]
    x = _empty(shape, dtype) if out is None else out
    answers = (x, *starmap(_empty, others)) if others else (x,)
    fields = new_fields(stack) if stack and not raises else None
    if threads == 1:
        outcome = run_kernel()(task, options, given, answers, fields, 1, {})
    else:
        outcome = run_on_threads(threads, task, options, given, answers, fields)
    status, steps, error, method = outcome
    if not raises:
        return op.result(
            answers, fields or (STATUSES[status], steps, error, METHODS[method])
        )
    if not status:
        return answers if others else x
    if not stack:
        raise failure(status, (), op.messages)
    # Again, to find out where it failed.
    return _apply_to_any(op, given, keywords, raises, out)


def _overlaps(out: Array, given: Any) -> bool:
    return any(y is not None and np.may_share_memory(out, y) for y in given)


def read_inputs(op: Operation, given: Any, keywords: Any) -> list[Any]:
    """As NumPy or Dask arrays, or None."""
    omits = "nan_policy" in op.keywords
    omits = omits and keywords[op.keywords.index("nan_policy")] == "omit"
    if op.inputs[3:] and op.inputs[3].role == WEIGHTS:
        warn_of_other_indexes(given)
    read = []
    for own, y in zip(op.inputs, given, strict=True):
        if own and y is not None:
            y = with_gaps(y, own.name) if omits else y
            y = y if holds_dask(y) else arrays.as_array(y, own.name)
        read.append(y)
    return read


def plan_for(op: Operation, given: Any, keywords: Any) -> CallPlan:
    forms = ((None, None) if y is None else (y.shape, y.dtype) for y in given)
    key = sum(forms, tuple(keywords))
    # The cache tells 1 from 1.0 and True, but not inside a tuple.
    if all(type(y) is int for x in keywords if isinstance(x, tuple) for y in x):
        with contextlib.suppress(TypeError):
            return known_plan(op, *key)
    return plan_call(op, *key)._replace(threads=0)


def _apply_to_any(
    op: Operation, given: Any, keywords: Any, raises: bool, out: Any
) -> Any:
    if holds_dask(*given):
        if out is not None:
            raise TypeError("out cannot be used with Dask arrays")
        answers, fields = lazily(op, given, keywords, raises, answer_arrays)
    else:
        answers, fields = answer_arrays(op, given, keywords, raises, out)
        if not (raises or fields.status.ndim):
            status, steps, error, method = (field.item() for field in fields)
            fields = STATUSES[status], steps, error, METHODS[method]
    if raises:
        return answers[0] if len(answers) == 1 else answers
    return op.result(answers, fields)


def as_stack(given: Input, y: Array, plan: CallPlan) -> Array:
    """As (..., rows, columns) over the whole stack. Data are converted slab by slab."""
    if given.role == GUESS:
        with np.errstate(over="ignore"):  # a useless guess is no error
            y = np.broadcast_to(converted(y, plan.dtype), plan.answers[0][0])
        return y if y.ndim == len(plan.stack) + 2 else y[..., None]
    if given.role == WEIGHTS:
        if y.size and (least := np.fmin.reduce(y, axis=None)) < 0:
            raise ValueError(f"weights must not be negative, but one is {least}")
        y = converted(y, np.dtype(float))[..., None]
    return arrays.over_stack(y[:, None] if y.ndim == 1 else y, plan.stack)


def answer_arrays(
    op: Operation, given: Any, keywords: Any, raises: bool, out: Any = None
) -> tuple[Any, Any]:
    """The answers, and the fields unless it ``raises``."""
    plan = plan_for(op, given, keywords)
    if out is not None:
        arrays.check_output(out, "out", *plan.answers[0])
    is_direct = out is not None and not _overlaps(out, given)
    fresh = plan.answers[is_direct:]
    require_memory(sum(math.prod(shape) * dtype.itemsize for shape, dtype in fresh))
    answers = [np.asarray(out)] * is_direct + list(starmap(np.empty, fresh))
    inputs = [
        y if y is None else as_stack(own, y, plan)
        for own, y in zip(op.inputs, given, strict=True)
    ]
    matrices = [y[(..., *[None] * (len(plan.stack) + 2 - y.ndim))] for y in answers]
    operands = CallArrays(*inputs, *[None] * (4 - len(inputs)), *matrices)
    if op.fill:
        filled, fields = op.fill(plan, operands, raises)
        answers[2] = filled.z
    else:
        fields = answer_stack(plan, operands, raises)
    if out is not None:
        if not is_direct:
            out[...] = answers[0]
        answers[0] = out
    return tuple(answers), fields
