"""How a function stands in for NumPy's: its declaration, and who takes a call."""

import collections
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._core.boundary.declaring.operation import Answer, Input, Operation, never_folds
from .._core.boundary.declaring.plans import CallPlan, known_plan
from .._core.boundary.declaring.work import THREAD_WORK
from .._core.boundary.running.shortcuts import finder, shortcut_for, with_shortcut
from .._core.jit.compiler import inline
from .._core.jit.interpreter import from_python
from .._core.jit.linker import kernel, switch
from .._core.jit.pointers import Pointer, address_in, clear_bytes, on_stack, poke_byte
from .._core.jit.target import WIDTH
from .._core.jit.tuples import replaced
from .._core.matrix.arena import address_of_array, keep_alive, new_bytes
from .._core.matrix.packing import Group, item_in
from .._core.matrix.storage import Model
from .._core.stacks.call import OPTION_COUNT, Call, set_option
from .._core.stacks.leftovers import Remainder
from .._core.stacks.report import NO_REPORT, REPORT_BYTES, Report, report_at
from .._core.stacks.stages import Stage, driver
from .._factors.stages import factor_cost
from .asking import answer_by_numpy, keep_units

# So many items, or so much work, repay the 50 µs of a call that has no shortcut.
_LONG_STACK, LONG_WORK = 2000, 20 * THREAD_WORK
# For each operation, shortcuts to what `_verdicts` said of its recent calls.
VERDICTS: dict[Operation, tuple[Any, ...]] = collections.defaultdict(tuple)


# The option that holds the address of the bytes which mark the items left for NumPy.
_LEFT = OPTION_COUNT - 1

# The place among a call's options of the number of NumPy's function.
FUNCTION_OPTION = 0


class Orders(NamedTuple):
    """The largest orders at which our kernels beat NumPy, alone and in a stack."""

    real: int
    complex: int
    real_stack: int
    complex_stack: int


class StandIn(NamedTuple):
    """One function of `fastns.linalg`."""

    code: int  # its first option
    inputs: tuple[Input, ...]
    answers: tuple[Answer, ...]
    options: Any  # as of an `Operation`: the code, and any more numbers
    # (call, report) -> whether it has left items, whose statuses are then not 0.
    kernel: Any
    by_numpy: Callable[..., Any]  # from a, b and the next four numbers, the answers
    orders: Orders
    cost: Any = factor_cost
    folds: Any = never_folds
    lengths: Any = None
    # Functions of a `CallPlan`:
    order: Any = lambda plan: min(plan.sizes.m, plan.sizes.n)
    is_stack: Any = lambda plan: plan.sizes.items >= max(2, min(plan.sizes.n, WIDTH))
    declines: Any = lambda plan: False  # NumPy is the faster after all
    takes_integers: bool = True


STAND_INS: dict[int, StandIn] = {}
_KERNELS: list[Any] = []  # by code
_run_kernel = switch(_KERNELS)
_one_report = on_stack(REPORT_BYTES)


def declared(function: StandIn) -> Operation:
    """Enter a function under its code, and return its operation."""
    STAND_INS[function.code] = function
    _KERNELS[:] = [
        STAND_INS[code].kernel if code in STAND_INS else None
        for code in range(max(STAND_INS) + 1)
    ]
    return Operation(
        function.inputs,
        function.answers,
        function.options,
        like_numpy_call,
        function.cost,
        folds=function.folds,
        lengths=function.lengths,
    )


def code_alone(code: int) -> Any:
    """Return the options function of a stand-in that has no keywords."""
    return inline(lambda: (code,))


@kernel()
def mark_left(model: Model, call: Call, batch: Group, scratch: Pointer) -> Remainder:
    """Mark the items for NumPy to answer."""
    for i in range(batch.size):
        poke_byte(int(call.options[_LEFT]) + item_in(batch, i), 1)
    return Remainder(0, 1)


def before_numpy(*stages: Any) -> Any:
    """Return the body of a function's kernel, from the stages that it tries."""
    run = driver(*stages, Stage(mark_left, takes_batches=True))

    @inline
    def run_stages(call: Call, report: Report) -> int:
        set_option(call, _LEFT, report.status)
        call.caller = replaced(call.caller, report=NO_REPORT)
        return run(call)

    return run_stages


@inline
def leave_all(call: Call, report: Report) -> int:
    """Mark every item for NumPy to answer, and return 1."""
    for item in range(call.x.items):
        poke_byte(report.status + item, 1)
    return 1


@from_python
def ask_numpy(call: int, code: int, left: int) -> int:
    """Have NumPy answer the items whose bytes from ``left`` on are set."""
    answer_by_numpy(STAND_INS[code].by_numpy, call, left)
    return 0


@inline
def _answer(call: Call, report: Report) -> None:
    """Run the function's kernel, and hand NumPy the items that it marks."""
    options = call.options
    code = int(options[FUNCTION_OPTION])
    items = call.x.items
    clear_bytes(report.status, items)
    if call.a.rows * call.a.columns * call.x.columns:
        has_left = _run_kernel(code, (call, report))
    else:
        has_left = leave_all(call, report)
    if has_left:
        call.options = options
        ask_numpy(address_in(call), code, report.status)


@kernel()
def like_numpy_call(call: Call) -> int:
    """Answer a call of any of the functions, and return 0. NumPy raises any error."""
    items = call.x.items
    if items == 1:
        _answer(call, report_at(address_in(_one_report()), 1))
    else:
        rows = new_bytes(items * REPORT_BYTES)
        _answer(call, report_at(address_of_array(rows), items))
        keep_alive(rows)
    return 0


@kernel()
def mark_for_numpy(call: Call) -> int:
    """Like `like_numpy_call`, but only set the status of each item that is left.

    Return whether any is. The call must have a report, with its statuses cleared.
    """
    report = call.caller.report
    if not call.a.rows * call.a.columns * call.x.columns:
        return leave_all(call, report)
    return _run_kernel(int(call.options[FUNCTION_OPTION]), (call, report))


def _verdicts(plan: CallPlan, given: Any) -> tuple[bool, bool]:
    """Return whether we beat NumPy: if the strides allow a shortcut, and if not."""
    items, m, n, k, parts = plan.sizes
    function = STAND_INS[int(plan.options[FUNCTION_OPTION])]
    orders = function.orders
    if function.is_stack(plan):
        most = orders.complex_stack if parts == 2 else orders.real_stack
    else:
        most = orders.complex if parts == 2 else orders.real
    kinds = "iub" if function.takes_integers else ""
    is_faster = (
        all(y.dtype.char in "fdFD" or y.dtype.kind in kinds for y in given)
        and items * m * n * k > 0
        and function.order(plan) <= most
        and not function.declines(plan)
    )
    has_shortcut = plan.threads and all(y.dtype == plan.dtype for y in given)
    is_long = items >= _LONG_STACK or items * plan.cost.work > LONG_WORK
    return is_faster and (has_shortcut or is_long), is_faster and is_long


def is_ours(op: Operation, given: Any, keywords: Any = ()) -> bool:
    """Whether our kernels take a call. Subclasses and every mistake go to NumPy."""
    known = VERDICTS[op]
    place = finder()(known, (keywords, given, None))
    if place >= 0:
        return known[place][0][0]
    if place < -1:
        return known[-2 - place][0][1]
    if any(type(y) is not np.ndarray for y in given):
        keep_units()
        return False
    try:
        plan = known_plan(
            op, *keywords, *(x for y in given for x in (y.shape, y.dtype))
        )
    except (TypeError, ValueError):
        return False
    verdicts = _verdicts(plan, given)
    new = shortcut_for(
        verdicts, keywords, given, plan.answers, plan.readings, plan.folds
    )
    VERDICTS[op] = known = with_shortcut(known, new)
    return verdicts[finder()(known, (keywords, given, None)) < -1]
