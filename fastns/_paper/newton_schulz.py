"""The high-order Newton-Schulz iteration, G_k = {Σ_{j<n} F_{k−1}^j} G_{k−1}."""

from .factorized import PowerSum, series_times
from .program import Writer


def start(s: Writer, n: PowerSum) -> None:
    """Write F_0 = I − G_0 A."""
    s.f = s.identity - s.g @ s.a


def step(s: Writer, n: PowerSum, q: PowerSum) -> None:
    """Write G_k, and F_k = I − G_k A."""
    s.g = series_times(n, s.f, s.g)
    s.f = s.identity - s.g @ s.a


def expansion(s: Writer, n: PowerSum) -> None:
    """Write G ← {Σ_{j<n} (I − GA)^j} G: one step, with no residual after it."""
    s.g = series_times(n, s.identity - s.g @ s.a, s.g)
