"""From a caller's arrays to a kernel for stacks: broadcasting, outputs and scratch."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._results import Status
from ..checks import arrays
from ..checks.arrays import Array
from ..checks.memory import require_memory
from ..failures import failure
from .slabs import (
    NO_FIELDS,
    Fields,
    new_fields,
    on_threads,
    result_of,
    slab_length,
    slabs,
)

# Entries of b in a slab that shares its matrices, unless their factors need more.
_SHARED_ENTRIES = 1 << 19


class Operands(NamedTuple):
    """Arrays with the same stack axes; b is None for a function of a alone."""

    a: Any
    b: Any
    x: Any
    guess: Any
    weights: Any = None  # of a fit's rows, as a column of float64
    tables: Any = None  # for a fit's statistics

    def each(self, change: Any) -> "Operands":
        return Operands(*[y if y is None else change(y) for y in self])


class Shape(NamedTuple):
    items: int
    m: int
    n: int
    columns: int
    is_complex: bool
    inverting: bool


class Family(Protocol):
    """Square systems, fits, or functions of a matrix."""

    @property
    def messages(self) -> tuple[str, ...]: ...

    @property
    def keeps_shape(self) -> bool:
        """Whether an answer without a b has the shape of a, or of its transpose."""

    @property
    def folds(self) -> bool:
        """Whether items that share a matrix may be answered as one."""

    def matrices(self, a: Any) -> Array: ...

    def item_work(self, shape: Shape) -> int: ...

    def parts(self, shape: Shape) -> int:
        """How many threads could share it."""

    def scratch_bytes(self, operands: Operands, threads: int) -> int: ...

    def run(
        self, operands: Operands, fields: Fields, threads: int, scratch: Any
    ) -> int:
        """Answer arrays of (items, rows, columns); return a failing status, or 0."""


def shape_of(operands: Operands) -> Shape:
    a, b, x, *_ = operands
    items, (m, n) = math.prod(x.shape[:-2]), a.shape[-2:]
    return Shape(items, m, n, x.shape[-1], x.dtype.kind == "c", b is None)


def _answer_slab(family: Family, slab: Operands, fields: Fields) -> int:
    items, dtype = math.prod(slab.x.shape[:-2]), slab.x.dtype
    a, b = (y if y is None else arrays.converted(y, dtype) for y in (slab.a, slab.b))
    flat = slab._replace(a=a, b=b).each(lambda y: y.reshape(items, *y.shape[-2:]))
    shape = shape_of(flat)

    def run(threads: int) -> int:
        size = family.scratch_bytes(flat, threads)
        require_memory(size)
        scratch = np.empty(size, np.uint8) if size else None
        return family.run(flat, fields, threads, scratch)

    status = on_threads(family.parts(shape), items * family.item_work(shape), run)
    if not np.may_share_memory(flat.x, slab.x):
        slab.x[...] = flat.x.reshape(slab.x.shape)
    return status


def _answer_folded(family: Family, slab: Operands, shared: int) -> Fields:
    """Treat the last stack axes, along which a is shared, as more right-hand sides."""
    stack = slab.x.shape[:-2]
    own = stack[: len(stack) - shared]
    before, count = len(own), math.prod(stack[len(own) :])

    def fold(y: Array) -> Array:
        rows, columns = y.shape[-2:]
        return (
            y.reshape(*own, count, rows, columns)
            .swapaxes(-2, -3)
            .reshape(*own, rows, count * columns)
        )

    one = slab.each(lambda y: y[(slice(None),) * before + (0,) * shared])
    folded = Operands(None, slab.b, slab.x, slab.guess).each(fold)
    folded = folded._replace(a=one.a, weights=one.weights)
    fields = new_fields(own + (1,) * shared)
    _answer_slab(family, folded, fields)
    if not np.may_share_memory(folded.x, slab.x):
        x = folded.x.reshape(*own, slab.x.shape[-2], count, slab.x.shape[-1])
        slab.x[...] = x.swapaxes(-2, -3).reshape(slab.x.shape)
    return fields


def _answer_shared(family: Family, slab: Operands, fields: Fields, shared: int) -> int:
    """One bad right-hand side must not fail those that it is solved with."""
    common = _answer_folded(family, slab, shared)
    spoiled = None
    if (common.status == Status.NON_FINITE).any():
        spoiled = ~np.isfinite(slab.b).all(axis=(-2, -1))
        clean = slab._replace(b=np.where(spoiled[..., None, None], 0, slab.b))
        common = _answer_folded(family, clean, shared)
        slab.x[spoiled] = np.nan
    if fields is NO_FIELDS:
        return int(common.status.max()) or int(spoiled is not None)
    for field, values in zip(fields, common, strict=True):
        field[...] = values
    if spoiled is not None:
        finite = np.isfinite(
            slab.a[(..., *[slice(1)] * shared, slice(None), slice(None))]
        )
        out_of_range = (
            (fields.status == Status.NON_FINITE) & finite.all(axis=(-2, -1)) & ~spoiled
        )
        for index in np.argwhere(out_of_range):
            one = tuple(slice(i, i + 1) for i in index)
            _answer_slab(family, slab.each(lambda y, one=one: y[one]), fields.part(one))
        fields.status[spoiled], fields.residual[spoiled] = Status.NON_FINITE, np.nan
    return int(fields.status.max())


def answer_stack(family: Family, operands: Operands, raises: bool) -> Fields:
    stack = operands.x.shape[:-2]
    if not math.prod(stack) or not operands.a.shape[-1]:
        return new_fields(stack)
    shape, axes = shape_of(operands), range(len(stack))
    length = slab_length(family.item_work(shape), family.parts(shape) > 1)
    owned = [y for y in (operands.a, operands.weights) if y is not None]
    shared = [i for i in axes if stack[i] > 1 and not any(y.strides[i] for y in owned)]
    if shape.inverting or not (family.folds and operands.x.size and operands.a.size):
        shared = []
    order = [i for i in axes if i not in shared] + shared
    if shared:
        operands = operands.each(lambda y: y.transpose(*order, -2, -1))
        copies = math.prod(stack[i] for i in shared)
        most = max(_SHARED_ENTRIES // shape.m, 8 * shape.n) // shape.columns
        length = max(1, min(most, length * copies))

    def answer(slab: Operands, fields: Fields) -> int:
        if shared:
            return _answer_shared(family, slab, fields, len(shared))
        return _answer_slab(family, slab, fields)

    moved, failures = operands.x.shape[:-2], []
    fields = NO_FIELDS if raises else new_fields(moved)
    for index in slabs(moved, length):
        slab = operands if index == (...,) else operands.each(lambda y, i=index: y[i])
        status = answer(slab, fields if raises else fields.part(index))
        if status and raises:
            failures.append(_first_failure(answer, slab, index, order, status))
            if order == list(axes):
                break
    if failures:
        place, status = min(failures)
        raise failure(status, place, family.messages)
    if raises or order == list(axes):
        return fields
    return Fields(*(field.transpose(np.argsort(order)).copy() for field in fields))


def _first_failure(
    answer: Any, slab: Operands, index: tuple[Any, ...], order: list[int], status: int
) -> tuple[tuple[int, ...], int]:
    """Its place in the whole stack, and its status; now a report is worth having."""
    if not order:
        return (), status
    fields, back = new_fields(slab.x.shape[:-2]), np.argsort(order)
    answer(slab, fields)
    starts = [run.start for run in index[:-1]] + [0] * len(order)
    statuses = fields.status.transpose(back)
    place = np.unravel_index(np.flatnonzero(statuses)[0], statuses.shape)
    return tuple(
        int(i + starts[axis]) for i, axis in zip(place, back, strict=True)
    ), int(statuses[place])


def answer_arrays(
    family: Family,
    a: Any,
    b: Any,
    inverting: bool,
    x0: Any,
    out: Any,
    raises: bool,
    weights: Any = None,
) -> Any:
    """The answer if ``raises``, else a Result."""
    a = family.matrices(a)
    if inverting:
        dtype, stack = arrays.working_dtype(a), a.shape[:-2]
        shape = a.shape if family.keeps_shape else stack + a.shape[:-3:-1]
    else:
        given = arrays.as_array(b, "b")
        b = arrays.as_columns(given, a)
        dtype, stack = arrays.working_dtype(a, b), arrays.stack_shape(a, b)
        weights, stack = arrays.as_weights(weights, a.shape[-2], stack)
        shape, b = (
            stack + a.shape[-1:] + given.shape[1:][-1:],
            arrays.over_stack(b, stack),
        )
    guess = None if x0 is None else arrays.as_guess(x0, shape, dtype)
    if out is None:
        require_memory(math.prod(shape) * dtype.itemsize)
    else:
        arrays.check_output(out, "out", shape, dtype)
    direct = out is not None and not any(
        y is not None and np.may_share_memory(out, y) for y in (a, b, guess)
    )
    answer = np.asarray(out) if direct else np.empty(shape, dtype)
    operands = Operands(None, None, answer, guess)
    if len(shape) == len(stack) + 1:
        operands = operands.each(lambda vector: vector[..., None])
    operands = Operands(
        arrays.over_stack(a, stack), b, operands.x, operands.guess, weights
    )
    fields = answer_stack(family, operands, raises)
    if out is not None:
        if not direct:
            out[...] = answer
        answer = out
    return answer if raises else result_of(answer, fields)
