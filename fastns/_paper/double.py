"""The double Newton-Schulz iteration.

L_k = {Σ_{j<n} Γ_k^j} L_{k−1},    Γ_{k+1} = Γ_k^n = I − L_k A,
G_k = L_k + Γ_k^n {Σ_{j<n} F_{k−1}^j} G_{k−1}.
"""

from .factorized import PowerSum, series_times
from .program import Writer


def start(s: Writer, n: PowerSum) -> None:
    """Write F_0, L_0 = {Σ Γ_0^j} T_0 and Γ_1, with T_0 = G_0 and so Γ_0 = F_0."""
    s.f = s.identity - s.g @ s.a
    s.l = series_times(n, s.f, s.g)
    s.gamma = s.identity - s.l @ s.a


def step(s: Writer, n: PowerSum, q: PowerSum) -> None:
    """Write L_k, Γ_{k+1}, G_k and F_k. The two series run side by side."""
    for part in s.side_by_side(2):
        if part == 0:
            s.p = series_times(n, s.f, s.g)
        else:
            s.l = series_times(n, s.gamma, s.l)
            s.gamma = s.identity - s.l @ s.a
    s.g = s.l + s.gamma @ s.p
    s.f = s.identity - s.g @ s.a
