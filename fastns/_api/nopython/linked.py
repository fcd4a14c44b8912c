"""The kernels that users' cached functions call by name. They only pass calls on.

Their names, their signatures and the meaning of the codes in them are frozen: see
docs/architecture.md. `View` and `Outcome` are frozen with them. Those that nothing in
the package calls are kept for functions cached with an earlier release.
"""

import ctypes
from typing import Annotated, Any, NamedTuple

import numpy as np
from numba import types

from ..._fitting.least_squares import Answers
from ..._fitting.stages import FitRequest, fit_alone
from ..._functions.request import FunctionRequest
from ..._functions.stages import evaluate_stack
from ..._jit.compiler import inline
from ..._jit.interpreter import from_python
from ..._jit.linker import kernel, load_together
from ..._jit.pointers import address_in, on_stack, peek_word
from ..._jit.slots import Slot
from ..._jit.target import DTYPES
from ..._matrix.views import (
    ABSENT,
    COMPLEX64,
    COMPLEX128,
    FLOAT64,
    View,
    dense_view,
    spread,
)
from ..._paper.recipes import recipe_address
from ..._paper.series.plans import form_number
from ..._paper.stages import run_items
from ..._paper.state import solves
from ..._solving import problem as inner
from ..._solving.drivers.solve import solve_broadcast
from ..._solving.drivers.workspace import (
    solve_in_buffer,
    solve_over_inputs,
    solve_with_buffer,
    workspace_bytes,
)
from ..._stacks import report
from ..._stacks.call import Call, alone, as_numbers
from ..._stacks.report import Outcome
from ..._tracking.kept import tracker_bytes
from ..._tracking.solve import begin_tracking, solve_tracked
from ..warmup import load_solver

Bytes = Annotated[Any, lambda _: types.uint8[::1]]
_room = on_stack(8 + report.REPORT_BYTES)


class LinkedProblem(NamedTuple):
    """The arrays of a solve, an inverse or a fit."""

    a: View
    b: View
    x: View
    guess: View
    a_low: View  # always absent
    b_low: View


class LinkedOptions(NamedTuple):
    """The keywords of a solve, as numbers."""

    claim: int  # None, "pos", "gen"
    method: int  # "auto", "newton_schulz", "factorization"
    rtol: float  # 0 for None
    maxiter: int
    accurate: bool
    interruptible: bool


class LinkedFields(NamedTuple):
    """The addresses of a Result's arrays, or all 0."""

    status: int
    iterations: int
    residual: int
    method: int


class LinkedOperands(NamedTuple):
    """The arrays of one of the paper's methods."""

    a: View
    b: View
    start: View
    s_inverse: View
    x: View


class LinkedSettings(NamedTuple):
    """The keywords of one of the paper's methods, as numbers."""

    method: int  # expand, plain, composite, double, direct and recursive Richardson
    program: int
    neumann: int
    rates: int
    steps: int
    rtol: float
    maxiter: int
    threads: int
    next_rates: int
    callback: int
    interruptible: bool


class Summary(NamedTuple):
    """How a run of one of the paper's methods ended."""

    status: int
    iterations: int
    products: int


@inline
def _problem(given: LinkedProblem) -> inner.Problem:
    return inner.Problem(given.a, given.b, given.x, given.guess)


@inline
def _options(o: LinkedOptions, rcond: float) -> inner.Options:
    return inner.Options(o.claim, o.method, o.rtol, o.maxiter, o.accurate, rcond, False)


@kernel()
def solve_views(
    a: View, b: View, x: View, guess: View, options: LinkedOptions, rcond: float
) -> Outcome:
    """Solve one system, or invert if b is absent. An rcond of −1 stands for None."""
    return solve_over_inputs(inner.Problem(a, b, x, guess), _options(options, rcond))


@kernel()
def solve_stacked_views(
    a: View,
    b: View,
    x: View,
    guess: View,
    options: LinkedOptions,
    rcond: float,
    fields: LinkedFields,
) -> int:
    """Solve or invert a stack; return the status of a failure or 0.

    An input of one item is broadcast.
    """
    given = inner.Problem(
        spread(a, x.items), spread(b, x.items), x, spread(guess, x.items)
    )
    return solve_broadcast(
        given, _options(options, rcond), alone(report.Report(*fields))
    )


@kernel()
def solve_single(problem: LinkedProblem, options: LinkedOptions) -> Outcome:
    """Solve one system, or invert if b is absent, with the default rcond."""
    return solve_over_inputs(_problem(problem), _options(options, inner.OWN_EPSILON))


@kernel()
def fit_views(
    a: View,
    b: View,
    weights: View,
    x: View,
    method: int,
    rcond: float,
    ridge: float,
    omits: bool,
    min_norm: bool,
) -> Outcome:
    """Fit one design by least squares. The weights are float64, or absent."""
    answers = Answers(x, ABSENT)
    request = FitRequest(
        a,
        b,
        weights,
        answers,
        method,
        rcond,
        ridge,
        ABSENT,
        omits,
        min_norm,
        0.0,
        False,
    )
    return fit_alone(request)


@kernel()
def fit_single(problem: LinkedProblem, options: LinkedOptions, ridge: float) -> Outcome:
    """Fit one design by least squares, with no weights and the default rcond."""
    a, b, x = problem[:3]
    rcond = inner.OWN_EPSILON
    return fit_views(a, b, ABSENT, x, options.method, rcond, ridge, False, False)


@kernel()
def function_views(
    function: int, a: View, x: View, method: int, rtol: float, rcond: float
) -> Outcome:
    """Write one matrix's polar factor, root, inverse root or pseudo-inverse."""
    ends = report.cleared_report(address_in(_room()))
    evaluate_stack(
        FunctionRequest(function, a, x, method, rtol, rcond, False), alone(ends)
    )
    return report.recorded(ends, 0)


@kernel()
def workspace_for(n: int, kind: int) -> Bytes:
    """Return a workspace's buffer for this order and kind, and load their kernels."""
    load_solver(n, kind)
    return np.empty(workspace_bytes(n, kind in (COMPLEX64, COMPLEX128)), np.uint8)


@kernel()
def new_workspace(n: int) -> Bytes:
    """Return a buffer for real order n or complex order n/2, and load their kernels."""
    for kind in range(len(DTYPES)):
        load_solver(n // 2 if kind in (COMPLEX64, COMPLEX128) else n, kind)
    return np.empty(
        max(workspace_bytes(n, False), workspace_bytes(n // 2, True)), np.uint8
    )


@kernel()
def solve_views_in(buffer: View, a: View, b: View, x: View) -> int:
    """Solve in a workspace, or invert if b is absent, and return the status."""
    return solve_in_buffer(buffer, a, b, x)


@kernel()
def solve_in_workspace(buffer: View, problem: LinkedProblem) -> int:
    """Do what `solve_views_in` does, for a `LinkedProblem`."""
    return solve_in_buffer(buffer, problem.a, problem.b, problem.x)


@kernel()
def track_bytes(order: int, parts: int) -> int:
    """Return the size of a tracker's buffer."""
    return tracker_bytes(order, parts)


@kernel()
def start_tracking(buffer: int, a: View) -> None:
    """Set up a tracker's buffer from its first matrix."""
    begin_tracking(buffer, a)


@kernel()
def track_solve(buffer: int, problem: LinkedProblem) -> Outcome:
    """Solve with a tracker's buffer, or invert if b is absent."""
    return solve_tracked(buffer, _problem(problem))


@kernel()
def track_inverse(buffer: int, problem: LinkedProblem) -> Outcome:
    """Invert with a tracker's buffer, just as `track_solve` does when b is absent."""
    return solve_tracked(buffer, _problem(problem))


@kernel()
def state_bytes(method: int, n: int, k: int, threads: int) -> int:
    """Return 0, since a run needs no scratch from its caller."""
    return 0


@from_python
def recipe_of_forms(method: int, n: int, q: int, rates: int) -> int:
    """Return a method's recipe, by address, from the `form_number` of each series.

    ``rates`` points to a count, and then so many of those numbers.
    """
    count = ctypes.c_int64.from_address(rates).value
    forms = (ctypes.c_int64 * count).from_address(rates + 8)
    return recipe_address(method, n, q, tuple(forms), 1)


@kernel()
def run_method(
    operands: LinkedOperands, settings: LinkedSettings, scratch: int, history: int
) -> Summary:
    """Run one of the paper's methods on one matrix, with its residuals to ``history``.

    The program, neumann and rates of the settings are as `recipe_of_forms` takes them.
    ``scratch`` is ignored.
    """
    s = settings
    recipe = recipe_of_forms(s.method, s.program, s.neumann, s.rates)
    products = address_in(_room())
    ends = report.cleared_report(products + 8)
    call = Call(operands.a, operands.b, operands.start, ABSENT, operands.x)
    if not solves(s.method):
        call.extra = operands.s_inverse
    call.y = dense_view(products, FLOAT64, 1, 1)
    call.z = dense_view(history, FLOAT64, s.maxiter + 1, 1)
    call.options = as_numbers((s.method, recipe, s.steps, s.rtol, s.maxiter))
    call.crew = alone(ends)
    run_items(call)
    status, steps, _, _ = report.recorded(ends, 0)
    return Summary(status, steps, peek_word(products))


# Load these two with `solve_with_buffer`, so that a hot loop never waits for them.
load_together(solve_with_buffer, solve_views_in, solve_in_workspace)
# Functions cached with an earlier release still read these slots.
Slot("link_solver", lambda: 1)
Slot("program_address", lambda: id(form_number))
