"""Horner's rule for the sum S = I + Y + … + Yⁿ⁻¹, and for SX.

Each product needs the one before, so threads can only share the rows of a product.
"""

from dataclasses import dataclass

from .program import Symbol


@dataclass(frozen=True)
class Horner:
    """The sum by Horner's rule, I + Y(I + Y(…))."""

    order: int

    @property
    def cost(self) -> int:
        """Return the number of products."""
        return max(self.order - 2, 0)


def horner_sum(order: int, y: Symbol) -> Symbol:
    """Return I + Y(I + Y(…)), with ``order`` terms."""
    identity = y.writer.identity
    total = identity + y if order > 1 else identity
    for _ in range(order - 2):
        total = y @ total + identity
    return total


def horner_times(order: int, y: Symbol, x: Symbol) -> Symbol:
    """Return X + Y(X + Y(…)), which never forms the sum itself."""
    total = x
    for _ in range(order - 1):
        total = y @ total + x
    return total
