"""Makes the kept inverse: by the solver, or from the old one by Newton-Schulz."""

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.target import DOUBLE_TILES
from ..._core.matrix.arena import carve, write_identity
from ..._core.matrix.chunks import get
from ..._core.matrix.elementwise import combine, copy, fill, shift
from ..._core.matrix.norms import one_norm
from ..._core.matrix.packing import pack_tile
from ..._core.matrix.precision import epsilon_of
from ..._core.matrix.storage import (
    Doubles,
    Matrix,
    matrix_like,
    nothing_like,
    parts_in,
    reals,
    rows_of,
)
from ..._core.matrix.views import ABSENT, COMPLEX128, FLOAT64, View, transposed
from ..._results import CONVERGED, NEWTON_SCHULZ
from ..drivers.solve import solve_item
from ..preconditioners import newton_schulz
from ..problem import DEFAULTS, Problem
from ..scaling import apply_scales, scale_rows_then_columns, set_weights
from ..structure import examine
from .kept import DOUBLE, SINGLE, Ledger, Track

# G is applied in float32 while κ is below the first, and kept while κn is below the
# second. Beyond that the probe could take a singular matrix for an ill-conditioned one.
_SINGLE_CONDITION, _TRACKED_CONDITION = 1e5, 1e11
# A refresh takes up to three plain steps, and fails if G must grow more than fourfold.
_WARM = newton_schulz.Schedule(1.0, 4.0, newton_schulz.LAST_STEP_SOLVE, 3, False)


@kernel(DOUBLE_TILES)
def load_scaled(track: Track, a: View) -> float:
    """Put the scaled A in the system; return its norm, or 0 if it cannot be solved."""
    system = track.system
    pack_tile(system.matrix, a)
    spare, _ = carve(system.matrix, track.scratch, a.rows, a.rows)
    definite = examine(system, spare).definite
    absent = nothing_like(reals(spare))
    if not definite and scale_rows_then_columns(system, absent) != CONVERGED:
        return 0.0
    set_weights(system.rows)
    set_weights(system.columns)
    return apply_scales(system, system.matrix, track.vectors.sums).scaled


@inline
def _heaviest_column(track: Track, left: Doubles, right: Doubles) -> int:
    """Return the column of the scaled A that has the greatest weighted 1-norm."""
    sums = track.vectors.sums
    best = 0
    one_norm(left, track.system.matrix, right, sums)
    for j in range(sums.columns):
        if get(sums, 0, j) > get(sums, 0, best):
            best = j
    return best


@kernel(DOUBLE_TILES)
def keep_inverse(track: Track, norm: float, eps: float, method: int) -> bool:
    """Adopt the new G unless the matrix is too near singular; return whether kept."""
    system = track.system
    ones = track.vectors.ones
    condition = norm * one_norm(ones, track.inverse, ones, track.vectors.sums)
    if not (
        condition * ones.columns * track.parts < _TRACKED_CONDITION
        and condition * eps < 0.01
    ):
        return False
    copy(track.narrow_inverse, track.inverse)
    track.ledger = Ledger(
        SINGLE if condition < _SINGLE_CONDITION else DOUBLE,
        method,
        _heaviest_column(track, ones, ones),
        _heaviest_column(track, system.rows.down, system.columns.down),
        0,
        0,
        0.0,
        track.ledger.pause,
        0,
    )
    return True


@inline
def _view(matrix: Matrix) -> View:
    """Return a `View` of a square tile of doubles."""
    n = matrix.rows
    parts = parts_in(matrix)
    kind = COMPLEX128 if parts == 2 else FLOAT64
    return View(matrix.address, kind, 1, n, n, 0, 8 * matrix.stride, 8 * parts)


@kernel(DOUBLE_TILES)
def invert_anew(track: Track, a: View) -> bool:
    """Make G from A with the solver; return whether it is kept."""
    norm = load_scaled(track, a)
    if not norm:
        return False
    fill(track.inverse, 0.0)
    problem = Problem(
        transposed(_view(track.system.matrix)), ABSENT, _view(track.inverse), ABSENT
    )
    outcome = solve_item(problem, DEFAULTS, track.scratch)
    return outcome.status == CONVERGED and keep_inverse(
        track, norm, epsilon_of(a), outcome.method
    )


@kernel(DOUBLE_TILES)
def refresh(track: Track, a: View) -> bool:
    """Bring G up to date by Newton-Schulz steps; return whether that worked."""
    system = track.system
    n = track.inverse.rows
    old_rows = rows_of(track.vectors.sums, 2, 1)
    old_columns = rows_of(track.vectors.sums, 3, 1)
    copy(old_rows, system.rows.powers)
    copy(old_columns, system.columns.powers)
    norm = load_scaled(track, a)
    if not norm:
        return False
    # G was made under the scales of an older matrix.
    combine(old_rows, 1.0, old_rows, -1.0, system.rows.powers)
    combine(old_columns, 1.0, old_columns, -1.0, system.columns.powers)
    shift(track.inverse, track.inverse, 1.0, old_rows, old_columns)
    state = newton_schulz.lay_out(matrix_like(system.matrix, track.scratch, n, n, 0))[0]
    pack_tile(state.iterates.inverse, transposed(_view(track.inverse)))
    if track.ledger.precision == SINGLE:
        progress = newton_schulz.iterate_in_single(
            state, system.matrix, True, 1.0, _WARM
        )
    else:
        write_identity(system.identity)
        progress = newton_schulz.iterate(
            system.matrix, system.identity, state.iterates, True, 1.0, 0.0, _WARM
        )
    pack_tile(track.inverse, transposed(_view(state.iterates.inverse)))
    return progress.status == CONVERGED and keep_inverse(
        track, norm, epsilon_of(a), NEWTON_SCHULZ
    )
