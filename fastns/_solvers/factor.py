"""A Cholesky or LU factor from LAPACK, as the preconditioner of one matrix.

Fortran sees the tile M as Mᵀ, so its plain solve gives the rows x with xM = r.
"""

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._matrix import lapack
from .._matrix.elementwise import copy
from .._matrix.lapack import LOWER, NO, ONE_NORM, TRANSPOSED
from .._matrix.norms import row_sum
from .._matrix.storage import Doubles, Matrix, block, get, put, rows_of
from .._matrix.target import PRECISIONS
from .._matrix.transpose import transpose
from .._results import CONVERGED, NOT_POSITIVE_DEFINITE, SINGULAR
from .schulz import SINGLE_REACH
from .work import (
    CHOLESKY,
    CHOLESKY_SINGLE,
    INVERSE,
    LU_SINGLE,
    STRIP_ROWS,
    Work,
)

# Up to here a rough condition number will do; it can be low by a factor near n.
_CLEARLY_REGULAR = 1e-6
# LAPACK repacks the whole factor for a solve, which a few rows do not repay.
_FEW_ROWS = 2


@inline
def _is_cholesky(work: Work) -> bool:
    return work.preconditioner <= CHOLESKY


@inline
def _is_single(work: Work) -> bool:
    return work.preconditioner in (CHOLESKY_SINGLE, LU_SINGLE)


@kernel(PRECISIONS)
def solve_by_factor(work: Work, factor: Matrix, rows: Matrix) -> None:
    n = factor.rows
    if not _is_cholesky(work):
        lapack.getrs((NO, n, rows.rows, factor, (work.pivots,), rows))
    elif rows.rows > _FEW_ROWS:
        lapack.potrs((LOWER, n, rows.rows, factor, rows))
    else:
        for i in range(rows.rows):
            row = (rows_of(rows, i, 1).address,)
            lapack.trsv((LOWER, NO, NO, n, factor, row, 1))
            lapack.trsv((LOWER, TRANSPOSED, NO, n, factor, row, 1))


@kernel()
def apply_factor(work: Work, target: Doubles, source: Doubles) -> None:
    """target = source · M⁻¹, as well as the factor knows it."""
    if _is_single(work):
        rows = rows_of(work.spare_single, 0, source.rows)
        copy(rows, source)
        solve_by_factor(work, work.inverse_single, rows)
        copy(target, rows)
    else:
        copy(target, source)
        solve_by_factor(work, work.inverse, target)


@inline
def _decompose(work: Work, factor: Matrix) -> int:
    copy(factor, work.matrix)
    if _is_cholesky(work):
        return lapack.potrf((LOWER, factor.rows, factor))
    return lapack.getrf((factor.rows, factor.rows, factor, (work.pivots,)))


@inline
def _rough_condition(work: Work) -> float:
    """Two steps of inverse iteration, a third of the cost of LAPACK's estimate."""
    once, twice = rows_of(work.probes, 0, 1), rows_of(work.probes, 1, 1)
    apply_factor(work, once, work.noise)
    apply_factor(work, twice, once)
    middle = row_sum(once, 0, work.ones)
    first, second = middle / once.columns, row_sum(twice, 0, work.ones) / middle
    return work.norm * (first if first > second else second)


@inline
def _estimated_condition(work: Work) -> float:
    factor, n, reciprocal = work.inverse, work.matrix.rows, work.sums
    scratch, integers = (work.lapack.address,), (rows_of(work.lapack, 4, 1).address,)
    outputs = (work.norm, (reciprocal.address,), scratch, integers)
    if _is_cholesky(work):
        lapack.pocon((LOWER, n, factor) + outputs)  # noqa: RUF005
    else:
        norm = lapack.INFINITY_NORM if work.inverting else ONE_NORM
        lapack.gecon((norm, n, factor) + outputs)  # noqa: RUF005
    return 1.0 / get(reciprocal, 0, 0)


@kernel()
def invert_factor(work: Work) -> None:
    """Replace a float64 factor by the inverse itself."""
    inverse, n = work.inverse, work.matrix.rows
    if _is_cholesky(work):
        lapack.potri((LOWER, n, inverse))
        for first in range(0, n, STRIP_ROWS):
            count = min(STRIP_ROWS, n - first)
            transpose(
                block(inverse, first, 0, count, first),
                block(inverse, 0, first, first, count),
            )
            for i in range(first, first + count):
                for j in range(first, i):
                    put(inverse, i, j, get(inverse, j, i))
    else:
        # Row by row, which leaves I − GM small; getri would leave I − MG small.
        apply_factor(work, work.spare, work.identity)
        copy(inverse, work.spare)
    work.preconditioner = INVERSE


@kernel()
def factorize(work: Work, kind: int) -> None:
    """Factor M and estimate its condition number, or set a failing status."""
    work.preconditioner = kind
    single = _is_single(work)
    info = (
        _decompose(work, work.inverse_single)
        if single
        else _decompose(work, work.inverse)
    )
    if info:
        work.status = NOT_POSITIVE_DEFINITE if _is_cholesky(work) else SINGULAR
        return
    work.condition = _rough_condition(work)
    if single:
        work.status = CONVERGED if work.condition < 10.0 * SINGLE_REACH else SINGULAR
    elif not work.condition * work.eps < _CLEARLY_REGULAR:
        work.condition = _estimated_condition(work)
