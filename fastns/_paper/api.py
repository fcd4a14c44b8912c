"""The paper's methods as users call them, with `plan` and `splitting`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.boundary.checks.arrays import Array
from .._core.boundary.declaring.failures import messages_for
from .._core.boundary.declaring.operation import SQUARE, Answer, Cost, Operation
from .._core.boundary.nopython.forms import compiled_as
from .._core.boundary.running.apply import apply
from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.matrix.views import item_of
from .._core.stacks.call import Call
from .._core.stacks.report import Outcome, record
from .._results import Run, Status
from . import recipes
from .keywords import checked_order, scheme_of
from .operations import EXPAND, FIRST_GUESS, S_INVERSE, method, settings
from .plans import Plan, make_plan
from .running.start import write_splitting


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
    return make_plan(checked_order(order), scheme_of(scheme))


@inline
def _splitting_options(kind: str, eps: float | None) -> tuple[bool, float]:
    if kind != "norm" and kind != "jacobi":
        raise ValueError('kind must be "norm" or "jacobi"')
    if eps is None:
        return kind == "jacobi", 0.0
    if kind == "jacobi" or not 0 < eps < np.inf:
        raise ValueError('eps must be positive and finite, and is for kind="norm" only')
    return False, float(eps)


@kernel()
def split_call(call: Call) -> int:
    """Write S⁻¹ for each item; return the status of a failure or 0."""
    is_jacobi, eps = call.options[:2]
    failure = 0
    for item in range(call.x.items):
        a, x = item_of(call.a, item), item_of(call.x, item)
        status = write_splitting(a, x, is_jacobi != 0.0, eps)
        record(call.caller.report, item, Outcome(status, 0, 0.0, 0))
        failure = failure or status
    return failure


_CAUSES: dict[Any, str] = {
    Status.NON_FINITE: (
        "a holds NaN or infinity, or its norm overflows; check with np.isfinite"
    ),
    Status.SINGULAR: (
        'a, or under kind="jacobi" an entry of its diagonal, is zero or too small to '
        "have a reciprocal"
    ),
}
_SPLITTING = Operation(
    (SQUARE,),
    (Answer("nn"),),
    _splitting_options,
    split_call,
    lambda sizes, options: Cost(20 * sizes.n**2 + 1, 1),
    messages_for(_CAUSES, has_ex=False),
)


@compiled_as(_SPLITTING, raises=True)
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
    return apply(_SPLITTING, (a,), (kind, eps), True)


Scheme = str | tuple[int, int]
Callback = Callable[[int, Array, float], object]


def _as_numbers(b: Array) -> Array:
    """Return b as float64 or complex128, or unchanged for the usual check to refuse."""
    is_complex = any(isinstance(x, complex | np.complexfloating) for x in b.flat)
    try:
        return b.astype(complex if is_complex else float)
    except (TypeError, ValueError):
        return b


def _inverting(code: int) -> Any:
    """Return the operation of the plain or the double Newton-Schulz method."""

    @inline
    def options(
        order: int,
        scheme: Any,
        steps: Any,
        rtol: Any,
        maxiter: Any,
        callback: Any,
        precision: str,
    ) -> Any:
        return settings(
            code, order, None, scheme, None, steps, rtol, maxiter, precision
        )

    return method(options)


@inline
def _composing(
    rates: Any,
    order: int,
    scheme: Any,
    steps: Any,
    rtol: Any,
    maxiter: Any,
    callback: Any,
    precision: str,
) -> Any:
    """Check the keywords of `composite_newton_schulz`, and return its options."""
    return settings(
        recipes.COMPOSITE, order, None, scheme, rates, steps, rtol, maxiter, precision
    )


@inline
def _solving(
    order: int,
    q: Any,
    recursive: bool,
    scheme: Any,
    steps: Any,
    rtol: Any,
    maxiter: Any,
    callback: Any,
    precision: str,
) -> Any:
    """Check the keywords of `richardson`, and return its options."""
    code = recipes.RECURSIVE_RICHARDSON if recursive else recipes.RICHARDSON
    return settings(code, order, q, scheme, None, steps, rtol, maxiter, precision)


_PLAIN, _DOUBLE = _inverting(recipes.NEWTON_SCHULZ), _inverting(recipes.DOUBLE)
_COMPOSITE = method(_composing, S_INVERSE)
_RICHARDSON = method(_solving, FIRST_GUESS)


@compiled_as(EXPAND, raises=True)
def expand(
    a: ArrayLike,
    x: ArrayLike,
    order: int,
    *,
    scheme: Scheme = "auto",
    precision: str = "double",
) -> Array:
    """The truncated series ``{Σ_{j<order} (I − XA)^j} X``.

    Parameters
    ----------
    a, x : (..., n, n) array_like
    order : int
    scheme : str or (p, w)
        As in `plan`.
    precision : {"double", "single"}
        As in `newton_schulz`.

    Returns
    -------
    (..., n, n) ndarray
        With ``x = splitting(a)``, the paper's start G₀ of order h.

    Examples
    --------
    >>> import fastns
    >>> fastns.expand([[0.5]], [[1.0]], 4)
    array([[1.875]])
    """
    return apply(EXPAND, (a, None, x), (order, scheme, precision), True)


@compiled_as(_PLAIN, raises=False)
def newton_schulz(
    a: ArrayLike,
    g0: ArrayLike | None = None,
    *,
    order: int = 2,
    scheme: Scheme = "auto",
    steps: int | None = None,
    rtol: float | None = None,
    maxiter: int | None = None,
    callback: Callback | None = None,
    precision: str = "double",
) -> Run:
    """Invert by ``G ← {Σ_{j<order} (I − GA)^j} G``.

    Parameters
    ----------
    a : (..., n, n) array_like
        Stacks broadcast, and each item stops on its own.
    g0 : (..., n, n) array_like, optional
        The start; ``splitting(a)`` by default. ``I − g0 @ a`` needs a spectral
        radius below 1, or the run ends as ``DIVERGED``.
    order : int
    scheme : str or (p, w)
        As in `plan`.
    steps : int, optional
        Take exactly this many steps. Otherwise run to `rtol`, or until the
        residual stops falling.
    rtol : float, optional
        The residual at which to stop; working precision by default.
    maxiter : int, optional
        100 by default, or 10,000 at order 1.
    callback : callable, optional
        Called as ``callback(k, x, residual)`` after each step. It needs a single
        matrix.
    precision : {"double", "single"}
        That of the arithmetic. The answer has the inputs' dtype either way. In single
        precision a run stops at that precision's rounding, and numbers beyond the
        range of float32 end it as ``NON_FINITE``.

    Returns
    -------
    Run
        Its residual is the Frobenius norm of ``I − GA``.

    References
    ----------
    A. Stotsky, "Convergence Rate Improvement of Richardson and Newton-Schulz
    Iterations", section 3.

    Examples
    --------
    >>> import fastns
    >>> run = fastns.newton_schulz([[2, 1], [1, 1]], order=3)
    >>> run.status.name, run.x.round(12).tolist()
    ('CONVERGED', [[1.0, -1.0], [-1.0, 2.0]])
    """
    keywords = order, scheme, steps, rtol, maxiter, callback, precision
    return apply(_PLAIN, (a, None, g0), keywords, False)


@compiled_as(_COMPOSITE, raises=False)
def composite_newton_schulz(
    a: ArrayLike,
    g0: ArrayLike | None = None,
    *,
    rates: Sequence[int] | Callable[[int], Sequence[int]],
    s_inv: ArrayLike | None = None,
    order: int = 2,
    scheme: Scheme = "auto",
    steps: int | None = None,
    rtol: float | None = None,
    maxiter: int | None = None,
    callback: Callback | None = None,
    precision: str = "double",
) -> Run:
    """Invert by ``G ← T_c + Γ_c {Σ_{j<order} (I − GA)^j} G``.

    T_c is composed of expansions T_i of the splitting, one for each rate, which
    are computed at the same time, and again only when the rates change.

    Parameters
    ----------
    a : (..., n, n) array_like
    g0 : (..., n, n) array_like, optional
        The start; `s_inv` by default.
    rates : sequence of int, or callable
        The orders x_i of the T_i, or a function of the step k = 1, 2, … that
        returns them.
    s_inv : (..., n, n) array_like, optional
        S⁻¹; ``splitting(a)`` by default.
    order, scheme, steps, rtol, maxiter, callback, precision
        As in `newton_schulz`.

    Returns
    -------
    Run

    Examples
    --------
    >>> import fastns
    >>> a = [[2, 1], [1, 1]]
    >>> run = fastns.composite_newton_schulz(a, rates=lambda k: [2**k, 3])
    >>> run.x.round(12).tolist()
    [[1.0, -1.0], [-1.0, 2.0]]
    """
    if np.iterable(rates) and not callable(rates):
        rates = tuple(rates)  # they are read more than once, and for Dask later
    keywords = rates, order, scheme, steps, rtol, maxiter, callback, precision
    return apply(_COMPOSITE, (a, None, g0, s_inv), keywords, False)


@compiled_as(_DOUBLE, raises=False)
def double_newton_schulz(
    a: ArrayLike,
    g0: ArrayLike | None = None,
    *,
    order: int = 2,
    scheme: Scheme = "auto",
    steps: int | None = None,
    rtol: float | None = None,
    maxiter: int | None = None,
    callback: Callback | None = None,
    precision: str = "double",
) -> Run:
    """Invert by two Newton-Schulz loops, the one accelerating the other.

    ``G ← L + (I − LA) {Σ_{j<order} (I − GA)^j} G``, where L takes a Newton-Schulz
    step of its own at the same time.

    Parameters
    ----------
    a, g0, order, scheme, steps, rtol, maxiter, callback, precision
        As in `newton_schulz`.

    Returns
    -------
    Run

    Examples
    --------
    >>> import fastns
    >>> a = [[2, 1], [1, 1]]
    >>> fastns.double_newton_schulz(a).iterations < fastns.newton_schulz(a).iterations
    True
    """
    keywords = order, scheme, steps, rtol, maxiter, callback, precision
    return apply(_DOUBLE, (a, None, g0), keywords, False)


@compiled_as(_RICHARDSON, raises=False)
def richardson(
    a: ArrayLike,
    b: ArrayLike,
    g0: ArrayLike | None = None,
    *,
    order: int = 2,
    q: int | None = None,
    recursive: bool = True,
    scheme: Scheme = "auto",
    steps: int | None = None,
    rtol: float | None = None,
    maxiter: int | None = None,
    callback: Callback | None = None,
    precision: str = "double",
    x0: ArrayLike | None = None,
) -> Run:
    """Solve by ``θ ← θ − ω_k (Aθ − b)``, with ω_k from the double iteration.

    Parameters
    ----------
    a : (..., n, n) array_like
    b : (n,) or (..., n, k) array_like
    x0 : array_like, optional
        θ₀, of the answer's shape; the paper's L₀b by default. A column of b that is
        zero starts from zero.
    q : int, optional
        The order of the Neumann series in ω_k; `order` by default.
    recursive : bool
        Get G_k from ω_{k−1}, in two parts that run at the same time. The iterates
        are those of the direct form, in fewer products.
    g0, order, scheme, steps, rtol, maxiter, callback, precision
        As in `newton_schulz`.

    Returns
    -------
    Run
        Its residual is ``‖Aθ − b‖ / ‖b‖``. Products with θ and b are not counted.

    Examples
    --------
    >>> import fastns
    >>> fastns.richardson([[4, 1], [1, 3]], [6, 7], order=3).x
    array([1., 2.])
    """
    if type(b) is np.ndarray and b.dtype == object:
        b = _as_numbers(b)
    keywords = order, q, recursive, scheme, steps, rtol, maxiter, callback, precision
    return apply(_RICHARDSON, (a, b, g0, x0), keywords, False)
