"""One of the paper's methods on a stack, slab by slab."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import entry_point, kernel
from .._matrix.products.product import BLAS_SIZE
from .._matrix.views import Object, data_of, view_of_object
from .._paper.drivers import run_items, uses_lanes
from .._paper.log import Log
from .._paper.state import Operands, Settings, run_bytes
from .._results import Run
from .checks import arrays
from .checks.arrays import Array
from .checks.memory import require_memory
from .stacking.slabs import (
    Fields,
    new_fields,
    on_threads,
    report_in,
    slab_length,
    slabs,
)

# Residuals that a slab has room for at first, and the items that it has regardless.
_HISTORY_ROOM, _LEAST_ITEMS = 1 << 18, 64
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
    in_lanes: bool,
    threads: int,
) -> None:
    operands = operands_in(kind, a, b, start, s_inverse, x)
    report = report_in(status, iterations, residual, method)
    log = Log(report, data_of(products), data_of(history), operands.x.items, capacity)
    run_items(operands, settings, log, in_lanes, threads)


class _Runner(NamedTuple):
    settings: Settings
    n: int  # of the real form
    columns: int
    in_lanes: bool

    @property
    def item_work(self) -> int:
        return _TYPICAL_PRODUCTS * self.n * (self.n + 4) * (self.n + self.columns)

    @property
    def is_threaded(self) -> bool:
        # BLAS brings its own threads, and rates from Python need the calling one.
        return self.n <= BLAS_SIZE and not self.settings.next_rates

    def history_of(self, slab: list[Any], fields: Fields, products: Array) -> Array:
        """Run the items, and return a row for each, as long as the longest needs."""
        items, x = products.size, slab[-1]
        flat = [
            y
            if y is None
            else arrays.converted(y, x.dtype).reshape(items, *y.shape[-2:])
            for y in slab
        ]

        def run(threads: int) -> None:
            method, n, columns = self.settings.method, self.n, self.columns
            size = entry_point(run_bytes)(method, n, columns, 1, self.in_lanes)
            require_memory(threads * size)
            # An exception raised on a worker thread would be lost.
            settings = self.settings._replace(interruptible=threads == 1)
            entry_point(run_slab)(
                arrays.KINDS[x.dtype],
                settings,
                *flat,
                *fields,
                products,
                history,
                len(history),
                self.in_lanes,
                threads,
            )

        history = np.empty((0, items))
        length = max(
            self.settings.steps + 1,
            min(self.settings.maxiter + 1, _HISTORY_ROOM // items),
        )
        # Only a run of thousands of steps outgrows its room, and is then made again.
        while length > len(history):
            require_memory(8 * length * items)
            history = np.empty((length, items))
            on_threads(items if self.is_threaded else 1, items * self.item_work, run)
            length = fields.iterations.max() + 1
        taken = np.arange(length) <= fields.iterations.reshape(items, 1)
        return np.where(taken, history[:length].T, np.nan)


def run_stacked(
    settings: Settings, operands: list[Any], stack: tuple[int, ...], dtype: Any
) -> Run:
    """The operands are a, b, the start and S⁻¹, each an array or None."""
    a, b, start, s_inverse = operands
    shape = stack + (a.shape[-2:] if b is None else b.shape[-2:])
    require_memory(math.prod(shape) * dtype.itemsize)
    answer = x = np.empty(shape, dtype)
    if b is not None and b.ndim == 1:
        b, x = b[:, None], answer[..., None]
    fields, products = new_fields(stack), np.zeros(stack, np.int64)
    if x.size == 0:
        return Run(answer, *fields[:3], products, np.zeros((*stack, 1)))

    n = a.shape[-1] * (1 + (dtype.kind == "c"))
    runner = _Runner(
        settings, n, 0 if b is None else b.shape[-1], uses_lanes(products.size, n)
    )
    length = min(
        slab_length(runner.item_work, runner.is_threaded),
        max(_LEAST_ITEMS, _HISTORY_ROOM // (settings.maxiter + 1)),
    )
    whole = [
        y if y is None else arrays.over_stack(y, stack)
        for y in (a, b, start, s_inverse, x)
    ]
    pieces = [
        runner.history_of(
            [y if y is None else y[index] for y in whole],
            fields.part(index),
            products[index],
        )
        for index in slabs(stack, length)
    ]
    history, first = np.full((products.size, fields.iterations.max() + 1), np.nan), 0
    for piece in pieces:
        history[first : first + len(piece), : piece.shape[1]] = piece
        first += len(piece)
    return Run(answer, *fields[:3], products, history.reshape(*stack, -1))
