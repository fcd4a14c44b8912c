"""Runs an operation on arrays of any stack: slab by slab, a shared matrix only once."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ...._results import Status
from ...stacks.call import INPUT_COUNT
from ..checks import arrays
from ..checks.arrays import Array
from ..declaring.failures import STATUSES, failure
from ..declaring.operation import DATA
from ..declaring.plans import CallPlan
from ..declaring.work import useful_threads
from .entry import Fields, new_fields
from .slabs import run_slab, slab_length, slabs

# The most entries of b in a slab that shares its matrices, unless it takes more to
# repay their factors.
_SHARED_ENTRIES = 1 << 19


class CallArrays(NamedTuple):
    """The arrays of a `Call`, as (..., rows, columns) over the same stack, or None."""

    a: Any
    b: Any
    start: Any
    extra: Any
    x: Any
    y: Any = None
    z: Any = None

    def each(self, change: Any) -> "CallArrays":
        """Return the arrays with ``change`` applied to each that is present."""
        return CallArrays(*[y if y is None else change(y) for y in self])


def answer_slab(plan: CallPlan, slab: CallArrays, fields: Fields | None) -> int:
    """Run the kernel on one slab, with its data converted; return a failure or 0."""
    op = plan.operation
    inputs = [
        arrays.converted(y, plan.dtype) if y is not None and own.role == DATA else y
        for own, y in zip(op.inputs, slab, strict=False)
    ]
    answers = [y for y in slab[INPUT_COUNT:] if y is not None]
    items = math.prod(stack := slab.x.shape[:-2])
    sizes = plan.sizes._replace(items=items, k=slab.x.shape[-1])
    work, shares, _ = op.cost(sizes, plan.options)
    kernel = op.address, plan.options, plan.readings
    useful = useful_threads(shares, items * work)
    return run_slab(*kernel, stack, inputs, answers, fields, useful)


def _answer_folded(plan: CallPlan, slab: CallArrays, shared: int) -> Fields:
    """Answer a slab whose last ``shared`` stack axes share a; return the fields.

    Those axes are folded into more right-hand sides, and have length 1 in the fields.
    """
    stack = slab.x.shape[:-2]
    own = stack[: len(stack) - shared]
    before = len(own)
    count = math.prod(stack[len(own) :])

    def fold(y: Array) -> Array:
        rows, columns = y.shape[-2:]
        return (
            y.reshape(*own, count, rows, columns)
            .swapaxes(-2, -3)
            .reshape(*own, rows, count * columns)
        )

    one = slab.each(lambda y: y[(slice(None),) * before + (0,) * shared])
    folded = CallArrays(None, slab.b, slab.start, None, slab.x).each(fold)
    folded = folded._replace(a=one.a, extra=one.extra)
    fields = new_fields(own + (1,) * shared)
    answer_slab(plan, folded, fields)
    if not np.may_share_memory(folded.x, slab.x):
        x = folded.x.reshape(*own, slab.x.shape[-2], count, slab.x.shape[-1])
        slab.x[...] = x.swapaxes(-2, -3).reshape(slab.x.shape)
    return fields


def _answer_shared(
    plan: CallPlan, slab: CallArrays, fields: Fields | None, shared: int
) -> int:
    """Answer a slab whose items share matrices; return nonzero if any fails.

    A right-hand side that is not finite must not fail those that it is solved with,
    so the slab is then solved again without it.
    """
    common = _answer_folded(plan, slab, shared)
    spoiled = None
    if (common.status == Status.NON_FINITE).any():
        spoiled = ~np.isfinite(slab.b).all(axis=(-2, -1))
        clean = slab._replace(b=np.where(spoiled[..., None, None], 0, slab.b))
        common = _answer_folded(plan, clean, shared)
        slab.x[spoiled] = np.nan
    if fields is None:
        return int(common.status.max()) or int(spoiled is not None)
    for field, values in zip(fields, common, strict=True):
        field[...] = values
    if spoiled is not None:
        finite = np.isfinite(
            slab.a[(..., *[slice(1)] * shared, slice(None), slice(None))]
        )
        out_of_range = (
            (fields.status == Status.NON_FINITE) & finite.all(axis=(-2, -1)) & ~spoiled
        )
        for index in np.argwhere(out_of_range):
            one = tuple(slice(i, i + 1) for i in index)
            answer_slab(plan, slab.each(lambda y, one=one: y[one]), fields.part(one))
        fields.status[spoiled] = Status.NON_FINITE
        fields.residual[spoiled] = np.nan
    return int(fields.status.max())


def answer_stack(
    plan: CallPlan,
    operands: CallArrays,
    raises: bool,
    answer: Any = answer_slab,
    length: int = 0,
) -> Any:
    """Answer a stack slab by slab; return the fields, or None if it ``raises``.

    ``answer`` does a slab, of at most ``length`` items if that is given. An error
    names the first item that failed.
    """
    stack = plan.stack
    axes = range(len(plan.stack))
    sizes = plan.sizes
    if not sizes.items:
        return None if raises else new_fields(stack)
    length = length or slab_length(
        plan.cost.work, plan.cost.shares > 1, plan.cost.together
    )
    owned = [y for y in (operands.a, operands.extra) if y is not None]
    shared = [i for i in axes if stack[i] > 1 and not any(y.strides[i] for y in owned)]
    if not (plan.folds and operands.x.size and operands.a.size):
        shared = []
    order = [i for i in axes if i not in shared] + shared
    if shared:
        operands = operands.each(lambda y: y.transpose(*order, -2, -1))
        most = max(_SHARED_ENTRIES // sizes.m, 8 * sizes.n) // sizes.k
        length = max(1, min(most, length * math.prod(stack[i] for i in shared)))
        answer = functools.partial(_answer_shared, shared=len(shared))
    moved = operands.x.shape[:-2]
    failures = []
    fields = None if raises else new_fields(moved)
    for index in slabs(moved, length):
        slab = operands if index == (...,) else operands.each(lambda y, i=index: y[i])
        code = answer(plan, slab, fields and fields.part(index))
        if code and raises and not stack:
            raise failure(code, (), plan.operation.messages)
        if code and raises:
            failures.append(_first_failure(answer, plan, slab, index, order))
            if not shared:
                break
    if failures:
        place, code = min(failures)
        raise failure(code, place, plan.operation.messages)
    if fields is None or not shared:
        return fields
    return Fields(*(field.transpose(np.argsort(order)).copy() for field in fields))


def _first_failure(
    answer: Any, plan: CallPlan, slab: CallArrays, index: Any, order: list[int]
) -> tuple[tuple[int, ...], int]:
    """Return the index in the whole stack, and the code, of a slab's first failure.

    The slab is run again with fields to find the item, and then the item alone, since
    a kernel's code can say more than a status.
    """
    fields = new_fields(slab.x.shape[:-2])
    back = np.argsort(order)
    answer(plan, slab, fields)
    starts = [run.start for run in index[:-1]] + [0] * len(order)
    statuses = fields.status.transpose(back)
    place = np.unravel_index(np.flatnonzero(statuses)[0], statuses.shape)
    one = tuple(slice(place[axis], place[axis] + 1) for axis in order)
    code = answer_slab(plan, slab.each(lambda y: y[one]), None)
    whole = tuple(int(i + starts[axis]) for i, axis in zip(place, back, strict=True))
    return whole, code if STATUSES[code] == statuses[place] else int(statuses[place])
