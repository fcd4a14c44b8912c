"""Reads a group's inputs into the registers of a traced run, as start.py does."""

import contextlib
from collections.abc import Iterator
from typing import Any

from ..._core.tracing.batches import Batch
from ..._core.tracing.formulas import Formula, identity
from ..._core.tracing.symbols import (
    largest,
    magnitude,
    squared,
    total,
    uniform,
    unit_scale,
    where,
)
from ..._core.tracing.tables import Table, Variable
from ..._core.tracing.trace import if_any, in_single, limits, trace
from .. import program
from ..recipes import COMPOSITE
from ..running.start import RELATIVE_MARGIN, norm_splitting
from .registers import Registers

# How far inside the range of its arithmetic an input must be, so that none is near its
# limits. The interpreter takes the others.
_HEADROOM = 2.0**16


@contextlib.contextmanager
def in_run_precision() -> Iterator[None]:
    """Trace the enclosed code in the run's precision. Outside, it is double."""
    with in_single() if trace.layout.source.in_single else contextlib.nullcontext():
        yield


def is_well_in_range(size: Any, dtype: Any = None) -> Any:
    """Whether the size is far from the limits of the run's arithmetic, or a dtype's."""
    with in_run_precision():
        known = limits(dtype)
    least, most = float(known.tiny) * _HEADROOM, float(known.max) / _HEADROOM
    return (size > least) & (size < most)


def size_of_row(matrix: Any, i: Any) -> Any:
    """Return the 1-norm of a table's row, with |Re| + |Im| for a modulus."""
    return total(magnitude(matrix[i, j]) for j in range(matrix.columns))


def _size_of(matrix: Table) -> Any:
    return total(size_of_row(matrix, i) for i in range(matrix.rows))


class Inputs:
    """Reads a group's inputs, in double precision and transposed for a solve.

    It also fills the registers from them. Each row of ``b`` has been multiplied by its
    power of two in ``scales``.
    """

    def __init__(self, batch: Batch, operands: Any, registers: Registers) -> None:
        self._batch = batch
        self._operands = operands
        self._registers = registers
        self._source = trace.layout.source
        self._is_usual = Variable(uniform(operands.a.address) > 0.0)
        self.scales: list[Any] = []
        self.weights: list[Any] = []  # of the rows' squares in the residual
        self.has_side: list[Any] = []
        self._load_matrices()
        if self._source.sides:
            self._load_sides()

    @property
    def is_usual(self) -> Any:
        """Return where every input is finite, and well within range."""
        return self._is_usual.get()

    def _require(self, mask: Any) -> None:
        """Clear `is_usual` in the lanes that lack the mask."""
        self._is_usual.set(self._is_usual.get() & mask)

    def _read(self, view: Any, columns: int) -> Table:
        table = Table(trace.layout.order, columns)
        self._batch.read(view, table)
        return table.transposed() if self._source.sides else table

    def _assign(self, name: int, matrix: Formula) -> None:
        with in_run_precision():
            target = self._registers[name]
        matrix.write_to(target)

    def _load_start(self, name: int, view: Any, default: Any) -> None:
        """Read a square matrix if it is there, or else take ``default()``."""
        is_given = uniform(view.address) > 0.0
        with if_any(~is_given):
            self._assign(name, default())
        with if_any(is_given):
            given = self._read(view, trace.layout.order)
            self._require(is_well_in_range(_size_of(given)))
            self._assign(name, Formula.of(given))

    def _load_matrices(self) -> None:
        operands, registers = self._operands, self._registers
        self.a = self._read(operands.a, trace.layout.order)
        self.size_of_a = _size_of(self.a)
        self._require(is_well_in_range(self.size_of_a))
        if self._source.in_single:
            self._assign(program.A, Formula.of(self.a))
        else:
            registers[program.A] = self.a
        if self._source.method == COMPOSITE:
            self._load_start(program.L, operands.s_inverse, self._splitting)
            self._load_start(
                program.G, operands.start, lambda: registers.formula(program.L)
            )
        else:
            self._load_start(program.G, operands.start, self._splitting)

    def _splitting(self) -> Formula:
        """Return the default S⁻¹, from the ∞-norm of A as given."""
        flipped = Formula.of(self.a if self._source.sides else self.a.transposed())
        if trace.layout.parts == 2:
            scale = unit_scale(self.size_of_a)  # for the squares in a modulus
            norm = (flipped * scale).norm() / scale
        else:
            norm = flipped.norm()
        return identity() * norm_splitting(norm, RELATIVE_MARGIN * norm)

    def _load_sides(self) -> None:
        n, k = trace.layout.order, self._source.sides
        self.b = b = self._read(self._operands.b, k)
        sizes = [size_of_row(b, i) for i in range(k)]
        self.has_side = [~size.equals(0.0) for size in sizes]
        for size, has_side in zip(sizes, self.has_side, strict=True):
            self._require(is_well_in_range(size) | ~has_side)
        self.scales = list(map(unit_scale, sizes))
        Formula(k, n, lambda i, j: b[i, j] * self.scales[i]).write_to(b)
        self._assign(program.B, Formula.of(b))

        top = unit_scale(largest(sizes))
        shares = [squared(top / scale) for scale in self.scales]
        squares = (total(squared(b[i, j]) for j in range(n)) for i in range(k))
        whole = total(x * y for x, y in zip(shares, squares, strict=True))
        self.weights = [where(whole > 0.0, share / whole, 0.0) for share in shares]
        if self._source.programs.has_guess:
            self._load_guess()

    def _load_guess(self) -> None:
        n, k = trace.layout.order, self._source.sides
        guess = self._read(self._operands.guess, k)
        size = _size_of(guess)
        self._require(is_well_in_range(size) | size.equals(0.0))
        pairs = zip(self.has_side, self.scales, strict=True)
        scales = [where(has_side, scale, 0.0) for has_side, scale in pairs]
        self._assign(program.THETA, Formula(k, n, lambda i, j: guess[i, j] * scales[i]))
