"""Ways to factor Sₕ(Y) = I + Y + … + Yʰ⁻¹, and the search for the cheapest.

Costs here are the products of the sum alone, without Y = I − XA and the final
product with X.
"""

import functools
import math
from dataclasses import dataclass

# Up to this order every divisor is tried; beyond it, only the small ones.
_FULL_SEARCH = 1000


@dataclass(frozen=True)
class Horner:
    """The sum by Horner's rule, I + Y(I + Y(…))."""

    order: int

    @property
    def cost(self) -> int:
        """Return the number of products."""
        return max(self.order - 2, 0)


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

    inner: "Form"
    outer: "Form"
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

    rest: "Form"

    @property
    def order(self) -> int:
        """Return the number of terms."""
        return self.rest.order + 1

    @property
    def cost(self) -> int:
        """Return the number of products."""
        return self.rest.cost + 1


Form = Horner | Nine | Nested | PlusOne


def _nestings(order: int, beyond_paper: bool) -> list[Form]:
    """Return the cheapest `Nested` form for each divisor that is tried."""
    forms: list[Form] = []
    for plus_one in (False, True):
        product = order - plus_one
        largest = math.isqrt(product) if order <= _FULL_SEARCH else 9
        # The larger factor goes inside, where it needs no matrix held meanwhile.
        forms += [
            Nested(
                cheapest(product // w, beyond_paper),
                cheapest(w, beyond_paper),
                plus_one,
            )
            for w in range(2, largest + 1)
            if product % w == 0
        ]
    return forms


@functools.lru_cache(maxsize=1 << 16)
def cheapest(order: int, beyond_paper: bool) -> Form:
    """Return the form found with fewest products; ``beyond_paper`` allows `Nine`."""
    forms = [Horner(order), *_nestings(order, beyond_paper)]
    if beyond_paper and order == Nine.order:
        forms.append(Nine())
    if 4 < order <= _FULL_SEARCH and order % 2 == 0:
        forms.append(PlusOne(cheapest(order - 1, beyond_paper)))
    return min(forms, key=lambda form: form.cost)


def unified(p: int, w: int, plus_one: bool) -> Form:
    """Return the paper's (p, w) factorization, with both sums by Horner's rule."""
    if p == 0 or w == 1:
        return Horner(w * (p + 1) + plus_one)
    return Nested(Horner(p + 1), Horner(w), plus_one)
