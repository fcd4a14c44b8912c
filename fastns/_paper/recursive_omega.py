"""The recursive update of Richardson's gain ω_k, which reuses the last step's matrices.

With Σ = Σ_{j<n} Γ_k^j, and P = {Σ_{j<n} F^j} G from the last step:

    stage 1:  ω = L + Γ P − P          beside  Σ
    stage 2:  G = Σ ω + P, F = I − GA  beside  L = Σ L, Γ = I − LA
    then:     P from the new F and G, and θ ← θ + (L + Γ P)(b − Aθ)

The two parts of a stage are independent, and each `side_by_side` below marks such a
pair. `run_line_sets` in _paper/running/execution.py gives them a thread each, through
the package's one `prange`, which is `run_in_parallel` in _core/jit/threads.py. Threads
share the rows of the other products. In a stack they take different items instead, and
above order 192 threads share each product.
"""

from .factorized import PowerSum, series_times, sum_of_powers
from .program import Writer


def recursive_step(s: Writer, n: PowerSum, q: PowerSum) -> None:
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
