"""Newton-Schulz steps on a fixed schedule: the quick start for a large stack.

For a small matrix, estimating the spectrum costs more than a step does. So every
matrix takes the same scaled steps in float32, and only one that lags after them
goes on to the adaptive iteration.
"""

import itertools

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.signatures import Variant
from .._matrix.elementwise import combine_inline, copy
from .._matrix.norms import squared_norm
from .._matrix.sized import Size, as_square, by_size, prefetch, product
from .._matrix.storage import (
    Doubles,
    chunk_of,
    chunks,
    get,
    lanes_of,
    load,
    nothing_like,
    store,
)
from .._matrix.vector import Mask, PerItem, any_of, minimum, multiply_add, sqrt, where
from .._matrix.views import View
from .._results import CONVERGED
from . import crossovers
from .item import Problem
from .quick import (
    LANE_SIZES,
    MOST_COLUMNS,
    TILE_SIZES,
    finish_quickly,
    is_moderate,
    load_unscaled,
)
from .schulz import SINGLE_REACH, iterate, next_bound, single_iterates
from .work import DEFAULTS, FACTOR_ONLY, GENERAL, POSITIVE, Options, Work


def _schedule(bound: float, steps: int) -> tuple[float, ...]:
    """The scales of steps on a spectrum within [bound, 1]."""
    bounds = itertools.accumulate(
        range(steps - 1), lambda x, _: next_bound(x), initial=bound
    )
    return tuple(2 / (1 + x) for x in bounds)


# The first step needs no product. Seven leave a residual of 2e-6. Six leave 5e-4,
# and for a solve in a tile the Richardson steps that make up for it are cheaper.
_LONG, _SHORT = _schedule(0.003, 7), _schedule(0.0042, 6)
# A last step from a residual this small has done its part.
_SETTLED_LONG, _SETTLED_SHORT = 0.05, 0.25
# About how much either schedule enlarges the smallest eigenvalues.
_GROWTH = 2000.0
_GENERAL_STEPS = 5
_FETCHES = 5


def is_worth_trying(n: int, items: int, columns: int | None, options: Options) -> bool:
    """``columns`` is None for an inverse."""
    return (
        items >= crossovers.QUICK_ITEMS
        and n <= crossovers.FACTOR_SIZE
        and (columns is None or 0 < columns <= MOST_COLUMNS)
        and options.method != FACTOR_ONLY
        and (options.rtol, options.maxiter) == (DEFAULTS.rtol, DEFAULTS.maxiter)
        and not (options.accurate and columns is None)
    )


@inline
def _fetch_part_of_next(view: View, part: int) -> None:
    """Spread over the steps, this hides the wait for the next items' memory."""
    span = view.items * view.item_stride
    share = (span // _FETCHES | 63) + 1
    for offset in range(0, share, 64):
        prefetch(view.address + span + part * share + offset)


@inline
def _least_diagonal(a: Doubles) -> PerItem:
    least = get(a, 0, 0)
    for i in range(1, a.rows):
        least = minimum(least, get(a, i, i))
    return least


@kernel([*LANE_SIZES, *TILE_SIZES[len(LANE_SIZES) :], Variant(1)])
def open_quickly(size: Size, work: Work, given: View, also_next: View) -> Mask:
    """Leave M and G in ``work``, and return where G will do."""
    matrix, transposed = as_square(size, work.matrix), as_square(size, work.square)
    a, difference = load_unscaled(size, work, given)
    norm, frobenius, least = work.norm, sqrt(squared_norm(a)), _least_diagonal(a)
    claim = work.options.claim
    definite = (least > 0.0) & (difference <= 1e-5 * least) & (claim != GENERAL)
    active = is_moderate(norm) & (definite | (claim != POSITIVE))

    # In float32, M is divided by a bound on its largest singular value.
    unit = 1.0 / where(definite, minimum(norm, frobenius), frobenius)
    m, g = as_square(size, work.matrix_single), as_square(size, work.inverse_single)
    short = lanes_of(matrix) == 1 and not work.inverting
    steps, settled = (
        (len(_SHORT), _SETTLED_SHORT) if short else (len(_LONG), _SETTLED_LONG)
    )
    scale = _SHORT[0] if short else _LONG[0]
    of_identity = where(definite, 2.0 * scale, 0.0)
    of_transposed = unit * where(definite, -scale * scale, 1.0)
    for i in range(m.rows):
        for c in range(chunks(m)):
            store(m, i, c, load(matrix, i, c) * unit)
            diagonal = of_identity * load(work.identity, i, c)
            store(
                g, i, c, multiply_add(load(transposed, i, c), of_transposed, diagonal)
            )

    state = single_iterates(work)
    spare, r = as_square(size, state.spare), as_square(size, state.residual)
    # The general start squares the condition number, and has yet to take a step.
    for k in range(1 - _GENERAL_STEPS if any_of(active & ~definite) else 1, steps):
        if 0 < k <= _FETCHES:
            _fetch_part_of_next(given, k - 1)
            _fetch_part_of_next(also_next, k - 1)
        # G ← (2cI − c²GM)G
        scale = _SHORT[max(k, 0)] if short else _LONG[max(k, 0)]
        waits = definite & (k < 1)
        product(
            r,
            g,
            m,
            state.identity,
            where(waits, 0.0, -scale * scale),
            where(waits, 1.0, 2.0 * scale),
        )
        product(spare, r, g, nothing_like(g), 1.0, 0.0)
        g, spare = spare, g
    work.iterations = where(definite, 0.0, _GENERAL_STEPS) + (steps - 1.0)
    combine_inline(r, 1.0, r, -scale, state.identity)  # c(I − cGM)
    lagging = active & ~(squared_norm(r) < settled * settled)
    if any_of(lagging):
        copy(state.inverse, g)
        g = as_square(size, state.inverse)
        growth = (
            where(definite, SINGLE_REACH, SINGLE_REACH**2 / 4**_GENERAL_STEPS) / _GROWTH
        )
        active &= ~lagging | (
            iterate(work, state, lagging, 0.9, growth, True) == CONVERGED
        )
    inverse = as_square(size, work.inverse)
    for i in range(g.rows):
        for c in range(chunks(g)):
            store(inverse, i, c, load(g, i, c) * chunk_of(inverse, unit))
    return active


_open = by_size(open_quickly)


@inline
def try_quickly(work: Work, problem: Problem) -> Mask:
    """After `begin`: write answers, and return where they are verified."""
    active = _open(
        work.matrix.rows, (work, problem.a, problem.x if work.inverting else problem.b)
    )
    return finish_quickly(work, problem.b, problem.x, active, True)
