"""Compiles a recording, and lays out the tables from which it is run."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types

from ..._core.boundary.checks.arrays import Array
from ..._core.jit.linker import Kernel
from ..._core.jit.target import VECTOR_BYTES, WIDTH
from ..._core.matrix.views import ABSENT, View, kind_of_dtype
from ..._core.stacks.call import OPTION_COUNT
from ..._core.stacks.split import BATCH
from ..._core.tracing.kernels import traced_kernel
from ..._core.tracing.trace import Layout
from ..recording.calls import CallOperand, RecordedCall, work_of
from ..recording.terms import Buffer, Recording
from ..signature import CoreSignature
from .schedule import KEPT, LOCAL, Compute, KernelSchedule, Multiply, scheduled
from .segments import run_segment

# A stretch is as long as keeps its scratch within so many bytes. The shortest is long
# enough for every operation to use lanes.
_STRETCH_BYTES, _SHORTEST_STRETCH = 96 << 10, 32
_KERNELS: dict[str, Kernel] = {}


def _kernel_of(schedule: KernelSchedule) -> Kernel:
    """Return the traced kernel of a schedule. Equal schedules share one."""
    layout = Layout(0, types.float64, types.float64, WIDTH, source=schedule)
    if layout.label not in _KERNELS:
        _KERNELS[layout.label] = traced_kernel(run_segment, layout)
    return _KERNELS[layout.label]


def _view_of(buffer: Buffer, offset: int) -> View:
    """Return the view of a buffer in C order, with an offset for its address."""
    size = np.dtype(buffer.dtype).itemsize
    row = buffer.columns * size
    kind = kind_of_dtype(np.dtype(buffer.dtype))
    return View(offset, kind, 0, *buffer[1:], buffer.rows * row, row, size)


def _inner_call(
    call: RecordedCall, buffers: Sequence[Buffer], views: list[View]
) -> Any:
    """Return the words of an `InnerCall`."""

    def view_of(operand: CallOperand | None) -> View:
        if operand is None:
            return ABSENT
        own = Buffer.holding(operand.core, buffers[operand.buffer].dtype)
        return _view_of(own, views[operand.buffer].address)

    a, b, _, extra, x, y, z = map(view_of, (*call.operands, None, None)[:7])
    report = [views[number].address for number in call.fields]
    repeats = math.prod(call.plan.stack)
    flags = call.plan.operation.address, repeats, call.raises, call.needs_report
    options = call.plan.options.view(np.int64)
    return [*a, *b, *extra, *x, *y, *z, *report, *flags, *options]


def _work_in(instruction: Any) -> int:
    """Return an instruction's work, in the multiply-adds that a `Cost` counts."""
    if isinstance(instruction, Multiply):
        return len(instruction.left) * len(instruction.right) * instruction.columns
    return 1 if isinstance(instruction, Compute) else 0


class LinkedFunction:
    """A recording with its compiled kernel, which `with_parameters` makes ready."""

    address: int  # of its `Fused`
    options: Array  # those of a call to `run_fused`
    _parameters: Any

    def __init__(self, recording: Recording, signature: CoreSignature) -> None:
        schedule, calls = scheduled(recording)
        buffers = recording.buffers
        offset = 8 * schedule.cells[KEPT] + 8
        views = [_view_of(buffer, 0) for buffer in buffers[: recording.arrays]]
        for buffer in buffers[recording.arrays :]:
            views.append(_view_of(buffer, offset))
            offset += -(-views[-1].item_stride // 8) * 8
        self._views = np.array(views, np.int64)
        self._inner_calls = np.array(
            [_inner_call(x, buffers, views) for x in calls], np.int64
        )
        stretch = _STRETCH_BYTES // offset // _SHORTEST_STRETCH * _SHORTEST_STRETCH
        doubts = recording.doubt_buffer
        self.kernel = _kernel_of(schedule).slot.fill()
        self._fields = np.array(
            [
                self.kernel,
                len(signature.inputs),
                recording.arrays,
                len(buffers),
                self._views.ctypes.data,
                len(calls),
                self._inner_calls.ctypes.data,
                min(max(stretch, _SHORTEST_STRETCH), BATCH),
                -(-schedule.cells[LOCAL] * VECTOR_BYTES // 64) * 64,
                offset,
                0 if doubts is None else views[doubts].address,
                0,
            ],
            np.int64,
        )
        self.has_own_phases = any(x.has_own_phases for x in calls)
        moved = sum(buffer.reals for buffer in buffers)
        own = sum(_work_in(x) for segment in schedule.segments for x in segment)
        self.work: int = 4 * moved + own + sum(map(work_of, calls)) + 1

    def with_parameters(self, parameters: Sequence[float]) -> "LinkedFunction":
        """Return a copy that shares the kernel, and runs it with these numbers."""
        own = copy.copy(self)
        own._parameters = np.array(parameters, float)
        own._fields = np.append(self._fields[:-1], own._parameters.ctypes.data)
        own.address = own._fields.ctypes.data
        own.options = np.array([own.address, *[0] * (OPTION_COUNT - 1)], float)
        return own
