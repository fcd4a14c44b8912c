"""`plan` and `splitting`, and the checks of orders, schemes and rates."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._jit.compiler import inline
from .._jit.linker import entry_point, kernel
from .._jit.pointers import poke_double
from .._matrix.views import Object, data_of, item_of, view_of_object
from .._paper.series.plans import (
    AUTO,
    HORNER,
    MAX_ORDER,
    MAX_RATE,
    SCHEME_HELP,
    SCHEMES,
    Plan,
    form_number,
    make_plan,
)
from .._paper.start import RELATIVE_MARGIN, infinity_norm, norm_splitting
from .._results import LinAlgError, Status
from .checks import arrays
from .checks.arrays import Array
from .checks.options import choice, integer, real
from .failures import place_in_stack

_ORDER_HELP = f"an order must be an integer from 1 to {MAX_ORDER}"
_RATE_HELP = (
    "rates must be one or more integers from 1 to 2**53 "
    f'(to {MAX_ORDER} with scheme="horner")'
)


@inline
def checked_order(order: int) -> int:
    if not 1 <= order <= MAX_ORDER:
        raise ValueError(_ORDER_HELP)
    return int(order)


@inline
def checked_pair(p: int, w: int) -> tuple[int, int]:
    if not (0 <= p < MAX_ORDER and 1 <= w <= MAX_ORDER):
        raise ValueError(SCHEME_HELP)
    return int(p), int(w)


@inline
def check_rates(rates: Any, scheme: tuple[int, int]) -> None:
    if len(rates) == 0:
        raise ValueError(_RATE_HELP)
    for rate in rates:
        if not 1 <= rate <= (MAX_ORDER if scheme == HORNER else MAX_RATE):
            raise ValueError(_RATE_HELP)


@inline
def scheme_for_others(scheme: tuple[int, int]) -> tuple[int, int]:
    """The scheme of q and the rates; a pair (p, w) is for one order only."""
    return scheme if scheme[0] < 0 else AUTO


def _whole(value: Any, message: str) -> int:
    try:
        return integer(value, "")
    except (TypeError, ValueError):
        raise ValueError(f"{message}, not {value!r}") from None


def order_of(order: Any) -> int:
    return checked_order(_whole(order, _ORDER_HELP))


def scheme_of(scheme: Any) -> tuple[int, int]:
    if isinstance(scheme, tuple | list) and len(scheme) == 2:
        return checked_pair(*(_whole(value, SCHEME_HELP) for value in scheme))
    return choice(scheme, SCHEMES, SCHEME_HELP)


def rates_of(rates: Any, scheme: tuple[int, int]) -> list[int]:
    if not np.iterable(rates):
        raise ValueError(f"{_RATE_HELP}, in a sequence, not {rates!r}")
    whole = [_whole(rate, _RATE_HELP) for rate in rates]
    check_rates(whole, scheme)
    return whole


def forms_of(rates: Any, scheme: tuple[int, int]) -> tuple[int, ...]:
    return tuple(form_number(rate, *scheme) for rate in rates_of(rates, scheme))


def plan(order: int, scheme: str | tuple[int, int] = "auto") -> Plan:
    """How ``{Σ_{j<order} Y^j} X`` is evaluated, with ``Y = I − XA``.

    Parameters
    ----------
    order : int
        From 1 to 10,000.
    scheme : {"auto", "paper", "horner"} or (p, w)
        The fewest products; the fewest that the paper's factorizations reach;
        Horner's rule; or the paper's factorization of order ``w * (p + 1)``, or
        of one more.

    Returns
    -------
    Plan
        Has ``order``, ``products`` and ``efficiency_index``, and prints as its
        formula.

    Examples
    --------
    >>> import fastns
    >>> [fastns.plan(45, scheme).products for scheme in ("horner", "paper", "auto")]
    [45, 10, 9]
    >>> print(fastns.plan(6, (2, 2)))
    Z = (I + Y^3)(I + Y + Y^2) X, Y = I - X A
    """
    return make_plan(order_of(order), scheme_of(scheme))


@kernel(python=True)
def write_norms(a: Object, kind: int, norms: Object) -> None:
    stack = view_of_object(a, kind)
    for item in range(stack.items):
        poke_double(data_of(norms) + 8 * item, infinity_norm(item_of(stack, item)))


def _refuse(is_bad: Array, status: Status, cause: str) -> None:
    if is_bad.any():
        index = tuple(np.argwhere(is_bad)[0])
        raise LinAlgError(f"{status.name}{place_in_stack(index)}: {cause}")


def splitting(a: ArrayLike, kind: str = "norm", *, eps: float | None = None) -> Array:
    """The preconditioner S⁻¹ of a splitting A = S − D, as a matrix.

    Parameters
    ----------
    a : (..., n, n) array_like
    kind : {"norm", "jacobi"}
        ``I / (‖A‖∞/2 + eps)``, which converges for any positive definite matrix,
        or ``diag(A)⁻¹``, which does for a diagonally dominant one.
    eps : float, optional
        Positive; ``‖A‖∞ / 20`` by default. For "norm" only.

    Returns
    -------
    (..., n, n) ndarray

    Examples
    --------
    >>> import fastns
    >>> fastns.splitting([[4, 1], [1, 2]], "jacobi")
    array([[0.25, 0.  ],
           [0.  , 0.5 ]])
    """
    jacobi = choice(
        kind, {"norm": False, "jacobi": True}, 'kind must be "norm" or "jacobi"'
    )
    if eps is not None and (jacobi or not 0 < real(eps, "eps") < np.inf):
        raise ValueError('eps must be positive and finite, and is for kind="norm" only')
    a = arrays.square_matrices(a)
    a = arrays.converted(a, arrays.working_dtype(a))
    norms, n = np.empty((*a.shape[:-2], 1)), a.shape[-1]
    entry_point(write_norms)(a.reshape(norms.size, n, n), arrays.KINDS[a.dtype], norms)
    cause = "a holds NaN or infinity; check with np.isfinite"
    _refuse(~np.isfinite(norms[..., 0]), Status.NON_FINITE, cause)
    s_inverse = np.zeros(a.shape, a.dtype)
    diagonal = np.einsum("...ii->...i", s_inverse)
    with np.errstate(all="ignore"):
        margin = RELATIVE_MARGIN * norms if eps is None else eps
        diagonal[...] = (
            1 / a.diagonal(0, -2, -1) if jacobi else norm_splitting(norms, margin)
        )
    cause = 'the diagonal has a zero; try kind="norm"' if jacobi else "a is zero"
    _refuse(~np.isfinite(diagonal).all(axis=-1), Status.SINGULAR, cause)
    return s_inverse
