"""The stage for one large system: it scales A, and tries the factors in turn."""

import math

import numpy as np

from ..._core.elimination.lu import RUNAWAY
from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.lookup import kernel_table
from ..._core.jit.pointers import Pointer, address_in, clear_bytes
from ..._core.jit.target import DOUBLE_TILES, TILES
from ..._core.matrix.arena import carve
from ..._core.matrix.chunks import get, put
from ..._core.matrix.packing import Group, entry_of, item_in
from ..._core.matrix.precision import EPS_SINGLE
from ..._core.matrix.simd.exponents import exponent, power_of_two
from ..._core.matrix.simd.vector import conjugate, magnitude, real_part
from ..._core.matrix.storage import (
    Matrix,
    Model,
    blank,
    is_double,
    parts_in,
    reals,
    rows_of,
)
from ..._core.matrix.views import (
    View,
    element_size,
    holds_doubles,
    item_of,
    kind_in,
    read,
    real_size,
    transposed,
)
from ..._core.panels.factoring import factor_in_panels
from ..._core.panels.layout import Factor, factor_bytes, lay_out
from ..._core.stacks.call import Call
from ..._core.stacks.leftovers import Remainder
from ..._core.stacks.report import Outcome, record
from ..._results import FACTORIZATION
from .. import crossovers
from ..problem import (
    AS_GIVEN,
    GENERAL,
    POSITIVE,
    goal_of,
    options_in,
    rcond_of,
    takes_any_factor,
)
from ..structure import NEARLY_SYMMETRIC
from .many_sides import refine_other_columns
from .passes import multiply_pair
from .state import (
    IN_DOUBT,
    ITERATE,
    NEEDS_DIGITS,
    NEEDS_PIVOTS,
    PRODUCT,
    SOLVED,
    VECTOR_COUNT,
    LargeSystem,
    vectors_of,
)
from .steps import is_moderate, refine_column

# No run of steps that each gain a factor of 5 is longer.
_MOST_STEPS = 30


@inline
def threads_of(call: Call) -> int:
    """Return the threads that share one matrix. Those of a stack take an item each."""
    return call.caller.threads if call.x.items == 1 else 1


@inline
def is_large(call: Call) -> bool:
    """Whether the call's systems are for this stage."""
    a, options = call.a, options_in(call)
    is_lean = holds_doubles(a) and call.x.columns <= 2
    is_lean &= crossovers.LEAST_PANEL_SIZE <= a.rows < crossovers.PANEL_SIZE
    if not (is_lean or crossovers.suits_panels(a.rows, call.caller.threads)):
        return False
    is_dense = element_size(a) in (a.row_stride, a.column_stride)
    is_dense &= (a.row_stride | a.column_stride) & (real_size(a) - 1) == 0
    needs_double = options.claim == AS_GIVEN or rcond_of(options, 1.0) < EPS_SINGLE
    is_plain = (
        takes_any_factor(options)
        and options.maxiter >= _MOST_STEPS
        and call.x.columns > 0
    )
    return (
        is_dense
        and is_plain
        and (holds_doubles(a) or not needs_double)
        and call.b.kind == a.kind
        and call.b.address != 0
    )


@inline
def system_bytes(n: int, entry_bytes: int, threads: int) -> int:
    """Return the bytes of scratch for one system with entries of this size."""
    return (VECTOR_COUNT + 2) * 16 * (n + 32) + factor_bytes(n, entry_bytes, threads)


@kernel()
def large_bytes(call: Call, lanes: int) -> int:
    """Return the bytes of scratch for `solve_large`."""
    return system_bytes(call.a.rows, element_size(call.a), threads_of(call))


@inline
def _scale_by_diagonal(model: Matrix, s: LargeSystem) -> bool:
    """Set scales that keep symmetry; return whether A looks positive definite.

    They are those of `structure.examine`.
    """
    a, n = s.a, s.a.rows
    high = 0.0
    for i in range(n):
        if not is_moderate(s, read(a, i, i, 0)):
            return False
        high = max(high, read(a, i, i, 0))
    top = exponent(high)
    for i in range(n):
        grade = 2.0 * np.floor(0.25 * (top - exponent(read(a, i, i, 0))))
        put(s.scales, 0, i, power_of_two(grade - top))
        put(s.scales, 1, i, power_of_two(grade))
    gaps = 0.0
    for i in range(n):
        for j in (n // 2, max(i - 1, 0)):
            gap = magnitude(
                entry_of(model, a, i, j) - conjugate(entry_of(model, a, j, i))
            )
            gaps += gap * get(s.scales, 0, i) * get(s.scales, 1, j)
    return gaps <= s.asymmetry * n


@kernel(DOUBLE_TILES)
def measure_matrix(model: Matrix, s: LargeSystem) -> bool:
    """Find the norms, and a general A's scales; return whether its sizes are moderate.

    Those scales give each row, and then each column, a sum near 1.
    """
    v, n = vectors_of(s, model), s.a.rows
    weights, sums = rows_of(s.vectors, ITERATE, 2), rows_of(s.vectors, PRODUCT, 2)
    threads = s.threads if n >= crossovers.THREADED_STEP_SIZE else 1
    for i in range(n):
        put(v, ITERATE, i, 1.0)
    if not s.is_definite:
        multiply_pair(sums, s.a, weights, True, threads)
        for i in range(n):
            size = real_part(get(v, PRODUCT, i))
            if not is_moderate(s, size):
                return False
            put(s.scales, 0, i, power_of_two(-exponent(size)))
    for i in range(n):
        put(v, ITERATE + 1, i, get(s.scales, 0, i))
    multiply_pair(sums, transposed(s.a), weights, True, threads)
    s.scaled_norm = s.callers_norm = 0.0
    for j in range(n):
        plain, scaled = real_part(get(v, PRODUCT, j)), real_part(get(v, PRODUCT + 1, j))
        if not (is_moderate(s, plain) and is_moderate(s, scaled)):
            return False
        if not s.is_definite:
            put(s.scales, 1, j, power_of_two(-exponent(scaled)))
        s.callers_norm = max(s.callers_norm, plain)
        s.scaled_norm = max(s.scaled_norm, scaled * get(s.scales, 1, j))
    return True


@kernel()
def is_block_triangular(a: View, parts: int) -> bool:
    """Whether some leading rows have only zeros to the right of their own columns."""
    reach = 0
    for i in range(a.rows - 1):
        for j in range(a.rows - 1, reach, -1):
            if read(a, i, j, 0) != 0.0 or read(a, i, j, parts - 1) != 0.0:
                reach = j
                break
        if reach <= i or reach == a.rows - 1:
            return reach <= i
    return False


@kernel(TILES)
def solve_by_panels(model: Model, s: LargeSystem) -> int:
    """Factor M in the model's precision and solve; return how that has ended."""
    n, columns = s.a.rows, s.x.columns
    is_mixed = holds_doubles(s.a) and not is_double(blank(model))
    # A smaller pivot shows, early on, that the steps would be slow.
    least = 2.0 * EPS_SINGLE * math.sqrt(n) * (1.0 if s.is_definite else 8.0 / n)
    f = Factor(
        model,
        0,
        0,
        0,
        s.a,
        s.scales,
        s.is_definite,
        least * is_mixed,
        RUNAWAY,
        s.interruptible,
    )
    lay_out(f, s.free, s.threads)
    if not factor_in_panels(f, s.threads):
        return NEEDS_DIGITS if is_mixed else NEEDS_PIVOTS
    s.steps, s.error = 0, 0.0
    by_vectors = columns if is_mixed or columns <= 2 else 1
    for column in range(by_vectors):
        end = refine_column(f, s, column)
        if end != SOLVED:
            return end
    return SOLVED if by_vectors == columns or refine_other_columns(f, s) else IN_DOUBT


_solve_by_panels = kernel_table(solve_by_panels)


@kernel(DOUBLE_TILES)
def solve_large(model: Model, call: Call, group: Group, scratch: Pointer) -> Remainder:
    """Solve the group's one system and record that, or leave it."""
    item, options, n = item_in(group, 0), options_in(call), call.a.rows
    a = item_of(call.a, item)
    doubles = reals(blank(model))
    scales, free = carve(doubles, scratch, 2, n)
    vectors, free = carve(doubles, free, VECTOR_COUNT, (n + 8) * parts_in(blank(model)))
    clear_bytes(vectors.address, address_in(free) - vectors.address)
    goal = goal_of(blank(model), call.x, options, False)
    s = LargeSystem(
        a,
        item_of(call.b, item),
        item_of(call.x, item),
        scales,
        vectors,
        (address_in(free) + 63) & -64,
        threads_of(call),
        options.interruptible,
        goal.aim,
        goal.enough,
        goal.rcond,
        0.0 if options.claim == AS_GIVEN else NEARLY_SYMMETRIC,
    )
    s.is_definite = options.claim != GENERAL and _scale_by_diagonal(blank(model), s)
    may_mix = (
        holds_doubles(a)
        and options.claim != AS_GIVEN
        and crossovers.repays_single_factor(n, call.x.columns)
    )
    while s.is_definite or options.claim != POSITIVE:
        # The pipeline's own LU keeps such blocks, and so the answer's exact zeros.
        if (
            not s.is_definite
            and n <= crossovers.LAPACK_SIZE
            and is_block_triangular(a, parts_in(blank(model)))
        ):
            break
        if not measure_matrix(blank(model), s):
            break
        end = NEEDS_DIGITS
        if may_mix:
            end = _solve_by_panels(kind_in(a, True), False, (s,))
        if end == NEEDS_DIGITS:
            end = _solve_by_panels(a.kind, False, (s,))
        if end == SOLVED:
            record(
                call.caller.report, item, Outcome(0, s.steps, s.error, FACTORIZATION)
            )
            return Remainder(0, 0)
        if end != NEEDS_PIVOTS or not s.is_definite:
            break
        s.is_definite = False
    return Remainder(1, 0)
