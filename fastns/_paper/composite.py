"""The composite iteration, G_k = T_c + Γ_c {Σ_{j<n} F_{k−1}^j} G_{k−1}.

T_c = T_1 + Γ_1 T_2 + … and Γ_c = Γ_1 Γ_2 …, with T_i = {Σ_{j<x_i} (S⁻¹D)^j} S⁻¹
and Γ_i = I − T_i A. Neither depends on the order of the terms, so each unit (a thread)
composes the terms it is dealt, and the units' results are composed in turn.

S⁻¹ is kept in ``l``, S⁻¹D in ``p``, T_c in ``series`` and Γ_c in ``gamma``.
"""

import functools
from collections.abc import Sequence

from .factorized import PowerSum, series_times
from .program import Symbol, Writer

# The products of a term beside those of its sum.
_TERM_OVERHEAD = 4

Term = tuple[Symbol, Symbol]


def start(s: Writer, n: PowerSum) -> None:
    """Write F_0 = I − G_0 A, and S⁻¹D = I − S⁻¹A."""
    s.f = s.identity - s.g @ s.a
    s.p = s.identity - s.l @ s.a


def step(s: Writer, n: PowerSum, q: PowerSum) -> None:
    """Write G_k and F_k, from the T_c and Γ_c that `terms` has left."""
    s.g = s.series + s.gamma @ series_times(n, s.f, s.g)
    s.f = s.identity - s.g @ s.a


def _dealt(rates: Sequence[PowerSum], units: int) -> list[list[PowerSum]]:
    """Return each unit's rates. Each, dearest first, goes to the least busy unit."""
    hands: list[list[PowerSum]] = [[] for _ in range(min(units, len(rates)))]
    for rate in sorted(rates, key=lambda form: -form.cost):
        hand = min(hands, key=lambda hand: sum(x.cost + _TERM_OVERHEAD for x in hand))
        hand.append(rate)
    return hands


def _composed(first: Term, second: Term) -> Term:
    """Return the (T, Γ) of two terms in turn: (T_1 + Γ_1 T_2, Γ_1 Γ_2)."""
    (t, gamma), (next_t, next_gamma) = first, second
    return t + gamma @ next_t, gamma @ next_gamma


def terms(s: Writer, rates: Sequence[PowerSum]) -> None:
    """Write T_c and Γ_c for these rates, with the terms dealt to the units."""

    def term(rate: PowerSum) -> Term:
        t = series_times(rate, s.p, s.l)
        return t, s.identity - t @ s.a

    hands = _dealt(rates, s.units)
    parts = [
        functools.reduce(_composed, map(term, hands[part]))
        for part in s.side_by_side(len(hands))
    ]
    s.series, s.gamma = functools.reduce(_composed, parts)
