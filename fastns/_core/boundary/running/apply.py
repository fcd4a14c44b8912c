"""The one way from a caller's arrays to an operation's kernel."""

import contextlib
import math
from collections.abc import Sequence
from itertools import starmap
from typing import Any

import numpy as np

from ...jit.machine import require_memory
from ..checks import arrays
from ..checks.arrays import Array, converted
from ..checks.foreign import labels_of, require_same_labels, with_gaps
from ..declaring.failures import STATUSES, failure
from ..declaring.operation import GUESS, INDICES, WEIGHTS, Input, Operation
from ..declaring.plans import ArraySpec, CallPlan, known_plan, plan_call
from .dask import holds_dask, lazily
from .entry import METHODS, new_fields, run_kernel, run_on_threads
from .shortcuts import RECENT, finder, remember
from .stacks import CallArrays, answer_stack

_empty = np.empty


def apply(
    op: Operation, given: Any, keywords: Any, raises: bool, out: Any = None
) -> Any:
    """Run an operation; return its answers if ``raises``, or else its result.

    ``given`` has a value for each of its inputs, and ``keywords`` for each parameter of
    its options. A call that has or can get a shortcut goes straight to the kernel.
    """
    shortcuts = RECENT[op]
    place = finder()(shortcuts, (keywords, given, out))
    if place < -1:
        return _apply_to_any(op, given, keywords, raises, out)
    if place < 0:
        if symbols := next((type(y) for y in given if _is_symbolic(y)), None):
            if out is not None:
                raise TypeError("out cannot be used inside a vectorized function")
            return symbols.record_call(op, given, keywords, raises)
        given = read_inputs(op, given, keywords)
        if holds_dask(*given) or not (plan := plan_for(op, given, keywords)).threads:
            return _apply_to_any(op, given, keywords, raises, out)
        given = _converted_inputs(plan, given)
        if (place := finder()(shortcuts, (keywords, given, out))) == -1:
            shortcuts = remember(plan, keywords, given)
            place = finder()(shortcuts, (keywords, given, out))
        if place < 0:
            return _apply_to_any(op, given, keywords, raises, out)
    use = shortcuts[place][0]
    task, options, readings, stack, (shape, dtype), others, threads = use
    if not others:
        answers = (_empty(shape, dtype) if out is None else out,)
    else:
        answers = out or (_empty(shape, dtype), *starmap(_empty, others))
    fields = new_fields(stack) if stack and not raises else None
    if threads == 1:
        outcome = run_kernel()(task, options, readings, given, answers, fields, 1, {})
    else:
        outcome = run_on_threads(
            threads, task, options, readings, given, answers, fields
        )
    status, steps, error, method = outcome
    if not raises:
        return op.result(
            answers, fields or (STATUSES[status], steps, error, METHODS[method])
        )
    if not status:
        return answers if others else answers[0]
    if not stack:
        raise failure(status, (), op.messages)
    # Run it again, to find out which item failed.
    return _apply_to_any(op, given, keywords, raises, out)


def _is_symbolic(value: Any) -> bool:
    """Whether it stands for an item's array while `vectorize` records a function."""
    return hasattr(type(value), "record_call")


def _converted_inputs(plan: CallPlan, given: Any) -> tuple[Any, ...]:
    """Return the inputs in the dtypes in which the kernel reads them."""
    pairs = zip(plan.operation.inputs, given, strict=True)
    return tuple(
        y if y is None else converted(y, own.dtype_for(y.dtype, plan.dtype))
        for own, y in pairs
    )


def checked_outputs(specs: Sequence[ArraySpec], out: Any) -> tuple[Any, ...]:
    """Check ``out``; return the caller's array for each answer, or Nones."""
    count = len(specs)
    if out is None:
        return (None,) * count
    if count == 1:
        arrays.check_output(out, "out", *specs[0])
        return (out,)
    if not isinstance(out, tuple) or len(out) != count:
        raise TypeError(f"out must be a tuple of {count} arrays")
    for i, (own, spec) in enumerate(zip(out, specs, strict=True)):
        arrays.check_output(own, f"out[{i}]", *spec)
        if any(np.shares_memory(own, earlier) for earlier in out[:i]):
            raise ValueError("the arrays of out must not share memory")
    return out


def _overlaps(out: Array, given: Any) -> bool:
    return any(y is not None and np.may_share_memory(out, y) for y in given)


def _require_paired_rows(op: Operation, given: Any, keywords: Any) -> None:
    """Raise ValueError if a, b and any weights label their rows differently."""
    if len(given) < 2 or given[1] is None:
        return
    a, *others = ((own, y) for own, y in zip(op.inputs, given, strict=True) if own)
    trans = dict(zip(op.keywords, keywords, strict=False)).get("trans", 0)
    labels = {a[0].name: labels_of(a[1], int(trans not in (0, "N")))}
    labels |= {
        own.name: labels_of(y)
        for own, y in others
        if own.role != GUESS and own.core in ("nk", "mk", "m")
    }
    require_same_labels(labels, numbers_count=a[0].core == "mn")


def read_inputs(op: Operation, given: Any, keywords: Any) -> list[Any]:
    """Return each input as a NumPy or Dask array, or None if it is absent."""
    omits = "nan_policy" in op.keywords
    omits = omits and keywords[op.keywords.index("nan_policy")] == "omit"
    _require_paired_rows(op, given, keywords)
    read = []
    for own, y in zip(op.inputs, given, strict=True):
        if own and y is not None:
            y = with_gaps(y, own.name) if omits else y
            y = y if holds_dask(y) else arrays.as_array(y, own.name)
        read.append(y)
    return read


def plan_for(op: Operation, given: Any, keywords: Any) -> CallPlan:
    """Return the plan of a call. One that cannot be cached gets no shortcut."""
    specs = ((None, None) if y is None else (y.shape, y.dtype) for y in given)
    key = sum(specs, tuple(keywords))
    # The cache tells 1 from 1.0 and True, but not inside a tuple.
    if all(type(y) is int for x in keywords if isinstance(x, tuple) for y in x):
        with contextlib.suppress(TypeError):
            return known_plan(op, *key)
    return plan_call(op, *key)._replace(threads=0)


def _apply_to_any(
    op: Operation, given: Any, keywords: Any, raises: bool, out: Any
) -> Any:
    """Do what `apply` does without a shortcut: in slabs, or lazily for Dask."""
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
    """Return an input as (..., rows, columns), broadcast over the whole stack.

    Negative weights are refused. Data keep their dtype, to be converted slab by slab.
    """
    if given.role == GUESS:
        with np.errstate(over="ignore"):  # a useless guess is no error
            y = np.broadcast_to(converted(y, plan.dtype), plan.answers[0][0])
        return y if y.ndim == len(plan.stack) + 2 else y[..., None]
    if given.role == WEIGHTS and y.size and (least := np.fmin.reduce(y, None)) < 0:
        raise ValueError(f"{given.name} must not be negative, but one is {least}")
    if given.role in (WEIGHTS, INDICES):
        y = converted(y, given.dtype_for(y.dtype, plan.dtype))[..., None]
    return arrays.over_stack(y[:, None] if y.ndim == 1 else y, plan.stack)


def answer_arrays(
    op: Operation, given: Any, keywords: Any, raises: bool, out: Any = None
) -> tuple[Any, Any]:
    """Run an operation on NumPy arrays; return the answers, and any fields.

    There are no fields if it ``raises``. ``out`` may overlap an input.
    """
    plan = plan_for(op, given, keywords)
    outputs = checked_outputs(plan.answers, out)
    direct = [None if y is None or _overlaps(y, given) else y for y in outputs]
    fresh = [spec for spec, y in zip(plan.answers, direct, strict=True) if y is None]
    require_memory(sum(math.prod(shape) * dtype.itemsize for shape, dtype in fresh))
    answers = [
        np.empty(*spec) if y is None else np.asarray(y)
        for spec, y in zip(plan.answers, direct, strict=True)
    ]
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
    for i, own in enumerate(outputs):
        if own is not None:
            if direct[i] is None:
                own[...] = answers[i]
            answers[i] = own
    return tuple(answers), fields
