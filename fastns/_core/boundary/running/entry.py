"""The one entry from Python to an operation's kernel, which is given a `Call`."""

import functools
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np
from llvmlite.ir import IRBuilder
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature

from ...._results import Method
from ...jit.compiler import intrinsic
from ...jit.linker import entry_point, kernel, run_at
from ...jit.pointers import address_in, on_stack, opaque, stack_bytes
from ...jit.threads import with_threads
from ...matrix.views import (
    VIEW_BYTES,
    Object,
    data_at,
    length_at,
    member_of,
    put_view,
    spread,
    view_at,
)
from ...stacks.call import (
    NUMBERS,
    VIEWS_OFFSET,
    Caller,
    call_at,
    first_answer,
    view_count,
    views_in,
)
from ...stacks.report import REPORT_BYTES, Report, cleared_report, recorded
from ..declaring.plans import DEPTH, KIND, reading_at

METHODS = tuple(Method)
# The code of `run_arrays` if no one stride spans an array's stack, so that nothing ran.
UNEVEN = -1


class Fields(NamedTuple):
    """The arrays of a `Result` other than x. Each has an entry for each item."""

    status: Any
    iterations: Any
    residual: Any
    method: Any

    def part(self, index: Any) -> "Fields":
        """Return views of the fields at an index of the stack."""
        return Fields(*(field[index] for field in self))


FIELD_TYPES = Fields(np.int8, np.int64, np.float64, np.int8)
# An Outcome's fields, since a plain tuple is boxed several times as fast.
Boxed = Annotated[
    Any, lambda _: types.Tuple([types.int64, types.int64, types.float64, types.int64])
]
_one_report = on_stack(REPORT_BYTES)


def new_fields(stack: tuple[int, ...]) -> Fields:
    """Return fields of zeros for a stack of this shape."""
    return Fields(*[np.zeros(stack, dtype) for dtype in FIELD_TYPES])


@intrinsic
def _numbers_at(typing_context: Context, address: Any) -> Any:
    """Load a call's options from an address."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        return builder.load(
            opaque(builder, args[0]), typ=context.get_value_type(NUMBERS)
        )

    return NUMBERS(types.int64), emit


@kernel(python=True)
def run_arrays(
    task: int,
    options: Object,
    readings: Object,
    inputs: Object,
    answers: Object,
    fields: Object,
    threads: int,
    keeper: Object,
) -> Boxed:
    """Build a `Call` from tuples of arrays, and run the kernel at address ``task``.

    Return the kernel's code, which is 0 if it has answered every item, and then the
    iterations, residual and method. Those three hold only for a call with no stack and
    no ``fields``, which are the report's leading arrays. ``readings`` is from
    `readings_of`, and ``keeper`` is a dict that holds large scratch.
    """
    given = length_at(address_in(inputs))
    first = first_answer(given)
    count = view_count(given, length_at(address_in(answers)))
    call = call_at(stack_bytes(VIEWS_OFFSET + VIEW_BYTES * count))
    rows = data_at(address_in(readings))
    items = 0
    for place in range(count - 1, -1, -1):  # the answers first, for their length
        is_input = place < first
        array = (
            member_of(inputs, place) if is_input else member_of(answers, place - first)
        )
        view = view_at(array, reading_at(rows, place, DEPTH))
        if array and view.kind != reading_at(rows, place, KIND):
            raise TypeError(
                "a kernel of fastns was given another dtype than it expects"
            )
        if view.items < 0:
            return UNEVEN, 0, 0.0, 0
        if is_input:
            view = spread(view, items)
        items = view.items
        put_view(views_in(call), place, view)
    call.options = _numbers_at(data_at(address_in(options)))
    own = cleared_report(address_in(_one_report()))
    report = Report(
        data_at(member_of(fields, 0)),
        data_at(member_of(fields, 1)),
        data_at(member_of(fields, 2)),
        data_at(member_of(fields, 3)),
    )
    is_alone = not (reading_at(rows, first, DEPTH) | report.status)
    call.caller = Caller(own if is_alone else report, threads, address_in(keeper), True)
    failure = run_at(task, (address_in(call),))
    _, steps, error, method = recorded(own, 0)
    return failure, steps, error, method


run_kernel = functools.cache(lambda: entry_point(run_arrays))


def on_threads(useful: int, call: Callable[[int], Any]) -> Any:
    """Return ``call(threads)``, with at most ``useful``. For 1, no pool is started."""
    if useful == 1:
        return call(1)
    return with_threads(lambda threads: call(min(threads, useful)))


def run_on_threads(useful: int, *arguments: Any) -> Any:
    """Return what `run_arrays` does for the arguments, on up to ``useful`` threads."""
    return on_threads(useful, lambda threads: run_kernel()(*arguments, threads, {}))
