"""A fit of a design too long for one chunk: each chunk's sums, added up in a tree."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..._core.boundary.checks.arrays import as_array
from ..._core.boundary.declaring.failures import Messages, failure
from ..._core.boundary.declaring.plans import CallPlan
from ..._core.boundary.running.dask import (
    chunk_budget,
    column_chunks,
    parts_of_blocks,
    reduced_in_tree,
)
from ..._core.boundary.running.entry import FIELD_TYPES
from ..._results import Method
from ..._solving.problem import OWN_EPSILON, PRODUCTS_ONLY
from ..statistics import STATUS
from .fit import fit_from_sums
from .sums import added_chunks, sums_of_chunk


class LongFit(NamedTuple):
    """What the tasks of one design need to know."""

    dtype: np.dtype[Any]
    has_table: bool  # of statistics
    rcond: float
    omits: bool
    raises: bool
    messages: Messages
    names: list[str]  # of the design and the targets
    item: tuple[int, ...]  # its index in the stack


def _chunk_sums(fit: LongFit, a: Any, b: Any, weights: Any) -> Any:
    a, b = map(as_array, (a, b), fit.names)
    if weights is not None:
        weights = as_array(weights, "weights")
        if (least := np.fmin.reduce(weights, initial=0)) < 0:
            raise ValueError(f"weights must not be negative, but one is {least}")
    return sums_of_chunk(a, b, weights, fit.omits, fit.dtype.kind == "c", fit.has_table)


def _finish(fit: LongFit, bundles: Any, ridges: Any) -> tuple[Any, ...]:
    """Return the answers and the fields of a `Result`, from the sums of all rows."""
    ridges = as_array(ridges, "ridge").astype(float)
    if not (np.isfinite(ridges) & (ridges >= 0)).all():
        raise ValueError("ridge must be finite and not negative")
    n, has_table = len(ridges), fit.has_table
    with np.errstate(all="ignore"):
        fits = [fit_from_sums(x, n, fit.dtype, ridges, fit.rcond) for x in bundles]
    x, table, errors = (np.concatenate(x, axis=-1) for x in zip(*fits, strict=True))
    status = int(table[n + STATUS].max())
    if status and fit.raises:
        raise failure(status, fit.item, fit.messages)
    if not (has_table or fit.omits) and np.isnan(errors).any():
        x[...] = np.nan
    answers = (x, table) if has_table else (x,)
    fields = status, 0, errors.max(), Method.FACTORIZATION
    return (*answers, *map(np.array, fields, FIELD_TYPES))


def _is_long(plan: CallPlan, given: Any) -> bool:
    """Whether a fit's rows are in chunks, and together exceed the budget of one."""
    method, _, _, _, min_norm = plan.options[:5]
    _, m, n, k, _ = plan.sizes
    if min_norm or method == PRODUCTS_ONLY or not (n and k and plan.sizes.items):
        return False
    a, b = given[:2]
    is_cut = math.prod(a.numblocks[-2:]) > 1 or b.numblocks[-min(b.ndim, 2)] > 1
    return is_cut and m * (n * a.itemsize + k * b.itemsize) > chunk_budget()


def fit_in_tree(plan: CallPlan, given: Any, raises: bool) -> list[Any] | None:
    """Return a long fit's answers and fields as Dask arrays, or None for another.

    Each chunk is read once, so that Dask can let it go.
    """
    import dask.array as da

    if not _is_long(plan, given):
        return None
    _, m, n, k, _ = plan.sizes
    _, rcond, ridge, omits = plan.options[:4]
    rcond = 4 * float(np.finfo(plan.dtype).eps) if rcond == OWN_EPSILON else rcond
    a, b = (y[:, None] if y.ndim == 1 else y for y in given[:2])
    if a.numblocks[-1] > 1:
        a = a.rechunk({a.ndim - 2: "auto", a.ndim - 1: -1})
    ridges = da.full(n, ridge, chunks=-1) if given[2] is None else given[2]
    rows = max(a.chunks[-2], b.chunks[-2], key=len)
    columns = column_chunks(b, n)
    is_vector = given[1].ndim == 1
    forms: list[Any] = [
        ((shape[len(plan.stack)], k), dtype) for shape, dtype in plan.answers
    ]
    forms += [((), np.dtype(dtype)) for dtype in FIELD_TYPES]
    names = [own.name for own in plan.operation.inputs[:2]]
    has_table = len(plan.answers) > 1

    def fit_of(index: tuple[int, ...]) -> list[Any]:
        def own(y: Any, core: tuple[int, ...], *chunks: Any) -> Any:
            return da.broadcast_to(y, plan.stack + core)[index].rechunk(chunks)

        messages = plan.operation.messages
        fit = LongFit(
            plan.dtype, has_table, rcond, bool(omits), raises, messages, names, index
        )
        weights = (None, None) if given[3] is None else (own(given[3], (m,), rows), "i")
        sums = da.blockwise(
            functools.partial(_chunk_sums, fit),
            "ik",
            *(own(a, (m, n), rows, -1), "ij", own(b, (m, k), rows, columns), "ik"),
            *weights,
            concatenate=True,
            meta=np.empty((0, 0), object),
            token="fastns-sums",
        )
        whole = da.blockwise(
            functools.partial(_finish, fit),
            "k",
            *(reduced_in_tree(added_chunks, sums), "k", own(ridges, (n,), -1), "j"),
            concatenate=True,
            meta=np.empty(0, object),
            token="fastns-fit",
        )
        parts = parts_of_blocks(whole, forms, by_columns=True)
        return [y[:, 0] if is_vector and y.ndim else y for y in parts]

    items = [fit_of(index) for index in np.ndindex(plan.stack)]
    if not plan.stack:
        return items[0]
    return [
        da.stack(x).reshape(plan.stack + x[0].shape) for x in zip(*items, strict=True)
    ]
