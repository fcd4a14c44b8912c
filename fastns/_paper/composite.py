"""The composite iteration, G_k = T_c + Γ_c {Σ_{j<n} F_{k−1}^j} G_{k−1}.

T_c = T_1 + Γ_1 T_2 + … and Γ_c = Γ_1 Γ_2 …, with T_i = {Σ_{j<x_i} (S⁻¹D)^j} S⁻¹
and Γ_i = I − T_i A. The order of the terms does not change either, so each unit
composes the terms it is dealt, and the units' results are composed in turn.
"""

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.pointers import peek_word
from .._jit.target import REAL_DOUBLES
from .._matrix.elementwise import copy
from .._matrix.storage import Matrix, rows_of
from .series.evaluate import Unit, apply_series, cost_of, residual, times, times_plus
from .state import COMPOSITE_MATRICES, State, all_threads, side_by_side, unit_of

# The products of a term beside those of its sum.
_TERM_OVERHEAD = 4


@inline
def splitting_of(s: State) -> tuple[Matrix, Matrix]:
    """Where S⁻¹ and S⁻¹D are kept."""
    return s.l, s.gamma


@inline
def _matrix(s: State, part: int, index: int) -> Matrix:
    return rows_of(s.terms, (COMPOSITE_MATRICES * part + index) * s.a.rows, s.a.rows)


@inline
def _compose(
    unit: Unit, t: Matrix, gamma: Matrix, next_t: Matrix, next_gamma: Matrix
) -> None:
    """Append a term to T and Γ; ``next_t`` is overwritten."""
    times_plus(unit, t, gamma, next_t, t)
    times(unit, next_t, gamma, next_gamma)
    copy(gamma, next_t)


@kernel()
def deal_term(rates: int, parts: int, wanted: int) -> int:
    """The unit of a term, when each, dearest first, goes to the least loaded."""
    count = peek_word(rates)
    loads, dealt = np.zeros(parts, np.int64), np.zeros(count, np.int64)
    while True:
        term, dearest, part = 0, -1, 0
        for i in range(count):
            cost = cost_of(peek_word(rates + 8 * (i + 1)))
            if not dealt[i] and cost > dearest:
                term, dearest = i, cost
        for other in range(parts):
            if loads[other] < loads[part]:
                part = other
        if term == wanted:
            return part
        loads[part] += dearest + _TERM_OVERHEAD
        dealt[term] = 1


@kernel(REAL_DOUBLES)
def expand_terms(s: State, part: int) -> int:
    unit, (s_inverse, base) = unit_of(s, part), splitting_of(s)
    t, gamma = _matrix(s, part, 0), _matrix(s, part, 1)
    slot = 0
    for i in range(peek_word(s.rates)):
        if s.parts == 1 or deal_term(s.rates, s.parts, i) == part:
            t_i, gamma_i = _matrix(s, part, slot), _matrix(s, part, slot + 1)
            apply_series(unit, peek_word(s.rates + 8 * (i + 1)), t_i, base, s_inverse)
            residual(unit, gamma_i, t_i, s.a)
            if slot:
                _compose(unit, t, gamma, t_i, gamma_i)
            slot = 2
    return 1


@kernel(REAL_DOUBLES)
def composite_step(s: State, rates: int) -> None:
    t_c, gamma_c = _matrix(s, 0, 0), _matrix(s, 0, 1)
    if rates != s.rates:
        s.rates = rates
        side_by_side(s, expand_terms)
        for part in range(1, min(s.parts, peek_word(rates))):
            _compose(
                all_threads(s), t_c, gamma_c, _matrix(s, part, 0), _matrix(s, part, 1)
            )
    unit = all_threads(s)
    apply_series(unit, s.settings.program, s.p, s.f, s.g)
    times_plus(unit, s.g, gamma_c, s.p, t_c)
    residual(unit, s.f, s.g, s.a)
