"""The high-order Newton-Schulz iteration, G_k = {Σ_{j<n} F_{k−1}^j} G_{k−1}."""

from ..program import Writer
from ..series.search import Form
from ..series.sums import series_times


def start(s: Writer, n: Form) -> None:
    s.f = s.identity - s.g @ s.a


def step(s: Writer, n: Form, q: Form) -> None:
    s.g = series_times(n, s.f, s.g)
    s.f = s.identity - s.g @ s.a


def expansion(s: Writer, n: Form) -> None:
    s.g = series_times(n, s.identity - s.g @ s.a, s.g)
