"""The operations that stand for `numpy.linalg` inside a vectorized function.

Where one fails, the item goes to the plain function, and so to NumPy.
"""

import dataclasses
from typing import Any

import numpy as np
from numpy.linalg._linalg import EighResult, SlogdetResult, SVDResult

from .._core.boundary.declaring.operation import Operation
from .._core.boundary.nopython.overloads import LEFT_OUT, NO_NUMBER
from .._factors.eigh import eigh
from .._factors.svd import svd, svdvals
from .._like_numpy.asking import NUMPY
from .._like_numpy.factors import CHOLESKY, DET, SLOGDET
from .._like_numpy.solves import PINV
from .._like_numpy.spectra import EIGVALSH
from .._like_numpy.standing_in import mark_for_numpy
from .._solving.api import inv, solve
from .recording.arrays import Symbols, as_symbols, rule_for
from .recording.calls import record_call
from .recording.refusals import refuse_function
from .recording.terms import doubt_where

# Ours for NumPy's, but which mark an item instead of asking NumPy for it.
_MARKING = {
    op: dataclasses.replace(op, task=mark_for_numpy)
    for op in (CHOLESKY, DET, SLOGDET, EIGVALSH, PINV)
}


def _by_stand_in(op: Operation, a: Any, *keywords: Any) -> Any:
    return record_call(_MARKING[op], (a,), keywords, raises=True, needs_report=True)


def _in_double(function: Any, *given: Any) -> Symbols:
    """Return an answer that is computed in double precision, as NumPy's are."""
    arrays = list(map(as_symbols, given))
    dtypes = [x.dtype if x.dtype.kind in "fc" else float for x in arrays]
    wide = (x.astype(np.result_type(x.dtype, float)) for x in arrays)
    return function(*wide).astype(np.result_type(*dtypes))


@rule_for(NUMPY.solve, is_sampled=False)
def _solve(a: Any, b: Any) -> Any:
    return _in_double(solve, a, b)


@rule_for(NUMPY.inv, is_sampled=False)
def _inv(a: Any) -> Any:
    return _in_double(inv, a)


@rule_for(NUMPY.pinv, is_sampled=False)
def _pinv(
    a: Any, rcond: Any = None, hermitian: bool = False, *, rtol: Any = LEFT_OUT
) -> Any:
    if hermitian:
        refuse_function("np.linalg.pinv with hermitian=True")
    return _by_stand_in(PINV, a, rcond, False, NO_NUMBER if rtol is LEFT_OUT else rtol)


@rule_for(NUMPY.det, is_sampled=False)
def _det(a: Any) -> Any:
    return _by_stand_in(DET, a)


@rule_for(NUMPY.slogdet, is_sampled=False)
def _slogdet(a: Any) -> Any:
    return SlogdetResult(*_by_stand_in(SLOGDET, a))


@rule_for(NUMPY.cholesky, is_sampled=False)
def _cholesky(a: Any, /, *, upper: bool = False) -> Any:
    return _by_stand_in(CHOLESKY, a, bool(upper))


@rule_for(NUMPY.eigvalsh, is_sampled=False)
def _eigvalsh(a: Any, UPLO: str = "L") -> Any:
    return _by_stand_in(EIGVALSH, a, UPLO)


@rule_for(NUMPY.eigh, is_sampled=False)
def _eigh(a: Any, UPLO: str = "L") -> Any:
    if UPLO.upper() not in ("L", "U"):
        raise ValueError("UPLO argument must be 'L' or 'U'")
    a = as_symbols(a)
    return EighResult(*eigh(a if UPLO.upper() == "L" else a.mT.conj()))


@rule_for(NUMPY.svd, is_sampled=False)
def _svd(
    a: Any, full_matrices: bool = True, compute_uv: bool = True, hermitian: bool = False
) -> Any:
    if hermitian:
        refuse_function("np.linalg.svd with hermitian=True")
    a = as_symbols(a)
    return SVDResult(*svd(a, bool(full_matrices))) if compute_uv else svdvals(a)


@rule_for(np.linalg.lstsq, is_sampled=False)
def _lstsq(a: Any, b: Any, rcond: float | None = None) -> Any:
    a, b = as_symbols(a), as_symbols(b)
    (m, n), dtype = (
        a.shape,
        np.result_type(*(x.dtype if x.dtype.kind in "fc" else float for x in (a, b))),
    )
    a, b = (x.astype(np.result_type(dtype, float)) for x in (a, b))
    u, s, vh = svd(a, False)
    # The rank decides the shape of the residuals, so NumPy gets any in doubt.
    least = 4 * max(rcond or 0, max(m, n) * float(np.finfo(dtype).eps))
    doubt_where((~(s[-1] > least * s[0]) | ~np.isfinite(b).all()).entries()[0])
    x = (vh.T.conj() / s) @ (u.T.conj() @ b)
    residuals = np.atleast_1d((abs(b - a @ x) ** 2).sum(0))[: None if m > n else 0]
    real = dtype.type(0).real.dtype
    return x.astype(dtype), residuals.astype(real), np.int32(min(m, n)), s.astype(real)


@rule_for(NUMPY.svdvals, is_sampled=False)
def _svdvals(x: Any, /) -> Any:
    return _svd(x, compute_uv=False)
