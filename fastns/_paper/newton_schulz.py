"""The high-order Newton-Schulz iteration, G_k = {Σ_{j<n} F_{k−1}^j} G_{k−1}."""

from .._jit.linker import kernel
from .._jit.target import REAL_DOUBLES
from .series.evaluate import apply_series, residual
from .state import State, all_threads


@kernel(REAL_DOUBLES)
def newton_schulz_step(s: State) -> None:
    unit = all_threads(s)
    apply_series(unit, s.settings.program, s.p, s.f, s.g)
    s.g, s.p = s.p, s.g
    residual(unit, s.f, s.g, s.a)
