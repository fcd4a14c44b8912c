"""The matrices of a traced run, and its programs as straight-line code on them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..._core.tracing.formulas import Formula
from ..._core.tracing.products import multiply
from ..._core.tracing.symbols import plus_product
from ..._core.tracing.tables import Table
from ..._core.tracing.trace import trace
from ..program import IDENTITY, NOTHING, A, B, Instruction
from ..recipes import Programs


class Source(NamedTuple):
    """All that a traced run depends on, beside its order and dtype."""

    method: int
    programs: Programs
    sides: int  # the columns of b, or 0
    in_single: bool


class Registers(dict[int, Table]):
    """A table for each name of a program, made when it is first named."""

    def __missing__(self, name: int) -> Table:
        n = trace.layout.order
        table = self[name] = Table(trace.layout.source.sides if B <= name < A else n, n)
        return table

    def formula(self, name: int) -> Formula:
        """Return a register as a formula. Zero and I are free, as constants."""
        n = trace.layout.order
        if name in (NOTHING, IDENTITY):
            return Formula(n, n, lambda i, j: float(name == IDENTITY and i == j))
        return Formula.of(self[name])

    def write_constants(self) -> None:
        """Write zero and I to their tables, since a product reads them from memory."""
        for name in (NOTHING, IDENTITY):
            self.formula(name).write_to(self[name])

    def run(self, program: Sequence[Instruction]) -> None:
        """Write a program's code here."""
        for line in program:
            if line.right == NOTHING:
                self._add(line)
            else:
                c, a, b, d = (self[name] for name in line[:4])
                rows = None if line.target >= A else c.rows
                multiply(c, d, line.alpha, a, b, rows)

    def _add(self, line: Instruction) -> None:
        target = self[line.target]
        left, addend = self.formula(line.left), self.formula(line.addend)
        for i in range(target.rows):
            for j in range(target.columns):
                entry: Any = left.entry(i, j) * float(line.alpha)
                entry = plus_product(entry, addend.entry(i, j), float(line.beta))
                target.put(i, j, entry)
