"""`solve_triangular`, `cho_solve` and `lu_solve`, and their forms with a status."""

from typing import Any

import numpy as np
from numba import types
from numpy.typing import ArrayLike

from ..._core.boundary.checks.arrays import Array
from ..._core.boundary.checks.keywords import KEYWORDS, Keyword, integer
from ..._core.boundary.declaring.failures import messages_for
from ..._core.boundary.declaring.operation import (
    INDICES,
    SIDES,
    SQUARE,
    Answer,
    Cost,
    Input,
    Operation,
    Sizes,
)
from ..._core.boundary.nopython.forms import Spelling, compiled_as
from ..._core.boundary.running.apply import apply
from ..._core.boundary.statuses import with_status
from ..._core.jit.compiler import by_type, inline
from ..._core.jit.linker import kernel
from ..._core.jit.target import WIDTH
from ..._core.jit.tuples import replaced
from ..._core.matrix.views import View, item_of, read_index, transposed
from ..._core.stacks.call import Call, set_option
from ..._core.stacks.stages import Stage, TracedStage, by_length, driver
from ..._results import Status
from . import (
    AFTER,
    BACKWARDS,
    BEFORE,
    CONJUGATED,
    FIRST_SWEEP,
    NEVER,
    SECOND_SWEEP,
    TRANSPOSED,
    UNIT,
)
from .lapack import sweep_bytes, sweep_item
from .traced import sweep_batch

TRANS_HELP = 'trans must be 0, 1 or 2, or "N", "T" or "C"'


def _named_trans(trans: str) -> int:
    if trans == "N":
        return 0
    return 1 if trans == "T" else 2 if trans == "C" else -1


def _read_trans(trans: Any, name: str) -> int:
    return _named_trans(trans) if isinstance(trans, str) else integer(trans, name)


@by_type
def _compiled_trans(trans: Any) -> Any:
    return _named_trans if isinstance(trans, types.UnicodeType) else lambda trans: trans


TRANS = Keyword(
    _read_trans,
    types.Integer | types.UnicodeType,
    "an integer or a string",
    _compiled_trans,
)
KEYWORDS["trans"] = TRANS

# Stacks are traced up to this order and so many right-hand sides. Beyond them, BLAS is
# the faster for each item.
_LANE_SIZE, _LANE_COLUMNS = 48, 32
# Beyond this order, BLAS also beats a group that is not full, or that shares a matrix.
_ANY_STACK_SIZE = 3 * WIDTH
# One item is traced up to so many multiply-adds in a square.
_LONE_WORK = 1200
_MESSAGES = messages_for({Status.SINGULAR: "the diagonal of the triangle holds a zero"})


@inline
def _is_small(call: Call) -> bool:
    n, k = call.x.rows, call.x.columns
    if call.x.items == 1:
        return n * n * k <= _LONE_WORK
    most = _LANE_SIZE if call.x.items >= 2 * WIDTH else _ANY_STACK_SIZE
    return n <= most and k <= _LANE_COLUMNS


_run = driver(
    TracedStage(sweep_batch, _is_small, by_length),
    Stage(sweep_item, scratch=sweep_bytes),
)


@inline
def _are_valid(pivots: View) -> bool:
    """Whether every pivot is from 0 to n − 1."""
    n = pivots.rows
    items = pivots.items if pivots.item_stride else 1
    if pivots.row_stride * n == pivots.item_stride:  # so that one loop takes them all
        pivots, items = replaced(pivots, rows=n * items), 1
    signs = 0
    for item in range(items):
        own = item_of(pivots, item)
        for i in range(pivots.rows):
            index = read_index(own, i)
            signs |= index | (n - 1 - index)
    return signs >= 0


@kernel()
def substitution_call(call: Call) -> int:
    """Answer a call of one of the three solves; return the status of a failure or 0."""
    if not _are_valid(call.extra):
        raise ValueError("piv must hold indices from 0 to n - 1")
    if not call.x.rows * call.x.columns:
        return 0
    if abs(call.a.row_stride) < abs(call.a.column_stride):
        # In Fortran's order, as SciPy's factors are, it is read as its transpose.
        call.a = transposed(call.a)
        for place in (FIRST_SWEEP, SECOND_SWEEP):
            set_option(call, place, int(call.options[place]) ^ TRANSPOSED)
    return _run(call)


def _cost(sizes: Sizes, options: Array) -> Cost:
    items, _, n, k, parts = sizes
    work = (n + 4) * n * (k + 6) * (2 * parts - 1) + 20
    # BLAS brings its own threads.
    return Cost(work, items if n <= 96 else 1)


def _declared(matrix: str, options: Any, *others: Input | None) -> Operation:
    wanted = f"have as many rows as {matrix}"
    sides = SIDES._replace(wanted=wanted, may_be_answer=True)
    return Operation(
        (SQUARE._replace(name=matrix), sides, *others),
        (Answer("nk"),),
        options,
        substitution_call,
        _cost,
        _MESSAGES,
        folds=lambda sizes, options: sizes.n > _ANY_STACK_SIZE,
    )


@inline
def _turning(trans: int) -> int:
    """Return a sweep's code for SciPy's ``trans``."""
    if not 0 <= trans <= 2:
        raise ValueError(TRANS_HELP)
    return (0, TRANSPOSED, TRANSPOSED + CONJUGATED)[trans]


@inline
def _one_triangle(trans: int, lower: bool, unit_diagonal: bool) -> Any:
    is_upper = bool(lower) == (trans != 0)
    code = _turning(trans) + (BACKWARDS if is_upper else 0)
    return 1, code + UNIT if unit_diagonal else code, 0, NEVER


@inline
def _cholesky_triangles(lower: bool) -> Any:
    adjoint = TRANSPOSED + CONJUGATED
    if lower:
        return 2, 0, adjoint + BACKWARDS, NEVER
    return 2, adjoint, BACKWARDS, NEVER


@inline
def _lu_triangles(trans: int) -> Any:
    code = _turning(trans)
    if trans:
        return 2, code, code + UNIT + BACKWARDS, AFTER
    return 2, UNIT, BACKWARDS, BEFORE


_PIVOTS = Input("piv", "n", "have one entry for each row", INDICES)
_TRIANGULAR = _declared("a", _one_triangle)
_BY_CHOLESKY = Spelling(
    _declared("c", _cholesky_triangles), ("c_and_lower", "c", "lower")
)
_BY_LU = Spelling(
    _declared("lu", _lu_triangles, None, _PIVOTS), ("lu_and_piv", "lu", "piv")
)


def _members(pair: Any, name: str, source: str) -> Any:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise TypeError(f"{name} must be the pair that {source} returns")
    return pair


@compiled_as(_TRIANGULAR, raises=True)
def solve_triangular(
    a: ArrayLike,
    b: ArrayLike,
    trans: int | str = 0,
    lower: bool = False,
    unit_diagonal: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
    *,
    out: Array | None = None,
) -> Array:
    """Solve ``a @ x = b`` for a triangular matrix, or a stack of them.

    Parameters
    ----------
    a : (..., n, n) array_like
        Only its upper triangle is read.
    b : (n,) or (..., n, k) array_like
        A vector only if it is 1-D. The stacks of `a` and `b` broadcast.
    trans : {0, 1, 2, "N", "T", "C"}
        Solve with the matrix, with its transpose, or with its adjoint.
    lower : bool
        Read the lower triangle instead.
    unit_diagonal : bool
        Take the diagonal as ones, and do not read it.
    overwrite_b, check_finite : bool
        SciPy's. They change nothing: no input is overwritten, and all are checked.
    out : ndarray, optional
        Where to put the answer. It may be `b`.

    Returns
    -------
    x : (..., n) or (..., n, k) ndarray

    Raises
    ------
    LinAlgError
        If the diagonal holds a zero, or an answer is not finite.

    Examples
    --------
    >>> import fastns
    >>> fastns.solve_triangular([[2, 1], [0, 4]], [4, 8])
    array([1., 2.])
    """
    return apply(_TRIANGULAR, (a, b), (trans, lower, unit_diagonal), True, out)


solve_triangular_ex = with_status(
    solve_triangular,
    _TRIANGULAR,
    """
    >>> fastns.solve_triangular_ex([[2, 1], [0, 0]], [4, 8]).status
    <Status.SINGULAR: 3>
    """,
)


def _cho_solve(raises: bool, c_and_lower: Any, b: ArrayLike, *others: Any) -> Any:
    c, lower = _members(c_and_lower, "c_and_lower", "cho_factor")
    # For a stack, SciPy repeats it for each item.
    if isinstance(lower, np.ndarray) and (lower.all() or not lower.any()):
        lower = bool(lower.all())
    return apply(_BY_CHOLESKY.operation, (c, b), (lower,), raises, others[-1])


@compiled_as(_BY_CHOLESKY, raises=True)
def cho_solve(
    c_and_lower: tuple[ArrayLike, bool],
    b: ArrayLike,
    overwrite_b: bool = False,
    check_finite: bool = True,
    *,
    out: Array | None = None,
) -> Array:
    """Solve ``a @ x = b``, given Cholesky's factor of `a`.

    Parameters
    ----------
    c_and_lower : ((..., n, n) array_like, bool)
        From `cho_factor`, ours or SciPy's. Only that triangle of c is read.
    b : (n,) or (..., n, k) array_like
        A vector only if it is 1-D. The stacks broadcast.
    overwrite_b, check_finite : bool
        SciPy's. They change nothing: no input is overwritten, and all are checked.
    out : ndarray, optional
        Where to put the answer. It may be `b`.

    Returns
    -------
    x : (..., n) or (..., n, k) ndarray

    Raises
    ------
    LinAlgError
        If the factor's diagonal holds a zero, or an answer is not finite.

    Examples
    --------
    >>> import fastns
    >>> fastns.cho_solve(fastns.cho_factor([[4, 2], [2, 5]]), [8, 12])
    array([1., 2.])
    """
    return _cho_solve(True, c_and_lower, b, out)


cho_solve_ex = with_status(
    cho_solve,
    _BY_CHOLESKY,
    """
    >>> fastns.cho_solve_ex(([[2]], False), [float("nan")]).status
    <Status.NON_FINITE: 5>
    """,
    answer=_cho_solve,
)


def _lu_solve(
    raises: bool, lu_and_piv: Any, b: ArrayLike, trans: Any, *others: Any
) -> Any:
    lu, piv = _members(lu_and_piv, "lu_and_piv", "lu_factor")
    return apply(_BY_LU.operation, (lu, b, None, piv), (trans,), raises, others[-1])


@compiled_as(_BY_LU, raises=True)
def lu_solve(
    lu_and_piv: tuple[ArrayLike, ArrayLike],
    b: ArrayLike,
    trans: int | str = 0,
    overwrite_b: bool = False,
    check_finite: bool = True,
    *,
    out: Array | None = None,
) -> Array:
    """Solve ``a @ x = b``, given the LU factor of `a`.

    Parameters
    ----------
    lu_and_piv : ((..., n, n) array_like, (..., n) array_like of int)
        From `lu_factor`, ours or SciPy's.
    b : (n,) or (..., n, k) array_like
        A vector only if it is 1-D. The stacks broadcast.
    trans : {0, 1, 2, "N", "T", "C"}
        Solve with the matrix, with its transpose, or with its adjoint.
    overwrite_b, check_finite : bool
        SciPy's. They change nothing: no input is overwritten, and all are checked.
    out : ndarray, optional
        Where to put the answer. It may be `b`.

    Returns
    -------
    x : (..., n) or (..., n, k) ndarray

    Raises
    ------
    LinAlgError
        If the factor's diagonal holds a zero, or an answer is not finite.
    ValueError
        If a pivot is out of range.

    Examples
    --------
    >>> import fastns
    >>> fastns.lu_solve(fastns.lu_factor([[1, 3], [2, 4]]), [7, 10])
    array([1., 2.])
    """
    return _lu_solve(True, lu_and_piv, b, trans, out)


lu_solve_ex = with_status(
    lu_solve,
    _BY_LU,
    """
    >>> fastns.lu_solve_ex(([[0]], [0]), [1]).status
    <Status.SINGULAR: 3>
    """,
    answer=_lu_solve,
)
