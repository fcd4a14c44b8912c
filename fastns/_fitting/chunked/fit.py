"""The coefficients, statistics and statuses that follow from a design's sums."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.boundary.checks.arrays import Array
from ..._results import Status
from ..statistics import (
    CONSTANT_ROUNDING,
    ENTRIES,
    OBSERVATIONS,
    R_SQUARED,
    STATUS,
    VARIANCE,
)
from .factor import factor_of_gram, misfits_of, solution_of
from .sums import RowSums, added

# Beyond its reciprocal, a condition number says only that the factor has no digit.
_LEAST_RCOND = 1e-24


class SummedFit(NamedTuple):
    """The fits of a bundle of targets. The last axis of each array is theirs."""

    x: Array
    table: Array  # as statistics.py has it
    error: Array  # the backward error of the normal equations


def _with_ridges(sums: RowSums, ridges: Array) -> RowSums:
    """Return the sums with each unknown's ridge on the diagonal."""
    if not ridges.any():
        return sums
    gram, powers = np.zeros_like(sums.gram), sums.powers.copy()
    own = np.flatnonzero(ridges)
    powers[own] = np.frexp(np.sqrt(ridges[own]))[1]
    gram[0, own, own] = np.ldexp(ridges[own], -2 * powers[own].astype(np.int32))
    factor = gram[..., : gram.shape[1]].transpose(1, 0, 2)
    return added(sums, RowSums(gram, powers, 0, sums.unknowns, factor))


def _r_squared(sums: RowSums, x: Array, parts: int) -> Array:
    """Return each target's R², which is centred if the design spans a constant."""
    n, squares = sums.unknowns, np.diagonal(sums.gram[0])
    misfits = misfits_of(sums.factor, n)
    terms = np.sqrt(squares[n]) + np.sqrt(squares[:n]) @ abs(x[:, 0])
    whole = squares[n + parts :]
    if misfits[0] <= CONSTANT_ROUNDING * terms**2:
        whole = misfits_of(factor_of_gram(sums.gram[:, n:, n:], parts), parts)
    explained = np.clip(1 - misfits[parts:] / whole, 0, 1)
    return np.where(whole > CONSTANT_ROUNDING * squares[n + parts :], explained, np.nan)


def _status_of_design(gram: Array, spread: Array, rcond: float) -> Status:
    """Return a design's status, from its Gram matrix and the inverse's diagonal."""
    if not np.isfinite(gram).all():
        return Status.NON_FINITE
    norms = np.sqrt(np.diagonal(gram))
    square = (
        abs(gram / norms / norms[:, None]).sum(axis=0).max() * (spread * norms**2).max()
    )
    return (
        Status.CONVERGED
        if max(rcond, _LEAST_RCOND) * np.sqrt(square) < 1
        else Status.SINGULAR
    )


def fit_from_sums(
    sums: RowSums, n: int, dtype: np.dtype[Any], ridges: Array, rcond: float
) -> SummedFit:
    """Return the fits of a design with n columns, which each have a ridge."""
    parts = 1 + (dtype.kind == "c")
    sums = _with_ridges(sums, np.tile(ridges, parts))
    unknowns, powers = sums.unknowns, sums.powers.astype(np.int32)
    targets = slice(unknowns + parts, sums.gram.shape[1])
    upper = sums.gram[0, :unknowns, :unknowns]
    gram = np.where(np.tri(unknowns, dtype=bool), upper.T, upper)
    solution, spread = solution_of(sums.factor, unknowns)
    design = _status_of_design(gram, spread, rcond)
    squares = np.diagonal(sums.gram[0])[targets]
    status = np.where(design or np.isfinite(squares), design, Status.NON_FINITE)
    x = np.full((n, len(squares)), np.nan, dtype)
    table = np.full((n + ENTRIES, len(squares)), np.nan)
    table[n + OBSERVATIONS], table[n + STATUS] = sums.rows, status
    if design:
        return SummedFit(x, table, np.full(len(squares), np.nan))

    scaled = solution[:, parts:]
    reals = np.ldexp(scaled, powers[targets] - powers[:unknowns, None])
    x[...] = reals if parts == 1 else reals[:n] + 1j * reals[n:]
    limits = np.finfo(dtype)
    is_zero = np.sqrt(np.diagonal(gram)) @ abs(scaled) <= limits.eps * np.sqrt(squares)
    is_held = np.isfinite(x).all(axis=0) & np.isfinite(squares)
    is_held &= (abs(x).max(axis=0) >= limits.tiny) | is_zero
    table[n + STATUS, ~is_held], x[:, ~is_held] = Status.NON_FINITE, np.nan

    freedom = sums.rows - n if sums.rows > n else np.nan
    variance = misfits_of(sums.factor, unknowns + parts) / freedom
    errors = np.sqrt(np.outer(spread[:n], variance))
    table[:n] = np.ldexp(errors, powers[targets] - powers[:n, None])
    table[n + VARIANCE] = np.ldexp(variance, 2 * powers[targets])
    table[n + R_SQUARED] = _r_squared(sums, solution, parts)
    table[: n + OBSERVATIONS, ~is_held] = np.nan
    products = sums.gram[0, :unknowns, targets]
    residual = abs(products - gram @ scaled).sum(axis=0)
    scale = np.linalg.norm(gram, 1) * abs(scaled).sum(axis=0) + abs(products).sum(
        axis=0
    )
    error = np.where(is_held, residual / np.maximum(scale, limits.tiny), np.nan)
    return SummedFit(x, table, error)
