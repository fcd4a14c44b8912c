"""Matrix equations on tables. Either side may be known only to the kernel."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from .indices import each, is_known
from .products import block_of_product
from .symbols import (
    Complex,
    constant,
    magnitude,
    maximum,
    modulus,
    partwise,
    row_of,
    uniform,
    where,
)
from .tables import Lone, Table, fold
from .trace import trace


def _zero() -> Any:
    return Complex(0.0, 0.0) if trace.layout.parts == 2 else 0.0


@dataclass
class Formula:
    """A matrix given by a function of (i, j), with the operators of a matrix.

    An entry is computed whenever it is read, so use `kept` for what is read often.
    """

    rows: Any
    columns: Any
    entry: Callable[[Any, Any], Any]

    @staticmethod
    def of(table: Table | Lone) -> "Formula":
        """Return the formula that reads a table's entries."""
        return Formula(table.rows, table.columns, lambda i, j: table[i, j])

    @staticmethod
    def of_rows(rows: Sequence[Any]) -> "Formula":
        """Return the square matrix that has these rows."""
        return Formula(len(rows), len(rows), lambda i, j: rows[i][j])

    def _with(self, entry: Callable[[Any, Any], Any]) -> "Formula":
        return Formula(self.rows, self.columns, entry)

    def each_entry(self, function: Callable[[Any], Any]) -> "Formula":
        """Return the matrix with a function applied to each entry."""
        return self._with(lambda i, j: function(self.entry(i, j)))

    def __add__(self, other: "Formula") -> "Formula":
        return self._with(lambda i, j: self.entry(i, j) + other.entry(i, j))

    def __sub__(self, other: "Formula") -> "Formula":
        return self._with(lambda i, j: self.entry(i, j) - other.entry(i, j))

    def __mul__(self, factor: Any) -> "Formula":
        return self.each_entry(lambda z: z * factor)

    def __truediv__(self, divisor: Any) -> "Formula":
        if isinstance(divisor, Complex):
            return self * (1.0 / divisor)
        return self.each_entry(lambda z: partwise(lambda part: part / divisor, z))

    def __matmul__(self, other: "Formula") -> "Formula":
        def entry(i: Any, j: Any) -> Any:
            start = {(i, j): _zero()}
            return block_of_product(start, self.columns, self.entry, other.entry)[i, j]

        return Formula(self.rows, other.columns, entry)

    def adjoint(self) -> "Formula":
        """Return the conjugate transpose."""
        return Formula(
            self.columns, self.rows, lambda i, j: self.entry(j, i).conjugate()
        )

    def diagonal_sum(self) -> Any:
        """Return the trace of a square matrix."""
        return fold(self.rows, _zero(), lambda z, i: z + self.entry(i, i))

    def all_rows(self) -> list[Any]:
        """Return a list of the rows. Both lengths must be known."""
        return [
            row_of(self.entry(i, j) for j in range(self.columns))
            for i in range(self.rows)
        ]

    def norm(self, size_of: Callable[[Any], Any] = modulus) -> Any:
        """Return the 1-norm, or NaN if an entry is not finite."""

        def step(peak: Any, j: Any) -> Any:
            size = fold(self.rows, 0.0, lambda s, i: s + size_of(self.entry(i, j)))
            return where(size < math.inf, maximum(peak, size), math.nan)

        return fold(self.columns, 0.0, step)

    def is_finite(self) -> Any:
        """Return the mask of the lanes in which every entry is finite."""

        def add_column(poison: Any, j: Any) -> Any:
            # An infinity or a NaN less itself is NaN, and any other number 0.
            sizes = self.each_entry(lambda z: magnitude(z - z))
            return fold(self.rows, poison, lambda s, i: s + sizes.entry(i, j))

        return fold(self.columns, constant(0.0), add_column) >= 0.0

    def rough_norm(self) -> Any:
        """Return the 1-norm without square roots, which is up to √2 times too large."""
        return self.norm(magnitude)

    def write_to(self, table: Table) -> None:
        """Compute the entries, and write them to a table.

        An entry may depend on the table's own along a side that is known, since those
        are all computed before any is written.
        """
        known_rows = range(self.rows) if is_known(self.rows) else None
        known_columns = range(self.columns) if is_known(self.columns) else None
        for row in each(1 if known_rows else self.rows):
            for column in each(1 if known_columns else self.columns):
                places = itertools.product(
                    known_rows or [row], known_columns or [column]
                )
                for i, j, z in [(i, j, self.entry(i, j)) for i, j in places]:
                    table.put(i, j, z)

    def in_table(self) -> Table:
        """Return a new table of the entries."""
        table = Table(self.rows, self.columns)
        self.write_to(table)
        return table

    def kept(self, is_hermitian: bool = False) -> "Formula":
        """Return the same matrix, computed now.

        A Hermitian one of a known order is computed from its upper triangle.
        """
        if not is_known(self.rows, self.columns):
            return Formula.of(self.in_table())
        known: dict[tuple[int, int], Any] = {}
        for i in range(self.rows):
            for j in range(self.columns):
                mirrors = is_hermitian and j < i
                z = known[j, i].conjugate() if mirrors else self.entry(i, j)
                known[i, j] = z.real if is_hermitian and i == j else z
        return self._with(lambda i, j: known[i, j])

    def hermitian_part(self) -> "Formula":
        """Return (A + Aᴴ)/2, computed now."""
        return ((self + self.adjoint()) * 0.5).kept(True)


def identity(n: Any = None) -> Formula:
    """Return the identity matrix, by default of the layout's order."""

    def entry(i: Any, j: Any) -> Any:
        if is_known(i, j):
            return float(i == j)
        return where(uniform(i).equals(uniform(j)), 1.0, 0.0)

    n = trace.layout.order if n is None else n
    return Formula(n, n, entry)
