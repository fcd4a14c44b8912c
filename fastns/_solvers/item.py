"""Solves or inverts one matrix, trying preconditioners until one is verified."""

from typing import NamedTuple

import numpy as np

from .._jit.compiler import inline
from .._jit.interpreter import check_signals
from .._jit.linker import kernel
from .._matrix.elementwise import fill
from .._matrix.packing import fill_view, pack, unpack
from .._matrix.target import LAYOUTS
from .._matrix.vector import Mask, PerItem, maximum, where
from .._matrix.views import View, columns_as_rows, items_of, overlap, parts_of
from .._results import (
    CONVERGED,
    DIVERGED,
    FACTORIZATION,
    MAX_ITERATIONS,
    NEWTON_SCHULZ,
    NON_FINITE,
    NOT_POSITIVE_DEFINITE,
    SINGULAR,
)
from . import crossovers
from .equilibrate import equilibrate
from .factor import factorize, invert_factor
from .inverse import refine_inverse
from .refine import may_step, refine_solution, solves_noise
from .rescaling import BY_MEANS, BY_PEAKS, guess_column_scales
from .schulz import FULL_REACH, SINGLE_REACH, allow_interrupt, approximate_inverse
from .transfer import load_guess, load_rhs, unscale_solution
from .work import (
    AUTO,
    CHOLESKY,
    CHOLESKY_SINGLE,
    EPS,
    EPS_SINGLE,
    FACTOR_ONLY,
    INVERSE,
    LU,
    LU_SINGLE,
    POSITIVE,
    PRODUCTS_ONLY,
    Options,
    Work,
    with_method,
)

_NOTHING_LEFT, _LAST_RESORT = -1, -2
# From this condition number, a matrix may be exactly singular.
SUSPECT = 1e-3 / EPS


class Problem(NamedTuple):
    """AX = B, or an inverse if B is absent. Low parts and guess are optional."""

    a: View
    b: View
    x: View
    guess: View
    a_low: View
    b_low: View


class Outcome(NamedTuple):
    status: int
    iterations: int
    error: float
    method: int


@inline
def part_of(problem: Problem, first: int, count: int) -> Problem:
    """Some items of a stack; an absent view has no strides and stays absent."""
    return Problem(
        items_of(problem.a, first, count),
        items_of(problem.b, first, count),
        items_of(problem.x, first, count),
        items_of(problem.guess, first, count),
        items_of(problem.a_low, first, count),
        items_of(problem.b_low, first, count),
    )


@inline
def begin(work: Work, problem: Problem, options: Options) -> None:
    work.options = options
    work.inverting = problem.b.address == 0
    work.is_complex = parts_of(problem.x) == 2
    work.eps = EPS if problem.x.kind & 1 else EPS_SINGLE
    work.iterations, work.error, work.written = 0.0, np.nan, False


@inline
def load_matrix(work: Work, problem: Problem) -> None:
    pack(work.matrix, problem.a, not work.inverting)
    if work.has_low:
        pack(work.matrix_low, problem.a_low, True)
    equilibrate(work)


@inline
def find_inverse(work: Work, problem: Problem, reach: float) -> None:
    warm = work.inverting and problem.guess.address != 0
    if warm:
        load_guess(work, problem.guess)
    approximate_inverse(work, warm, reach)


@inline
def block_size(work: Work, problem: Problem, first: int) -> int:
    """The columns of X that are worked on at once, from column ``first``."""
    left = problem.x.columns - first
    return left if work.inverting else min(left, work.capacity)


@kernel(LAYOUTS)
def finish_block(
    work: Work, problem: Problem, first: int, active: Mask, origin: int
) -> PerItem:
    """Refine, verify and unscale one block of the answer, and return a status."""
    finite = active
    if work.inverting:
        good = refine_inverse(work, active, origin)
    else:
        count = block_size(work, problem, first)
        finite = load_rhs(
            work,
            columns_as_rows(problem.b, first, count),
            columns_as_rows(problem.b_low, first, count),
        )
        guessed = problem.guess.address != 0
        if guessed:
            load_guess(work, columns_as_rows(problem.guess, first, count))
        good = refine_solution(work, active & finite, guessed)
    fits = unscale_solution(work)
    return where(
        finite,
        where(good, where(fits, CONVERGED, NON_FINITE), MAX_ITERATIONS),
        NON_FINITE,
    )


@inline
def block_of_answer(work: Work, problem: Problem, first: int) -> View:
    if work.inverting:
        return problem.x
    return columns_as_rows(problem.x, first, block_size(work, problem, first))


@inline
def store_block(work: Work, problem: Problem, first: int) -> None:
    unpack(work.solution, block_of_answer(work, problem, first))
    work.written = True


@inline
def _first_factor(work: Work, problem: Problem) -> int:
    n = work.matrix.rows
    single = (
        not work.inverting
        and n >= crossovers.SINGLE_FACTOR_SIZE
        and n >= crossovers.SINGLE_FACTOR_COLUMNS * problem.x.columns
    )
    if work.definite:
        return CHOLESKY_SINGLE if single else CHOLESKY
    return LU_SINGLE if single else LU


@inline
def _first_choice(work: Work, problem: Problem) -> int:
    n = work.matrix.rows
    if work.inverting and problem.guess.address:
        limit = crossovers.WARM_SIZE
    elif work.inverting or work.definite or problem.x.columns >= n:
        limit = crossovers.FACTOR_SIZE
    else:
        limit = crossovers.GENERAL_SOLVE_SIZE
    if work.options.method == FACTOR_ONLY or (
        work.options.method == AUTO and n > limit
    ):
        return _first_factor(work, problem)
    return INVERSE


@inline
def _next_choice(work: Work, failed: int) -> int:
    if (
        work.status == NON_FINITE
        or work.options.method == PRODUCTS_ONLY
        or not may_step(work)
    ):
        return _NOTHING_LEFT
    if failed == INVERSE:
        return CHOLESKY if work.definite else LU
    if failed == CHOLESKY:
        refuted = (
            work.status == NOT_POSITIVE_DEFINITE and work.options.claim == POSITIVE
        )
        return _NOTHING_LEFT if refuted else LU
    if failed == LU and work.status == DIVERGED and work.options.method == AUTO:
        return _LAST_RESORT
    return _NOTHING_LEFT if failed == LU else failed + 1


@inline
def _prepare(work: Work, problem: Problem, choice: int) -> None:
    """Build a preconditioner, and check that the matrix is regular."""
    work.status = CONVERGED
    if choice == INVERSE:
        reach = SINGLE_REACH if work.matrix.rows <= crossovers.FACTOR_SIZE else 0.0
        find_inverse(
            work, problem, reach if work.options.method == AUTO else FULL_REACH
        )
    else:
        factorize(work, choice)
    allow_interrupt(work)
    if work.status != CONVERGED:
        return
    if not work.condition * work.eps < 1.0 or (
        work.condition > SUSPECT and not solves_noise(work)
    ):
        work.status = SINGULAR if may_step(work) else MAX_ITERATIONS
    if work.inverting and choice != INVERSE and work.status != SINGULAR:
        invert_factor(work)


@kernel()
def solve_scaled(work: Work, problem: Problem, options: Options) -> Outcome:
    """Answer under one equilibration. A failure may leave the answer unwritten."""
    begin(work, problem, options)
    load_matrix(work, problem)
    choice = _first_choice(work, problem)
    verdict, ready = work.status, False
    first, steps, before, worst, prepared = 0, 0.0, 0.0, 0.0, CONVERGED
    while verdict <= MAX_ITERATIONS and (first < problem.x.columns or not ready):
        if not ready:
            _prepare(work, problem, choice)
            ready, before, prepared = True, work.iterations, work.status
        work.iterations, work.status = before, prepared
        if prepared <= MAX_ITERATIONS and first < problem.x.columns:
            status = finish_block(work, problem, first, True, choice)
            work.status = maximum(prepared, status)
        if work.status != CONVERGED and _next_choice(work, choice) != _NOTHING_LEFT:
            choice, ready = _next_choice(work, choice), False
            if choice == _LAST_RESORT:
                choice, work.options = INVERSE, with_method(options, PRODUCTS_ONLY)
            continue
        verdict, steps = max(verdict, work.status), max(steps, work.iterations)
        if verdict <= MAX_ITERATIONS and first < problem.x.columns:
            worst = maximum(work.error, worst)
            store_block(work, problem, first)
            first += block_size(work, problem, first)
            if options.interruptible and first % (64 * work.capacity) == 0:
                check_signals()
    if verdict > MAX_ITERATIONS:
        worst = np.nan
    return Outcome(
        int(verdict),
        int(steps),
        worst,
        NEWTON_SCHULZ if choice == INVERSE else FACTORIZATION,
    )


@inline
def _may_rescale(work: Work, problem: Problem, outcome: Outcome) -> bool:
    """Whether a failure may be due to the scales, with the inputs still intact."""
    stalled = (
        outcome.status == MAX_ITERATIONS and outcome.iterations < work.options.maxiter
    )
    if work.definite or not (stalled or outcome.status == SINGULAR):
        return False
    x = problem.x
    return not (work.written and (overlap(x, problem.a) or overlap(x, problem.b)))


@kernel()
def solve_item(work: Work, problem: Problem, options: Options) -> Outcome:
    """Write the answer to a problem of one item, or NaN."""
    outcome = solve_scaled(work, problem, options)
    for start in (BY_PEAKS, BY_MEANS):
        if _may_rescale(work, problem, outcome):
            pack(work.matrix, problem.a, False)
            if guess_column_scales(work, start):
                other = solve_scaled(work, problem, options)
                if other.status <= outcome.status or work.written:
                    outcome = other
            fill(work.column_guess, 1.0)
    if outcome.status > MAX_ITERATIONS:
        fill_view(problem.x, np.nan)
    return outcome
