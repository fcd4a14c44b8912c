"""The double Newton-Schulz iteration.

L_k = {Σ_{j<n} Γ_k^j} L_{k−1},    Γ_{k+1} = Γ_k^n = I − L_k A,
G_k = L_k + Γ_k^n {Σ_{j<n} F_{k−1}^j} G_{k−1}.
"""

from .._jit.linker import kernel
from .._jit.target import REAL_DOUBLES
from .series.evaluate import apply_series, residual, times_plus
from .state import State, all_threads, side_by_side, unit_of


@kernel(REAL_DOUBLES)
def double_start(s: State) -> None:
    """L_0 = {Σ Γ_0^j} T_0, with T_0 = G_0 and so Γ_0 = F_0."""
    unit = all_threads(s)
    apply_series(unit, s.settings.program, s.l, s.f, s.g)
    residual(unit, s.gamma, s.l, s.a)


@kernel(REAL_DOUBLES)
def two_loops(s: State, part: int) -> int:
    unit = unit_of(s, part)
    if part == 0:
        apply_series(unit, s.settings.program, s.p, s.f, s.g)
    else:
        apply_series(unit, s.settings.program, s.spare, s.gamma, s.l)
        s.l, s.spare = s.spare, s.l
        residual(unit, s.gamma, s.l, s.a)
    return 1


@kernel(REAL_DOUBLES)
def double_step(s: State) -> None:
    side_by_side(s, two_loops)
    unit = all_threads(s)
    times_plus(unit, s.g, s.gamma, s.p, s.l)
    residual(unit, s.f, s.g, s.a)
