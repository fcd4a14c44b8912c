"""A form of the series, written out for people."""

from .search import Form, Horner, Nested, Nine

NINE_DEFINITION = (
    "S9(Y) = I + Y + 767/800 U + 15/32 V + (3/20 Y + 2 U + V)(11/40 Y - 1/8 U + 1/4 V),"
    " U = Y^2, V = U (Y + 2 U)"
)
_LONGEST_IN_FULL = 5


def _power(exponent: int) -> str:
    return "Y" if exponent == 1 else f"Y^{exponent}"


def formula(form: Form, base: int = 1) -> str:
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
