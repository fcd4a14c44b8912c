"""The way from ``@njit`` code to a vectorized function's kernel.

A caller's code holds only numbers, so that it can be cached: the *key* of a function's
name, and the *token* of the frozen copy that was made when it compiled. A table gives
the variant for a token and the arguments' shapes, and Python fills it when asked.
"""

import ctypes
import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from .._core.boundary.checks.arrays import Array
from .._core.boundary.declaring.plans import ArraySpec
from .._core.jit.compiler import inline
from .._core.jit.interpreter import from_python
from .._core.jit.linker import kernel
from .._core.jit.pointers import address_in, clear_bytes, on_stack, peek_word
from .._core.jit.records import Record, finder_of, shared
from .._core.jit.threads import one_thread
from .._core.matrix.arena import address_of_array, keep_alive, new_bytes
from .._core.matrix.views import (
    VIEW_BYTES,
    View,
    array_of,
    put_view,
    spread,
    view_in_table,
    views_at,
)
from .._core.stacks.call import (
    Call,
    alone,
    as_numbers,
    first_answer,
    view_count,
    views_in,
)
from .._core.stacks.report import Report
from .kernels.running import fused_at, fused_in, run_fused
from .learning import variant_for_items
from .python_calls import answer_left, check_once
from .variants import FunctionVariant, VectorizedFunction

# A compiled caller may use its function at any later time.
BY_KEY: dict[int, VectorizedFunction] = {}
BY_TOKEN: dict[int, VectorizedFunction] = {}
_BY_ADDRESS: dict[int, tuple[VectorizedFunction, FunctionVariant, int, int]] = {}
_BUCKETS = 1024
_FEW_ITEMS = 512
_few_marks = on_stack(_FEW_ITEMS)


class KnownVariant(Record):
    """An entry of the table. It never changes, so that it is read without a lock."""

    next: int  # the address of the next in its bucket, or 0
    token: int
    dtypes: int  # the `dtypes_code` of its inputs and answers
    fused: int


class VariantTable(Record):
    """Where the table is."""

    buckets: int  # the address of the addresses of each bucket's first entry


_known_at = finder_of(KnownVariant)
_the_table = shared(VariantTable)
_buckets = np.zeros(_BUCKETS, np.int64)
_the_table().buckets = _buckets.ctypes.data
_entries: list[Any] = []


def hashed(text: str) -> int:
    """Return a positive word that stands for a text, the same in every process."""
    return int(hashlib.sha256(text.encode()).hexdigest()[:15], 16)


def dtypes_code(dtypes: Any) -> int:
    """Return a word that stands for a list of dtypes."""
    return hashed(",".join(dtype.name for dtype in dtypes))


def _arrays_at(table: int, specs: Sequence[ArraySpec]) -> list[Array]:
    """Return an array on each of a table's first views, with one axis of stack."""
    views = views_at(table, len(specs))
    return [
        array_of(view, dtype)[(..., *[0] * (2 - len(core)))]
        for view, (core, dtype) in zip(views, specs, strict=True)
    ]


@from_python
def enter_variant(key: int, token: int, dtypes: int, views: int) -> int:
    """Compile a function for a table of inputs, enter it, and return its `Fused`.

    The kind of each view is the character of its dtype.
    """
    function = BY_TOKEN.get(token) or BY_KEY.get(key)
    if function is None:
        raise TypeError(
            "a cached caller uses a vectorized function that has not been defined in "
            "this process; import it, or delete the caller's cache"
        )
    cores = function.signature.inputs
    given = views_at(views, len(cores))
    inputs = tuple(
        ((view.rows, view.columns)[: len(core)], np.dtype(chr(view.kind)))
        for core, view in zip(cores, given, strict=True)
    )
    if token not in BY_TOKEN:  # the caller was compiled in another process
        function = BY_TOKEN[token] = function.frozen(function.survey(inputs))
    arrays = _arrays_at(views, inputs)
    (items,) = np.broadcast_shapes(*(y.shape[:1] for y in arrays))
    arrays = [np.broadcast_to(y, (items, *y.shape[1:])) for y in arrays]
    variant = variant_for_items(function, inputs, arrays)
    if dtypes_code(dtype for _, dtype in (*inputs, *variant.answers)) != dtypes:
        raise TypeError(
            "the answers of a vectorized function have other dtypes than when its "
            "caller was compiled; they must not depend on the shapes, and a cached "
            "caller must be compiled again after such an edit"
        )
    check_once(function, variant, arrays)
    return _enter(function, variant, token, dtypes)


def _enter(
    function: VectorizedFunction, variant: FunctionVariant, token: int, dtypes: int
) -> int:
    """Put a variant in the table, before any older one, and return its `Fused`."""
    address = variant.linked.address
    with global_compiler_lock:
        _BY_ADDRESS[address] = function, variant, token, dtypes
        first = _buckets[token % _BUCKETS]
        _entries.append(np.array([first, token, dtypes, address], np.int64))
        _buckets[token % _BUCKETS] = _entries[-1].ctypes.data
    return address


@from_python
def answer_marked(address: int, views: int, marks: int) -> int:
    """Answer the items that a `Fused` has left, whose bytes from ``marks`` are set."""
    function, variant, token, dtypes = _BY_ADDRESS[address]
    inputs = _arrays_at(views, variant.inputs)
    answers = _arrays_at(
        views + VIEW_BYTES * first_answer(len(inputs)), variant.answers
    )
    marked = np.array((ctypes.c_int8 * len(answers[0])).from_address(marks))
    with one_thread():
        answer_left(function, variant, inputs, answers, marked)
    latest = function.variants[variant.inputs, False]  # it may have more paths now
    if latest.linked.address not in _BY_ADDRESS and latest.answers == variant.answers:
        _enter(function, latest, token, dtypes)
    return 0


@inline
def _takes(address: int, views: int) -> bool:
    """Whether a `Fused` is for inputs with the core shapes of these."""
    fused = fused_at(address)
    for number in range(fused.inputs):
        own, given = view_in_table(fused.views, number), view_in_table(views, number)
        if own.rows != given.rows or own.columns != given.columns:
            return False
    return True


@kernel()
def find_vectorized(key: int, token: int, dtypes: int, views: int) -> int:
    """Return the address of the `Fused` for a function and a table of its inputs."""
    address = peek_word(_the_table().buckets + 8 * (token % _BUCKETS))
    while address:
        known = _known_at(address)
        if (
            known.token == token
            and known.dtypes == dtypes
            and _takes(known.fused, views)
        ):
            return known.fused
        address = known.next
    return enter_variant(key, token, dtypes, views)


@kernel()
def core_of_answer(variant: int, number: int) -> View:
    """Return a view with the rows and columns of a variant's array of this number."""
    return view_in_table(fused_at(variant).views, number)


@inline
def _answer(call: Call, marks: int) -> None:
    clear_bytes(marks, call.x.items)
    call.caller = alone(Report(marks, 0, 0, 0))
    if run_fused(call):
        answer_marked(address_in(fused_in(call)), views_in(call), marks)


@kernel()
def run_vectorized(variant: int, call: Call, items: int) -> None:
    """Answer so many items on this thread. The call has only its arrays so far."""
    fused = fused_at(variant)
    views = views_in(call)
    for place in range(view_count(fused.inputs, fused.arrays - fused.inputs)):
        put_view(views, place, spread(view_in_table(views, place), items))
    call.options = as_numbers((variant,))
    if items <= _FEW_ITEMS:
        _answer(call, address_in(_few_marks()))
    else:
        marks = new_bytes(items)
        _answer(call, address_of_array(marks))
        keep_alive(marks)
