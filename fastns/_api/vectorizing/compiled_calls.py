"""The way from ``@njit`` code to a vectorized function's kernel.

A caller's code holds only the function's *key*, so that it can be cached. A table gives
the compiled form for a key and the arguments' shapes, and Python fills it when asked.
"""

import ctypes
import hashlib
from typing import Any

import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from ..._jit.compiler import inline
from ..._jit.interpreter import from_python
from ..._jit.linker import kernel
from ..._jit.pointers import address_in, clear_bytes, on_stack, peek_word
from ..._jit.records import Record, finder_of, shared
from ..._matrix.arena import address_of_array, keep_alive
from ..._matrix.views import OTHER_KIND, View, array_of, spread
from ..._stacks.call import alone
from ..._stacks.report import NO_REPORT
from ..._vectorizing.forms import CompiledForm, VectorizedFunction
from ..._vectorizing.kernels.running import fused_at, put_view, run_fused, view_in_table

# By key. A compiled caller may use its function at any later time.
FUNCTIONS: dict[int, VectorizedFunction] = {}
_BUCKETS = 1024
_FEW_ITEMS = 512
_few_marks = on_stack(_FEW_ITEMS)


class KnownForm(Record):
    """An entry of the table. It never changes, so that it is read without a lock."""

    next: int  # the address of the next in its bucket, or 0
    key: int
    dtypes: int  # the `dtypes_code` of its answers
    fused: int


class FormTable(Record):
    """Where the table is."""

    buckets: int  # the address of the addresses of each bucket's first entry


_known_at = finder_of(KnownForm)
_the_table = shared(FormTable)
_buckets = np.zeros(_BUCKETS, np.int64)
_the_table().buckets = _buckets.ctypes.data
_entries: list[Any] = []


def hashed(text: str) -> int:
    """Return a positive word that stands for a text, the same in every process."""
    return int(hashlib.sha256(text.encode()).hexdigest()[:15], 16)


def dtypes_code(dtypes: Any) -> int:
    """Return a word that stands for a list of dtypes."""
    return hashed(",".join(dtype.name for dtype in dtypes))


def _views_at(table: int, count: int) -> list[View]:
    words = (ctypes.c_int64 * len(View._fields) * count).from_address(table)
    return [View(*view) for view in words]


@from_python
def enter_form(key: int, dtypes: int, views: int) -> int:
    """Compile a function for a table of inputs, enter it, and return its `Fused`."""
    function = FUNCTIONS.get(key)
    if function is None:
        raise TypeError(
            "a cached caller uses a vectorized function that has not been defined in "
            "this process; import it, or delete the caller's cache"
        )
    cores = function.signature.inputs
    inputs = tuple(
        (
            (view.rows, view.columns)[: len(core)],
            np.dtype("?" if view.kind == OTHER_KIND else "fdFD"[view.kind]),
        )
        for core, view in zip(cores, _views_at(views, len(cores)), strict=True)
    )
    form = function.form_for(inputs)
    if dtypes_code(dtype for _, dtype in form.answers) != dtypes:
        raise TypeError(
            "the answers of a vectorized function have other dtypes than when its "
            "caller was compiled; they must not depend on the shapes, and a cached "
            "caller must be compiled again after such an edit"
        )
    with global_compiler_lock:
        first = _buckets[key % _BUCKETS]
        _entries.append(np.array([first, key, dtypes, form.linked.address], np.int64))
        _buckets[key % _BUCKETS] = _entries[-1].ctypes.data
    return form.linked.address


@from_python
def answer_marked(handle: int, views: int, marks: int) -> int:
    """Have the plain function answer the items whose bytes from ``marks`` are set."""
    form: CompiledForm = ctypes.cast(handle, ctypes.py_object).value
    forms = (*form.inputs, *form.answers)
    arrays = [
        array_of(view, dtype)
        for view, (_, dtype) in zip(_views_at(views, len(forms)), forms, strict=True)
    ]
    marked = np.array((ctypes.c_int8 * len(arrays[0])).from_address(marks))
    form.answer_plainly(arrays[: len(form.inputs)], arrays[len(form.inputs) :], marked)
    return 0


@inline
def _takes(address: int, views: int) -> bool:
    """Whether a `Fused` is for inputs with the dtypes and core shapes of these."""
    fused = fused_at(address)
    for number in range(fused.inputs):
        own, given = view_in_table(fused.views, number), view_in_table(views, number)
        if (own.kind, own.rows, own.columns) != (given.kind, given.rows, given.columns):
            return False
    return True


@kernel()
def find_vectorized(key: int, dtypes: int, views: int) -> int:
    """Return the address of the `Fused` for a function and a table of its inputs."""
    address = peek_word(_the_table().buckets + 8 * (key % _BUCKETS))
    while address:
        known = _known_at(address)
        if known.key == key and known.dtypes == dtypes and _takes(known.fused, views):
            return known.fused
        address = known.next
    return enter_form(key, dtypes, views)


@kernel()
def core_of_answer(form: int, number: int) -> View:
    """Return a view that has the rows and columns of a form's array of this number."""
    return view_in_table(fused_at(form).views, number)


@inline
def _answer(form: int, views: int, items: int, marks: int) -> None:
    clear_bytes(marks, items)
    if run_fused(form, views, items, marks, alone(NO_REPORT)):
        answer_marked(fused_at(form).handle, views, marks)


@kernel()
def run_vectorized(form: int, views: int, items: int) -> None:
    """Answer so many items on this thread. ``views`` has the inputs and answers."""
    for number in range(fused_at(form).arrays):
        put_view(views, number, spread(view_in_table(views, number), items))
    if items <= _FEW_ITEMS:
        _answer(form, views, items, address_in(_few_marks()))
    else:
        marks = np.empty(items, np.uint8)
        _answer(form, views, items, address_of_array(marks))
        keep_alive(marks)
