"""Matrix equations on tables. One dimension may be known only to the kernel."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .symbols import Complex, magnitude, maximum, modulus, plus_product, row_of, where
from .tables import Table, Variable
from .trace import each, trace


def _fold(count: Any, start: Any, step: Callable[[Any, Any], Any]) -> Any:
    if isinstance(count, int):
        return functools.reduce(step, range(count), start)
    result = Variable(start)
    for k in each(count):
        result.set(step(result.get(), k))
    return result.get()


@dataclass
class Formula:
    """An entry is computed whenever it is read, so keep what is read often."""

    rows: Any
    columns: Any
    entry: Callable[[Any, Any], Any]

    @staticmethod
    def of(table: Table) -> "Formula":
        return Formula(table.rows, table.columns, lambda i, j: table[i, j])

    def _with(self, entry: Callable[[Any, Any], Any]) -> "Formula":
        return Formula(self.rows, self.columns, entry)

    def each_entry(self, function: Callable[[Any], Any]) -> "Formula":
        return self._with(lambda i, j: function(self.entry(i, j)))

    def __add__(self, other: "Formula") -> "Formula":
        return self._with(lambda i, j: self.entry(i, j) + other.entry(i, j))

    def __sub__(self, other: "Formula") -> "Formula":
        return self._with(lambda i, j: self.entry(i, j) - other.entry(i, j))

    def __mul__(self, factor: Any) -> "Formula":
        return self.each_entry(lambda z: z * factor)

    def __matmul__(self, other: "Formula") -> "Formula":
        zero = Complex(0.0, 0.0) if trace.layout.parts == 2 else 0.0

        def entry(i: Any, j: Any) -> Any:
            def add(z: Any, k: Any) -> Any:
                return plus_product(z, self.entry(i, k), other.entry(k, j))

            return _fold(self.columns, zero, add)

        return Formula(self.rows, other.columns, entry)

    def adjoint(self) -> "Formula":
        return Formula(
            self.columns, self.rows, lambda i, j: self.entry(j, i).conjugate()
        )

    def all_rows(self) -> list[Any]:
        return [
            row_of(self.entry(i, j) for j in range(self.columns))
            for i in range(self.rows)
        ]

    def norm(self, size_of: Callable[[Any], Any] = modulus) -> Any:
        """The 1-norm; NaN if an entry is not finite."""

        def step(peak: Any, j: Any) -> Any:
            size = _fold(self.rows, 0.0, lambda s, i: s + size_of(self.entry(i, j)))
            return where(size < math.inf, maximum(peak, size), math.nan)

        return _fold(self.columns, 0.0, step)

    def rough_norm(self) -> Any:
        """Up to √2 times as large, and without square roots."""
        return self.norm(magnitude)

    def write_to(self, table: Table) -> None:
        """Each entry may depend on those of the table in its known dimensions."""
        has_rows, has_columns = (isinstance(x, int) for x in (self.rows, self.columns))
        for k in each(
            self.rows if not has_rows else 1 if has_columns else self.columns
        ):
            rows = range(self.rows) if has_rows else [k]
            columns = range(self.columns) if has_columns else [k]
            for i, j, z in [(i, j, self.entry(i, j)) for i in rows for j in columns]:
                table.put(i, j, z)

    def kept(self, is_hermitian: bool = False) -> "Formula":
        """A square one, computed now; a Hermitian one from its upper triangle."""
        known: dict[tuple[int, int], Any] = {}
        for i in range(self.rows):
            for j in range(self.columns):
                mirrors = is_hermitian and j < i
                z = known[j, i].conjugate() if mirrors else self.entry(i, j)
                known[i, j] = z.real if is_hermitian and i == j else z
        return self._with(lambda i, j: known[i, j])

    def hermitian_part(self) -> "Formula":
        return ((self + self.adjoint()) * 0.5).kept(True)


def identity() -> Formula:
    return Formula(trace.layout.order, trace.layout.order, lambda i, j: float(i == j))
