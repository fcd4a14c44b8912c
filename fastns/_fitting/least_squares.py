"""Least squares, by Richardson's iteration on the normal equations.

The Gram matrix or a QR factor is only the preconditioner. Residuals come from the
original rows in doubled precision, so its rounding does not reach the answer.
"""

from typing import Any, NamedTuple

import numpy as np

from .._jit.compiler import inline
from .._jit.interpreter import check_signals
from .._jit.linker import kernel
from .._jit.pointers import Pointer, address_in, peek_word, pointer_to
from .._jit.records import Record, constructors
from .._matrix.arena import ALIGNMENT, carve, keep_alive, start_of
from .._matrix.chunks import chunk_of, largest, load, store, total
from .._matrix.elementwise import copy, fill, write_noise
from .._matrix.norms import TINY, row_peak, row_sum
from .._matrix.packing import Group
from .._matrix.products.doubled import accumulate, dot_products, scale, subtract_product
from .._matrix.products.matvec import multiply_transposed
from .._matrix.products.product import subtract
from .._matrix.real_form import unpack_real
from .._matrix.simd.vector import maximum, worse
from .._matrix.storage import Doubles, chunks, doubles_at
from .._matrix.views import ABSENT, View, columns_of, fill_view, parts_of, transposed
from .._results import (
    CONVERGED,
    FACTORIZATION,
    MAX_ITERATIONS,
    NEWTON_SCHULZ,
    NON_FINITE,
    SINGULAR,
)
from .._solving.dispatch import NO_ROUTE
from .._solving.problem import (
    EPS,
    PRODUCTS_ONLY,
    Options,
    Problem,
    epsilon_of,
    one_of,
    rcond_of,
)
from .._solving.sides import RowScales, carve_row_scales, unscale_rows
from .._stacks.report import Outcome, Report, record
from .._stacks.split import run_stack
from .design import Design, carve_design, load_columns, load_weights
from .gram import GRAM_REACH, Gram, Inverter, carve_gram, invert_gram, precondition

# From this condition number, the columns may be exactly dependent.
_SUSPECT_QR = 1e11
_MOST_STEPS = 60
# A coefficient this much below the largest is refined as if it were not smaller.
_NEGLIGIBLE = 1e-13
_LONG_WORK = 10_000_000


class Targets(NamedTuple):
    """Some targets and their fits, each in a row."""

    b: Doubles
    misfit: Doubles  # b − Ax
    misfit_low: Doubles
    x: Doubles
    x_low: Doubles
    residual: Doubles  # Aᵀ(b − Ax)
    step: Doubles
    ones: Doubles
    scales: RowScales


class Refinement(NamedTuple):
    converged: bool
    steps: int
    error: float


class Job(Record):
    problem: Problem
    options: Options
    ridge: float


_new_job, _job_at = constructors(Job)


@inline
def _carve_targets(free: Any, count: int, n: int, length: int) -> tuple[Targets, Any]:
    model = doubles_at(0, 0, 0, 0)
    scales, free = carve_row_scales(model, free, count)
    ones, free = carve(model, free, 1, n)
    x, free = carve(model, free, count, n)
    x_low, free = carve(model, free, count, n)
    residual, free = carve(model, free, count, n)
    step, free = carve(model, free, count, n)
    b, free = carve(model, free, count, length)
    misfit, free = carve(model, free, count, length)
    misfit_low, free = carve(model, free, count, length)
    return Targets(b, misfit, misfit_low, x, x_low, residual, step, ones, scales), free


@kernel(python=True)
def fit_bytes(m: int, n: int, k: int, ridged: bool) -> int:
    design, free = carve_design(pointer_to(0), m, n, ridged, True)
    free = carve_gram(free, n, design.columns.columns)[1]
    free = _carve_targets(free, max(1, min(k, n)), n, design.columns.columns)[1]
    return address_in(free) + 4 * ALIGNMENT


@inline
def _normal_residual(design: Design, t: Targets, first: bool) -> None:
    high, low = t.misfit, t.misfit_low
    copy(high, t.b)
    fill(low, 0.0)
    if not first:
        subtract(low, t.x_low, design.columns)
    subtract_product(high, low, t.x, design.columns)
    for i in range(high.rows if design.weights.rows else 0):
        for c in range(chunks(high)):
            pair = scale(
                (load(high, i, c), load(low, i, c)), load(design.weights, 0, c)
            )
            store(high, i, c, pair[0])
            store(low, i, c, pair[1])
    dot_products(t.residual, high, low, design.columns)


@inline
def _measure_step(t: Targets, norm: float) -> tuple[float, float, float]:
    """The largest step against the whole answer and its own entry, and the error."""
    normwise = entrywise = error = 0.0
    for i in range(t.x.rows):
        size = row_peak(t.x, i, t.ones) + 1.0
        normwise = worse(normwise, row_peak(t.step, i, t.ones) / size)
        for c in range(chunks(t.x)):
            ratios = abs(load(t.step, i, c)) / (
                abs(load(t.x, i, c)) + _NEGLIGIBLE * size
            )
            entrywise = maximum(entrywise, largest(t.x, ratios))
        terms = norm * (row_sum(t.x, i, t.ones) + 1.0)
        error = maximum(error, row_sum(t.residual, i, t.ones) / (terms + TINY))
    return normwise, entrywise + 0.0 * normwise, error


@inline
def _energy(t: Targets) -> float:
    """‖A·error‖², which falls at every step even while the error itself does not."""
    terms = chunk_of(t.residual, 0.0)
    for i in range(t.residual.rows):
        for c in range(chunks(t.residual)):
            terms += load(t.residual, i, c) * load(t.step, i, c)
    return abs(total(t.residual, terms))


@kernel()
def refine_fit(
    design: Design,
    gram: Gram,
    inverter: Inverter,
    t: Targets,
    eps: float,
    interruptible: bool,
) -> Refinement:
    """Refine X until it is as good as the data allow."""
    fill(t.x_low, 0.0)
    fill(t.residual, 0.0)
    fill(t.ones, 1.0)
    best, setbacks = np.inf, 0
    for step in range(1, _MOST_STEPS + 1):
        if interruptible and t.b.columns * t.x.columns * t.x.rows > _LONG_WORK:
            check_signals()
        _normal_residual(design, t, step == 1)
        precondition(gram, inverter.route, t.step, t.residual)
        change, entrywise, error = _measure_step(t, inverter.norm)
        energy = _energy(t)
        accumulate(t.x, t.x_low, t.step)
        if entrywise <= 0.25 * eps:
            return Refinement(True, step, error)
        setbacks = 0 if energy < 0.8 * best else setbacks + 1
        best = min(best, energy)
        if setbacks == 4:
            break
    # A large residual puts a floor of κ²ε² under the steps; a QR solve errs by κε.
    return Refinement(
        change <= max(eps, min(inverter.condition * EPS, 1e-4)), step, error
    )


@inline
def _is_regular(
    design: Design, gram: Gram, inverter: Inverter, rcond: float, free: Pointer
) -> bool:
    if not inverter.condition * rcond < 1.0:
        return False
    if inverter.condition < (
        _SUSPECT_QR if inverter.route == NO_ROUTE else GRAM_REACH**0.5
    ):
        return True
    # A fit of b = 0 must find x = 0; a null vector would stay in it.
    t = _carve_targets(free, 1, design.columns.rows, design.columns.columns)[0]
    fill(t.b, 0.0)
    write_noise(t.x)
    refine_fit(design, gram, inverter, t, EPS, False)
    return row_sum(t.x, 0, t.ones) < 1e-9


@inline
def _failure(x: View, status: float, method: int) -> Outcome:
    fill_view(x, np.nan)
    return Outcome(int(status), 0, np.nan, method)


@kernel()
def fit_item(
    problem: Problem, weights: View, options: Options, ridge: float, scratch: Pointer
) -> Outcome:
    a, b, x, _ = problem
    parts, eps = parts_of(x), epsilon_of(x)
    method = NEWTON_SCHULZ if options.method == PRODUCTS_ONLY else FACTORIZATION
    m, n = a.rows * parts, a.columns * parts
    design, free = carve_design(scratch, m, n, ridge > 0.0, weights.address != 0)
    length = design.columns.columns
    gram, free = carve_gram(free, n, length)
    load_weights(design, weights, parts)
    if not load_columns(design, design.columns, a, np.sqrt(ridge), design.scales):
        return _failure(x, NON_FINITE, method)
    if length < n:
        return _failure(x, SINGULAR, method)
    inverter = invert_gram(gram, design, options)
    if not _is_regular(design, gram, inverter, rcond_of(options, 4.0 * eps), free):
        return _failure(x, SINGULAR, method)
    status, steps, worst = CONVERGED, 0, 0.0
    for first in range(0, x.columns, n):
        count = min(x.columns - first, n)
        t = _carve_targets(free, count, n, length)[0]
        if not load_columns(design, t.b, columns_of(b, first, count), 0.0, t.scales):
            return _failure(x, NON_FINITE, method)
        if design.weights.rows:
            fill(t.x, 0.0)
        else:
            multiply_transposed(t.residual, t.b, design.columns, False)
            precondition(gram, inverter.route, t.x, t.residual)
        refinement = refine_fit(design, gram, inverter, t, eps, options.interruptible)
        if not refinement.converged:
            status = MAX_ITERATIONS
        if not unscale_rows(t.x, design.scales.powers, t.scales, eps):
            return _failure(x, NON_FINITE, method)
        unpack_real(t.x, transposed(columns_of(x, first, count)))
        steps, worst = max(steps, refinement.steps), max(worst, refinement.error)
    return Outcome(int(status), steps, worst, method)


@kernel()
def fit_batch(address: int, batch: Group, scratch: Pointer, report: Report) -> int:
    job, failure = _job_at(address), 0
    for i in range(batch.size):
        item = peek_word(batch.numbers + 8 * i)
        outcome = fit_item(
            one_of(job.problem, item), ABSENT, job.options, job.ridge, scratch
        )
        record(report, item, outcome)
        failure = failure or outcome.status
    return failure


@inline
def _bytes_for(problem: Problem, ridge: float) -> int:
    a, parts = problem.a, parts_of(problem.x)
    return fit_bytes(a.rows * parts, a.columns * parts, problem.x.columns, ridge > 0.0)


@kernel()
def fit_stack(
    problem: Problem,
    options: Options,
    ridge: float,
    report: Report,
    threads: int,
    scratch: int,
) -> int:
    job, size = _new_job(), _bytes_for(problem, ridge)
    job.problem, job.options, job.ridge = problem, options, ridge
    return run_stack(
        fit_batch, job, problem.x.items, False, report, threads, size, scratch
    )


@kernel()
def fit_alone(
    problem: Problem, weights: View, options: Options, ridge: float
) -> Outcome:
    """Fit one item, in scratch of its own."""
    if problem.a.columns == 0:
        return Outcome(0, 0, 0.0, FACTORIZATION)
    buffer = np.empty(_bytes_for(problem, ridge), np.uint8)
    outcome = fit_item(problem, weights, options, ridge, pointer_to(start_of(buffer)))
    keep_alive(buffer)
    return outcome
