"""Solves windows' normal equations, given in doubled precision."""

from typing import NamedTuple

import numpy as np

from .._jit.linker import kernel, numbered
from .._jit.pointers import Pointer, address_in, peek_word, pointer_to, poke_double
from .._jit.target import DTYPES, Variant, lanes
from .._matrix.arena import carve
from .._matrix.chunks import mask_of
from .._matrix.elementwise import fill, shift
from .._matrix.packing import Group, pack, unpack
from .._matrix.simd.vector import lane, where
from .._matrix.storage import Model, blank, lanes_of, nothing_like
from .._matrix.views import FLOAT64, View
from .._results import CONVERGED
from .._solving.accurate import Equations, end_of_words, refine_in_words
from .._solving.attempt import carve_scratch
from .._solving.dispatch import Solver, apply, build, choose
from .._solving.preconditioners.interface import Task
from .._solving.problem import AUTO, EPS, NO_LIMIT
from .._solving.routes import UNTRIED, case_of
from .._solving.scaling import apply_scales, set_weights
from .._solving.sides import carve_sides, scale_sides, unscale_solution
from .._solving.structure import examine
from .._stacks.split import group_at

# In this order, for `numbered`.
_VARIANTS = (Variant(), lanes(DTYPES[FLOAT64]))
# Steps stop here, which leaves ten digits to a term 1e-12 of the largest.
_AIM = 1e-22
# A factor in float64 serves up to this condition number.
_REACH = 1e-3 / EPS


class Doubled(NamedTuple):
    high: View
    low: View


class Findings(NamedTuple):
    """The addresses of a float64 for each window."""

    error: int  # a bound on each term's error over the largest term; NaN if none
    steps: int


@kernel(_VARIANTS)
def solve_windows(
    model: Model,
    a: Doubled,
    b: Doubled,
    x: View,
    reach: float,
    batch: Group,
    findings: Findings,
    scratch: Pointer,
) -> None:
    """Leave alone a window whose condition number is beyond ``reach``."""
    n = x.rows
    s = carve_scratch(blank(model), scratch, n, False)
    system, matrix, absent = s.system, s.system.matrix, nothing_like(blank(model))
    low, free = carve(matrix, s.free, n, n)
    b_low, free = carve(matrix, free, n, 1)
    level, free = carve(matrix, free, 1, n)
    sides, free = carve_sides(matrix, free, n, 1)
    fill(level, 0.0)
    everyone = mask_of(matrix, True)
    solver = Solver(
        choose(matrix, case_of(n, n, False, AUTO, UNTRIED), 0, everyone, everyone),
        s.room,
    )
    for first in range(0, batch.size, lanes_of(matrix)):
        group = group_at(batch, first, lanes_of(matrix))
        pack(matrix, a.high, group)
        structure = examine(system, s.room)
        set_weights(system.rows)
        set_weights(system.columns)
        norm = apply_scales(system, matrix, s.sums).scaled
        pack(low, a.low, group)
        shift(low, low, 1.0, system.rows.powers, system.columns.powers)
        task = Task(
            matrix,
            absent,
            absent,
            norm,
            structure.asymmetry,
            everyone,
            False,
            0.0,
            EPS,
            NO_LIMIT,
            False,
        )
        status, steps, inverse_norm, _ = build(solver, task)
        good = (
            structure.definite
            & (status == CONVERGED)
            & (norm * inverse_norm < min(reach, _REACH))
        )

        pack(sides.b, b.high, group)
        good &= scale_sides(sides, system.rows.powers)
        pack(b_low, b.low, group)
        shift(b_low, b_low, 1.0, system.rows.powers, sides.powers)
        apply(solver, sides.x, sides.b)
        e = Equations(matrix, sides.b, low, b_low, level, norm, inverse_norm)
        error, steps, _ = refine_in_words(
            solver, e, sides.x, good, steps, _AIM, NO_LIMIT, 2, free
        )
        good &= unscale_solution(sides, system.columns.powers, EPS)
        unpack(sides.x, x, group)
        for i in range(group.size):
            place = 8 * peek_word(group.numbers + 8 * i)
            poke_double(findings.error + place, lane(where(good, error, np.nan), i))
            poke_double(findings.steps + place, lane(steps, i))


@kernel(_VARIANTS)
def windows_bytes(model: Model, n: int) -> int:
    matrix = blank(model)
    free = carve(matrix, carve_scratch(matrix, pointer_to(0), n, False).free, n + 1, n)[
        1
    ]
    free = carve_sides(matrix, carve(matrix, free, n, 1)[1], n, 1)[1]
    return address_in(end_of_words(matrix, free, n))


solve_in_layout, bytes_in_layout = numbered(solve_windows), numbered(windows_bytes)
