"""Builds an operation's ``@njit`` form from its declaration and argument types."""

import functools
from typing import Any

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.np.numpy_support import as_dtype

from ...jit.compiler import by_type, inline
from ...jit.pointers import address_in, on_stack, peek_word, poke_word
from ...matrix.arena import address_of_array, keep_alive
from ...matrix.views import View, item_of, read, stack_view_of, view_of
from ...stacks.call import INPUT_COUNT, Call, alone, as_numbers, set_inputs, views_in
from ...stacks.report import NO_REPORT, REPORT_BYTES, Report, cleared_report, recorded
from ..declaring.operation import DATA, GUESS, INDICES, WEIGHTS, Input, Operation
from .arguments import (
    answer_type,
    apart_from,
    as_dtype_in_njit,
    as_fields,
    as_is,
    new_or_given,
    raiser,
    require_apart,
    require_array,
    require_output,
    type_of_argument,
)

# Offsets in a table of lengths: "s" is the stack, then come the letters of the cores,
# and "1" stands for an axis that an array lacks.
_PLACES = {letter: 8 * i for i, letter in enumerate("smnkpuvh1")}
_ITEMS, _M, _N, _P, _U, _V, _H, _ONE = (_PLACES[letter] for letter in "smnpuvh1")
_lengths = on_stack(8 * len(_PLACES))
_one_report = on_stack(REPORT_BYTES)


@inline
def _forget(lengths: Any) -> None:
    """Reset the table of lengths: a stack of one item, and each letter unknown."""
    for place in range(0, _ONE + 8, 8):
        poke_word(lengths + place, 1 if place in (_ITEMS, _ONE) else -1)


@inline
def _agrees(place: Any, length: int, unknown: int) -> bool:
    """Whether a length matches the one at ``place``, which it sets if still unknown.

    The value ``unknown`` matches any: −1 for a letter, and 1 for a stack.
    """
    if peek_word(place) == unknown:
        poke_word(place, length)
    return length == peek_word(place) or length == unknown


@inline
def _nothing(array: None, lengths: Any) -> None:
    """Return None, in place of the reader or allocator of an absent array."""
    return None


@inline
def _no_room(options: Any, n: int, limit: int) -> int:
    return 0


@inline
def _has_negative(weights: View) -> bool:
    for item in range(weights.items):
        for i in range(weights.rows):
            if read(item_of(weights, item), i, 0, 0) < 0.0:
                return True
    return False


@inline
def _no_lengths(options: Any, m: int, n: int) -> tuple[int, int]:
    return 0, 0


@inline
def _shorter_side(lengths: Any) -> int:
    m, n = peek_word(lengths + _M), peek_word(lengths + _N)
    return n if m < 0 else min(m, n)


@functools.cache
def _reader(own: Input, is_stacked: bool, dtype: Any) -> Any:
    """Return ``(array, lengths) -> array``, which converts it and checks its shape."""
    rows, columns = (_PLACES[letter] for letter in (own.core + "1")[:2])
    message = f"{own.name} must {own.wanted}"
    negative = f"{own.name} must not be negative"
    scalar = dtype.type
    is_weights, is_guess = own.role == WEIGHTS, own.role == GUESS
    shaped = inline(lambda y: np.expand_dims(y, 2)) if is_stacked else as_is

    @inline
    def read_input(array: Any, lengths: Any) -> Any:
        held = shaped(as_dtype_in_njit(array, scalar))
        view = view_of(held)
        if not _agrees(lengths + rows, view.rows, -1) & _agrees(
            lengths + columns, view.columns, -1
        ):
            raise ValueError(message)
        if is_guess and view.items not in (1, peek_word(lengths + _ITEMS)):
            raise ValueError(message)
        if not _agrees(lengths + _ITEMS, view.items, 1):
            raise ValueError("the stacks do not broadcast")
        if is_weights and _has_negative(view):
            raise ValueError(negative)
        return held

    return read_input


@functools.cache
def _allocator(letters: str, dtype: Any) -> Any:
    """Return ``(out, lengths) -> array``, which checks ``out`` or allocates one."""
    first, second, third = (_PLACES[letter] for letter in (letters + "111")[:3])
    count = len(letters)
    scalar = dtype.type

    @inline
    def new_answer(out: Any, lengths: Any) -> Any:
        shape = (
            peek_word(lengths + first),
            peek_word(lengths + second),
            peek_word(lengths + third),
        )
        return new_or_given(out, shape[:count], scalar)

    return new_answer


@by_type
def _three_outputs(out: Any) -> Any:
    """Return the caller's array for each of x, y and z, or None."""
    if not isinstance(out, types.BaseTuple):
        return lambda out: (out, None, None)
    return (lambda out: out) if len(out) == 3 else lambda out: (out[0], out[1], None)


@by_type
def _apart_or_same(out: Any, array: Any) -> Any:
    """Like `apart_from`, but the very same array needs no copy."""
    if not isinstance(out, types.Array):
        return lambda out, array: array
    return lambda out, array: (
        array if view_of(array) == view_of(out) else apart_from(out, array)
    )


@inline
def _run_stack(task: Any, call: Any) -> Any:
    """Run the kernel on a stack, on one thread; return the fields as arrays."""
    items = call.x.items
    status, method = np.zeros(items, np.int8), np.zeros(items, np.int8)
    steps = np.zeros(items, np.int64)
    error = np.zeros(items)
    report = Report(
        address_of_array(status),
        address_of_array(steps),
        address_of_array(error),
        address_of_array(method),
    )
    call.caller = alone(report)
    if items:
        task(call)
    return status, steps, error, method


@inline
def _run_one(task: Any, call: Any) -> Any:
    """Run the kernel on one item; return the fields as scalars."""
    call.caller = alone(cleared_report(address_in(_one_report())))
    task(call)
    return as_fields(recorded(call.caller.report, 0))


@functools.cache
def _raising(raise_failure: Any) -> Any:
    """Return ``(task, call) -> None``, which runs the kernel and raises any failure."""

    @inline
    def run_or_raise(task: Any, call: Any) -> None:
        call.caller = alone(NO_REPORT)
        raise_failure(task(call) if call.x.items else 0)

    return run_or_raise


def _present(op: Operation, given: Any) -> tuple[dict[Input, Any], Any]:
    """Check the inputs' types; return those present, and the answer's dtype."""
    present = {}
    for own in filter(None, op.inputs):
        least = 1 if own.may_be_vector or own.role != DATA else 2
        kind = getattr(given, own.name)
        most = len(own.core) + 1
        require_array(kind, own.name, *range(least, most + 1), optional=own.is_optional)
        if isinstance(kind, types.Array):
            present[own] = kind
    dtype = answer_type(*(kind for own, kind in present.items() if own.role == DATA))
    for own, kind in present.items():
        is_real = own.role == WEIGHTS or np.dtype(dtype).kind != "c"
        if is_real and isinstance(kind.dtype, types.Complex):
            raise TypingError(f"fastns: {own.name} must be real here, not complex")
        if own.role == INDICES and not isinstance(kind.dtype, types.Integer):
            raise TypingError(
                f"fastns: {own.name} must hold integers, not {kind.dtype}"
            )
    return present, dtype


def _require_outputs(op: Operation, out: Any, letters: list[str], dtype: Any) -> None:
    """Check the type of ``out``: None, an array, or for several answers a tuple."""
    count = len(op.answers)
    if count == 1:
        require_array(out, "out", len(letters[0]), optional=True)
        if isinstance(out, types.Array):
            require_output(out, "out", len(letters[0]), op.answers[0].dtype_for(dtype))
    elif type_of_argument(out) is not None:
        if not isinstance(out, types.BaseTuple) or len(out) != count:
            raise TypingError(
                f"fastns: out must be a tuple of {count} arrays, not {out}"
            )
        for i, answer in enumerate(op.answers):
            require_output(
                out[i], f"out[{i}]", len(letters[i]), answer.dtype_for(dtype)
            )


def runner(op: Operation, given: Any, raises: bool) -> tuple[Any, bool]:
    """Return ``run(room, arguments) -> answers, fields``, and whether it has a stack.

    ``arguments`` is (inputs, options, out), and ``room`` limits a history's length.
    """
    present, dtype = _present(op, given)
    is_stack = any(
        kind.ndim > len(own.core) and own.role != GUESS for own, kind in present.items()
    )
    is_vector = any(
        "k" in own.core and own.role == DATA and kind.ndim == 1
        for own, kind in present.items()
    )
    cores = [x.core.replace("k", "") if is_vector else x.core for x in op.answers]
    letters = ["s" + core for core in cores] if is_stack else cores
    require_array(getattr(given, "x0", None), "x0", len(letters[0]), optional=True)
    _require_outputs(op, getattr(given, "out", None), letters, np.dtype(dtype))
    readers = [_nothing] * 4
    for own, kind in present.items():
        has_vectors = len(own.core) == 1 or (own.role == GUESS and is_stack)
        own_dtype = own.dtype_for(as_dtype(kind.dtype), np.dtype(dtype))
        readers[op.inputs.index(own)] = _reader(
            own, has_vectors and kind.ndim == 2, own_dtype
        )
    read_a, read_b, read_start, read_extra = readers
    makers = [
        _allocator(own, x.dtype_for(np.dtype(dtype)))
        for own, x in zip(letters, op.answers, strict=True)
    ]
    new_x, new_y, new_z = (*makers, _nothing, _nothing)[:3]
    view = stack_view_of if is_stack else view_of
    task, last_answer = op.task, INPUT_COUNT + len(op.answers)
    has_shorter_side = any("p" in answer.core for answer in op.answers)
    has_several_outputs = isinstance(getattr(given, "out", None), types.BaseTuple)
    room_for, lengths_for = op.room or _no_room, op.lengths or _no_lengths
    has_lengths = op.lengths is not None
    b_input = op.inputs[1] if len(op.inputs) > 1 else None
    b_apart = _apart_or_same if b_input and b_input.may_be_answer else apart_from
    finish = (
        _raising(raiser(op.messages))
        if raises
        else _run_stack
        if is_stack
        else _run_one
    )

    @inline
    def run(room: int, arguments: Any) -> Any:
        (a, b, start, extra), options, out = arguments
        call = Call()
        lengths = _lengths()
        _forget(lengths)
        held = (
            apart_from(out, read_a(a, lengths)),
            b_apart(out, read_b(b, lengths)),
            apart_from(out, read_start(start, lengths)),
            apart_from(out, read_extra(extra, lengths)),
        )
        call.options = as_numbers(options)
        poke_word(lengths + _H, room_for(call.options, peek_word(lengths + _N), room))
        if has_shorter_side:
            poke_word(lengths + _P, _shorter_side(lengths))
        if has_lengths:
            u, v = lengths_for(
                call.options, peek_word(lengths + _M), peek_word(lengths + _N)
            )
            poke_word(lengths + _U, u)
            poke_word(lengths + _V, v)
        outputs = _three_outputs(out)
        x = new_x(outputs[0], lengths)
        y = new_y(outputs[1], lengths)
        z = new_z(outputs[2], lengths)
        call.x, call.y, call.z = view(x), view(y), view(z)
        if has_several_outputs:
            require_apart(views_in(call), INPUT_COUNT, last_answer)
        set_inputs(
            call, view_of(held[0]), view_of(held[1]), view_of(held[2]), view_of(held[3])
        )
        fields = finish(task, call)
        keep_alive(held)
        return (x, y, z), fields

    return run, is_stack
