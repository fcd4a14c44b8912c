"""Records the arrays that go through memory: a function's own, and an operation's.

A solve or a decomposition is not traced again. Its inputs are written to buffers, the
operation's own kernel is called on those, and its answers are read back.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..._core.boundary.declaring.operation import DATA, INDICES, REAL, Operation
from ..._core.boundary.declaring.plans import CallPlan, core_of, plan_call
from ..._core.boundary.running.entry import FIELD_TYPES
from .arrays import Symbols, as_symbols, map_entries, map_leaves, symbols_at
from .entrywise import choose
from .refusals import Untraceable, refuse_function
from .terms import CALL, READ, WRITE, Step, current

# The code of a call, as a count of operations that take as long to compile.
_CALL_OPERATIONS = 200
LARGEST_ORDER = 16


class CallOperand(NamedTuple):
    """One of the arrays of a `RecordedCall`."""

    buffer: int
    core: tuple[int, ...]


class RecordedCall(NamedTuple):
    """A call of an operation. Each item makes as many as the plan's stack has."""

    plan: CallPlan
    operands: tuple[CallOperand | None, ...]  # for each view of a `Call`
    fields: tuple[int, ...]  # the buffers of its report
    raises: bool  # a failure leaves the item to the plain function
    needs_report: bool  # even if nothing fails

    @property
    def has_own_phases(self) -> bool:
        """Whether it gives vectors, whose phases may not be NumPy's."""
        answers = self.plan.operation.answers
        return len(answers) > 1 and any(x.dtype is REAL and x.core for x in answers)

    @property
    def key(self) -> Any:
        """Return plain data that is equal for calls which do the same."""
        plan = self.plan
        return plan.operation.task.__name__, plan.options.tobytes(), *self[1:]


def read(buffer: int, shape: tuple[int, ...], *after: int) -> Symbols:
    """Return the symbols of a buffer, as it is after the steps at these places."""
    recording = current()
    own = recording.buffers[buffer]
    source = recording.append(Step(READ, after, buffer), own.reals)
    places = np.array(recording.entries_of(source, own.reals), float)
    if "complex" in own.dtype:
        places = places.view(complex)
    return symbols_at(places.reshape(shape)[()], own.dtype)


def write(buffer: int, array: Any) -> int:
    """Record that an array is written to a buffer, and return that step's place."""
    recording = current()
    places = array.places.flatten()
    if "complex" in recording.buffers[buffer].dtype:
        places = places.astype(complex).view(float)
    step = Step(WRITE, tuple(map(int, places)), buffer)
    return recording.append(step, 3 * len(places))


def record_call(
    op: Operation, given: Any, keywords: Any, raises: bool, needs_report: bool = False
) -> Any:
    """Return what `apply` would for an operation, where an input holds symbols."""
    present = [own for own, y in zip(op.inputs, given, strict=True) if y is not None]
    if op.room or op.fill:
        refuse_function("a run of one of the paper's methods")
    for own in present:
        if own.role not in (DATA, INDICES):
            refuse_function(f"the argument {own.name}")
    recording = current()
    given = [y if y is None else as_symbols(y) for y in given]
    specs = ((None, None) if y is None else (y.shape, y.dtype) for y in given)
    plan = plan_call(op, *sum(specs, tuple(keywords)))
    if min(plan.sizes[1:3]) > LARGEST_ORDER:
        raise Untraceable(
            f"solves and decompositions go up to order {LARGEST_ORDER}",
            "return the matrix as an answer, and give the whole stack to fastns, which "
            "is as fast at that size",
        )
    # Paths share a call that comes before they part.
    places = (y is not None and (y.shape, y.dtype, y.places.tobytes()) for y in given)
    key = op.task, plan.options.tobytes(), raises, recording.on_path.place, *places
    if key not in recording.made_calls:
        recording.made_calls[key] = _new_call(plan, given, raises, needs_report)
    answers, fields = map_leaves(lambda x: x.copy(), recording.made_calls[key])
    if raises:
        return answers[0] if len(answers) == 1 else answers
    if not plan.stack:  # a lone status or method is a Python integer
        fields = [x.astype(int) if x.dtype.kind == "i" else x for x in fields]
    return op.result(answers, fields)


def _harmless_elsewhere(y: Any, is_first: bool) -> Any:
    """Return an input with which the call succeeds for the items of other paths."""
    on_path = current().on_path
    if on_path.value is not None:
        return y
    harmless = (
        np.eye(*y.shape[-2:], dtype=y.dtype) if is_first else np.zeros((), y.dtype)
    )
    return map_entries(
        functools.partial(choose, on_path), y.dtype, y, as_symbols(harmless)
    )


def _new_call(plan: CallPlan, given: Any, raises: bool, needs_report: bool) -> Any:
    """Record a call, and return the symbols of its answers and of its report."""
    recording, op = current(), plan.operation
    operands: list[CallOperand | None] = [None] * 4
    writes = []
    for i, (own, y) in enumerate(zip(op.inputs, given, strict=True)):
        if y is not None:
            core = core_of(own, y.shape)[1]
            y = y[:, None] if y.ndim < len(core) else y
            y = np.broadcast_to(_harmless_elsewhere(y, i == 0), plan.stack + core)
            buffer = recording.new_buffer(y.shape, own.dtype_for(y.dtype, plan.dtype))
            writes.append(write(buffer, y))
            operands[i] = CallOperand(buffer, core)
    buffers = [recording.new_buffer(*spec) for spec in plan.answers]
    for buffer, (shape, _) in zip(buffers, plan.answers, strict=True):
        operands.append(CallOperand(buffer, shape[len(plan.stack) :]))
    fields = tuple(recording.new_buffer(plan.stack, dtype) for dtype in FIELD_TYPES)
    recorded = RecordedCall(
        plan, tuple(operands), fields, raises, needs_report or not raises
    )
    step = Step(CALL, tuple(writes), len(recording.calls))
    call = recording.append(step, _CALL_OPERATIONS)
    recording.calls.append(recorded)
    recording.has_loose_zeros = True

    answers = tuple(
        read(buffer, shape, call)
        for buffer, (shape, _) in zip(buffers, plan.answers, strict=True)
    )
    return answers, [read(buffer, plan.stack, call) for buffer in fields if not raises]


def work_of(call: RecordedCall) -> int:
    """Return an estimate of a call's work for one item, in multiply-adds."""
    return math.prod(call.plan.stack) * call.plan.cost.work


# The boundary hands a call with symbols to this method.
Symbols.record_call = staticmethod(record_call)  # type: ignore[attr-defined]
