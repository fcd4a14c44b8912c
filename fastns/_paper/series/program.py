"""Turns a form into a straight-line program over a few matrix registers."""

import itertools
from fractions import Fraction
from typing import NamedTuple

from .search import Form, Horner, Nested, Nine

# The fixed registers; scratch follows them. NOTHING marks an unused operand.
NOTHING, IDENTITY, BASE, RESULT = -1, 0, 1, 2
FIRST_SCRATCH = 3
SCRATCH_REGISTERS = 7

Coefficient = Fraction | int


class Instruction(NamedTuple):
    """target = α·left·right + β·addend, with no product if ``right`` is NOTHING."""

    target: int
    left: int
    right: int
    addend: int
    alpha: Coefficient
    beta: Coefficient


class _Writer:
    """Writes instructions that each assign a fresh register."""

    def __init__(self) -> None:
        self.instructions: list[Instruction] = []
        self._fresh = itertools.count(FIRST_SCRATCH)

    def _write(self, *operands: int, alpha: Coefficient, beta: Coefficient) -> int:
        left, right, addend = operands
        target = next(self._fresh)
        self.instructions.append(Instruction(target, left, right, addend, alpha, beta))
        return target

    def product(
        self, left: int, right: int, addend: int = NOTHING, beta: int = 1
    ) -> int:
        return self._write(left, right, addend, alpha=1, beta=beta)

    def total(self, *terms: tuple[Coefficient, int]) -> int:
        (alpha, result), *rest = terms
        for beta, addend in rest:
            result, alpha = (
                self._write(result, NOTHING, addend, alpha=alpha, beta=beta),
                1,
            )
        return result

    def series(self, form: Form, y: int) -> int:
        if isinstance(form, Horner):
            result = self.total((1, IDENTITY), (min(form.order - 1, 1), y))
            for _ in range(form.cost):
                result = self.product(y, result, IDENTITY)
            return result
        if isinstance(form, Nine):
            return self._nine(y)
        if isinstance(form, Nested):
            return self._nested(form, y)
        return self.product(y, self.series(form.rest, y), IDENTITY)

    def _nested(self, form: Nested, y: int) -> int:
        inner = self.series(form.inner, y)
        shifted = self.product(y, inner)
        # The paper's I − UA, with U = inner·X and XA = I − Y.
        power = self.total((1, shifted), (-1, inner), (1, IDENTITY))
        outer = self.series(form.outer, power)
        if form.plus_one:
            return self.product(outer, shifted, IDENTITY)
        return self.product(outer, inner)

    def _nine(self, y: int) -> int:
        u = self.product(y, y)
        v = self.product(u, self.total((1, y), (2, u)))
        left = self.total((Fraction(3, 20), y), (2, u), (1, v))
        right = self.total(
            (Fraction(11, 40), y), (Fraction(-1, 8), u), (Fraction(1, 4), v)
        )
        rest = self.total(
            (Fraction(767, 800), u), (Fraction(15, 32), v), (1, y), (1, IDENTITY)
        )
        return self.product(left, right, rest)


def _allocate(instructions: list[Instruction]) -> list[Instruction]:
    """Reuse each register after its last read. The last target is RESULT."""
    last_read = {name: i for i, step in enumerate(instructions) for name in step[1:4]}
    place = {name: name for name in range(NOTHING, FIRST_SCRATCH)}
    free = list(range(FIRST_SCRATCH, FIRST_SCRATCH + SCRATCH_REGISTERS))
    allocated = []
    for i, step in enumerate(instructions):
        dying = {
            place[n] for n in step[1:4] if n >= FIRST_SCRATCH and last_read[n] == i
        }
        factors = (
            set() if step.right == NOTHING else {place[step.left], place[step.right]}
        )
        free += dying
        target = RESULT
        if i < len(instructions) - 1:
            target = min(set(free) - factors)
            free.remove(target)
        place[step.target] = target
        left, right, addend = (place[name] for name in step[1:4])
        allocated.append(
            Instruction(target, left, right, addend, step.alpha, step.beta)
        )
    return allocated


def program(form: Form) -> list[Instruction]:
    """Instructions that leave the sum of the powers of BASE in RESULT."""
    writer = _Writer()
    writer.series(form, BASE)
    return _allocate(writer.instructions)
