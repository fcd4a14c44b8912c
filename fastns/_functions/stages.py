"""The stages of a function: which items iterate, and which are decomposed."""

import numpy as np

from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.lookup import kernel_table
from .._core.jit.pointers import Pointer, address_in, on_stack
from .._core.jit.target import DOUBLES, WIDTH
from .._core.matrix.packing import Group, item_in, put_item
from .._core.matrix.precision import EPS, epsilon_of
from .._core.matrix.storage import Model, blank, is_tile
from .._core.matrix.views import fill_view, item_of, parts_of
from .._core.stacks.call import Call, Caller, as_numbers
from .._core.stacks.leftovers import Remainder
from .._core.stacks.report import (
    REPORT_BYTES,
    Outcome,
    Report,
    record,
    recorded,
    report_at,
)
from .._core.stacks.stages import Stage, TracedStage, always, by_length, driver
from .._results import (
    CONVERGED,
    MAX_ITERATIONS,
    NON_FINITE,
    NOT_HERMITIAN,
    NOT_POSITIVE_DEFINITE,
)
from .._solving.problem import AUTO, FACTOR_ONLY
from .evaluate import evaluate_group, evaluation_bytes
from .request import (
    POLAR,
    PSEUDO_INVERSE,
    ROTATION,
    FunctionRequest,
    cutoff_of,
    drops_eigenvalues,
    enough_for,
    is_root,
    least_kept,
    request_in,
)
from .small import (
    GREATEST_ORDER,
    LEAST_ORDER,
    TALL,
    WIDE,
    evaluate_small,
    nearest_rotation_batch,
)

# Entries of a real matrix up to which a stack goes in lanes.
_LANE_ENTRIES = 50 * WIDTH
# Above this order an eigendecomposition is faster than the steps for a root, and
# above the second than those that our threads share.
_EIGENVALUE_SIZE, _THREADED_EIGENVALUE_SIZE = 20 * WIDTH, 70 * WIDTH
# Up to this order Jacobi's rotations in lanes are faster than LAPACK.
_JACOBI_SIZE = 4 * WIDTH
# The longest side of a non-square matrix that a traced kernel takes: in a stack, and
# for one or two items, where a tile is faster sooner.
_LONGEST, _LONGEST_ALONE = 32, 8
# What a stage leaves: nothing, what did not converge, or all that a later one may mend.
_NOTHING, _STALLED, _MENDABLE = range(3)

_evaluation_bytes = kernel_table(evaluation_bytes)
_group_ends = on_stack(max(variant.lanes for variant in DOUBLES) * REPORT_BYTES)


@kernel()
def function_bytes(call: Call, lanes: int) -> int:
    """Return the bytes of scratch for a stage that has so many lanes."""
    a, request = call.a, request_in(call)
    sizes = request.function, a.rows, a.columns, request.threads
    return _evaluation_bytes(a.kind, lanes > 1, sizes)


@kernel()
def settle_group(call: Call, group: Group, ends: Report, leaves: int) -> Remainder:
    """Record a group's outcomes, except for the items left to the next stage.

    Those move to the front of the group. ``leaves`` says which they are.
    """
    count = failure = 0
    for i in range(group.size):
        status, steps, error, method = recorded(ends, i)
        item = item_in(group, i)
        is_mendable = status not in (CONVERGED, NON_FINITE, NOT_HERMITIAN)
        is_stalled = status == MAX_ITERATIONS
        if (leaves == _MENDABLE and is_mendable) or (leaves == _STALLED and is_stalled):
            put_item(group, count, item)
            count += 1
            continue
        failure = failure or status
        if status not in (CONVERGED, MAX_ITERATIONS) or np.isnan(error):
            fill_view(item_of(call.x, item), np.nan)
            error = np.nan
        if status == NOT_HERMITIAN:
            status = int(NOT_POSITIVE_DEFINITE)
        record(call.caller.report, item, Outcome(status, steps, error, method))
    return Remainder(count, failure)


@kernel(DOUBLES)
def iterate_group(
    model: Model, call: Call, group: Group, scratch: Pointer
) -> Remainder:
    """Answer by Newton-Schulz steps. Only the default method leaves what fails."""
    request = request_in(call)
    ends = report_at(address_in(_group_ends()), group.size)
    evaluate_group(model, request, group, scratch, False, ends)
    leaves = _MENDABLE if request.method == AUTO else _NOTHING
    return settle_group(call, group, ends, leaves)


@kernel(DOUBLES)
def decompose_group(
    model: Model, call: Call, group: Group, scratch: Pointer
) -> Remainder:
    """Answer by a decomposition. Lanes leave what stalls to LAPACK, in a tile."""
    ends = report_at(address_in(_group_ends()), group.size)
    evaluate_group(model, request_in(call), group, scratch, True, ends)
    leaves = _NOTHING if is_tile(blank(model)) else _STALLED
    return settle_group(call, group, ends, leaves)


@inline
def _is_small(call: Call) -> bool:
    """Whether a traced kernel takes the call."""
    request = request_in(call)
    m, n = call.a.rows, call.a.columns
    longest = _LONGEST if call.a.items > 2 else _LONGEST_ALONE // parts_of(call.a)
    fits = m == n or (request.function == PSEUDO_INVERSE and max(m, n) <= longest)
    is_traced_order = LEAST_ORDER <= min(m, n) <= GREATEST_ORDER
    return fits and is_traced_order and request.method != FACTOR_ONLY


@inline
def _form(call: Call) -> int:
    """Return the form of the traced kernel for the call, as in small.py."""
    function = request_in(call).function
    if call.a.rows != call.a.columns:
        return TALL if call.a.rows > call.a.columns else WIDE
    return POLAR if function == ROTATION else function


@inline
def _iterates(call: Call) -> bool:
    """Whether the general Newton-Schulz stage takes the call."""
    request = request_in(call)
    if request.method != AUTO:
        return request.method != FACTOR_ONLY
    # What the traced steps have given up on, these would too.
    # Under an rcond, the steps mostly end by finding eigenvalues that must be dropped.
    is_shared = request.threads > 0 and not drops_eigenvalues(request)
    most = _THREADED_EIGENVALUE_SIZE if is_shared else _EIGENVALUE_SIZE
    is_large = is_root(request.function) and call.a.rows > most
    return not (is_large or _is_small(call))


@inline
def _in_lanes(call: Call) -> bool:
    """Whether the stack is long enough, and its matrices small enough, for lanes."""
    a = call.a
    is_long = a.items >= max(3, min(a.rows, a.columns))
    return is_long and a.rows * a.columns <= _LANE_ENTRIES


@inline
def _decomposes_in_lanes(call: Call) -> bool:
    """Whether to decompose in lanes, by Jacobi's rotations.

    They take a value below ε times the largest for zero, so a lower cutoff bars them.
    """
    request = request_in(call)
    drops_noise = request.function != PSEUDO_INVERSE or cutoff_of(request) >= EPS
    is_small = min(call.a.rows, call.a.columns) <= _JACOBI_SIZE
    return _in_lanes(call) and is_small and drops_noise


@inline
def _may_be_inverted(call: Call) -> bool:
    request = request_in(call)
    return request.function == ROTATION and request.method == AUTO


_run = driver(
    TracedStage(evaluate_small, _is_small, _form),
    TracedStage(nearest_rotation_batch, _may_be_inverted, by_length),
    Stage(iterate_group, _iterates, _in_lanes, function_bytes),
    Stage(decompose_group, _decomposes_in_lanes, always, function_bytes),
    Stage(decompose_group, scratch=function_bytes),
)


@kernel()
def evaluate_stack(request: FunctionRequest, caller: Caller) -> int:
    """Answer every item and fill the report; return the status of a failure or 0."""
    a = request.a
    if not (a.rows and a.columns):
        return 0
    function = request.function
    call = Call()
    call.a, call.x = a, request.x
    call.caller = caller
    call.options = as_numbers(
        (
            function,
            request.method,
            request.rtol,
            request.rcond,
            # The `Tolerances` of the traced kernels.
            0.5 * max(request.rtol, epsilon_of(a)),
            enough_for(request),
            cutoff_of(request) if function == PSEUDO_INVERSE else least_kept(request),
            1.0 if function == ROTATION else 0.0,
        )
    )
    return _run(call)
