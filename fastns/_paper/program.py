"""Records equations between matrices as a program of products and sums.

A *register* here is a matrix of the run, named by a number. A *unit* is one of the
threads that share a matrix.
"""

import collections
import itertools
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

# The registers. The rows of B to W are right-hand sides, and the others are square.
NAMES = "nothing identity b theta r u v w a g f p l gamma series omega".split()  # noqa: SIM905
NOTHING, IDENTITY, B, THETA, R, U, V, W, A, G, F, P, L = range(13)
FIRST_SCRATCH = len(NAMES)
# The most scratch registers that any program needs for each unit.
MOST_SCRATCH = 12
# Instruction.unit, for a product whose rows all the threads share.
SHARED = -1

Coefficient = Fraction | int


class Instruction(NamedTuple):
    """target = α·left·right + β·addend, with no product if ``right`` is NOTHING.

    A product has α = ±1 and β = 1.
    """

    target: int
    left: int
    right: int
    addend: int
    alpha: Coefficient
    beta: Coefficient
    unit: int
    stage: int  # shared by the instructions of one `side_by_side`; 0 outside any


class Symbol(NamedTuple):
    """A multiple of a register."""

    writer: "Writer"
    name: int
    factor: Coefficient = 1

    def __matmul__(self, other: "Symbol") -> "Symbol":
        if not self.factor == other.factor == 1:
            raise ValueError("a product takes no multiples; scale it in a sum")
        return self.writer.write(self.name, other.name, NOTHING, 1, 1)

    def __add__(self, other: Any) -> "Symbol":
        operands = self.name, NOTHING, other.name
        return self.writer.write(*operands, self.factor, other.factor)

    def __sub__(self, other: "Symbol") -> "Symbol":
        return self + -1 * other

    def __rmul__(self, factor: Any) -> "Symbol":
        return self._replace(factor=factor * self.factor)


class Writer:
    """Records a program. Each name in `NAMES` is an attribute that gives a `Symbol`.

    Arithmetic on symbols, and assignment to such an attribute, append instructions.
    """

    def __init__(self, units: int = 1) -> None:
        self.units = units
        self._written = list[Instruction]()
        self._unit = self._stage = 0

    def __getattr__(self, name: str) -> Symbol:
        if name not in NAMES:
            raise AttributeError(name)
        return Symbol(self, NAMES.index(name))

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in NAMES:
            super().__setattr__(name, value)
        elif value.factor != 1:
            raise ValueError("a multiple cannot be assigned; scale it in a sum")
        elif value.name != NAMES.index(name):
            self.write(value.name, NOTHING, NOTHING, 1, 0, target=NAMES.index(name))

    def write(self, *operands: Any, target: int = 0) -> Symbol:
        """Append an instruction, and return its target: by default, new scratch."""
        target = target or FIRST_SCRATCH + len(self._written)
        self._written.append(
            Instruction._make((target, *operands, self._unit, self._stage))
        )
        return Symbol(self, target)

    def side_by_side(self, parts: int) -> Iterator[int]:
        """Yield each part's number, and let what is written for it run beside the rest.

        What is written in one turn of this loop must not depend on another's.
        """
        self._stage = len(self._written) + 1
        for part in range(parts):
            self._unit = part % self.units
            yield part
        self._unit = self._stage = 0

    def program(self) -> list[Instruction]:
        """Return the instructions, with sums fused and scratch allocated."""
        return _allocated(_fused(self._written), self.units)


def _fused(instructions: list[Instruction]) -> list[Instruction]:
    """Join a sum or an assignment to the instruction that makes its operand."""
    reads = collections.Counter(name for step in instructions for name in step[1:4])
    fused: list[Instruction] = []
    for step in instructions:
        last = fused[-1] if fused else step
        is_private = last.target >= FIRST_SCRATCH and reads[last.target] == 1
        terms = {step.left: step.alpha, step.addend: step.beta}
        if is_private and step.right == NOTHING and last.target in terms:
            sign = terms.pop(last.target)
            ((other, factor),) = terms.items()
            is_product = last.right != NOTHING
            if other == NOTHING and not (is_product and step.target in last[1:3]):
                step = fused.pop()._replace(target=step.target)
            elif is_product and last.addend == NOTHING and abs(sign) == factor == 1:
                step = fused.pop()._replace(
                    target=step.target, addend=other, alpha=sign
                )
        fused.append(step)
    return fused


def _allocated(instructions: list[Instruction], units: int) -> list[Instruction]:
    """Return the instructions with scratch registers and units assigned.

    Scratch is reused after its last read, but only within a unit.
    """
    last_read = {name: i for i, step in enumerate(instructions) for name in step[1:4]}
    place = {name: name for name in range(FIRST_SCRATCH)}
    busy = set[int]()
    allocated = []
    for i, step in enumerate(instructions):
        left, right, addend = (place[name] for name in step[1:4])
        busy -= {place[name] for name in step[1:4] if last_read[name] == i}
        if step.target >= FIRST_SCRATCH:
            taken = busy | ({left, right} if right != NOTHING else set())
            own = itertools.count(FIRST_SCRATCH + step.unit, units)
            place[step.target] = next(name for name in own if name not in taken)
            busy.add(place[step.target])
        is_shared = not step.stage and right != NOTHING and left >= A
        unit = SHARED if is_shared else step.unit
        allocated.append(
            Instruction(
                place[step.target], left, right, addend, *step[4:6], unit, step.stage
            )
        )
    return allocated
