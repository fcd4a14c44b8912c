"""One of the paper's methods on a stack, slab by slab."""

import math
from typing import Any

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import entry_point, kernel
from .._matrix.products.product import BLAS_SIZE
from .._matrix.views import Object, data_of, view_of_object
from .._paper.drivers import run_items, scratch_bytes, uses_lanes
from .._paper.log import Log
from .._paper.recipes import registers_of
from .._paper.state import Operands, Settings
from .._results import Run
from .checks import arrays
from .checks.arrays import Array
from .checks.memory import require_memory
from .stacking.slabs import (
    new_fields,
    on_threads,
    report_in,
    slab_length,
    slabs,
)

# Residuals that a slab has room for: in all, and for each item until one needs more.
_HISTORY_ROOM, _FIRST_CAPACITY = 1 << 18, 32
# About what a run takes, for sharing it between threads and looks at Ctrl-C.
_TYPICAL_PRODUCTS = 50


@inline
def operands_in(
    kind: int, a: Object, b: Object, start: Object, s_inverse: Object, x: Object
) -> Operands:
    return Operands(
        view_of_object(a, kind),
        view_of_object(b, kind),
        view_of_object(start, kind),
        view_of_object(s_inverse, kind),
        view_of_object(x, kind),
    )


@kernel(python=True)
def run_slab(
    kind: int,
    settings: Settings,
    a: Object,
    b: Object,
    start: Object,
    s_inverse: Object,
    x: Object,
    status: Object,
    iterations: Object,
    residual: Object,
    method: Object,
    products: Object,
    history: Object,
    capacity: int,
    threads: int,
) -> None:
    operands = operands_in(kind, a, b, start, s_inverse, x)
    report = report_in(status, iterations, residual, method)
    log = Log(report, data_of(products), data_of(history), capacity, capacity)
    run_items(operands, settings, log, threads)


def require_scratch(settings: Settings, a: Array, columns: int, threads: int) -> None:
    n, parts = a.shape[-1], 1 + (a.dtype.kind == "c")
    in_lanes = uses_lanes(math.prod(a.shape[:-2]), n)
    registers = registers_of(settings.recipe)
    require_memory(threads * scratch_bytes(registers, n, columns, parts, in_lanes))


def _run_slab(
    settings: Settings,
    slab: list[Any],
    fields: Any,
    history: Array,
    parts: int,
    work: int,
) -> None:
    items, dtype = len(history), slab[-1].dtype
    flat: list[Any] = [
        y if y is None else arrays.converted(y, dtype).reshape(items, *y.shape[-2:])
        for y in slab
    ]

    def run(threads: int) -> None:
        require_scratch(
            settings, flat[0], 0 if flat[1] is None else flat[1].shape[-1], threads
        )
        # An exception raised on a worker thread would be lost.
        own = settings._replace(interruptible=threads == 1)
        kind, capacity = arrays.KINDS[dtype], history.shape[1]
        entry_point(run_slab)(kind, own, *flat, *fields, history, capacity, threads)

    on_threads(parts, items * work, run)


def run_stacked(
    settings: Settings, operands: list[Any], stack: tuple[int, ...], dtype: Any
) -> Run:
    """The operands are a, b, the start and S⁻¹, each an array or None."""
    a, b, start, s_inverse = operands
    shape = stack + (a.shape[-2:] if b is None else b.shape[-2:])
    items, is_free = math.prod(stack), settings.steps < 0
    require_memory(math.prod(shape) * dtype.itemsize + 8 * items * settings.steps)
    answer = x = np.empty(shape, dtype)
    if b is not None and b.ndim == 1:
        b, x = b[:, None], answer[..., None]
    fields, products = new_fields(stack), np.zeros(stack, np.int64)
    if x.size == 0:
        return Run(answer, *fields[:3], products, np.zeros((*stack, 1)))

    n, columns = a.shape[-1], 0 if b is None else b.shape[-1]
    work = (
        _TYPICAL_PRODUCTS
        * n
        * (n + 4)
        * (n + columns)
        * (4 if dtype.kind == "c" else 1)
    )
    # BLAS brings its own threads, and rates from Python need the calling one.
    is_threaded = n <= BLAS_SIZE and not settings.next_rates
    length, capacity = slab_length(work, is_threaded), settings.maxiter + 1
    if is_free:
        capacity = min(capacity, _FIRST_CAPACITY)
        length = min(length, _HISTORY_ROOM // capacity)
    whole = [
        y if y is None else arrays.over_stack(y, stack)
        for y in (a, b, start, s_inverse, x)
    ]
    history, pieces, first = np.empty((0 if is_free else items, capacity)), [], 0
    for index in slabs(stack, length):
        slab, own = [y if y is None else y[index] for y in whole], fields.part(index)
        count, needed = own.status.size, capacity
        # A run that outgrows its room is made again.
        while True:
            require_memory(8 * count * needed)
            rows = (
                np.empty((count, needed)) if is_free else history[first : first + count]
            )
            parts = count if is_threaded else 1
            _run_slab(settings, slab, (*own, products[index]), rows, parts, work)
            needed = int(own.iterations.max()) + 1
            if needed <= rows.shape[1]:
                break
            capacity = needed = min(2 * needed, settings.maxiter + 1)
        pieces.append((first, rows[:, :needed].copy() if is_free else rows[:, :needed]))
        first += count
    longest = max(piece.shape[1] for _, piece in pieces)
    if is_free:
        history = np.full((items, longest), np.nan)
        for first, piece in pieces:
            history[first : first + len(piece), : piece.shape[1]] = piece
    return Run(answer, *fields[:3], products, history[:, :longest].reshape(*stack, -1))
