"""Measures a traced run, as measuring.py and returned.py do an interpreted one."""

from typing import Any

from ..._core.tracing.formulas import Formula
from ..._core.tracing.indices import each, kept_loop
from ..._core.tracing.symbols import (
    fused,
    largest,
    magnitude,
    minus_product,
    sqrt,
    squared,
    total,
)
from ..._core.tracing.tables import Table, Variable
from ..._core.tracing.trace import limits, trace
from ..._solving.problem import margins
from .. import program
from ..stopping import ROUNDINGS, Aim, Measure
from .inputs import Inputs, size_of_row
from .registers import Registers


def _column_sizes(matrix: Table) -> list[Any]:
    return [size_of_row(matrix.transposed(), j) for j in range(matrix.columns)]


def _dot(x: list[Any], y: list[Any]) -> Any:
    return total(own * other for own, other in zip(x, y, strict=True))


def _row_squares(matrix: Table) -> list[Any]:
    columns = range(matrix.columns)
    return [total(squared(matrix[i, j]) for j in columns) for i in range(matrix.rows)]


class Measures:
    """Measures the iterate that the registers hold, in the run's precision."""

    def __init__(self, registers: Registers, inputs: Inputs, rtol: Any, has_rtol: Any):
        layout = trace.layout
        self._registers = registers
        self._weights = inputs.weights
        self._solves = layout.source.sides > 0
        a = registers[program.A]
        self._row_sizes = [size_of_row(a, i) for i in range(a.rows)]
        rounding = float(limits().eps)
        self.aim = Aim(
            rtol=rtol,
            has_rtol=has_rtol,
            eps=max(rounding, float(limits(layout.stored).eps)),
            rounding=rounding,
            margin=margins(layout.parts == 2)[0],
            order=float(layout.order),
            norm=largest(self._row_sizes if self._solves else _column_sizes(a)),
        )

    def norms(self) -> tuple[Any, Any]:
        """Return the residual as reported, and the Frobenius norm of F."""
        contraction = sqrt(total(_row_squares(self._registers[program.F])))
        if not self._solves:
            return contraction, contraction
        squares = _row_squares(self._registers[program.R])
        return sqrt(_dot(self._weights, squares)), contraction

    def inverse_norm(self) -> Any:
        """Return ‖G‖₁."""
        return largest(_column_sizes(self._registers[program.G]))

    def whole(self, residual: Any, contraction: Any) -> Measure:
        """Return the `Measure` for the stopping rule, given the result of `norms`."""
        aim, f = self.aim, self._registers[program.F]
        of_g = _column_sizes(self._registers[program.G])
        inverse_norm = largest(of_g)
        if self._solves:
            error, is_rounding = self._errors_of_solve()
        else:
            of_f = _column_sizes(f)
            error = largest(of_f) / (aim.norm * inverse_norm * (aim.eps * aim.order))
            terms = _dot(of_g, self._row_sizes)
            is_rounding = total(of_f) <= ROUNDINGS * aim.rounding * terms
        of_diagonal = total(f[i, i].real for i in range(f.rows))
        return Measure(
            residual, error, is_rounding, contraction, of_diagonal, inverse_norm
        )

    def _errors_of_solve(self) -> tuple[Any, Any]:
        """Return θ's backward error, and where its residual is only rounding."""
        aim = self.aim
        r, theta = self._registers[program.R], self._registers[program.THETA]
        ratios, excesses = [], []
        for i in range(r.rows):
            size = size_of_row(r, i)
            sizes = [magnitude(theta[i, j]) for j in range(r.columns)]
            ratios.append(size / (aim.norm * total(sizes) + float(limits().tiny)))
            terms = _dot(sizes, self._row_sizes)
            excesses.append(size - ROUNDINGS * aim.rounding * terms)
        return largest(ratios) * (1 / aim.eps), largest(excesses) <= 0.0


def _sharp_difference(wanted: Any, terms: list[tuple[Any, Any]], offset: Any) -> Any:
    """Return wanted − Σxy for real numbers, as `sharp_residual` computes it."""
    high, low = offset, 0.0
    for x, y in terms:
        before, high = high, fused(x, y, high)
        low = low + fused(x, y, before - high)
    return wanted - (high - offset) - low


def _squared_entry(wanted: Any, pairs: list[tuple[Any, Any]], offset: Any) -> Any:
    """Return |wanted − Σxy|², in doubled precision if there is an offset."""
    if offset is None:
        for x, y in pairs:
            wanted = minus_product(wanted, x, y)
        return squared(wanted)
    real = [(x.real, y.real) for x, y in pairs]
    if trace.layout.parts == 1:
        return squared(_sharp_difference(wanted, real, offset))
    real += [(-x.imag, y.imag) for x, y in pairs]
    imaginary = [
        term for x, y in pairs for term in ((x.real, y.imag), (x.imag, y.real))
    ]
    return squared(_sharp_difference(wanted.real, real, offset)) + squared(
        _sharp_difference(wanted.imag, imaginary, offset)
    )


def true_residual(answer: Table, inputs: Inputs, is_double: bool) -> Any:
    """Return the answer's residual for the inputs as given, free of its own rounding.

    It doubles the precision only if ``is_double``. Plain double precision is enough for
    an answer that has only single precision's digits.
    """
    n = trace.layout.order
    weights = Table(answer.rows, 1, parts=1)
    if trace.layout.source.sides:
        wanted = inputs.b
        Formula(answer.rows, 1, lambda i, j: inputs.weights[i]).write_to(weights)
    else:
        wanted = Table(n, n, parts=1)
        Formula(n, n, lambda i, j: float(i == j)).write_to(wanted)
    squares = Variable(0.0)
    for i in each(kept_loop(answer.rows)):
        row = [answer[i, k] for k in range(n)]
        offset = None
        if is_double:
            offset = total(map(magnitude, row)) * (4.0 * inputs.size_of_a)
        columns = ([(row[k], inputs.a[k, j]) for k in range(n)] for j in range(n))
        size = total(
            _squared_entry(wanted[i, j], pairs, offset)
            for j, pairs in enumerate(columns)
        )
        if trace.layout.source.sides:
            size = size * weights[i, 0]
        squares.set(squares.get() + size)
    return sqrt(squares.get())
