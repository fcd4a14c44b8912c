"""The pipeline's two equilibrations, by powers of two, and the structure they use."""

from typing import Any, NamedTuple

from ..._core.tracing.symbols import (
    after,
    largest,
    magnitude,
    power_below,
    root_below,
    row_of,
    total,
    unit_scale,
    where,
)
from ..._core.tracing.tables import Variable
from ..._core.tracing.trace import if_any, limits
from ..structure import NEARLY_SYMMETRIC


class Scaled(NamedTuple):
    """M = diag(rows)·A·diag(columns)."""

    matrix: list[Any]
    rows: list[Any]
    columns: Any
    norm: Any  # ‖M‖₁
    # ‖M⁻¹‖₁ is at most the product of these over that of the pivots.
    bounds: list[Any]
    is_sound: Any  # where these scales can be used


class Symmetry(NamedTuple):
    """Whether A is exactly Hermitian, and how far M is from it."""

    is_exact: Any
    gap: Any  # Σ|mᵢⱼ − m̄ⱼᵢ|


def _times(a: Any, rows: list[Any], columns: Any) -> list[Any]:
    return [a.row(i) * scale * columns for i, scale in enumerate(rows)]


def by_rows_then_columns(a: Any) -> Scaled:
    """Scale A to give each row a peak, then each column a sum, near 1."""
    n = a.rows
    sizes = [magnitude(a.row(i)) for i in range(a.rows)]
    rows = [unit_scale(largest(row)) for row in sizes]
    sums = total(row * scale for row, scale in zip(sizes, rows, strict=True))
    columns = unit_scale(sums)
    sums = sums * columns
    # A column far below the others may have lost digits to the rows' scales.
    is_sound = total(columns[j] for j in range(n)) < limits().max ** 0.4
    bounds = [float(n), *(sums[j] for j in range(n))]
    return Scaled(
        _times(a, rows, columns), rows, columns, largest(sums), bounds, is_sound
    )


def by_diagonal(a: Any) -> Scaled:
    """Scale A to bring a positive diagonal into (1/16, 2), keeping its symmetry."""
    n = a.rows
    diagonal = [a[i, i].real for i in range(a.rows)]
    top = power_below(largest(diagonal))
    roots = root_below(root_below(top * unit_scale(row_of(diagonal))))
    columns = row_of(roots[i] * roots[i] for i in range(n))
    rows = [columns[i] * unit_scale(top) for i in range(n)]
    matrix = _times(a, rows, columns)
    scaled = [matrix[i][i].real for i in range(n)]
    is_sound = largest(2.0 - entry for entry in scaled) < 2.0 - 1 / 32
    norm = largest(total(map(magnitude, matrix)))
    # By Hadamard's inequality.
    return Scaled(matrix, rows, columns, norm, [16.0 * n, *scaled], is_sound)


def may_be_symmetric(a: Any) -> Any:
    """Whether two pairs of entries allow A to be Hermitian.

    This spares most general matrices the full test.
    """
    last = a.rows - 1
    gap = total(magnitude(a[0, j] - a[j, 0].conjugate()) for j in {min(1, last), last})
    return gap <= NEARLY_SYMMETRIC * (abs(a[0, 0].real) + abs(a[last, last].real))


def symmetry(a: Any, s: Scaled) -> Symmetry:
    """Return where A is exactly Hermitian, and its asymmetry under these scales."""
    gaps = [
        after(magnitude(a.row(i) - a.column(i).conjugate()), i - 1)
        for i in range(a.rows)
    ]
    scaled = total(gap * scale for gap, scale in zip(gaps, s.rows, strict=True))
    return Symmetry(total(total(gaps)) <= 0.0, 2.0 * total(scaled * s.columns))


def last_pivots(a: Any) -> list[Any]:
    """Return, for each step of elimination, the last row that may be its pivot.

    That keeps pivots within the diagonal blocks of a block lower triangular matrix. Its
    inverse then has exact zeros where it should, as an upper one's does anyway.
    """
    n = a.rows
    lasts = [Variable(n - 1.0) for _ in range(n - 1)]
    with if_any(magnitude(a[0, n - 1]) <= 0.0):
        sums = 0.0
        beyond = []
        last = n - 1.0
        for i in range(n - 1):
            sums = sums + magnitude(a.row(i))
            beyond.append(total(after(sums, i)))
        for i in reversed(range(n - 1)):
            last = where(beyond[i] <= 0.0, float(i), last)
            lasts[i].set(last)
    return [*(last.get() for last in lasts), n - 1.0]
