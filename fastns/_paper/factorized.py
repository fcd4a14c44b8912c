"""The factorized series: Σ Yʲ as a product of short sums, in far fewer products.

With Sₕ(Y) for the sum of h terms, S_{aw}(Y) = S_w(Yᵃ)·Sₐ(Y), and either factor may be
factorized in turn. `plans.py` searches for the cheapest nesting. Threads share the rows
of each product.
"""

import functools
from dataclasses import dataclass
from fractions import Fraction

from .horner import Horner, horner_sum, horner_times
from .program import Symbol


@dataclass(frozen=True)
class Nine:
    """Order 9 in three products (P. Sao, arXiv 2602.11843)."""

    order = 9
    cost = 3


@dataclass(frozen=True)
class Nested:
    """S_w(Yᵃ)·Sₐ(Y), or with ``plus_one``, I + S_w(Yᵃ)·Y·Sₐ(Y).

    Both cost the same: the product Y·Sₐ(Y) also gives Yᵃ.
    """

    inner: "PowerSum"
    outer: "PowerSum"
    plus_one: bool

    @functools.cached_property
    def order(self) -> int:
        """Return the number of terms."""
        return self.inner.order * self.outer.order + self.plus_one

    @functools.cached_property
    def cost(self) -> int:
        """Return the number of products."""
        return self.inner.cost + self.outer.cost + 2


@dataclass(frozen=True)
class PlusOne:
    """I + Y·Sₕ(Y)."""

    rest: "PowerSum"

    @property
    def order(self) -> int:
        """Return the number of terms."""
        return self.rest.order + 1

    @property
    def cost(self) -> int:
        """Return the number of products."""
        return self.rest.cost + 1


PowerSum = Horner | Nine | Nested | PlusOne


def _nine(y: Symbol, identity: Symbol) -> Symbol:
    u = y @ y
    v = u @ (y + 2 * u)
    left = Fraction(3, 20) * y + 2 * u + v
    right = Fraction(11, 40) * y - Fraction(1, 8) * u + Fraction(1, 4) * v
    rest = Fraction(767, 800) * u + Fraction(15, 32) * v + y + identity
    return left @ right + rest


def sum_of_powers(form: PowerSum, y: Symbol) -> Symbol:
    """Return Σ Yʲ, in ``form.cost`` products."""
    identity = y.writer.identity
    if isinstance(form, Horner):
        return horner_sum(form.order, y)
    if isinstance(form, Nine):
        return _nine(y, identity)
    if isinstance(form, Nested):
        inner = sum_of_powers(form.inner, y)
        # The outer sum S is in powers of P = I − inner·M, with M = XA = I − Y: the
        # paper's I − UA. Then S·inner·M = S(I − P) = I − Pʷ, whatever the rounding in
        # ``inner``, so each level corrects the one inside it. That needs M and S on
        # opposite sides of ``inner``. On one side, ``inner`` would have to commute
        # with M; its rounding does not, and every level would multiply that error.
        shifted = inner @ y
        outer = sum_of_powers(form.outer, shifted - inner + identity)
        return outer @ shifted + identity if form.plus_one else outer @ inner
    return y @ sum_of_powers(form.rest, y) + identity


def series_times(form: PowerSum, y: Symbol, x: Symbol) -> Symbol:
    """Return {Σ Yʲ} X."""
    if isinstance(form, Horner):
        return horner_times(form.order, y, x)
    return sum_of_powers(form, y) @ x
