"""Computes a recording's terms for some items, to see which way each goes."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core.boundary.checks.arrays import Array
from ..._core.boundary.running.apply import answer_arrays
from .terms import (
    CALL,
    CONSTANT,
    ENTRY,
    FOLDED,
    PARAMETER,
    PRODUCT,
    READ,
    WRITE,
    Recording,
    Step,
)


class Evaluation:
    """The values of a recording's steps. Each has a last axis for the items."""

    def __init__(self, recording: Recording, arguments: Sequence[Array]) -> None:
        self._recording, self._count = recording, len(arguments[0])
        self._buffers: dict[int, Any] = dict(enumerate(arguments))
        self._values: dict[int, Any] = {}

    def __getitem__(self, place: int) -> Array:
        steps, values, waiting = self._recording.steps, self._values, [place]
        while waiting:
            step = steps[waiting[-1]]
            if unknown := [x for x in step.operands if x not in values]:
                waiting += unknown
            elif (own := waiting.pop()) not in values:
                values[own] = self._value(step, [values[x] for x in step.operands])
        return values[place]

    def _value(self, step: Step, operands: list[Any]) -> Any:
        name, _, detail = step
        if name in (CONSTANT, PARAMETER):
            is_constant = name == CONSTANT
            value = (
                float.fromhex(detail)
                if is_constant
                else self._recording.parameters[detail]
            )
            return np.full(self._count, value)
        if name == ENTRY:
            return operands[0][detail]
        if name == READ:
            array = self._buffers[detail].reshape(self._count, -1)
            return (
                array.astype(complex if array.dtype.kind == "c" else float, "C")
                .view(float)
                .T
            )
        if name == WRITE:
            dtype = np.dtype(self._recording.buffers[detail].dtype)
            array = np.array(operands).T.copy()
            self._buffers[detail] = (
                array.view(complex) if dtype.kind == "c" else array
            ).astype(dtype)
            return None
        if name == PRODUCT:
            rows, inner, columns = detail
            left = np.reshape(operands[: rows * inner], (rows, inner, -1))
            right = np.reshape(operands[rows * inner :], (inner, columns, -1))
            return np.einsum("ikn,kjn->ijn", left, right).reshape(rows * columns, -1)
        if name == CALL:
            return self._call(self._recording.calls[detail])
        result = (FOLDED.get(name) or getattr(np, name))(*operands)
        return np.asarray(result, np.float32 if detail else float).astype(float)

    def _call(self, call: Any) -> None:
        op, stack = call.plan.operation, (self._count, *call.plan.stack)
        given = [
            x and self._buffers[x.buffer].reshape(stack + x.core)
            for x in call.operands[: len(op.inputs)]
        ]
        hook = sys.gettrace()
        sys.settrace(None)  # the compiler's code is none of the function's
        try:
            answers, fields = answer_arrays(
                op, given, tuple(call.plan.keywords.values()), False
            )
        finally:
            sys.settrace(hook)
        buffers = *(x.buffer for x in call.operands[4:]), *call.fields
        self._buffers.update(zip(buffers, (*answers, *fields), strict=True))
