"""The kernels that Python calls. They trust their arguments."""

from typing import Annotated, Any

from numba import types

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._matrix.product import simd_product
from .._matrix.storage import doubles_at
from .._matrix.views import ABSENT, Object, View, data_of, view_of_object
from .._methods.run import run_method
from .._methods.start import infinity_norm
from .._methods.state import Operands, Settings
from .._solvers.item import Outcome, Problem
from .._solvers.least_squares import fit_stack
from .._solvers.rolling import Request, fit_windows
from .._solvers.stack import Report, Scratch, solve_single, solve_stack, write_report
from .._solvers.tracking import (
    Ledger,
    load_track,
    save_track,
    start_tracking,
    track_inverse,
    track_solve,
)
from .._solvers.work import Options
from .._solvers.workspace import solve_in_workspace

Triple = Annotated[Any, lambda _: types.UniTuple(types.int64, 3)]


@inline
def _problem(kind: int, a: Object, b: Object, x: Object, guess: View) -> Problem:
    views = view_of_object(a, kind), view_of_object(b, kind), view_of_object(x, kind)
    return Problem(views[0], views[1], views[2], guess, ABSENT, ABSENT)


@kernel(python=True)
def solve_one(
    kind: int,
    a: Object,
    b: Object,
    x: Object,
    guess: Object,
    report: Object,
    claim: int,
    method: int,
    rtol: float,
    maxiter: int,
    accurate: bool,
) -> int:
    """One small matrix; returns the status. Options come singly, which is faster."""
    problem = _problem(kind, a, b, x, view_of_object(guess, kind))
    outcome = solve_single(
        problem, Options(claim, method, rtol, maxiter, accurate, False)
    )
    if data_of(report):
        write_report(data_of(report), 0, outcome)
    return outcome.status


@kernel(python=True)
def solve_piece(
    kind: int,
    options: Options,
    scratch: Scratch,
    parts: int,
    report: Object,
    detailed: bool,
    a: Object,
    b: Object,
    x: Object,
    guess: Object,
) -> bool:
    problem = _problem(kind, a, b, x, view_of_object(guess, kind))
    return solve_stack(
        problem, options, Report(data_of(report), detailed), scratch, parts
    )


@kernel(python=True)
def fit_piece(
    ridge: float,
    kind: int,
    options: Options,
    scratch: Scratch,
    parts: int,
    report: Object,
    detailed: bool,
    a: Object,
    b: Object,
    x: Object,
    guess: Object,
) -> bool:
    problem, rows = _problem(kind, a, b, x, ABSENT), Report(data_of(report), detailed)
    return fit_stack(problem, options, rows, scratch, parts, ridge)


@kernel(python=True)
def roll_piece(
    kind: int,
    x: Object,
    y: Object,
    out: Object,
    scales: Object,
    report: Object,
    window: int,
    forgetting: float,
    ridge: float,
    first_block: int,
    blocks: int,
    buffer: Object,
    size: int,
    parts: int,
) -> None:
    request = Request(
        view_of_object(x, kind),
        view_of_object(y, kind),
        view_of_object(out, kind),
        data_of(scales),
        window,
        forgetting,
        ridge,
        data_of(report),
        first_block,
        blocks,
    )
    fit_windows(request, data_of(buffer), size, parts)


@kernel(python=True)
def correlate_rows(out: Object, filters: Object, signal: Object) -> None:
    """out[i, t] = Σⱼ filters[i, j]·signal[t + j], as a product with a Hankel matrix."""
    c, a = view_of_object(out, 1), view_of_object(filters, 1)
    simd_product(
        doubles_at(c.address, c.rows, c.columns, c.columns),
        doubles_at(a.address, a.rows, a.columns, a.columns),
        doubles_at(data_of(signal), a.columns, c.columns, 1),
        doubles_at(0, 0, 0, 0),
        1.0,
        0.0,
    )


@kernel(python=True)
def solve_arrays_in(buffer: Object, a: Object, b: Object, x: Object, kind: int) -> int:
    return solve_in_workspace(
        view_of_object(buffer, 0), _problem(kind, a, b, x, ABSENT)
    )


@kernel(python=True)
def track_plainly(buffer: int, a: Object, b: Object, x: Object, kind: int) -> int:
    return track_solve(buffer, _problem(kind, a, b, x, ABSENT)).status


@kernel(python=True)
def track_arrays(buffer: int, a: Object, b: Object, x: Object, kind: int) -> Outcome:
    problem = _problem(kind, a, b, x, ABSENT)
    return (
        track_solve(buffer, problem)
        if problem.b.address
        else track_inverse(buffer, problem)
    )


@kernel(python=True)
def track_from(buffer: int, a: Object, kind: int) -> None:
    start_tracking(buffer, view_of_object(a, kind))


@kernel(python=True)
def save_arrays(
    buffer: int, inverse: Object, powers: Object, last: Object, kind: int
) -> Ledger:
    return save_track(
        buffer,
        view_of_object(inverse, 1),
        view_of_object(powers, 1),
        view_of_object(last, kind),
    )


@kernel(python=True)
def load_arrays(
    buffer: int,
    inverse: Object,
    powers: Object,
    last: Object,
    kind: int,
    ledger: Ledger,
) -> None:
    load_track(
        buffer,
        view_of_object(inverse, 1),
        view_of_object(powers, 1),
        view_of_object(last, kind),
        ledger,
    )


@kernel(python=True)
def run_on_arrays(
    kind: int,
    settings: Settings,
    buffer: Object,
    history: Object,
    a: Object,
    b: Object,
    start: Object,
    s_inverse: Object,
    x: Object,
) -> Triple:
    """Returns a plain tuple, which is boxed much faster than a Summary."""
    operands = Operands(
        view_of_object(a, kind),
        view_of_object(b, kind),
        view_of_object(start, kind),
        view_of_object(s_inverse, kind),
        view_of_object(x, kind),
    )
    summary = run_method(operands, settings, data_of(buffer), data_of(history))
    return summary.status, summary.iterations, summary.products


@kernel(python=True)
def norm_of_array(a: Object, kind: int) -> float:
    return infinity_norm(view_of_object(a, kind))
