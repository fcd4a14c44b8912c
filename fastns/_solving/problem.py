"""What a caller asks for, and the tolerances that follow from it."""

from typing import NamedTuple

from numba import types

from .._core.jit.compiler import inline
from .._core.jit.target import DOUBLE_TILES
from .._core.jit.tuples import replaced
from .._core.matrix.precision import EPS, EPS_SINGLE, epsilon_of
from .._core.matrix.storage import Matrix, constant_of, is_double, parts_in
from .._core.matrix.views import View, holds_doubles
from .._core.stacks.call import Call, Caller, as_numbers

# The values of Options.claim and Options.method.
# AS_GIVEN claims nothing, and allows only a factor of the matrix itself, in double
# precision. Its first answer then has more digits than a check in float32 can see.
UNKNOWN, POSITIVE, GENERAL, AS_GIVEN = range(4)
METHODS = AUTO, PRODUCTS_ONLY, FACTOR_ONLY = range(3)
NO_LIMIT = 1 << 40
OWN_EPSILON = -1.0

# An answer is accepted this far above its goal, unless a step would still help.
# That is 16 in the ratios of LAPACK's tests, whose ε is half of NumPy's and whose
# limit is 30.
STALL_MARGIN = 8.0
# Norms of |Re| + |Im| can put a backward error at half of its value.
_COMPLEX_MARGIN = 7.0
_COMPLEX_SLACK = 2.0


class Problem(NamedTuple):
    """AX = B for each item, or an inverse if B is absent. X overlaps no input."""

    a: View
    b: View
    x: View
    guess: View


class Options(NamedTuple):
    """The options of a solve or an inverse."""

    claim: int
    method: int
    rtol: float  # 0 for working precision
    maxiter: int
    accurate: bool
    rcond: float  # or OWN_EPSILON
    interruptible: bool  # the caller is Python, so Ctrl-C can be served


DEFAULTS = Options(UNKNOWN, AUTO, 0.0, NO_LIMIT, False, OWN_EPSILON, False)


class Goal(NamedTuple):
    """The tolerances and limits that follow from the options and the dtype."""

    eps: float  # of the answer's dtype
    is_rounded: bool  # that dtype is single, and the arithmetic double
    aim: float  # the backward error to step towards
    enough: float  # the one that is accepted
    rcond: float
    most_steps: int
    accurate: bool
    interruptible: bool


# Whether a matrix is a double-precision tile. Only those have every remedy, so their
# verdict is final.
is_last_resort = constant_of(types.boolean, lambda m: m.variant in DOUBLE_TILES)


@inline
def rcond_of(options: Options, eps: float) -> float:
    """Return the caller's rcond, or ``eps`` if none was given."""
    return eps if options.rcond == OWN_EPSILON else options.rcond


@inline
def takes_any_factor(options: Options) -> bool:
    """Whether a factor's first answer will do, if it passes the check."""
    return options.method != PRODUCTS_ONLY and not options.accurate


@inline
def margins(is_complex: bool) -> tuple[float, float]:
    """Return the margin accepted above working precision, and the divisor of rtol."""
    return (_COMPLEX_MARGIN, _COMPLEX_SLACK) if is_complex else (STALL_MARGIN, 1.0)


@inline
def goal_of(model: Matrix, x: View, options: Options, inverting: bool) -> Goal:
    """Return the goal for the answer ``x``, computed in the model's precision."""
    is_rounded = is_double(model) and not holds_doubles(x)
    eps = EPS if is_double(model) and not is_rounded else EPS_SINGLE
    margin, slack = margins(parts_in(model) == 2)
    aim = eps * (x.rows if inverting else 1)
    enough = aim * margin
    if options.rtol:
        aim = enough = options.rtol / slack
    return Goal(
        eps,
        is_rounded,
        aim,
        enough,
        rcond_of(options, eps),
        options.maxiter,
        options.accurate,
        options.interruptible,
    )


@inline
def rank_cutoff(a: View) -> float:
    """Return the default relative size below which a singular value counts as zero.

    It is the rounding of the entries, which more rows do not add to, or that of the
    arithmetic if this is larger.
    """
    return max(min(a.rows, a.columns) * epsilon_of(a), max(a.rows, a.columns) * EPS)


@inline
def problem_in(call: Call) -> Problem:
    """Return the arrays of a call to the solver."""
    return Problem(call.a, call.b, call.x, call.start)


@inline
def options_in(call: Call) -> Options:
    """Return the options of a call to the solver."""
    claim, method, rtol, maxiter, accurate, rcond = call.options[:6]
    return Options(
        int(claim),
        int(method),
        rtol,
        int(maxiter),
        accurate != 0.0,
        rcond,
        call.caller.interruptible,
    )


@inline
def set_up_call(call: Call, problem: Problem, options: Options, caller: Caller) -> None:
    """Fill a new call, so that `problem_in` and `options_in` give these back."""
    call.a, call.b, call.x, call.start = problem
    call.options = as_numbers(options[:6])
    call.caller = replaced(caller, interruptible=options.interruptible)
