"""The paper's error models, and what they say a tolerance will cost.

After k steps, a method's error is a power of S⁻¹D = I − S⁻¹A. These functions
give that power as an exact integer. ``h`` is the order of the start,
``G₀ = expand(a, splitting(a), h)``.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any

from ._core.boundary.checks.keywords import choice, integer
from ._paper.api import plan
from ._paper.keywords import checked_order, rates_of, scheme_for_others, scheme_of
from ._paper.plans import FEWEST_PRODUCTS, make_plan

__all__ = [
    "composite_newton_schulz_exponent",
    "double_newton_schulz_exponent",
    "earlier_newton_schulz_exponent",
    "earlier_richardson_exponent",
    "exponent",
    "newton_schulz_exponent",
    "products",
    "products_needed",
    "richardson_exponent",
    "steps_needed",
    "two_loop_exponent",
]

_Rates = Sequence[int] | Callable[[int], Sequence[int]]
_Scheme = str | tuple[int, int]
_METHODS = (
    "newton_schulz",
    "composite_newton_schulz",
    "double_newton_schulz",
    "richardson",
    "two_loop",
)
_MOST_STEPS = 1_000_000


def _checked(k: Any, order: Any, h: Any) -> tuple[int, int, int]:
    """Check the steps, the order and the start's order; return them as integers."""
    k, h = integer(k, "k"), integer(h, "h")
    if k < 0 or h < 1:
        raise ValueError(f"k must be 0 or more and h 1 or more, not {k} and {h}")
    return k, checked_order(order), h


def _rates_at(rates: _Rates | None, k: int) -> list[int]:
    """Return the checked rates of step k."""
    return rates_of(rates(k) if callable(rates) else rates, FEWEST_PRODUCTS)


def _known(method: str) -> str:
    """Return the name of a method, or raise if it has no model."""
    return choice(
        method,
        dict(zip(_METHODS, _METHODS, strict=True)),
        f"method must be one of {_METHODS}",
    )


def _exponents(
    method: str, n: int, h: int, q: int | None, rates: _Rates | None
) -> Iterator[int]:
    """Yield the exponent after 0, 1, 2, … steps, by the method's own recurrence."""
    q = n if q is None else checked_order(q)
    inverse_error = h
    accelerator = h * n
    parameter_error = 0
    for k in itertools.count(1):
        yield parameter_error if method == "richardson" else inverse_error
        if method == "newton_schulz":
            inverse_error *= n
        elif method == "composite_newton_schulz":
            inverse_error = sum(_rates_at(rates, k)) + n * inverse_error
        elif method == "two_loop":
            inverse_error += accelerator
            accelerator *= n
        else:
            accelerator *= n
            inverse_error = accelerator + n * inverse_error
            parameter_error += accelerator + q * inverse_error


def exponent(
    method: str,
    k: int,
    order: int,
    h: int = 1,
    *,
    q: int | None = None,
    rates: _Rates | None = None,
) -> int:
    """The exponent of the method with this name, after k steps.

    Parameters
    ----------
    method : str
        "newton_schulz", "composite_newton_schulz", "double_newton_schulz",
        "richardson" or "two_loop".
    k, order, h : int
    q, rates
        As in `fastns.richardson` and `fastns.composite_newton_schulz`.

    Examples
    --------
    >>> from fastns import models
    >>> models.exponent("newton_schulz", 3, 2)
    8
    """
    k, order, h = _checked(k, order, h)
    return next(
        itertools.islice(_exponents(_known(method), order, h, q, rates), k, None)
    )


def newton_schulz_exponent(k: int, order: int, h: int = 1) -> int:
    """The exponent of F_k = I − G_k A: h·nᵏ, for order n.

    Examples
    --------
    >>> from fastns import models
    >>> models.newton_schulz_exponent(5, 8)
    32768
    """
    return exponent("newton_schulz", k, order, h)


def composite_newton_schulz_exponent(
    k: int, order: int, h: int = 1, *, rates: _Rates
) -> int:
    """The exponent of F_k = Γ_c F_{k−1}ⁿ, where that of Γ_c is the sum of the rates.

    Examples
    --------
    >>> from fastns import models
    >>> models.composite_newton_schulz_exponent(2, 2, rates=[2, 3])
    19
    """
    return exponent("composite_newton_schulz", k, order, h, rates=rates)


def double_newton_schulz_exponent(k: int, order: int, h: int = 1) -> int:
    """The exponent of F_k: h·(k·nᵏ⁺¹ + nᵏ).

    Examples
    --------
    >>> from fastns import models
    >>> models.double_newton_schulz_exponent(2, 3)
    63
    """
    return exponent("double_newton_schulz", k, order, h)


def richardson_exponent(k: int, order: int, h: int = 1, q: int | None = None) -> int:
    """The γ_k of θ_k − θ* = (S⁻¹D)^γ_k (θ₀ − θ*).

    The start θ₀ = L₀b has an error of −(S⁻¹D)^(h·n) θ*, which is not included.

    Examples
    --------
    >>> from fastns import models
    >>> [models.richardson_exponent(k, 3) for k in range(3)]
    [0, 45, 261]
    """
    return exponent("richardson", k, order, h, q=q)


def two_loop_exponent(k: int, order: int, h: int = 1) -> int:
    """The exponent of F_k in the paper's Remark 2, with Z₀ = G₀: h·(1 + p + … + pᵏ).

    Examples
    --------
    >>> from fastns import models
    >>> models.two_loop_exponent(2, 3)
    13
    """
    return exponent("two_loop", k, order, h)


def earlier_newton_schulz_exponent(k: int, order: int, h: int = 1) -> int:
    """The earlier inversion that the paper's Figure 2 compares with: h·(k + 1)·nᵏ.

    It is the composite method with the one rate h·nᵏ.

    Examples
    --------
    >>> from fastns import models
    >>> models.earlier_newton_schulz_exponent(2, 3)
    27
    """
    k, n, h = _checked(k, order, h)
    return h * (k + 1) * n**k


def earlier_richardson_exponent(k: int, order: int, h: int = 1) -> int:
    """The earlier Richardson iteration, by the formula under the paper's Figure 3.

    Examples
    --------
    >>> from fastns import models
    >>> models.earlier_richardson_exponent(2, 3)
    46
    """
    k, n, h = _checked(k, order, h)
    if n < 2:
        raise ValueError("the paper gives this model for order 2 or more")
    linear = Fraction(n**3, (n - 1) ** 2) + Fraction(k, 2 * (n - 1))
    return int(
        2
        * h
        * (Fraction(n ** (k + 3) - n**4, (n - 1) ** 3) - (k - 1) * linear + k * (n + 2))
    )


def products(
    method: str,
    k: int,
    order: int,
    *,
    q: int | None = None,
    rates: _Rates | None = None,
    recursive: bool = True,
    scheme: _Scheme = "auto",
) -> int:
    """The matrix products of k steps from a given G₀, as ``Run.products`` counts them.

    Parameters
    ----------
    method, k, order, q, rates
        As in `exponent`.
    recursive, scheme
        As in `fastns.richardson`.

    Examples
    --------
    >>> from fastns import models
    >>> [models.products("richardson", 5, 3, recursive=r) for r in (True, False)]
    [44, 59]
    """
    k, order, _ = _checked(k, order, 1)
    method = _known(method)
    step = plan(order, scheme).products

    def cost(other: int) -> int:
        return make_plan(other, scheme_for_others(scheme_of(scheme))).products

    if method == "newton_schulz":
        return 1 + k * step
    if method == "two_loop":
        return 1 + k * (step + 2)
    if method == "composite_newton_schulz":
        schedule = (_rates_at(rates, j) for j in range(1, k + 1))
        terms = sum(
            sum(map(cost, x)) + 2 * (len(x) - 1) for x, _ in itertools.groupby(schedule)
        )
        return 2 + terms + k * (step + 1)
    per_step = 2 * step + 1
    if method == "richardson" and recursive:
        per_step = 2 * step + 2 if order > 1 else 2
    elif method == "richardson":
        per_step += 1 + (step if q in (None, order) else cost(checked_order(q)))
    return 1 + step + k * per_step


def steps_needed(
    radius: float,
    tolerance: float,
    method: str = "newton_schulz",
    order: int = 2,
    h: int = 1,
    *,
    q: int | None = None,
    rates: _Rates | None = None,
) -> int:
    """The fewest steps after which ``radius ** exponent`` is at most the tolerance.

    Parameters
    ----------
    radius : float
        The spectral radius of S⁻¹D, below 1.
    tolerance : float
    method, order, h, q, rates
        As in `exponent`.

    Examples
    --------
    >>> from fastns import models
    >>> models.steps_needed(0.999, 1e-15, "newton_schulz", order=8)
    6
    """
    if not (0 <= radius < 1 and tolerance > 0):
        raise ValueError("radius must be from 0 to below 1, and tolerance positive")
    _, order, h = _checked(0, order, h)
    needed = math.log(tolerance) / math.log(radius) if radius else float(tolerance < 1)
    exponents = _exponents(_known(method), order, h, q, rates)
    for k, power in zip(range(_MOST_STEPS + 1), exponents, strict=False):
        if power >= needed:
            return k
    raise ValueError(
        f"this method needs more than {_MOST_STEPS} steps; raise its order"
    )


def products_needed(
    radius: float,
    tolerance: float,
    method: str = "newton_schulz",
    order: int = 2,
    h: int = 1,
    *,
    q: int | None = None,
    rates: _Rates | None = None,
    recursive: bool = True,
    scheme: _Scheme = "auto",
) -> int:
    """The `products` of the `steps_needed`; those that make G₀ are not included.

    Examples
    --------
    >>> from fastns import models
    >>> models.products_needed(0.999, 1e-15, "newton_schulz", order=9)
    26
    """
    k = steps_needed(radius, tolerance, method, order, h, q=q, rates=rates)
    return products(
        method, k, order, q=q, rates=rates, recursive=recursive, scheme=scheme
    )
