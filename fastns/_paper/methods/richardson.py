"""Richardson's iteration with the double Newton-Schulz accelerator.

    θ_k = θ_{k−1} − ω_k (Aθ_{k−1} − b),    ω_k = L_k + Γ_k^n {Σ_{j<q} F_k^j} G_k.

It runs on the transposed problem, θᵀAᵀ = bᵀ. The iterates are the same, but in
rounding it is I − Aω that stays small, and that is what carries the residual from
step to step.
"""

from ..program import Writer
from ..series.search import Form
from ..series.sums import series_times, sum_of_powers
from . import double


def start(s: Writer, n: Form, has_guess: bool = False) -> None:
    """Write the double iteration's start, θ_0 = L_0 b unless given, and r."""
    double.start(s, n)
    s.p = s.l  # P = {Σ F^j} G
    if not has_guess:
        s.theta = s.b @ s.l
    s.r = s.b - s.theta @ s.a


def direct_step(s: Writer, n: Form, q: Form) -> None:
    """Write a step by the equations, one by one.

    It computes Γ_k anew, since reusing Γ_{k−1}^n for it belongs to the recursive form.
    """
    s.gamma = s.identity - s.l @ s.a
    double.step(s, n, q)
    s.omega = s.l + s.gamma @ series_times(q, s.f, s.g)
    s.theta = s.theta + s.r @ s.omega
    s.r = s.b - s.theta @ s.a


def recursive_step(s: Writer, n: Form, q: Form) -> None:
    """Write a step of the recursive form, which builds on the last step's matrices."""
    for part in s.side_by_side(2):
        if part == 0:
            s.omega = s.l + s.gamma @ s.p - s.p  # ω_{k−1} − P, for q = n
        else:
            s.series = sum_of_powers(n, s.gamma)
    if n.order == 1:
        s.g = s.omega + s.p
        s.f = s.identity - s.g @ s.a
    else:
        for part in s.side_by_side(2):
            if part == 0:
                s.g = s.series @ s.omega + s.p
                s.f = s.identity - s.g @ s.a
            else:
                s.l = s.series @ s.l
                s.gamma = s.identity - s.l @ s.a
    # The first part is the longer, so both threads share the rest of it.
    s.p = series_times(n, s.f, s.g)

    # ω_k is applied factor by factor, so that q costs no product of matrices, and
    # is merged in the next step, where that has the sum of the Γ^j beside it.
    s.theta = s.theta + s.r @ s.l
    s.u = s.r @ s.gamma
    if q.order == n.order:
        s.theta = s.theta + s.u @ s.p
    else:
        s.v = s.u
        for _ in range(q.order - 1):
            s.w = s.u + s.v @ s.f
            s.v = s.w
        s.theta = s.theta + s.v @ s.g
    s.r = s.b - s.theta @ s.a
