"""What a caller asks for, and the tolerances that follow from it."""

from typing import NamedTuple

from numba import types

from .._jit.compiler import inline
from .._jit.target import DOUBLE_TILES
from .._jit.tuples import replaced
from .._matrix.precision import EPS, EPS_SINGLE, epsilon_of
from .._matrix.storage import Matrix, constant_of, is_double, parts_in
from .._matrix.views import View, holds_doubles
from .._stacks.call import Call, Crew, as_numbers

# Options.claim and Options.method
# AS_GIVEN claims nothing, and forbids any factor but one of the very matrix, in double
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
    claim: int
    method: int
    rtol: float  # 0 for working precision
    maxiter: int
    accurate: bool
    rcond: float  # or OWN_EPSILON
    interruptible: bool  # the caller is Python, so Ctrl-C can be served


DEFAULTS = Options(UNKNOWN, AUTO, 0.0, NO_LIMIT, False, OWN_EPSILON, False)


class Goal(NamedTuple):
    eps: float  # of the answer's dtype
    is_rounded: bool  # that dtype is single, and the arithmetic double
    aim: float  # the backward error to step towards
    enough: float  # the one that is accepted
    rcond: float
    most_steps: int
    accurate: bool
    interruptible: bool


# The variants that have every remedy, and so the last word on a matrix.
is_last_resort = constant_of(types.boolean, lambda m: m.variant in DOUBLE_TILES)


@inline
def rcond_of(options: Options, eps: float) -> float:
    return eps if options.rcond == OWN_EPSILON else options.rcond


@inline
def takes_any_factor(options: Options) -> bool:
    """Whether a factor's first answer will do, if it passes the check."""
    return options.method != PRODUCTS_ONLY and not options.accurate


@inline
def margins(is_complex: bool) -> tuple[float, float]:
    """What is accepted over the working precision, and what an rtol is divided by."""
    return (_COMPLEX_MARGIN, _COMPLEX_SLACK) if is_complex else (STALL_MARGIN, 1.0)


@inline
def goal_of(model: Matrix, x: View, options: Options, inverting: bool) -> Goal:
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
    """The rounding of the entries, which more rows do not add to, or of the work."""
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
        call.crew.interruptible,
    )


@inline
def set_up_call(call: Call, problem: Problem, options: Options, crew: Crew) -> None:
    """Fill a new call, so that `problem_in` and `options_in` give these back."""
    call.a, call.b, call.x, call.start = problem
    call.options = as_numbers(options[:6])
    call.crew = replaced(crew, interruptible=options.interruptible)
