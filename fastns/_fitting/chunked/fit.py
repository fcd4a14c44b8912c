"""The coefficients, statistics and statuses that follow from a design's sums."""

from typing import Any, NamedTuple

import numpy as np

from ..._boundary.checks.arrays import Array
from ..._jit.linker import entry_point
from ..._results import Status
from ..statistics import (
    CONSTANT_ROUNDING,
    ENTRIES,
    OBSERVATIONS,
    R_SQUARED,
    STATUS,
    VARIANCE,
)
from .kernels import sweep_pivots
from .sums import RowSums, added

# The rounding of an entry of the Gram matrix, where its diagonal is near 1.
_ROUNDING = 2.0**-103
# A coefficient must have ten digits, unless its error is below ε of the largest term.
_DIGITS = 1e-10
# A misfit below this share of the terms' squares is a few roundings of the data. It
# counts as an exact fit, whose variance need have no digit.
_LEAST_MISFIT = 1e-29


class SummedFit(NamedTuple):
    """The fits of a bundle of targets. The last axis of each array is theirs."""

    x: Array
    table: Array  # as statistics.py has it
    error: Array  # the backward error of the normal equations


def _with_ridges(sums: RowSums, ridges: Array) -> RowSums:
    """Return the sums with each unknown's ridge on the diagonal."""
    gram, powers = np.zeros_like(sums.gram), sums.powers.copy()
    own = np.flatnonzero(ridges)
    powers[own] = np.frexp(np.sqrt(ridges[own]))[1]
    gram[0, own, own] = np.ldexp(ridges[own], -2 * powers[own].astype(np.int32))
    return added(sums, RowSums(gram, powers, 0))


def _balanced(sums: RowSums) -> tuple[Array, Array]:
    """Return the whole Gram matrix with a diagonal near 1, and the powers for that."""
    count = sums.gram.shape[1]
    upper = sums.gram[..., :count]
    shifts = np.frexp(np.sqrt(np.diagonal(upper[0])))[1]
    gram = np.zeros_like(sums.gram)
    gram[..., :count] = np.where(np.tri(count, dtype=bool), upper.mT, upper)
    gram[..., :count] = np.ldexp(gram[..., :count], -shifts[:, None] - shifts)
    return gram, (sums.powers[:count] + shifts).astype(np.int32)


def _swept(gram: Array, first: int, stop: int) -> Array | None:
    """Return the high parts after `sweep_pivots`, or None if they are singular."""
    own = gram.reshape(-1, gram.shape[-1]).copy()
    least = 4 * (stop - first) * _ROUNDING
    is_regular = entry_point(sweep_pivots)((own,), first, stop, least)
    return own[: gram.shape[1], : gram.shape[1]] if is_regular else None


def _r_squared(gram: Array, swept: Array, unknowns: int, parts: int) -> Array:
    """Return each target's R², which is centred if the design spans a constant."""
    targets = slice(unknowns + parts, None)
    norms = np.sqrt(np.diagonal(gram[0]))
    terms = norms[unknowns] + norms[:unknowns] @ abs(swept[:unknowns, unknowns])
    whole = squares = np.diagonal(gram[0])[targets]
    centred = _swept(gram, unknowns, unknowns + parts)
    if (
        centred is not None
        and swept[unknowns, unknowns] <= CONSTANT_ROUNDING * terms**2
    ):
        whole = np.diagonal(centred)[targets]
    explained = np.clip(1 - np.diagonal(swept)[targets] / whole, 0, 1)
    return np.where(whole > CONSTANT_ROUNDING * squares, explained, np.nan)


def _status_of_design(gram: Array, swept: Any, unknowns: int, rcond: float) -> Status:
    own = gram[0, :unknowns, :unknowns]
    if not np.isfinite(own).all():
        return Status.NON_FINITE
    if swept is None:
        return Status.SINGULAR
    square = np.linalg.norm(own, 1) * np.diagonal(swept)[:unknowns].max()
    return Status.CONVERGED if rcond * np.sqrt(square) < 1 else Status.SINGULAR


def fit_from_sums(
    sums: RowSums,
    n: int,
    dtype: np.dtype[Any],
    ridges: Array,
    rcond: float,
    has_table: bool,
) -> SummedFit:
    """Return the fits of a design with n columns, which each have a ridge.

    With ``has_table`` the status also vouches for the statistics.
    """
    parts = 1 + (dtype.kind == "c")
    unknowns = parts * n
    targets = slice(unknowns + parts, sums.gram.shape[1])
    gram, powers = _balanced(_with_ridges(sums, np.tile(ridges, parts)))
    has_rows = sums.rows >= n or ridges.any()
    swept = _swept(gram, 0, unknowns) if has_rows else None
    design = _status_of_design(gram, swept, unknowns, rcond)
    squares = np.diagonal(gram[0])[targets]
    status = np.where(design or np.isfinite(squares), design, Status.NON_FINITE)
    x = np.full((n, len(squares)), np.nan, dtype)
    table = np.full((n + ENTRIES, len(squares)), np.nan)
    table[n + OBSERVATIONS], table[n + STATUS] = sums.rows, status
    if design or swept is None:
        return SummedFit(x, table, np.full(len(squares), np.nan))

    inverse, scaled = swept[:unknowns, :unknowns], swept[:unknowns, targets]
    reals = np.ldexp(scaled, powers[targets] - powers[:unknowns, None])
    x[...] = reals if parts == 1 else reals[:n] + 1j * reals[n:]
    # The sums' errors are independent, so they add up as squares do.
    size = np.sqrt(np.square(scaled).sum(axis=0) + squares)
    errors = np.outer(np.linalg.norm(inverse, axis=1), _ROUNDING * size)
    limits = np.finfo(dtype)
    allowed = np.maximum(max(_DIGITS, limits.eps) * abs(scaled), limits.eps * size)
    table[n + STATUS, (errors > allowed).any(axis=0)] = Status.MAX_ITERATIONS
    misfits = np.maximum(np.diagonal(swept)[targets], 0)
    if has_table:
        share = misfits / size**2
        is_blurred = (share > _LEAST_MISFIT) & (
            share * max(_DIGITS, limits.eps) < _ROUNDING
        )
        table[n + STATUS, is_blurred] = Status.MAX_ITERATIONS
    is_zero = abs(scaled).max(axis=0) <= limits.eps * size
    is_held = np.isfinite(x).all(axis=0) & (
        (abs(x).max(axis=0) >= limits.tiny) | is_zero
    )
    table[n + STATUS, ~is_held], x[:, ~is_held] = Status.NON_FINITE, np.nan

    freedom = sums.rows - n if sums.rows > n else np.nan
    variance = misfits / freedom
    spread = np.sqrt(np.outer(np.diagonal(inverse)[:n], variance))
    table[:n] = np.ldexp(spread, powers[targets] - powers[:n, None])
    table[n + VARIANCE] = np.ldexp(variance, 2 * powers[targets])
    table[n + R_SQUARED] = _r_squared(gram, swept, unknowns, parts)
    table[: n + OBSERVATIONS, ~is_held] = np.nan
    own, products = gram[0, :unknowns, :unknowns], gram[0, :unknowns, targets]
    residual = abs(products - own @ scaled).sum(axis=0)
    scale = np.linalg.norm(own, 1) * abs(scaled).sum(axis=0) + abs(products).sum(axis=0)
    error = np.where(is_held, residual / np.maximum(scale, limits.tiny), np.nan)
    return SummedFit(x, table, error)
