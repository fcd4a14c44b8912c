"""Horner's rule."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Horner:
    """The sum by Horner's rule, I + Y(I + Y(…))."""

    order: int

    @property
    def cost(self) -> int:
        """Return the number of products."""
        return max(self.order - 2, 0)
