"""The kernels that `solve_into` and `inv_into` can reach, for an order and a dtype."""

import functools
import gc
import itertools
import math
from collections.abc import Iterator
from typing import Any

from ..._core.elimination.lapack import factor_by_getrf, factor_by_potrf
from ..._core.elimination.lu import RUNAWAY
from ..._core.elimination.substitution import substitute_wide
from ..._core.jit.compiler import collector_paused
from ..._core.jit.interpreter import from_python
from ..._core.jit.linker import KERNELS, Kernel
from ..._core.jit.target import DTYPES, WIDTH, Variant, tile
from ..._core.matrix import lapack
from ..._core.matrix.elementwise import rescale
from ..._core.matrix.norms import modulus_norm, one_norm
from ..._core.matrix.products import diagonal, doubled, expansions, matvec, product
from ..._core.matrix.products.product import BLAS_SIZE
from ..._core.matrix.views import COMPLEX128, FLOAT64
from ..._core.stacks.driver import run_batch, take_general
from ..._results import Status
from .. import crossovers
from ..attempt import load_inverse_guess
from ..dispatch import kernels_of
from ..large.stage import large_bytes
from ..preconditioners import newton_schulz
from ..problem import AUTO
from ..routes import ROUTES, UNTRIED, case_of
from ..sides import unscale_rows
from ..small import lone
from ..solution import keep_better_guess
from ..verify import sampled_errors
from . import masked, scratch, solve, stages

_FOR_PANELS = "fastns._core.panels.", "fastns._solving.large."
_MODULES = (
    "fastns._solving.",
    "fastns._core.matrix.",
    "fastns._core.elimination.",
    *_FOR_PANELS,
)
_OTHER_MODULES = (
    "fastns._core.matrix.products.threaded",
    "fastns._solving.tracker.",
    "fastns._solving.api",
    "fastns._solving.hot",
)
# Kernels that `solve_into` and `inv_into` never call: those for stacks, guesses,
# `accurate=True`, trackers and fits. One that is missing is only compiled for nothing.
_FOR_OTHERS = (
    stages.solve_items,
    stages.invert_items,
    stages.plan_solves,
    stages.plan_inverses,
    scratch.pipeline_bytes,
    large_bytes,
    masked.refuse_masked,
    solve.solve_in_new_scratch,
    solve.solve_shared,
    keep_better_guess,
    load_inverse_guess,
    newton_schulz.adopt_guess,
    matvec.multiply_transposed,
    doubled.add_dot_products,
    unscale_rows,
    one_norm,
    modulus_norm,
    rescale,
    doubled.sharp_residual,
    expansions.subtract_from_words,
    diagonal.scale_rows,
    diagonal.scale_columns,
)
# Up to this order no LU factor runs away, since each step's growth is less than 2.5.
_LARGEST_TAME = math.log(RUNAWAY, 2.5)


def _out_of_reach(n: int) -> Iterator[Any]:
    """Yield the kernels that one matrix of order n never calls by default."""
    yield from _FOR_OTHERS
    can_run_away = n > _LARGEST_TAME
    ends = [status for status in Status if can_run_away or status != Status.DIVERGED]
    cases = [
        case_of(n, inverting, AUTO, last)
        for inverting, last in itertools.product((False, True), (UNTRIED, *ends))
    ]
    taken = {p.name for p, when in ROUTES if any(map(when, cases))}
    for p, _ in ROUTES:
        if p.name not in taken:
            yield from kernels_of(p)
    if not can_run_away:
        yield from (f for f in KERNELS if f.__module__ == newton_schulz.__name__)
    if n < crossovers.LEAST_PANEL_SIZE:
        yield from (f for f in KERNELS if f.__module__.startswith(_FOR_PANELS))
    if n <= product.BLAS_SIZE:
        yield from (factor_by_potrf, factor_by_getrf)
        yield from (product.large_product, substitute_wide)
    if n < product.COLUMN_CHUNKS * WIDTH:
        yield from (product.column_product, expansions.subtract_one_from_words)
    if n <= crossovers.SAMPLED_SIZE:
        yield sampled_errors


def _variants(n: int, dtype: Any) -> set[Any]:
    """Return the variants that one matrix of this order and dtype can run in."""
    double = tile(DTYPES[COMPLEX128 if dtype.name.startswith("complex") else FLOAT64])
    variants = {double}
    if n > _LARGEST_TAME or n >= crossovers.LEAST_PANEL_SIZE:
        variants.add(double.narrow)  # for Newton-Schulz steps, and for panels
    if n >= crossovers.SINGLE_FACTOR_SIZE or (
        dtype != double.dtype and n >= crossovers.SINGLE_TILE_SIZE
    ):
        variants.add(tile(double.narrow.dtype))
    traced = (own.variant for own in KERNELS[lone.solve_small])
    return variants | {v for v in traced if (v.order, v.stored) == (n, dtype)}


def kernels_for_one(n: int, dtype: Any) -> list[Kernel]:
    """Return the variants to compile for one matrix of this order and dtype."""
    variants = _variants(n, dtype)
    skipped = set(_out_of_reach(n))
    return [*KERNELS[run_batch], *KERNELS[take_general]] + [
        own
        for function, known in KERNELS.items()
        if function.__module__.startswith(_MODULES) and function not in skipped
        if not function.__module__.startswith(_OTHER_MODULES)
        for own in known
        # A kernel with no other variant serves every dtype.
        if own.variant in variants or (len(known), own.variant) == (1, Variant())
    ]


@from_python
@functools.cache
@collector_paused()
def load_solver(n: int, kind: int) -> int:
    """Load every kernel that a solve or inverse of this order and kind can reach."""
    for own in kernels_for_one(n, DTYPES[kind]):
        own.slot.fill()
        gc.collect(0)  # only the new objects; Python would scan them all, many times
    if n > BLAS_SIZE:
        for slot in lapack.ROUTINES:
            slot.fill()
    return 1
