"""Least squares, by Richardson's iteration on the normal equations.

The Gram matrix or a QR factor is only the preconditioner. Residuals come from the
original rows in doubled precision, so its rounding does not reach the answer. A
ridge is n more rows, √ridge·I.
"""

import numpy as np

from .._jit.compiler import inline
from .._jit.interpreter import check_signals
from .._jit.linker import kernel
from .._jit.records import Record, constructors, location, size_of
from .._jit.threads import run_parts
from .._matrix import lapack
from .._matrix.arena import ALIGNMENT, aligned, carve, keep_alive
from .._matrix.doubled import accumulate, dot_products, subtract_product
from .._matrix.elementwise import combine, copy, fill
from .._matrix.lapack import NO, ONE_NORM, TRANSPOSED, UPPER
from .._matrix.matvec import multiply_transposed
from .._matrix.norms import TINY, one_norm, row_peak, row_sum, squared_norm
from .._matrix.packing import fill_view, pack
from .._matrix.product import multiply_plus
from .._matrix.storage import (
    Doubles,
    block,
    chunk_of,
    chunks,
    get,
    largest,
    load,
    put,
    rows_of,
    total,
)
from .._matrix.transpose import transpose
from .._matrix.vector import exponent, floor, maximum, power_of_two
from .._matrix.views import View, columns_as_rows, parts_of
from .._results import (
    CONVERGED,
    FACTORIZATION,
    MAX_ITERATIONS,
    NEWTON_SCHULZ,
    NON_FINITE,
    SINGULAR,
)
from . import crossovers
from .factor import factorize
from .inverse import sharpen_inverse
from .item import Outcome, Problem, begin, part_of, store_block
from .refine import precondition
from .schulz import FULL_REACH, approximate_inverse
from .stack import Report, Scratch, job_at, new_job, record, tile_bytes
from .transfer import unscale_solution
from .work import (
    AUTO,
    CHOLESKY,
    EPS,
    FACTOR_ONLY,
    INVERSE,
    PRODUCTS_ONLY,
    Options,
    Work,
    set_up,
    tile_work_at,
    use_rows,
)

# A Gram matrix serves up to this condition number, the square of the design's.
_GRAM_REACH = 1e9
# From this condition number, the columns may be exactly dependent.
_SUSPECT_QR = 1e11
_MOST_STEPS = 60
# A coefficient this much below the largest is refined as if it were not smaller.
_NEGLIGIBLE = 1e-13
_BLAS_COLUMNS = 64
_LONG_WORK = 10_000_000


class Fit(Record):
    work: int
    rows: int  # of the caller's design, as real numbers
    design: Doubles  # Aᵀ, each row scaled to a norm near 1
    factor: Doubles
    target: Doubles
    high: Doubles
    low: Doubles
    ones: Doubles
    qr_scratch: Doubles


_new_fit, _fit_at = constructors(Fit)


@inline
def _lay_out(fit: Fit, free: int, m: int, n: int, k: int, ridged: bool) -> int:
    model, length, capacity = fit.design, m + n * ridged, max(1, min(k, n))
    fit.work, fit.rows = free, m
    free = aligned(free + tile_bytes(n, n, False))
    fit.design, free = carve(model, free, n, length)
    fit.target, free = carve(model, free, capacity, length)
    fit.high, free = carve(model, free, capacity, length)
    fit.low, free = carve(model, free, capacity, length)
    fit.ones, free = carve(model, free, 1, length)
    fit.qr_scratch, free = carve(model, free, 64, n)
    fit.factor, free = carve(model, free, n, length)
    return free


@kernel(python=True)
def fit_bytes(m: int, n: int, k: int, ridged: bool) -> int:
    blank = _new_fit()
    return _lay_out(blank, size_of(blank), m, n, k, ridged) + ALIGNMENT


@kernel()
def set_up_fit(address: int, problem: Problem, ridge: float) -> Fit:
    fit, parts = _fit_at(aligned(address)), parts_of(problem.x)
    m, n = problem.a.rows * parts, problem.a.columns * parts
    _lay_out(fit, location(fit) + size_of(fit), m, n, problem.x.columns, ridge > 0.0)
    set_up(tile_work_at(fit.work), n, n, False)
    fill(fit.ones, 1.0)
    return fit


@kernel()
def load_columns(
    fit: Fit, target: Doubles, view: View, diagonal: float, powers: Doubles
) -> bool:
    """Load columns as rows of norm near 1, with their powers; return if finite."""
    if target.columns > fit.rows:
        fill(target, 0.0)
    if fit.rows:
        pack(block(target, 0, 0, target.rows, fit.rows), view, False)
    finite = True
    for i in range(target.rows):
        row = rows_of(target, i, 1)
        if diagonal:
            put(row, 0, fit.rows + i, diagonal)
        peak = row_peak(row, 0, fit.ones)
        finite &= peak >= 0.0
        # By the peak first, so that the squares stay in range.
        rough = maximum(-exponent(peak), -1022.0)
        combine(row, power_of_two(rough), row, 0.0, row)
        fine = -floor(0.5 * exponent(squared_norm(row))) if peak else 0.0
        combine(row, power_of_two(fine), row, 0.0, row)
        put(powers, 0, i, rough + fine)
    return finite


@kernel()
def precondition_by_gram(fit: Fit, work: Work) -> bool:
    gram, design, method = work.matrix, fit.design, work.options.method
    if gram.rows > _BLAS_COLUMNS:
        fill(gram, 0.0)
        lapack.gemm(
            (
                TRANSPOSED,
                NO,
                gram.rows,
                gram.rows,
                design.columns,
                1.0,
                design,
                design,
                0.0,
                gram,
            )
        )
    else:
        multiply_transposed(gram, design, design, False)
    work.norm = one_norm(work.ones, gram, work.ones, work.sums)
    work.status, work.definite, work.least_diagonal = CONVERGED, True, 1.0
    if method == FACTOR_ONLY or (method == AUTO and gram.rows > crossovers.FACTOR_SIZE):
        factorize(work, CHOLESKY)
    else:
        approximate_inverse(
            work, False, FULL_REACH if method == PRODUCTS_ONLY else _GRAM_REACH
        )
    limit = 0.01 / EPS if method == PRODUCTS_ONLY else _GRAM_REACH
    if not (work.status == CONVERGED and work.condition < limit):
        return False
    if work.preconditioner == INVERSE:
        use_rows(work, gram.rows)
        sharpen_inverse(work, True)
    work.condition = np.sqrt(work.condition)
    return True


@kernel()
def precondition_by_qr(fit: Fit, work: Work) -> None:
    """Rᵀ is the Cholesky factor of the Gram matrix, without its rounding."""
    factor, n, reciprocal = fit.factor, fit.design.rows, work.sums
    scratch, integers = (fit.qr_scratch.address,), (work.pivots,)
    copy(factor, fit.design)
    lapack.geqrf((factor.columns, n, factor, (work.lapack.address,), scratch, 64 * n))
    lapack.trcon(
        (ONE_NORM, UPPER, NO, n, factor, (reciprocal.address,), scratch, integers)
    )
    transpose(work.inverse, block(factor, 0, 0, n, n))
    work.preconditioner, work.condition = CHOLESKY, 1.0 / get(reciprocal, 0, 0)


@inline
def _normal_residual(fit: Fit, work: Work, first: bool) -> None:
    """Aᵀ(b − Ax)."""
    x = work.solution
    high, low = rows_of(fit.high, 0, x.rows), rows_of(fit.low, 0, x.rows)
    copy(high, fit.target)
    fill(low, 0.0)
    if not first:
        multiply_plus(low, -1.0, work.solution_low, fit.design, 1.0, low)
    subtract_product(high, low, x, fit.design)
    dot_products(work.residual, high, low, fit.design)


@inline
def _measure_step(work: Work) -> tuple[float, float]:
    """The largest step, against the answer as a whole and against its own entry."""
    x, step = work.solution, work.correction
    normwise = entrywise = error = 0.0
    for i in range(x.rows):
        size = row_peak(x, i, work.ones) + 1.0
        change = row_peak(step, i, work.ones) / size
        normwise = maximum(normwise, change) + 0.0 * change
        for c in range(chunks(x)):
            ratios = abs(load(step, i, c)) / (abs(load(x, i, c)) + _NEGLIGIBLE * size)
            entrywise = maximum(entrywise, largest(x, ratios))
        scale = work.norm * (row_sum(x, i, work.ones) + 1.0)
        error = maximum(error, row_sum(work.residual, i, work.ones) / (scale + TINY))
    work.error = error
    return normwise, entrywise + 0.0 * normwise


@inline
def _energy(work: Work) -> float:
    """‖A·error‖², which falls at every step even while the error itself does not."""
    terms = chunk_of(work.residual, 0.0)
    for i in range(work.residual.rows):
        for c in range(chunks(work.residual)):
            terms += load(work.residual, i, c) * load(work.correction, i, c)
    return abs(total(work.residual, terms))


@kernel()
def refine_fit(fit: Fit, work: Work) -> bool:
    """Refine the solution; return whether it is as good as the data allow."""
    fill(work.solution_low, 0.0)
    fill(work.residual, 0.0)
    best, setbacks, change = np.inf, 0, np.inf
    for step in range(_MOST_STEPS):
        if (
            work.options.interruptible
            and fit.design.rows * fit.design.columns * work.solution.rows > _LONG_WORK
        ):
            check_signals()
        _normal_residual(fit, work, step == 0)
        precondition(work, work.correction, work.residual)
        change, entrywise = _measure_step(work)
        energy = _energy(work)
        accumulate(True, work.solution, work.solution_low, work.correction)
        work.iterations += 1.0
        if entrywise <= 0.25 * work.eps:
            return True
        setbacks = 0 if energy < 0.8 * best else setbacks + 1
        best = min(best, energy)
        if setbacks == 4:
            break
    # A large residual puts a floor of κ²ε² under the steps; a QR solve errs by κε.
    return change <= max(work.eps, min(work.condition * EPS, 1e-4))


@kernel()
def has_full_rank(fit: Fit, work: Work) -> bool:
    """Whether a fit of b = 0 finds x = 0; a null vector would stay in it."""
    iterations = work.iterations
    use_rows(work, 1)
    fill(rows_of(fit.target, 0, 1), 0.0)
    copy(work.solution, work.noise)
    refine_fit(fit, work)
    work.iterations = iterations
    return row_sum(work.solution, 0, work.ones) < 1e-9


@inline
def _prepare(fit: Fit, work: Work, problem: Problem, ridge: float) -> float:
    a = columns_as_rows(problem.a, 0, problem.a.columns)
    work.preconditioner = CHOLESKY if work.options.method == FACTOR_ONLY else INVERSE
    fill(work.column_power, 0.0)
    if not load_columns(fit, fit.design, a, np.sqrt(ridge), work.column_power):
        return NON_FINITE
    if fit.design.columns < fit.design.rows:
        return SINGULAR
    if precondition_by_gram(fit, work):
        suspect = work.condition**2 > _GRAM_REACH
    elif work.options.method == PRODUCTS_ONLY:
        return SINGULAR
    else:
        precondition_by_qr(fit, work)
        suspect = work.condition > _SUSPECT_QR
    regular = work.condition * work.eps < 0.25 and (
        not suspect or has_full_rank(fit, work)
    )
    return CONVERGED if regular else SINGULAR


@kernel()
def fit_item(fit: Fit, problem: Problem, options: Options, ridge: float) -> Outcome:
    work = tile_work_at(fit.work)
    begin(work, problem, options)
    work.inverting = False
    status = _prepare(fit, work, problem, ridge)
    first, before, steps, worst = 0, work.iterations, work.iterations, 0.0
    while status <= MAX_ITERATIONS and first < problem.x.columns:
        count = min(problem.x.columns - first, work.capacity)
        use_rows(work, count)
        target, work.iterations = rows_of(fit.target, 0, count), before
        if not load_columns(
            fit, target, columns_as_rows(problem.b, first, count), 0.0, work.rhs_power
        ):
            status = NON_FINITE
            break
        multiply_transposed(work.residual, target, fit.design, False)
        precondition(work, work.solution, work.residual)
        if not refine_fit(fit, work):
            status = MAX_ITERATIONS
        if not unscale_solution(work):
            status = NON_FINITE
        store_block(work, problem, first)
        first, steps, worst = (
            first + count,
            max(steps, work.iterations),
            max(worst, work.error),
        )
    if status > MAX_ITERATIONS:
        fill_view(problem.x, np.nan)
        worst = np.nan
    return Outcome(
        int(status),
        int(steps),
        worst,
        NEWTON_SCHULZ if work.preconditioner == INVERSE else FACTORIZATION,
    )


@kernel()
def fit_share(address: int, part: int) -> int:
    job = job_at(address)
    problem, items = job.problem, job.problem.x.items
    fit = set_up_fit(
        job.scratch.address + part * job.scratch.tile_bytes, problem, job.ridge
    )
    for item in range(part * items // job.parts, (part + 1) * items // job.parts):
        record(
            job,
            item,
            fit_item(fit, part_of(problem, item, 1), job.options, job.ridge),
        )
    return 1


@kernel()
def fit_stack(
    problem: Problem,
    options: Options,
    report: Report,
    scratch: Scratch,
    parts: int,
    ridge: float,
) -> bool:
    job = new_job()
    job.problem, job.options, job.report = problem, options, report
    job.scratch, job.parts, job.ridge = scratch, parts, ridge
    run_parts(fit_share, location(job), parts, True)
    return job.failed


@kernel()
def fit_single(problem: Problem, options: Options, ridge: float) -> Outcome:
    parts = parts_of(problem.x)
    m, n = problem.a.rows * parts, problem.a.columns * parts
    if n == 0:
        return Outcome(0, 0, 0.0, NEWTON_SCHULZ)
    buffer = np.empty(fit_bytes(m, n, problem.x.columns, ridge > 0.0), np.uint8)
    outcome = fit_item(
        set_up_fit(buffer.ctypes.data, problem, ridge), problem, options, ridge
    )
    keep_alive(buffer)
    return outcome
