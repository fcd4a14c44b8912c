"""Which layouts and precisions a stack is tried in, and the scratch that they need."""

from typing import Any

from ..._jit.compiler import inline
from ..._jit.target import DTYPES, lanes, tile
from ..._matrix.precision import EPS_SINGLE
from ..._matrix.views import COMPLEX128, FLOAT64, holds_complex, holds_doubles
from .. import crossovers
from ..problem import (
    NO_LIMIT,
    PRODUCTS_ONLY,
    Options,
    Problem,
    rcond_of,
    takes_any_factor,
)
from .batches import NO_TRY, VARIANTS


def _places(variant: Any) -> tuple[int, ...]:
    """For each kind of view, where ``variant(dtype)`` is among the batch's variants."""
    found = map(variant, DTYPES)
    return tuple(VARIANTS.index(v) if v in VARIANTS else NO_TRY for v in found)


_LANES, _TILE = _places(lanes), _places(tile)


@inline
def uses_lanes(items: int, n: int, columns: int, inverting: bool, method: int) -> bool:
    if method == PRODUCTS_ONLY:
        fits = n <= crossovers.PRODUCT_LANE_SIZE
    elif inverting:
        fits = n <= crossovers.INVERSE_LANE_SIZE
    else:
        fits = n <= crossovers.LANE_SIZE and columns <= max(n, crossovers.LANE_COLUMNS)
    return fits and items >= crossovers.least_lane_items(n, columns)


@inline
def in_lanes(problem: Problem, options: Options) -> bool:
    a = problem.a
    inverting = problem.b.address == 0
    return uses_lanes(a.items, a.rows, problem.x.columns, inverting, options.method)


@inline
def is_traced(problem: Problem, options: Options) -> bool:
    x = problem.x
    fits = x.items > 1 and x.rows <= crossovers.TRACED_LANE_SIZE
    fits &= x.columns <= crossovers.TRACED_LANE_COLUMNS and not options.accurate
    if options.method == PRODUCTS_ONLY:
        # Their steps start from cold, and go on to working precision.
        fits &= options.maxiter == NO_LIMIT and not (
            options.rtol or problem.guess.address
        )
        fits &= not holds_complex(x)
    return fits


@inline
def stages_for(problem: Problem, options: Options) -> tuple[int, int]:
    """The variants of a first and a second try, before `last_resort`."""
    a = problem.a
    in_single = not holds_doubles(a) and takes_any_factor(options)
    in_single &= rcond_of(options, EPS_SINGLE) >= EPS_SINGLE
    if not in_lanes(problem, options):
        is_long = a.rows >= crossovers.SINGLE_TILE_SIZE
        return _TILE[a.kind] if in_single and is_long else NO_TRY, NO_TRY
    in_double = _LANES[COMPLEX128 if holds_complex(a) else FLOAT64]
    if is_traced(problem, options) and takes_any_factor(options):
        # Lanes can still tell what is singular to single precision.
        return NO_TRY if holds_doubles(a) else in_double, NO_TRY
    return (_LANES[a.kind], in_double) if in_single else (in_double, NO_TRY)
