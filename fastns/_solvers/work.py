"""The state of a solve, for one matrix or for one matrix per lane.

Every problem is put as X·M = B, with the unknowns in rows, so that vectors run
along memory. An inverse has M = A and B = I; a solve has M = Aᵀ. Both then need
the same approximate inverse G, one with a small I − GM, and that is the residual
which G ← G + (I − GM)G keeps small. All of them are equilibrated.
"""

from typing import Any, NamedTuple

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.records import Record, constructors, location, size_of
from .._matrix.arena import ALIGNMENT, carve, carve_identity, write_identity
from .._matrix.elementwise import fill
from .._matrix.storage import Doubles, Singles, lanes_of, put, rows_of
from .._matrix.target import LANES, LAYOUTS
from .._matrix.vector import Mask, PerItem
from .crossovers import THREADED_STACK_SIZE

EPS = float(np.finfo(np.float64).eps)
EPS_SINGLE = float(np.finfo(np.float32).eps)
_RANGE = (float(np.finfo(np.float64).tiny), float(np.finfo(np.float64).max))
_RANGE_SINGLE = (float(np.finfo(np.float32).tiny), float(np.finfo(np.float32).max))

# Options.claim and Options.method
UNKNOWN, POSITIVE, GENERAL = range(3)
AUTO, PRODUCTS_ONLY, FACTOR_ONLY = range(3)
# Work.preconditioner
INVERSE, INVERSE_SINGLE, CHOLESKY_SINGLE, CHOLESKY, LU_SINGLE, LU = range(6)

NO_LIMIT = 1 << 40
STRIP_ROWS = 32


class Options(NamedTuple):
    claim: int
    method: int
    rtol: float  # 0 for working precision
    maxiter: int
    accurate: bool
    interruptible: bool  # the caller is Python, so Ctrl-C can be served


DEFAULTS = Options(UNKNOWN, AUTO, 0.0, NO_LIMIT, False, False)


class Work(Record):
    home: int  # its own address, which a copy of its buffer does not share
    options: Options
    inverting: bool
    is_complex: bool
    eps: float  # of the answer's dtype

    matrix: Doubles  # M
    matrix_low: Doubles  # M's low part, if the caller has one
    has_low: bool
    borrowed: Doubles  # if it has rows, the caller's unscaled A, read in place of M
    identity: Doubles

    # The equilibrated matrix is diag(row_scale)·A·diag(column_scale).
    row_power: Doubles
    column_power: Doubles
    row_scale: Doubles
    column_scale: Doubles
    column_guess: Doubles  # the scales under which rows are measured; normally ones
    # Norms weighted by these are those of the caller's problem, up to a constant:
    # each scale over its least value, and the reciprocal.
    graded: bool  # False if they would all be 1
    row_up: Doubles
    row_down: Doubles
    column_up: Doubles
    column_down: Doubles
    norm: PerItem  # of the equilibrated A
    weighted_norm: PerItem
    least_diagonal: PerItem
    hermitian: Mask  # exactly
    definite: Mask  # nothing cheap says that it is not positive definite

    preconditioner: int
    inverse: Doubles  # G, or a factor
    spare: Doubles
    probes: Doubles
    matrix_single: Singles
    inverse_single: Singles  # G, or a factor
    spare_single: Singles
    residual_single: Singles
    identity_single: Singles
    probes_single: Singles
    pivots: int
    factor_transposed: Doubles  # of a small tile
    condition: PerItem

    capacity: int  # right-hand sides at a time
    probing: bool  # the last of them is the noise, there to show that M is regular
    rhs: Doubles
    rhs_low: Doubles
    rhs_power: Doubles
    solution: Doubles
    solution_low: Doubles
    residual: Doubles
    square: Doubles  # the residual's memory, n by n
    correction: Doubles

    ones: Doubles
    sums: Doubles
    noise: Doubles  # a fixed vector in no special direction
    strip: Doubles
    lapack: Doubles

    written: bool  # part of the answer, which may have overwritten an input
    status: PerItem
    iterations: PerItem
    error: PerItem


new_tile_work, tile_work_at = constructors(Work)
new_lane_work, lane_work_at = constructors(Work, LANES)


@kernel(LAYOUTS)
def lay_out(work: Work, free: int, n: int, capacity: int, has_low: bool) -> int:
    """Place the matrices from address ``free``, and return the address after them."""
    wide, narrow = work.matrix, work.matrix_single
    tall = max(n, capacity)
    work.capacity, work.has_low, work.probing = capacity, has_low, False
    work.borrowed, _ = carve(wide, 0, 0, 0)
    work.identity, free = carve_identity(wide, free, n)
    work.identity_single, free = carve_identity(narrow, free, n)
    vectors, free = carve(wide, free, 14, n)
    work.column_guess = rows_of(vectors, 13, 1)
    work.row_power, work.column_power = rows_of(vectors, 0, 1), rows_of(vectors, 1, 1)
    work.row_scale, work.column_scale = rows_of(vectors, 2, 1), rows_of(vectors, 3, 1)
    work.ones, work.sums = rows_of(vectors, 4, 1), rows_of(vectors, 5, 1)
    work.row_up, work.row_down = rows_of(vectors, 6, 1), rows_of(vectors, 7, 1)
    work.column_up, work.column_down = rows_of(vectors, 8, 1), rows_of(vectors, 9, 1)
    work.noise, work.probes = rows_of(vectors, 10, 1), rows_of(vectors, 11, 2)
    work.probes_single, free = carve(narrow, free, 2, n)
    work.matrix, free = carve(wide, free, n, n)
    work.inverse, free = carve(wide, free, n, n)
    work.inverse_single, free = carve(narrow, free, n, n)
    # What is never live at the same time shares memory, to stay in cache.
    work.matrix_single, after = carve(narrow, free, n, n)
    work.spare_single, after = carve(narrow, after, n, n)
    work.spare, free = carve(wide, free, n, n)
    free = max(free, after)
    work.strip, _ = carve(wide, free, min(n, STRIP_ROWS), n)
    work.residual_single, _ = carve(narrow, free, tall, n)
    work.square, _ = carve(wide, free, n, n)
    work.residual, free = carve(wide, free, tall, n)
    work.solution, free = carve(wide, free, capacity, n)
    work.correction, free = carve(wide, free, capacity, n)
    work.rhs, free = carve(wide, free, capacity, n)
    work.rhs_power, free = carve(wide, free, 1, capacity)
    work.solution_low, free = carve(wide, free, tall, n)
    work.rhs_low, free = carve(wide, free, capacity * has_low, n)
    work.matrix_low, free = carve(wide, free, n * has_low, n)
    work.lapack, free = carve(wide, free, 6 * (lanes_of(wide) == 1), n)
    is_small_tile = lanes_of(wide) == 1 and n <= THREADED_STACK_SIZE
    work.factor_transposed, free = carve(wide, free, n * is_small_tile, n)
    work.pivots = work.lapack.address + 5 * 8 * work.lapack.stride
    return free


@inline
def write_noise(matrix: Doubles) -> None:
    """A fixed pseudo-random pattern of either sign, with sizes from 0.5 to 1."""
    fill(matrix, 0.0)
    state = 1
    for i in range(matrix.rows):
        for j in range(matrix.columns):
            state = (state * 1664525 + 1013904223) & 0xFFFFFFFF
            size = 0.5 + (state & 0xFFFFFF) / 0x2000000
            put(matrix, i, j, size if state >> 31 else -size)


@kernel(LAYOUTS)
def write_constants(work: Work) -> None:
    write_identity(work.identity)
    write_identity(work.identity_single)
    fill(work.ones, 1.0)
    fill(work.column_guess, 1.0)
    write_noise(work.noise)


@inline
def bytes_needed(blank: Any, n: int, capacity: int, has_low: bool) -> int:
    """The size of a buffer for a Work like ``blank`` and its matrices."""
    return lay_out(blank, size_of(blank), n, capacity, has_low) + ALIGNMENT


@inline
def set_up(work: Work, n: int, capacity: int, has_low: bool) -> None:
    """Prepare a Work that stands at the start of its buffer."""
    lay_out(work, location(work) + size_of(work), n, capacity, has_low)
    write_constants(work)
    work.home = location(work)


@inline
def use_rows(work: Work, count: int) -> None:
    """Work on so many right-hand sides."""
    work.rhs = rows_of(work.rhs, 0, count)
    work.solution = rows_of(work.solution, 0, count)
    work.solution_low = rows_of(work.solution_low, 0, count)
    work.residual = rows_of(work.residual, 0, count)
    work.correction = rows_of(work.correction, 0, count)


@inline
def is_in_range(eps: float, size: PerItem, peak: PerItem, length: int) -> Mask:
    """Whether the dtype of this ε holds entries with such a sum and such a peak."""
    smallest, greatest = _RANGE_SINGLE if eps > EPS else _RANGE
    # Subnormal entries lose digits, which is harmless while the sum is this large.
    return (peak <= greatest) & (size >= 0.125 * length * smallest)


@inline
def with_method(options: Options, method: int) -> Options:
    return Options(options[0], method, options[2], options[3], options[4], options[5])
