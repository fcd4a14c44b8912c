"""A Cholesky or LU factor from LAPACK, as the preconditioner of one matrix.

Fortran sees the tile M as Mᵀ, so its plain solve gives the rows x with xM = r.
"""

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._matrix import lapack
from .._matrix.elementwise import copy
from .._matrix.lapack import LOWER, NO, ONE_NORM, TRANSPOSED
from .._matrix.norms import one_norm, row_sum
from .._matrix.storage import (
    Doubles,
    Matrix,
    block,
    chunks,
    get,
    load,
    rows_of,
    store,
)
from .._matrix.target import PRECISIONS
from .._matrix.transpose import transpose
from .._matrix.triangular import invert_cholesky, solve_lower, solve_upper
from .._matrix.views import peek_int
from .._results import CONVERGED, DIVERGED, NOT_POSITIVE_DEFINITE, SINGULAR
from .crossovers import THREADED_STACK_SIZE
from .schulz import SINGLE_REACH
from .work import (
    CHOLESKY,
    CHOLESKY_SINGLE,
    EPS,
    INVERSE,
    LU,
    LU_SINGLE,
    Work,
)

# LAPACK repacks the whole factor for a solve, which a few rows do not repay.
_FEW_ROWS = 2
_RUNAWAY = 1e6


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
def substitute(work: Work, target: Doubles, source: Doubles) -> None:
    """What getrs and potrs do. They would start threads inside a threaded stack."""
    n, cholesky = source.columns, _is_cholesky(work)
    lower = work.factor_transposed
    upper = work.inverse if cholesky else lower
    transpose(lower, work.inverse)
    for first in range(0, source.rows, n):
        count = min(n, source.rows - first)
        x = block(work.spare, 0, 0, n, count)
        transpose(x, rows_of(source, first, count))
        for i in range(0 if cholesky else n):
            other = peek_int(work.pivots + 4 * i) - 1
            for c in range(chunks(x)):
                mine, theirs = load(x, i, c), load(x, other, c)
                store(x, i, c, theirs)
                store(x, other, c, mine)
        solve_lower(x, lower, not cholesky)
        solve_upper(x, upper)
        transpose(rows_of(target, first, count), x)


@kernel()
def apply_factor(work: Work, target: Doubles, source: Doubles) -> None:
    """target = source · M⁻¹, as well as the factor knows it."""
    if _is_single(work):
        rows = rows_of(work.spare_single, 0, source.rows)
        copy(rows, source)
        solve_by_factor(work, work.inverse_single, rows)
        copy(target, rows)
    elif source.rows > _FEW_ROWS and source.columns <= THREADED_STACK_SIZE:
        substitute(work, target, source)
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
    inverse = work.inverse
    if _is_cholesky(work):
        invert_cholesky(inverse, work.identity, work.spare, work.square)
    else:
        # Row by row, which leaves I − GM small; getri would leave I − MG small.
        apply_factor(work, work.square, work.identity)
        copy(inverse, work.square)
    work.preconditioner = INVERSE


@inline
def _is_clearly_regular(work: Work) -> bool:
    """A rough condition number can be low by a factor near n, and by chance more."""
    return work.condition * max(1e6 * EPS, 10.0 * work.matrix.rows * work.eps) < 1.0


@inline
def _has_runaway_pivots(work: Work) -> bool:
    """Whether partial pivoting let the factor grow, as it can for a benign matrix."""
    size = one_norm(work.ones, work.inverse, work.ones, work.sums)
    return not size < _RUNAWAY * work.norm * work.matrix.rows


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
    if kind == LU and _has_runaway_pivots(work):
        work.status = DIVERGED
        return
    if info:
        work.status = NOT_POSITIVE_DEFINITE if _is_cholesky(work) else SINGULAR
        return
    work.condition = _rough_condition(work)
    if single:
        work.status = CONVERGED if work.condition < 10.0 * SINGLE_REACH else SINGULAR
    elif not _is_clearly_regular(work):
        work.condition = _estimated_condition(work)
