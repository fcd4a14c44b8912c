"""Cuts a recording at its calls into segments, and finds memory for their numbers.

A schedule is plain tuples, whose text names the kernel in the cache.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..recording.calls import RecordedCall
from ..recording.terms import (
    CALL,
    CONSTANT,
    ENTRY,
    PARAMETER,
    PRODUCT,
    READ,
    WRITE,
    Buffer,
    Recording,
)

# The areas of scratch. A cell of either has one real number for each lane.
LOCAL = 0  # every group uses the same cells, within one segment
KEPT = 1  # each group has its own, which later segments read


class Cell(NamedTuple):
    """A place in scratch."""

    area: int
    number: int

    def later(self, count: int) -> "Cell":
        """Return the cell so many further on."""
        return Cell(self.area, self.number + count)


class Parameter(NamedTuple):
    """A number in the table that a kernel is given, which all items share."""

    number: int


# An operand is one of those, a constant, or the place of a step in the same segment.
Argument = Cell | Parameter | float | int


class Compute(NamedTuple):
    """Applies one of NumPy's functions of real numbers."""

    place: int
    name: str
    operands: tuple[Argument, ...]
    in_single: bool


class Keep(NamedTuple):
    """Stores a number in a cell."""

    operand: Argument
    cell: Cell


class Transfer(NamedTuple):
    """Copies the items of a buffer to consecutive cells, or back."""

    is_read: bool
    number: int
    buffer: Buffer
    first: Cell


class Multiply(NamedTuple):
    """Writes the product of two matrices to consecutive cells, row by row."""

    left: tuple[tuple[Argument, ...], ...]  # its rows
    right: tuple[Cell, ...]  # its first column
    stride: int  # the cells from one of its columns to the next
    columns: int
    first: Cell


class KernelSchedule(NamedTuple):
    """What a kernel does: a list of instructions before, between and after calls."""

    segments: tuple[tuple[Any, ...], ...]
    cells: tuple[int, int]  # the size of each area
    arrays: int  # the buffers that are the caller's
    doubts: int | None  # the buffer that marks items to leave; it starts as zeros


def _needed(recording: Recording) -> list[int]:
    """Return the places of the steps that lead to an answer or to an error."""
    is_needed = [
        recording.calls[step.detail].raises
        if step.name == CALL
        else step.name == WRITE
        and (step.detail < recording.arrays or step.detail == recording.doubt_buffer)
        for step in recording.steps
    ]
    for place in reversed(range(len(recording.steps))):
        if is_needed[place]:
            for operand in recording.steps[place].operands:
                is_needed[operand] = True
    return np.flatnonzero(is_needed).tolist()


class _Scheduler:
    """Goes through the steps that are needed, and writes their instructions."""

    def __init__(self, recording: Recording) -> None:
        self.recording, self.steps = recording, recording.steps
        self.needed = _needed(recording)
        self.segments: list[list[Any]] = [[]]
        self.calls: list[RecordedCall] = []
        self.cells: dict[int, Cell] = {}  # of each step whose result is in scratch
        self.segment_of, self.lasting = self._lifetimes()
        # The first local cells hold the operand of one product or write at a time.
        self.spare = max(len(self.steps[x].operands) for x in self.needed)
        self.used = [self.spare, 0]
        self.sizes = list(self.used)

    def _lifetimes(self) -> tuple[dict[int, int], set[int]]:
        """Return each step's segment, and the steps that a later segment uses."""
        segment_of, lasting, segment = {}, set(), 0
        for place in self.needed:
            step = self.steps[place]
            segment += step.name == CALL
            segment_of[place] = segment
            if step.name not in (CALL, ENTRY):
                for operand in map(self._source_of, step.operands):
                    if segment_of[operand] < segment:
                        lasting.add(operand)
        return segment_of, lasting

    def _source_of(self, place: int) -> int:
        step = self.steps[place]
        return step.operands[0] if step.name == ENTRY else place

    def _reserve(self, place: int, count: int) -> Cell:
        """Return the first of so many new cells, for the result of a step."""
        area = KEPT if place in self.lasting else LOCAL
        self.cells[place] = Cell(area, self.used[area])
        self.used[area] += count
        self.sizes[area] = max(self.sizes[area], self.used[area])
        return self.cells[place]

    def _argument(self, place: int) -> Argument:
        step = self.steps[place]
        if step.name == CONSTANT:
            return self.recording.values[place]
        if step.name == PARAMETER:
            return Parameter(step.detail)
        if step.name == ENTRY:
            return self.cells[step.operands[0]].later(step.detail)
        is_here = self.segment_of[place] == len(self.calls)
        return place if is_here else self.cells[place]

    def _in_cells(self, places: Sequence[int], columns: int) -> list[Cell]:
        """Return the cells of a matrix whose columns are evenly spaced in scratch.

        If they are not so already, it is first copied to the spare cells.
        """
        found: list[Any] = list(map(self._argument, places))
        if all(isinstance(x, Cell) for x in found):
            stride = found[1].number - found[0].number if columns > 1 else 0
            if all(
                x == found[i - i % columns].later(i % columns * stride)
                for i, x in enumerate(found)
            ):
                return found
        return self._copied(found)

    def _copied(self, operands: Sequence[Argument]) -> list[Cell]:
        cells = [Cell(LOCAL, i) for i in range(len(operands))]
        self.segments[-1] += map(Keep, operands, cells)
        return cells

    def _product(self, place: int) -> Multiply:
        step = self.steps[place]
        rows, inner, columns = step.detail
        left = list(map(self._argument, step.operands[: rows * inner]))
        right = self._in_cells(step.operands[rows * inner :], columns)
        return Multiply(
            tuple(tuple(left[i * inner : (i + 1) * inner]) for i in range(rows)),
            tuple(right[::columns]),
            right[1].number - right[0].number,
            columns,
            self._reserve(place, rows * columns),
        )

    def _write(self, place: int) -> Transfer:
        step = self.steps[place]
        cells: list[Any] = list(map(self._argument, step.operands))
        first = cells[0]
        if not isinstance(first, Cell) or cells != list(
            map(first.later, range(len(cells)))
        ):
            first = self._copied(cells)[0]
        return Transfer(False, step.detail, self.recording.buffers[step.detail], first)

    def add(self, place: int) -> None:
        """Write the instructions of one step."""
        step = self.steps[place]
        instructions = self.segments[-1]
        if step.name == CALL:
            self.calls.append(self.recording.calls[step.detail])
            self.segments.append([])
            self.used[LOCAL] = self.spare
        elif step.name == READ:
            buffer = self.recording.buffers[step.detail]
            first = self._reserve(place, buffer.reals)
            instructions.append(Transfer(True, step.detail, buffer, first))
        elif step.name == WRITE:
            if step.operands:
                instructions.append(self._write(place))
        elif step.name == PRODUCT:
            instructions.append(self._product(place))
        elif step.name not in (CONSTANT, PARAMETER, ENTRY):
            operands = tuple(map(self._argument, step.operands))
            instructions.append(Compute(place, step.name, operands, bool(step.detail)))
            if place in self.lasting:
                instructions.append(Keep(place, self._reserve(place, 1)))


def scheduled(recording: Recording) -> tuple[KernelSchedule, list[RecordedCall]]:
    """Return the schedule of a recording, and the calls between its segments."""
    scheduler = _Scheduler(recording)
    for place in scheduler.needed:
        scheduler.add(place)
    segments = tuple(map(tuple, scheduler.segments))
    local, kept = scheduler.sizes
    buffers = recording.arrays, recording.doubt_buffer
    return KernelSchedule(segments, (local, kept), *buffers), scheduler.calls
