"""Checks of the solver's keywords, which other features take too."""

from .._core.jit.compiler import inline
from . import problem


@inline
def claim_code(assume_a: str | None) -> int:
    """Return the solver's code for ``assume_a``."""
    if assume_a is None:
        return problem.UNKNOWN
    if assume_a == "pos" or assume_a == "positive definite":
        return problem.POSITIVE
    if assume_a == "gen" or assume_a == "general":
        return problem.GENERAL
    # The solver finds these out for itself.
    if assume_a in ("sym", "symmetric", "her", "hermitian"):
        return problem.UNKNOWN
    raise ValueError('assume_a must be None, "pos", "gen", "sym" or "her"')


@inline
def method_code(method: str) -> int:
    """Return the solver's code for ``method``."""
    if method == "auto":
        return problem.AUTO
    if method == "newton_schulz":
        return problem.PRODUCTS_ONLY
    if method == "factorization":
        return problem.FACTOR_ONLY
    raise ValueError('method must be "auto", "newton_schulz" or "factorization"')


@inline
def checked_rtol(rtol: float | None) -> float:
    """Check ``rtol``, and return it as a float; None gives 0."""
    if rtol is None:
        return 0.0
    if not 0.0 < rtol < 1.0:
        raise ValueError(
            "rtol must be above 0 and below 1, or None for working precision"
        )
    return float(rtol)


@inline
def checked_maxiter(maxiter: int | None, default: int, most: int) -> int:
    """Check ``maxiter``, and return it capped at ``most``; None gives the default."""
    if maxiter is None:
        return default
    if maxiter < 0:
        raise ValueError("maxiter must be 0 or more, or None")
    return min(int(maxiter), most)


@inline
def checked_rcond(rcond: float | None) -> float:
    """Check ``rcond``, and return it as a float; None gives `OWN_EPSILON`."""
    if rcond is None:
        return problem.OWN_EPSILON
    if not 0.0 <= rcond < 1.0:
        raise ValueError(
            "rcond must be 0 or more and below 1, or None for the dtype's ε"
        )
    return float(rcond)
