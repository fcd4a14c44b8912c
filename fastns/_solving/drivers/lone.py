"""The first try at one small matrix: the pipeline in a kernel for its order."""

import numpy as np

from ..._jit.compiler import inline
from ..._jit.linker import kernel, numbered
from ..._jit.pointers import address_in, on_stack, poke_word
from ..._jit.target import SCALARS, SMALL_TILES
from ..._matrix.packing import Group
from ..._matrix.storage import Matrix, Model, blank, known_order, nothing_like, reals
from ..._matrix.views import ABSENT, View, holds_complex
from ..._results import CONVERGED, FACTORIZATION
from ..._stacks.report import Outcome
from ..attempt import Start, attempt, carve_scratch
from ..crossovers import LONE_COMPLEX_SIZES, LONE_SIZES, SCALAR_SIZES
from ..dispatch import is_definite
from ..problem import PRODUCTS_ONLY, Options, Problem
from ..routes import UNTRIED

UNSETTLED = -1
VARIANTS = tuple(
    (scalar if n <= most else tile)._replace(size=n)
    for scalar, tile, sizes, most in zip(
        SCALARS,
        SMALL_TILES,
        (LONE_SIZES, LONE_COMPLEX_SIZES),
        SCALAR_SIZES,
        strict=True,
    )
    for n in sizes
)
_MOST_REAL, _MOST_COMPLEX = len(LONE_SIZES), len(LONE_COMPLEX_SIZES)
# Beyond so many right-hand sides, a call's overhead no longer shows.
_MOST_COLUMNS = 16
LONE_BYTES = 64 << 10
_scratch, _first_item = on_stack(LONE_BYTES), on_stack(8)


@inline
def _try_routes(
    model: Matrix, n: int, inverting: bool, problem: Problem, options: Options
) -> Outcome:
    s, numbers, route = carve_scratch(model, _scratch(), n, inverting), _first_item(), 0
    poke_word(numbers, 0)
    while True:
        start = Start(route, UNTRIED, nothing_like(reals(model)))
        trial = attempt(s, problem, options, Group(address_in(numbers), 1), start)
        if trial.settled and trial.status == CONVERGED:
            return Outcome(0, 0, trial.error, FACTORIZATION)
        if route or not is_definite(trial.route):
            return Outcome(UNSETTLED, 0, np.nan, FACTORIZATION)
        route = trial.route + 1


@kernel(VARIANTS)
def solve_lone(model: Model, a: View, b: View, x: View, options: Options) -> Outcome:
    return _try_routes(
        blank(model), known_order(model), False, Problem(a, b, x, ABSENT), options
    )


@kernel(VARIANTS)
def invert_lone(model: Model, a: View, x: View, options: Options) -> Outcome:
    return _try_routes(
        blank(model), known_order(model), True, Problem(a, ABSENT, x, ABSENT), options
    )


_solve, _invert = numbered(solve_lone), numbered(invert_lone)


@inline
def try_lone(problem: Problem, options: Options) -> Outcome:
    """The status is CONVERGED or UNSETTLED. A guess is of no use to a first answer."""
    a, b, x, _ = problem
    most, before = (_MOST_COMPLEX, _MOST_REAL) if holds_complex(a) else (_MOST_REAL, 0)
    is_plain = options.method != PRODUCTS_ONLY and not options.accurate
    if not (0 < a.rows <= most and x.columns <= _MOST_COLUMNS and is_plain):
        return Outcome(UNSETTLED, 0, np.nan, FACTORIZATION)
    if b.address:
        return _solve(before + a.rows - 1, (a, b, x, options))
    return _invert(before + a.rows - 1, (a, x, options))
