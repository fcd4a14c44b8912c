"""The constants of a window of sinusoids, worked out in decimals.

About the window's middle, cosines are orthogonal to sines, and the sum of each product
has a closed form. So nothing here takes longer for a longer window.
"""

import decimal
import functools
import itertools
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..._core.jit.target import WIDTH

_DIGITS = 75
_PI = Decimal(
    "3.14159265358979323846264338327950288419716939937510582097494459230781640628620899"
)
# Up to this condition number, squaring it in a Gram matrix costs no further digit.
_PLAIN_CONDITION = 3.0


class Sinusoids(NamedTuple):
    """The tables for the `Filter` of sliding.py, and the design's condition number."""

    turns: Any
    inverses: Any
    condition: float  # infinite if the sinusoids cannot be told apart

    @property
    def is_plain(self) -> bool:
        """Whether the condition number allows products in working precision."""
        return self.condition <= _PLAIN_CONDITION


def _cos_and_sin(turns: Fraction) -> tuple[Decimal, Decimal]:
    """Return the cosine and sine of an angle in turns, by their Taylor series."""
    turns -= round(turns)
    angle = 2 * _PI * turns.numerator / turns.denominator
    parts = [Decimal(0), Decimal(0)]
    term = Decimal(1)
    for k in itertools.count():
        parts[k % 2] += term if k % 4 < 2 else -term
        term *= angle / (k + 1)
        if abs(term) <= abs(angle).scaleb(-_DIGITS):
            break
    return parts[0], parts[1]


def _at(rates: list[Fraction], time: Fraction) -> Any:
    """Return a row of cosines and a row of sines, for each rate at this time."""
    return np.array([_cos_and_sin(rate * time) for rate in rates]).T


def _gram_matrices(half: Any, whole: Any, window: int) -> tuple[Any, Any]:
    """Return the Gram matrices of the cosines and of the sines.

    They follow from Σ cos θt = sin(wθ/2) / sin(θ/2). ``half`` and ``whole`` are `_at`
    half a sample and half the window.
    """

    def sums(sign: int) -> Any:
        above, below = (
            np.multiply.outer(sin, cos) + sign * np.multiply.outer(cos, sin)
            for cos, sin in (whole, half)
        )
        is_constant = below == 0
        above[is_constant] = Decimal(window)
        below[is_constant] = 1
        return above / below

    of_sums, of_differences = sums(1), sums(-1)
    return (of_differences + of_sums) / 2, (of_differences - of_sums) / 2


def _inverse(gram: Any) -> Any:
    """Return the inverse by Gauss-Jordan sweeps, or None unless positive definite."""
    a = gram.copy()
    for k in range(len(a)):
        pivot = a[k, k]
        column = a[:, k].copy()
        if pivot <= 0:
            return None
        column[k], a[:, k], a[k, k] = 0, 0, 1
        a[k] /= pivot
        a -= np.multiply.outer(column, a[k])
    return a


def _high_and_low(values: Any) -> Any:
    """Split decimals into two stacked float arrays, a high and a low part."""
    high = values.astype(float)
    return np.stack([high, (values - np.frompyfunc(Decimal, 1, 1)(high)).astype(float)])


def _norm(matrices: Any) -> float:
    """Return the largest eigenvalue of any of the matrices, or inf if not finite."""
    finite = all(np.isfinite(x).all() for x in matrices)
    return max(np.linalg.eigvalsh(x)[-1] for x in matrices) if finite else np.inf


def _inverses(grams: list[Any]) -> tuple[list[Any], float]:
    """Return each inverse, as a high and a low part, and the design's condition."""
    rounded = [gram.astype(float) for gram in grams]
    values = np.concatenate([np.linalg.eigvalsh(gram) for gram in rounded])
    if values.max() <= _PLAIN_CONDITION**2 * values.min():
        plain = [np.stack([np.linalg.inv(gram), 0 * gram]) for gram in rounded]
        return plain, float(np.sqrt(values.max() / values.min()))
    exact = [_inverse(gram) for gram in grams]
    if any(inverse is None for inverse in exact):
        return [], np.inf
    pairs = list(map(_high_and_low, exact))
    return pairs, float(np.sqrt(values.max() * _norm([pair[0] for pair in pairs])))


@functools.lru_cache(maxsize=8)
def sinusoids(
    hertz: tuple[float, ...], fs: float, window: int, constant: bool
) -> Sinusoids:
    """Return the tables for fitting these frequencies in a window of samples.

    A constant is treated as a last cosine, of frequency zero.
    """
    rates = [Fraction(f) / Fraction(fs) for f in hertz] + [Fraction(0)] * constant
    count, n = len(hertz), len(rates)
    with decimal.localcontext(decimal.Context(prec=_DIGITS)):
        half, whole = _at(rates, Fraction(1, 2)), _at(rates, Fraction(window, 2))
        of_cosines, of_sines = _gram_matrices(half, whole, window)
        pairs, condition = _inverses([of_cosines, of_sines[:count, :count]])
        angles = [
            part
            for (cos, sin), sign in ((half, 1), (whole, -1), (whole, 1))
            for part in (
                cos * half[0] - sign * sin * half[1],
                sin * half[0] + sign * cos * half[1],
            )
        ]
        width = -(-n // WIDTH) * WIDTH
        turns = np.zeros((6, 2, width))
        inverses = np.zeros((2, 2, n, width))
        turns[..., :n] = _high_and_low(np.array(angles)).swapaxes(0, 1)
    for inverse, pair in zip(inverses, pairs, strict=False):
        inverse[:, : pair.shape[1], :count] = pair[..., :count]
    return Sinusoids(
        turns.reshape(12, width), inverses.reshape(4 * n, width), condition
    )
