"""The one way from a caller's arrays to an operation's kernel."""

import math
from itertools import starmap
from typing import Any

import numpy as np

from .._jit.machine import require_memory
from .._jit.threads import with_threads
from .checks import arrays
from .checks.arrays import Array
from .checks.foreign import warn_of_other_indexes, with_gaps
from .failures import STATUSES, failure
from .operation import GUESS, WEIGHTS, Input, Operation, Plan, known_plan, make_plan
from .stacking.dask import holds_dask, lazily
from .stacking.slabs import METHODS, new_fields, run_kernel
from .stacking.stacks import Operands

_ndarray, _empty = np.ndarray, np.empty


def apply(
    op: Operation, given: Any, keywords: Any, raises: bool, out: Any = None
) -> Any:
    """The answer if ``raises``, or else the operation's result.

    ``given`` has a value for each of its inputs, and ``keywords`` for each parameter of
    its options. Arrays of a shape and dtype that have been seen before need no checks.
    """
    key = keywords
    for y in given:
        if type(y) is _ndarray:
            key += (y.shape, y.dtype)
        elif y is None:
            key += (None, None)
        else:
            return _apply_to_any(op, given, keywords, raises, out)
    try:
        _, _, options, stack, _, forms, _, _, threads = known_plan(op, *key)
    except TypeError:
        threads = 0
    if not threads or (stack and not given[0].strides[0]):
        return _apply_to_any(op, given, keywords, raises, out)
    if out is not None and not _is_ready(out, forms[0], given):
        return _apply_to_any(op, given, keywords, raises, out)
    x = _empty(*forms[0]) if out is None else out
    answers = (x,) if len(forms) == 1 else (x, *starmap(_empty, forms[1:]))
    fields = new_fields(stack) if stack and not raises else None
    arguments = op.address, options, given, answers, fields
    if threads == 1:
        status, steps, error, method = run_kernel()(*arguments, 1, {})
    else:
        status, steps, error, method = with_threads(
            lambda count: run_kernel()(*arguments, min(count, threads), {})
        )
    if not raises:
        return op.result(
            answers, fields or (STATUSES[status], steps, error, METHODS[method])
        )
    if not status:
        return x if len(forms) == 1 else answers
    if not stack:
        raise failure(status, (), op.messages)
    # Again, to find out where it failed.
    return _apply_to_any(op, given, keywords, raises, out)


def _is_ready(out: Any, form: Any, given: Any) -> bool:
    if type(out) is not _ndarray or (out.shape, out.dtype) != form:
        return False
    return out.flags.carray and not _overlaps(out, given)


def _overlaps(out: Array, given: Any) -> bool:
    return any(y is not None and np.may_share_memory(out, y) for y in given)


def read_inputs(op: Operation, given: Any, keywords: Any) -> list[Any]:
    """As NumPy or Dask arrays, or None."""
    omits = dict(zip(op.keywords, keywords, strict=True)).get("nan_policy") == "omit"
    if op.inputs[3:] and op.inputs[3].role == WEIGHTS:
        warn_of_other_indexes(given)
    read = []
    for own, y in zip(op.inputs, given, strict=True):
        if own and y is not None:
            y = with_gaps(y, own.name) if omits else y
            y = y if holds_dask(y) else arrays.as_array(y, own.name)
        read.append(y)
    return read


def plan_for(op: Operation, given: Any, keywords: Any) -> Plan:
    forms = ((None, None) if y is None else (y.shape, y.dtype) for y in given)
    key = sum(forms, tuple(keywords))
    try:
        return known_plan(op, *key)
    except TypeError:
        pass
    return make_plan(op, *key)


def _apply_to_any(
    op: Operation, given: Any, keywords: Any, raises: bool, out: Any
) -> Any:
    given = read_inputs(op, given, keywords)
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


def as_stack(given: Input, y: Array, plan: Plan) -> Array:
    """As (..., rows, columns) over the whole stack. Data are converted slab by slab."""
    if given.role == GUESS:
        with np.errstate(over="ignore"):  # a useless guess is no error
            y = np.broadcast_to(arrays.converted(y, plan.dtype), plan.answers[0][0])
        return y if y.ndim == len(plan.stack) + 2 else y[..., None]
    if given.role == WEIGHTS:
        if y.size and (least := np.fmin.reduce(y, axis=None)) < 0:
            raise ValueError(f"weights must not be negative, but one is {least}")
        y = arrays.converted(y, np.dtype(float))[..., None]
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
    operands = Operands(*inputs, *[None] * (4 - len(inputs)), *matrices)
    filled, fields = op.fill(plan, operands, raises)
    if filled.z is not operands.z:
        answers[2] = filled.z
    if out is not None:
        if not is_direct:
            out[...] = answers[0]
        answers[0] = out
    return tuple(answers), fields
