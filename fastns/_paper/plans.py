"""Finds the cheapest way to sum a series, and writes it out as a `Plan`."""

import functools
import math
from dataclasses import dataclass, field

from .factorized import Nested, Nine, PlusOne, PowerSum
from .horner import Horner

# Up to this order every divisor is tried; beyond it, only the small ones.
_FULL_SEARCH = 1000


def _nestings(order: int, beyond_paper: bool) -> list[PowerSum]:
    """Return the cheapest `Nested` form for each divisor that is tried."""
    forms: list[PowerSum] = []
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
def cheapest(order: int, beyond_paper: bool) -> PowerSum:
    """Return the form found with fewest products; ``beyond_paper`` allows `Nine`."""
    forms = [Horner(order), *_nestings(order, beyond_paper)]
    if beyond_paper and order == Nine.order:
        forms.append(Nine())
    if 4 < order <= _FULL_SEARCH and order % 2 == 0:
        forms.append(PlusOne(cheapest(order - 1, beyond_paper)))
    return min(forms, key=lambda form: form.cost)


def unified(p: int, w: int, plus_one: bool) -> PowerSum:
    """Return the paper's (p, w) factorization, with both sums by Horner's rule."""
    if p == 0 or w == 1:
        return Horner(w * (p + 1) + plus_one)
    return Nested(Horner(p + 1), Horner(w), plus_one)


NINE_DEFINITION = (
    "S9(Y) = I + Y + 767/800 U + 15/32 V + (3/20 Y + 2 U + V)(11/40 Y - 1/8 U + 1/4 V),"
    " U = Y^2, V = U (Y + 2 U)"
)
_LONGEST_IN_FULL = 5


def _power(exponent: int) -> str:
    return "Y" if exponent == 1 else f"Y^{exponent}"


def formula(form: PowerSum, base: int = 1) -> str:
    """Return the form as text that can stand in a product, in powers of Y**base."""
    y = _power(base)
    if isinstance(form, Nine):
        return f"S9({y})"
    if isinstance(form, Horner):
        if form.order > _LONGEST_IN_FULL:
            return f"(I + {y} + ... + {_power(base * (form.order - 1))})"
        terms = ["I", *(_power(base * j) for j in range(1, form.order))]
        return f"({' + '.join(terms)})"
    if isinstance(form, Nested):
        product = formula(form.outer, base * form.inner.order) + formula(
            form.inner, base
        )
        return f"(I + {y} {product})" if form.plus_one else product
    return f"(I + {y} {formula(form.rest, base)})"


MAX_ORDER = 10_000
# Rates grow like mᵏ, and a nested form costs only their logarithm.
MAX_RATE = 2**53

# Kernels hold a scheme as a pair of integers: (p, w), or one of these.
SCHEMES = {"auto": (-1, 0), "paper": (-2, 0), "horner": (-3, 0)}
FEWEST_PRODUCTS, PAPER, HORNER = SCHEMES.values()
SCHEME_HELP = (
    'scheme must be "auto", "paper", "horner" or a pair of integers (p, w) '
    "with p >= 0 and w >= 1"
)


@dataclass(frozen=True)
class Plan:
    """How the series of one order is evaluated; `fastns.plan` makes one.

    Attributes
    ----------
    order : int
    products : int
        Matrix products, counting the residual and the final product with X.
    efficiency_index : float
        ``order ** (1 / products)``.

    Examples
    --------
    >>> import fastns
    >>> round(fastns.plan(45, "paper").efficiency_index, 4)
    1.4633
    """

    order: int
    products: int
    _form: PowerSum = field(repr=False)

    @property
    def efficiency_index(self) -> float:
        return self.order ** (1 / self.products)

    def __str__(self) -> str:
        series = formula(self._form)
        text = f"Z = {series} X, Y = I - X A" if self.order > 1 else "Z = X"
        return f"{text}, {NINE_DEFINITION}" if "S9" in series else text


def _form_for(order: int, scheme: tuple[int, int]) -> PowerSum:
    """Return the form that a scheme picks; raise if a pair (p, w) misses the order."""
    if scheme == HORNER:
        return Horner(order)
    if scheme in (FEWEST_PRODUCTS, PAPER):
        return cheapest(order, scheme == FEWEST_PRODUCTS)
    p, w = scheme
    if order - w * (p + 1) not in (0, 1):
        raise ValueError(
            f"scheme ({p}, {w}) gives order w(p + 1) = {w * (p + 1)} or one more, "
            f"not {order}"
        )
    return unified(p, w, order > w * (p + 1))


def make_plan(order: int, scheme: tuple[int, int]) -> Plan:
    """Return the `Plan` of a series of this order, by a scheme."""
    form = _form_for(order, scheme)
    return Plan(order, form.cost + 2 if order > 1 else 1, form)


# Compiled code names a form by its key here. No form is dropped, so keys stay valid.
FORMS: dict[int, PowerSum] = {}


@functools.cache
def form_number(order: int, p: int, w: int) -> int:
    """Return the key in `FORMS` of the form that the scheme (p, w) picks."""
    form = _form_for(order, (p, w))
    FORMS[id(form)] = form
    return id(form)
