"""Decides when a tracker steps, renews its inverse, or solves from cold."""

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.lookup import kernel_table
from ..._core.jit.target import DOUBLE_TILES
from ..._core.jit.tuples import replaced
from ..._core.matrix.storage import Model
from ..._core.matrix.views import View, parts_of
from ..._core.stacks.report import Outcome
from ..._results import CONVERGED, FACTORIZATION
from ..drivers.solve import solve_alone, solve_item
from ..problem import DEFAULTS, Problem
from .kept import (
    MOST_COLUMNS,
    NOT_KEPT,
    Ledger,
    Track,
    kind_at,
    set_up_track,
    track_at,
    without_inverse,
)
from .renewal import invert_anew, refresh
from .warm import solve_warm

_MOST_STEPS = 24
_LONGEST_PAUSE = 256


@inline
def _refresh_cost(n: int) -> float:
    """Return the cost of a refresh, in Richardson steps.

    A refresh is two products near peak speed, and a step two passes over memory.
    """
    return 12.0 + n / 5.0


@inline
def _cold_cost(n: int) -> float:
    """Return how many Richardson steps a solve from cold costs more than a warm one.

    A warm solve does the work of two or so before its first step.
    """
    return min(13.0 + n / 50.0, 0.8 * n)


@inline
def _is_due(ledger: Ledger, n: int) -> bool:
    """Whether recent solves cost more than one from cold, or than the average.

    G is then due a refresh, whose cost that average includes.
    """
    is_rising = ledger.recent_steps * ledger.solves > ledger.steps + _refresh_cost(n)
    return is_rising or ledger.recent_steps > _cold_cost(n)


@inline
def _has_paid(ledger: Ledger, n: int) -> bool:
    """Whether G's solves and its refresh have cost less than solving from cold."""
    return ledger.steps + _refresh_cost(n) < ledger.solves * _cold_cost(n)


@inline
def _paused(pause: int) -> Ledger:
    """Return a ledger with no inverse, and a longer wait than the last ``pause``."""
    pause = min(max(2, 4 * pause), _LONGEST_PAUSE)
    return without_inverse(pause, pause)


@inline
def _after_solve(ledger: Ledger, n: int, steps: int) -> Ledger:
    """Return the ledger with one more warm solve of so many steps counted in."""
    solves = ledger.solves + 1
    recent = ledger.recent_steps + (steps - ledger.recent_steps) / min(solves, 8)
    resumed = replaced(
        ledger, pause=0 if _has_paid(ledger, n) else ledger.pause, wait=0
    )
    return replaced(
        resumed, solves=solves, steps=ledger.steps + steps, recent_steps=recent
    )


@inline
def _suits(track: Track, problem: Problem) -> bool:
    """Whether the problem is real or complex as the tracker is, and has few columns.

    Raise ValueError if A's shape is not the tracker's.
    """
    if not problem.a.rows == problem.a.columns == track.inverse.rows:
        raise ValueError(
            "a must have the shape of the matrix that the Tracker began with"
        )
    few = problem.x.columns <= MOST_COLUMNS or not problem.b.address
    return few and parts_of(problem.x) == track.parts


@kernel(DOUBLE_TILES)
def solve_on_track(model: Model, buffer: int, problem: Problem) -> Outcome:
    """Solve by steps on the kept G if that works, or else from cold, and renew G.

    If B is absent it inverts, always from cold, since a factor is faster than steps.
    """
    track = track_at(model, buffer)
    n = track.inverse.rows * track.parts  # a complex matrix costs as one of order 2n
    if not _suits(track, problem):
        return solve_alone(problem, DEFAULTS)
    if not (problem.b.address and 0 < problem.x.columns <= track.inverse.rows):
        return solve_item(problem, DEFAULTS, track.scratch)
    ledger = track.ledger
    steps = 0
    if ledger.precision != NOT_KEPT:
        # A first inverse has had no time to pay, so it gets one refresh regardless.
        is_first = ledger.method == FACTORIZATION and ledger.pause == 0
        may_refresh = is_first or _has_paid(ledger, n)
        for is_retry in (False, True):
            if is_retry and not (may_refresh and refresh(track, problem.a)):
                break
            if is_retry or not _is_due(ledger, n):
                warm = solve_warm(track, problem, _MOST_STEPS)
                steps += warm.steps
                if warm.verified:
                    track.ledger = _after_solve(track.ledger, n, warm.steps)
                    return Outcome(0, steps, warm.error, track.ledger.method)
        ledger = (
            without_inverse(0, 0) if _has_paid(ledger, n) else _paused(ledger.pause)
        )
    outcome = solve_item(problem, DEFAULTS, track.scratch)
    track.ledger = without_inverse(ledger.pause, max(0, ledger.wait - 1))
    if (
        not ledger.wait
        and outcome.status == CONVERGED
        and not invert_anew(track, problem.a)
    ):
        track.ledger = _paused(ledger.pause)
    return outcome


@kernel(DOUBLE_TILES)
def begin_track(model: Model, buffer: int, a: View) -> bool:
    """Set up a track in the buffer and invert A; return whether G is kept."""
    return invert_anew(set_up_track(model, buffer, a.rows), a)


_solve, _begin = kernel_table(solve_on_track), kernel_table(begin_track)


@inline
def solve_tracked(buffer: int, problem: Problem) -> Outcome:
    """Answer a problem with the tracker in the buffer, whatever its dtype."""
    return _solve(kind_at(buffer), False, (buffer, problem))


@inline
def begin_tracking(buffer: int, a: View) -> None:
    """Start a tracker in the buffer from the matrix A, whatever its dtype."""
    _begin(a.kind, False, (buffer, a))
