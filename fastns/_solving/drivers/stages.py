"""The solver's stages: which layouts and precisions a stack is tried in."""

from typing import Any

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.pointers import Pointer
from ..._core.jit.target import WIDTH
from ..._core.matrix.precision import EPS_SINGLE
from ..._core.matrix.views import double_kind, holds_complex, holds_doubles
from ..._core.stacks.call import Call
from ..._core.stacks.stages import Stage, TracedStage, driver, driver_in_scratch
from .. import crossovers
from ..large.stage import is_large, large_bytes, solve_large
from ..problem import (
    NO_LIMIT,
    OWN_EPSILON,
    PRODUCTS_ONLY,
    options_in,
    rcond_of,
    takes_any_factor,
)
from ..small.lanes import (
    BY_PRODUCTS,
    OWN_PRECISION,
    WIDENED,
    invert_small_batch,
    solve_small_batch,
)
from .batches import invert_batch, solve_batch
from .last_resort import decide_item
from .masked import refuse_masked
from .scratch import pipeline_bytes


@inline
def _in_lanes(call: Call) -> bool:
    """Whether the order is small enough, and the stack long enough, for lanes."""
    n, columns = call.a.rows, call.x.columns
    if options_in(call).method == PRODUCTS_ONLY:
        fits = n <= crossovers.PRODUCT_LANE_SIZE
    elif not call.b.address:
        fits = n <= crossovers.INVERSE_LANE_SIZE
    else:
        fits = n <= crossovers.LANE_SIZE and columns <= max(n, crossovers.LANE_COLUMNS)
    return fits and call.a.items >= crossovers.least_lane_items(n, columns)


@inline
def _is_small(call: Call) -> bool:
    """Whether a traced kernel takes the call."""
    x, options = call.x, options_in(call)
    fits = x.items > 1 and x.rows <= crossovers.TRACED_LANE_SIZE
    fits &= x.columns <= crossovers.TRACED_LANE_COLUMNS and not options.accurate
    if options.method == PRODUCTS_ONLY:
        # Traced steps are real, start from cold, and go on to working precision.
        is_limited = options.maxiter != NO_LIMIT or options.rtol != 0.0
        fits &= not (is_limited or call.start.address != 0 or holds_complex(x))
    return fits


@inline
def _first_mode(call: Call) -> int:
    """Return the mode of the first traced stage.

    Single precision is widened if rcond demands it, or if the stack is so short that
    double costs no more.
    """
    options = options_in(call)
    if options.method == PRODUCTS_ONLY:
        return BY_PRODUCTS
    is_exacting = options.rcond != OWN_EPSILON and options.rcond < EPS_SINGLE
    if holds_doubles(call.a) or (call.a.items > WIDTH and not is_exacting):
        return OWN_PRECISION
    return WIDENED


@inline
def _may_widen(call: Call) -> bool:
    """Whether a traced stage in double may follow one in the dtype's own precision."""
    return _is_small(call) and _first_mode(call) == OWN_PRECISION


@inline
def _widened(call: Call) -> int:
    return WIDENED


@inline
def _tries_single(call: Call) -> bool:
    """Whether the pipeline first tries single-precision data in that precision."""
    options = options_in(call)
    if holds_doubles(call.a) or not takes_any_factor(options):
        return False
    if rcond_of(options, EPS_SINGLE) < EPS_SINGLE:
        return False
    if _in_lanes(call):
        return not _is_small(call)
    return call.a.rows >= crossovers.SINGLE_TILE_SIZE


@inline
def _tries_double_lanes(call: Call) -> bool:
    """Whether the pipeline tries the items in lanes of double precision.

    After a traced factor, that only helps to tell what is singular in float32.
    """
    was_factored = _is_small(call) and takes_any_factor(options_in(call))
    return _in_lanes(call) and not (was_factored and holds_doubles(call.a))


@inline
def _is_large(call: Call) -> bool:
    return is_large(call) and not _in_lanes(call)


@inline
def _in_double(call: Call) -> int:
    return double_kind(holds_complex(call.a))


def _traced_stages(small_batch: Any) -> tuple[Any, ...]:
    """Return the stages before the pipeline: traced, masked, and traced in double."""
    return (
        TracedStage(small_batch, _is_small, _first_mode),
        Stage(refuse_masked, _is_small, takes_batches=True),
        TracedStage(small_batch, _may_widen, _widened),
    )


def _pipeline_stages(batch: Any) -> tuple[Stage, ...]:
    """Return the pipeline's stages: single precision, double lanes, the last resort."""
    tries = Stage(batch, in_lanes=_in_lanes, scratch=pipeline_bytes, takes_batches=True)
    return (
        tries._replace(when=_tries_single),
        tries._replace(when=_tries_double_lanes, kind=_in_double),
        Stage(decide_item, scratch=pipeline_bytes),
    )


_LARGE = Stage(solve_large, _is_large, scratch=large_bytes)
_solve = driver(
    *_traced_stages(solve_small_batch), _LARGE, *_pipeline_stages(solve_batch)
)
_invert = driver(*_traced_stages(invert_small_batch), *_pipeline_stages(invert_batch))
_solve_in = driver_in_scratch(_LARGE, *_pipeline_stages(solve_batch))
_invert_in = driver_in_scratch(*_pipeline_stages(invert_batch))


@kernel()
def solve_items(call: Call) -> int:
    """Solve each of the call's systems; return the status of a failure or 0."""
    return _solve(call)


@kernel()
def invert_items(call: Call) -> int:
    """Invert each of the call's matrices; return the status of a failure or 0."""
    return _invert(call)


@kernel()
def answer_in_scratch(call: Call, scratch: Pointer) -> int:
    """Answer a call of one item without allocating, and return its status."""
    return _solve_in(call, scratch) if call.b.address else _invert_in(call, scratch)
