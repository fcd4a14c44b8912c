"""A plan: the form that a scheme picks for an order."""

import functools
from dataclasses import dataclass, field

from .formula import NINE_DEFINITION, formula
from .search import Form, Horner, cheapest, unified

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
    _form: Form = field(repr=False)

    @property
    def efficiency_index(self) -> float:
        return self.order ** (1 / self.products)

    def __str__(self) -> str:
        series = formula(self._form)
        text = f"Z = {series} X, Y = I - X A" if self.order > 1 else "Z = X"
        return f"{text}, {NINE_DEFINITION}" if "S9" in series else text


def _form_for(order: int, scheme: tuple[int, int]) -> Form:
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
FORMS: dict[int, Form] = {}


@functools.cache
def form_number(order: int, p: int, w: int) -> int:
    """Return the key in `FORMS` of the form that the scheme (p, w) picks."""
    form = _form_for(order, (p, w))
    FORMS[id(form)] = form
    return id(form)
