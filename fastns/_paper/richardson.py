"""Richardson's iteration with the double Newton-Schulz accelerator.

    θ_k = θ_{k−1} − ω_k (Aθ_{k−1} − b),    ω_k = L_k + Γ_k^n {Σ_{j<q} F_k^j} G_k.

It runs on the transposed problem, θᵀAᵀ = bᵀ. The iterates are the same, but in
rounding it is I − Aω that stays small, and that is what carries the residual from
step to step.
"""

from . import double
from .factorized import PowerSum, series_times
from .program import Writer


def start(s: Writer, n: PowerSum, has_guess: bool = False) -> None:
    """Write the double iteration's start, θ_0 = L_0 b unless given, and r."""
    double.start(s, n)
    s.p = s.l  # P = {Σ F^j} G
    if not has_guess:
        s.theta = s.b @ s.l
    s.r = s.b - s.theta @ s.a


def direct_step(s: Writer, n: PowerSum, q: PowerSum) -> None:
    """Write a step by the equations, one by one.

    It computes Γ_k anew, since reusing Γ_{k−1}^n for it belongs to the recursive form.
    """
    s.gamma = s.identity - s.l @ s.a
    double.step(s, n, q)
    s.omega = s.l + s.gamma @ series_times(q, s.f, s.g)
    s.theta = s.theta + s.r @ s.omega
    s.r = s.b - s.theta @ s.a
