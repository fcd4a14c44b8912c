"""The operations that stand for `scipy.linalg` inside a vectorized function.

SciPy refuses input that is not finite, so such an item goes to the plain function.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._factors.triangular.api import cho_solve, solve_triangular
from .recording.arrays import as_symbols, rule_for
from .recording.entrywise import is_finite
from .recording.refusals import refuse_function
from .recording.terms import doubt_where

_IGNORED = "overwrite_a", "overwrite_b", "check_finite", "lapack_driver", "driver"


def _checked(a: Any) -> Any:
    a = as_symbols(a)
    for entry in a.entries():
        doubt_where(~is_finite(entry))
    return a


def _solve(
    a: Any,
    b: Any,
    lower: bool = False,
    *,
    assume_a: str | None = None,
    transposed: bool = False,
) -> Any:
    a, b = np.atleast_2d(_checked(a)), np.atleast_1d(_checked(b))
    if assume_a in ("pos", "positive definite"):
        return cho_solve((_cholesky(a, lower), lower), b)
    if assume_a in ("sym", "symmetric", "her", "hermitian"):
        half = np.tril(a, -1) if lower else np.triu(a, 1)
        a = (
            half
            + np.diag(np.diag(a))
            + (half.T if assume_a[0] == "s" else half.T.conj())
        )
    elif assume_a not in (None, "gen", "general"):
        refuse_function(f"scipy.linalg.solve with assume_a={assume_a!r}")
    return np.linalg.solve(a.T if transposed else a, b)


def _cholesky(a: Any, lower: bool = False, *ignored: bool) -> Any:
    return np.linalg.cholesky(_checked(a), upper=not lower)


def _cho_factor(a: Any, lower: bool = False, *ignored: bool) -> Any:
    import scipy.linalg

    c = _cholesky(a, lower)
    # Some versions of SciPy keep the other triangle.
    if scipy.linalg.cho_factor(np.eye(2) + 1)[0][1, 0]:
        c = c + (np.triu(as_symbols(a), 1) if lower else np.tril(as_symbols(a), -1))
    return c, lower


def _pinv(a: Any, *, rtol: Any = None) -> Any:
    return np.linalg.pinv(_checked(a), rtol=rtol)


def _eigh(
    a: Any, b: Any = None, *, lower: bool = True, eigvals_only: bool = False
) -> Any:
    if b is not None:
        a = _checked(a) if lower else _checked(a).T.conj()
        back = np.linalg.inv(_cholesky(b, True) if lower else _cholesky(b).T.conj())
        values, vectors = np.linalg.eigh(
            back @ (np.tril(a) + np.tril(a, -1).T.conj()) @ back.T.conj()
        )
        return values if eigvals_only else (values, back.T.conj() @ vectors)
    function: Any = np.linalg.eigvalsh if eigvals_only else np.linalg.eigh
    return function(_checked(a), "L" if lower else "U")


def _block_diag(*blocks: Any) -> Any:
    own = [np.atleast_2d(as_symbols(x)) for x in blocks]
    return np.block(
        [
            [x if x is y else np.zeros((len(x), y.shape[1]), x.dtype) for y in own]
            for x in own
        ]
    )


_RULES: dict[str, Callable[..., Any]] = {
    "solve": _solve,
    "inv": lambda a: np.linalg.inv(_checked(a)),
    "det": lambda a: np.linalg.det(_checked(a)),
    "pinv": _pinv,
    "cholesky": _cholesky,
    "cho_factor": _cho_factor,
    "cho_solve": lambda c_and_lower, b: cho_solve(
        (_checked(c_and_lower[0]), c_and_lower[1]), _checked(b)
    ),
    "solve_triangular": lambda a, b, trans=0, lower=False, unit_diagonal=False: (
        solve_triangular(_checked(a), _checked(b), trans, lower, unit_diagonal)
    ),
    "eigh": _eigh,
    "eigvalsh": lambda a, *, lower=True: _eigh(a, lower=lower, eigvals_only=True),
    "svd": lambda a, full_matrices=True, compute_uv=True: np.linalg.svd(
        _checked(a), full_matrices, compute_uv
    ),
    "norm": lambda a, ord=None, axis=None, keepdims=False: np.linalg.norm(
        _checked(a), ord, axis, keepdims
    ),
    "block_diag": _block_diag,
}


@functools.cache
def enter_rules() -> None:
    """Enter the rules. That imports `scipy.linalg`, so it waits until needed."""
    import scipy.linalg

    for name, rule in _RULES.items():
        rule_for(getattr(scipy.linalg, name), is_sampled=False, ignored=_IGNORED)(rule)
