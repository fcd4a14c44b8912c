"""The solver's stages: which layouts and precisions a stack is tried in."""

from typing import Any

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.pointers import Pointer
from ..._core.jit.target import WIDTH
from ..._core.matrix.precision import EPS_SINGLE
from ..._core.matrix.views import double_kind, holds_complex, holds_doubles
from ..._core.stacks.call import Call
from ..._core.stacks.driver import StageList
from ..._core.stacks.stages import (
    Stage,
    TracedStage,
    driver,
    driver_in_scratch,
    planner,
)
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
def _allows_single(call: Call) -> bool:
    """Whether the data are in single precision, and the options ask for no more."""
    options = options_in(call)
    is_exacting = rcond_of(options, EPS_SINGLE) < EPS_SINGLE
    return takes_any_factor(options) and not (holds_doubles(call.a) or is_exacting)


@inline
def _suits_single_tile(call: Call) -> bool:
    return _allows_single(call) & (call.a.rows >= crossovers.SINGLE_TILE_SIZE)


@inline
def _tries_single(call: Call) -> bool:
    """Whether the pipeline first tries single-precision data in that precision."""
    if _in_lanes(call):
        return _allows_single(call) and not _is_small(call)
    return _suits_single_tile(call)


@inline
def _solves_in_single_tile(call: Call) -> bool:
    return _suits_single_tile(call) & (call.b.address != 0)


@inline
def _inverts_in_single_tile(call: Call) -> bool:
    return _suits_single_tile(call) & (call.b.address == 0)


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


def _plan_after(small_batch: Any, batch: Any, *large: Stage) -> Any:
    """Return the planner of the stages that follow the first traced one."""
    tries = Stage(batch, in_lanes=_in_lanes, scratch=pipeline_bytes, takes_batches=True)
    return planner(
        Stage(refuse_masked, _is_small, takes_batches=True),
        TracedStage(small_batch, _may_widen, _widened),
        *large,
        tries._replace(when=_tries_single),
        tries._replace(when=_tries_double_lanes, kind=_in_double),
        Stage(decide_item, scratch=pipeline_bytes),
    )


_LARGE = Stage(solve_large, _is_large, scratch=large_bytes)
_plan_solves = _plan_after(solve_small_batch, solve_batch, _LARGE)
_plan_inverses = _plan_after(invert_small_batch, invert_batch)


@kernel()
def plan_solves(stage_list: StageList) -> int:
    """Add the later stages of a solve, and return 0."""
    _plan_solves(stage_list)
    return 0


@kernel()
def plan_inverses(stage_list: StageList) -> int:
    """Add the later stages of an inverse, and return 0."""
    _plan_inverses(stage_list)
    return 0


_solve = driver(
    TracedStage(solve_small_batch, _is_small, _first_mode), later=plan_solves
)
_invert = driver(
    TracedStage(invert_small_batch, _is_small, _first_mode), later=plan_inverses
)
# One item takes neither lanes nor, here, a traced stage.
_answer_in = driver_in_scratch(
    Stage(solve_large, is_large),
    Stage(solve_batch, _solves_in_single_tile, takes_batches=True),
    Stage(invert_batch, _inverts_in_single_tile, takes_batches=True),
    Stage(decide_item),
)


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
    return _answer_in(call, scratch)
