"""Halley steps, roots and tests of one large matrix, by Cholesky factors in panels."""

import math

from .._core.elimination.substitution import Triangles, backward, corner_of
from .._core.jit.compiler import inline
from .._core.jit.linker import kernel, variant_of
from .._core.jit.pointers import address_in, fetch_and_add
from .._core.jit.records import GenericRecord
from .._core.jit.target import DOUBLE_TILES
from .._core.jit.threads import run_pieces, run_shares
from .._core.matrix.chunks import get, put
from .._core.matrix.elementwise import add_to_diagonal, combine, copy, fill
from .._core.matrix.packing import view_of_tile
from .._core.matrix.products.threaded import mirror_columns
from .._core.matrix.simd.vector import PerItem
from .._core.matrix.storage import (
    Matrix,
    Reals,
    block,
    matrix_like,
    parts_in,
    reals,
    rows_of,
)
from .._core.matrix.transpose import adjoint
from .._core.panels.factoring import factor_in_panels
from .._core.panels.layout import Factor, lay_out, panel_at, room_of
from .._core.panels.rows import place, width_of
from .._core.panels.substitution import estimate_from_noise, solve_panel
from .scratch import FunctionScratch, trial_threads

# A step's weights are chosen as if no singular value were below this. The matrix that
# it factors then has a condition below 4000, and smaller values still grow 120 times.
_LEAST_WEIGHTED = 0.003
# The columns of X that a thread divides by R at a time.
_PIECE_COLUMNS = 32
# In place of the norm of an inverse, which is never 0.
UNKNOWN_NORM = 0.0


class Division(GenericRecord):
    """The job of overwriting B with αM⁻¹B + βB, a panel of columns at a time."""

    taken: int  # columns so far; first, so that it has the record's address
    factor: Factor
    b: Matrix
    alpha: PerItem
    beta: PerItem


class Substitution(GenericRecord):
    """The job of overwriting X's lower triangle with that of R⁻¹X."""

    root: Triangles
    x: Matrix


@inline
def _factor(f: Factor, s: FunctionScratch, m: Matrix, threads: int) -> bool:
    """Make the new ``f`` the Cholesky factor of M; return whether M is definite."""
    f.a = view_of_tile(m)
    f.scales, f.is_definite, f.greatest_pivot = rows_of(s.values, 1, 2), True, math.inf
    fill(f.scales, 1.0)
    lay_out(f, s.panels, s.threads)
    return factor_in_panels(f, threads)


@kernel(DOUBLE_TILES)
def is_definite_by_panels(s: FunctionScratch, m: Matrix) -> bool:
    """Whether a Hermitian M is positive definite."""
    return _factor(Factor(m), s, m, s.threads)


@kernel(DOUBLE_TILES)
def inverse_norm_by_panels(s: FunctionScratch, m: Matrix) -> float:
    """Return an estimate of ‖M⁻¹‖₁; infinity unless M is positive definite."""
    f = Factor(m)
    return estimate_from_noise(f) if _factor(f, s, m, s.threads) else math.inf


@inline
def _reals_in(m: Matrix, rows: int, first: int, count: int) -> Reals:
    """Return columns as real numbers, since a panel may end inside a complex chunk."""
    start, parts = place(m, 0, first), parts_in(m)
    return matrix_like(reals(m), start, rows, count * parts, m.stride)


@kernel(DOUBLE_TILES)
def root_by_panels(s: FunctionScratch) -> float:
    """Put R of A = RᴴR in ``s.root``, and return an estimate of ‖A⁻¹‖₁.

    A is ``s.gram``. Return `UNKNOWN_NORM` unless it is positive definite.
    """
    f, r = Factor(s.gram), s.root.matrix
    if not _factor(f, s, s.gram, trial_threads(s)):
        return UNKNOWN_NORM
    fill(r, 0.0)
    for first in range(0, r.rows, width_of(r)):
        stop = min(first + width_of(r), r.rows)
        columns = _reals_in(panel_at(f, first), stop, 0, stop - first)
        copy(_reals_in(r, stop, first, stop - first), columns)
    for i in range(r.rows):
        put(s.root.upper_reciprocals, 0, i, get(f.reciprocals, 0, i))
    norm = estimate_from_noise(f)
    return norm if norm > 0.0 else math.inf  # an estimate that overflowed is NaN


@kernel(DOUBLE_TILES)
def divide_panels(job: Division, thread: int) -> int:
    """Write the next panel of columns until none is left, as one thread; return 1."""
    f, n = job.factor, job.b.rows
    room = room_of(f, thread)
    while True:
        first = fetch_and_add(address_in(job), width_of(room))
        if first >= job.b.columns:
            return 1
        count = min(width_of(room), job.b.columns - first)
        given, solved = _reals_in(job.b, n, first, count), _reals_in(room, n, 0, count)
        fill(_reals_in(room, f.size, 0, width_of(room)), 0.0)
        copy(solved, given)
        solve_panel(f, room)
        combine(given, job.alpha, solved, job.beta, given)


@inline
def _weights(low: float) -> tuple[float, float, float]:
    """Return the a, b and c that bring singular values in [low, 1] nearest to 1."""
    square = low * low
    d = (4.0 * (1.0 - square) / (square * square)) ** (1.0 / 3.0)
    root = math.sqrt(1.0 + d)
    a = root + math.sqrt(2.0 - d + 2.0 * (2.0 - square) / (square * root))
    b = 0.25 * (a - 1.0) ** 2
    return a, b, a + b - 1.0


@kernel(DOUBLE_TILES)
def halley_step(s: FunctionScratch, x: Matrix, low: PerItem) -> PerItem:
    """Overwrite X with (I + cG)⁻¹(aI + bG)X, for G = XXᴴ; return the next ``low``.

    That is the dynamically weighted Halley step of Nakatsukasa, Bai and Gygi.
    ``s.gram`` has G − I, and is overwritten.
    """
    a, b, c = _weights(max(low, _LEAST_WEIGHTED))
    add_to_diagonal(s.gram, 1.0 + 1.0 / c)
    f = Factor(x)
    if not _factor(f, s, s.gram, s.threads):
        fill(x, math.nan)
        return low
    job = Division(x, 0, f, x, (a - b / c) / c, b / c)
    run_shares(variant_of(divide_panels, x), address_in(job), s.threads)
    return low * (a + b * low * low) / (1.0 + c * low * low)


@kernel(DOUBLE_TILES)
def substitute_columns(job: Substitution, piece: int) -> int:
    """Write one piece's columns of R⁻¹X over X, from the diagonal down; return 1."""
    r, x, first = job.root, job.x, piece * _PIECE_COLUMNS
    rest = x.rows - first
    corner = corner_of(r, first, rest)
    columns = block(x, first, first, rest, min(_PIECE_COLUMNS, rest))
    backward(corner.matrix, corner.upper_reciprocals, columns)
    return 1


@kernel(DOUBLE_TILES)
def divide_by_root(s: FunctionScratch) -> None:
    """Overwrite ``s.x`` = Uᴴ with R⁻¹U, which is Hermitian, on threads."""
    x = s.like_a
    adjoint(x, s.x)
    job, pieces = Substitution(x, s.root, x), -(-x.columns // _PIECE_COLUMNS)
    run_pieces(
        variant_of(substitute_columns, x), address_in(job), pieces, s.threads > 1
    )
    adjoint(s.x, x)
    mirror_columns(s.x, 0, x.columns)
