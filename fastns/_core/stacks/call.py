"""What every operation's kernel is given."""

import ctypes
import threading
from typing import Annotated, Any, NamedTuple

import numpy as np
from llvmlite.ir import IRBuilder
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature

from ..jit.compiler import inline, intrinsic
from ..jit.interpreter import from_python
from ..jit.machine import require_memory
from ..jit.pointers import address_in, poke_double
from ..jit.records import Record, finder_of
from ..matrix.views import View, spread
from .report import Report

OPTION_COUNT = 12
NUMBERS = types.UniTuple(types.float64, OPTION_COUNT)
# A `Call` has names for seven views, of which the first four are inputs.
INPUT_COUNT, VIEW_COUNT = 4, 7


class Caller(NamedTuple):
    """What the caller brings: threads, and the report that they fill."""

    report: Report
    threads: int
    keeper: int  # the id of a dict that holds large scratch, or 0 inside @njit
    interruptible: bool  # the caller is Python, so Ctrl-C can be served


class Call(Record):
    """The arguments of an operation's kernel: its options, threads and arrays.

    It ends in a table of views, which goes on past z if a vectorized function needs
    that. Each view has as many items as x, or is absent.
    """

    options: Annotated[Any, lambda _: NUMBERS]  # then zeros
    caller: Caller
    a: View
    b: View
    start: View
    extra: View
    x: View  # the answers, which overlap no input
    y: View
    z: View


# The bytes of a call before its table: a word for each option and field of the caller.
VIEWS_OFFSET = 8 * len([*NUMBERS, *Report._fields, *Caller._fields[1:]])
call_at = finder_of(Call)


@inline
def views_in(call: Call) -> int:
    """Return the address of a call's table of views."""
    return address_in(call) + VIEWS_OFFSET


@inline
def first_answer(inputs: int) -> int:
    """Return the first answer's place in the table: that of x, or after more inputs."""
    return max(inputs, INPUT_COUNT)


@inline
def view_count(inputs: int, answers: int) -> int:
    """Return the length of the table of a call with so many arrays."""
    return max(first_answer(inputs) + answers, VIEW_COUNT)


@inline
def alone(report: Report) -> Caller:
    """Return a caller with one thread, who lends no scratch and gets no Ctrl-C."""
    return Caller(report, 1, 0, False)


@inline
def set_inputs(call: Call, a: View, b: View, start: View, extra: View) -> None:
    """Set the call's inputs, repeating a single item for each of x. Set x first."""
    call.a = spread(a, call.x.items)
    call.b = spread(b, call.x.items)
    call.start = spread(start, call.x.items)
    call.extra = spread(extra, call.x.items)


@inline
def set_option(call: Call, place: int, value: float) -> None:
    """Change one of the call's options."""
    poke_double(address_in(call) + 8 * place, value)


@from_python
def lend_scratch(keeper: int, size: int) -> int:
    """Allocate scratch with NumPy, keep it in the caller's dict; return its address.

    NumPy asks for huge pages, and frees its array after a Ctrl-C.
    """
    require_memory(size)
    scratch = np.empty(size, np.uint8)
    ctypes.cast(keeper, ctypes.py_object).value[threading.get_ident()] = scratch
    return scratch.ctypes.data


@intrinsic
def as_numbers(typing_context: Context, options: Any) -> Any:
    """Return a tuple of options as `Call.options` holds them: floats, then zeros."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        numbers = context.get_constant_null(NUMBERS)
        for i, typ in enumerate(options):
            value = builder.extract_value(args[0], i)
            value = context.cast(builder, value, typ, types.float64)
            numbers = builder.insert_value(numbers, value, i)
        return numbers

    return NUMBERS(options), emit
