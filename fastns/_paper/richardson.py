"""Richardson's iteration with the double Newton-Schulz accelerator.

    θ_k = θ_{k−1} − ω_k (Aθ_{k−1} − b),    ω_k = L_k + Γ_k^n {Σ_{j<q} F_k^j} G_k.

It runs on the transposed problem, θᵀAᵀ = bᵀ. The iterates are the same, but in
rounding it is I − Aω that stays small, and that is what carries the residual from
step to step.
"""

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.target import REAL_DOUBLES
from .._matrix.elementwise import combine, copy
from .._matrix.products.product import multiply, multiply_plus
from .double import double_step
from .series.evaluate import (
    apply_series,
    order_of,
    residual,
    sum_powers,
    times,
    times_plus,
)
from .state import State, all_threads, side_by_side, unit_of


@inline
def _update_residual(s: State) -> None:
    multiply_plus(s.r, -1.0, s.theta, s.a, 1.0, s.b)


@kernel(REAL_DOUBLES)
def richardson_start(s: State) -> None:
    """θ_0 = L_0 b, after `double_start`."""
    copy(s.p, s.l)  # {Σ F_0^j} G_0 is L_0
    multiply(s.theta, s.b, s.l)
    _update_residual(s)


@kernel(REAL_DOUBLES)
def direct_step(s: State) -> None:
    """The equations one by one; reusing Γ_{k−1}^n as Γ_k is the recursive form's."""
    residual(all_threads(s), s.gamma, s.l, s.a)
    double_step(s)
    unit = all_threads(s)
    apply_series(unit, s.settings.neumann, s.p, s.f, s.g)
    times_plus(unit, s.omega, s.gamma, s.p, s.l)
    multiply_plus(s.theta, 1.0, s.r, s.omega, 1.0, s.theta)
    _update_residual(s)


@kernel(REAL_DOUBLES)
def merge_beside_sum(s: State, part: int) -> int:
    unit = unit_of(s, part)
    if part == 0:
        times_plus(unit, s.omega, s.gamma, s.p, s.l)  # ω_{k−1}, for q = n
        combine(s.omega, 1.0, s.omega, -1.0, s.p)
    else:
        sum_powers(unit, s.settings.program, s.series, s.gamma)
    return 1


@kernel(REAL_DOUBLES)
def two_parts(s: State, part: int) -> int:
    unit, trivial = unit_of(s, part), order_of(s.settings.program) == 1
    if part == 0:
        # G_k = [Σ Γ_k^j][ω_{k−1} − P] + P, with P = {Σ F_{k−1}^j} G_{k−1}.
        if trivial:
            combine(s.g, 1.0, s.omega, 1.0, s.p)
        else:
            times_plus(unit, s.g, s.series, s.omega, s.p)
        residual(unit, s.f, s.g, s.a)
    elif not trivial:
        times(unit, s.spare, s.series, s.l)
        s.l, s.spare = s.spare, s.l
        residual(unit, s.gamma, s.l, s.a)
    return 1


@kernel(REAL_DOUBLES)
def recursive_step(s: State) -> None:
    side_by_side(s, merge_beside_sum)
    side_by_side(s, two_parts)
    # The first part is the longer, so both threads share the rest of it.
    apply_series(all_threads(s), s.settings.program, s.p, s.f, s.g)

    # ω_k is applied factor by factor, so that q costs no product of matrices, and
    # is merged in the next step, where that has the sum of the Γ^j beside it.
    multiply_plus(s.theta, 1.0, s.r, s.l, 1.0, s.theta)
    multiply(s.u, s.r, s.gamma)
    q = order_of(s.settings.neumann)
    if q == order_of(s.settings.program):
        multiply_plus(s.theta, 1.0, s.u, s.p, 1.0, s.theta)
    else:
        copy(s.v, s.u)
        for _ in range(q - 1):
            multiply_plus(s.w, 1.0, s.v, s.f, 1.0, s.u)
            s.v, s.w = s.w, s.v
        multiply_plus(s.theta, 1.0, s.v, s.g, 1.0, s.theta)
    _update_residual(s)
