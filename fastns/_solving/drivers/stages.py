"""Which layouts and precisions a stack is tried in, and the scratch that they need."""

from typing import Any

from ..._jit.compiler import inline
from ..._jit.target import (
    DTYPES,
    STEPWISE,
    WIDTH,
    lanes,
    tile,
)
from ..._matrix.views import (
    COMPLEX128,
    FLOAT64,
    holds_complex,
    holds_doubles,
)
from .. import crossovers
from ..problem import EPS_SINGLE, PRODUCTS_ONLY, Options, Problem, rcond_of
from .batches import NO_TRY, VARIANTS

_LEAST_SIZE, _MOST_SIZE = crossovers.COMPILED_SIZES[0], crossovers.COMPILED_SIZES[-1]


def _places(variant: Any) -> tuple[int, ...]:
    """For each kind of view, where ``variant(dtype)`` is among the batch's variants."""
    found = map(variant, DTYPES)
    return tuple(VARIANTS.index(v) if v in VARIANTS else NO_TRY for v in found)


_LEAST_STEPWISE = VARIANTS.index(STEPWISE._replace(size=_LEAST_SIZE))
_LANES, _TILE = _places(lanes), _places(tile)
_LEAST_SIZED = _places(
    lambda dtype: lanes(dtype)._replace(small=True, size=_LEAST_SIZE)
)


@inline
def uses_lanes(items: int, n: int, columns: int, inverting: bool, method: int) -> bool:
    if method == PRODUCTS_ONLY:
        fits = n <= crossovers.PRODUCT_LANE_SIZE
    elif inverting:
        fits = n <= crossovers.INVERSE_LANE_SIZE
    else:
        fits = n <= crossovers.LANE_SIZE and columns <= max(n, crossovers.LANE_COLUMNS)
    # A group costs as much as a tile or two of the smallest sizes, and as more above.
    return fits and items >= max(2, min((n + columns) // 4 + 1, 2 * WIDTH))


@inline
def in_lanes(problem: Problem, options: Options) -> bool:
    a, inverting = problem.a, problem.b.address == 0
    return uses_lanes(a.items, a.rows, problem.x.columns, inverting, options.method)


@inline
def stages_for(problem: Problem, options: Options) -> tuple[int, int]:
    """The variants of a first and a second try, before `last_resort`."""
    a, n = problem.a, problem.a.rows
    is_plain = options.method != PRODUCTS_ONLY and not options.accurate
    in_single = (
        not holds_doubles(a)
        and is_plain
        and rcond_of(options, EPS_SINGLE) >= EPS_SINGLE
    )
    if not in_lanes(problem, options):
        return _TILE[
            a.kind
        ] if in_single and n >= crossovers.SINGLE_TILE_SIZE else NO_TRY, NO_TRY
    in_double = _LANES[COMPLEX128 if holds_complex(a) else FLOAT64]
    is_sized = _LEAST_SIZE <= n <= _MOST_SIZE and not (
        options.accurate or problem.guess.address
    )
    if options.method == PRODUCTS_ONLY and is_sized and not holds_complex(a):
        return _LEAST_STEPWISE + n - _LEAST_SIZE, in_double
    if not (in_single or holds_doubles(a)):
        return in_double, NO_TRY
    own = _LANES[a.kind]
    if is_sized and is_plain:
        own = _LEAST_SIZED[a.kind] + n - _LEAST_SIZE
    return own, in_double if in_single else NO_TRY
