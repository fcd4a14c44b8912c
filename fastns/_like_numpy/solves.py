"""`solve`, `inv` and `pinv`, by the package's own operations of those names."""

from typing import Any

import numpy as np

from .._core.boundary.declaring.operation import MATRIX, SIDES, SQUARE, Answer
from .._core.boundary.nopython.overloads import NO_NUMBER
from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.tuples import replaced
from .._core.matrix.precision import EPS, epsilon_of
from .._core.matrix.views import holds_doubles
from .._core.stacks.call import Call, as_numbers
from .._core.stacks.report import Report
from .._functions import api as functions
from .._functions.request import PSEUDO_INVERSE
from .._solving import api as solving
from .._solving.problem import AS_GIVEN, AUTO, NO_LIMIT, UNKNOWN
from .asking import NUMPY
from .standing_in import LONG_WORK, Orders, StandIn, code_alone, declared, leave_all

_SOLVE, _INV, _PINV = 0, 1, 2
_BY_SHAPE = -1.0  # stands for the cutoff max(m, n)·ε


@kernel()
def solve_like_numpy(call: Call, report: Report) -> int:
    """Solve or invert, and return whether an item is left."""
    claim = UNKNOWN if holds_doubles(call.a) else AS_GIVEN
    # Below an rcond of EPS, leave it to NumPy to say which items have an answer.
    call.options = as_numbers((claim, AUTO, 0.0, NO_LIMIT, False, EPS))
    call.caller = replaced(call.caller, report=report)
    return solving.solve_call(call)


SOLVE = declared(
    StandIn(
        _SOLVE,
        (SQUARE, SIDES),
        (Answer("nk"),),
        code_alone(_SOLVE),
        solve_like_numpy,
        lambda a, b, *_: [NUMPY.solve(a, b)],
        Orders(256, 32, 192, 96),
        solving.SOLVE.cost,
        folds=lambda sizes, options: sizes.items * (sizes.n + 4) ** 3 > LONG_WORK,
    )
)
INV = declared(
    StandIn(
        _INV,
        (SQUARE,),
        (Answer("nn"),),
        code_alone(_INV),
        solve_like_numpy,
        lambda a, *_: [NUMPY.inv(a)],
        Orders(192, 32, 192, 96),
        solving.INVERT.cost,
    )
)


@inline
def _pinv_options(rcond: Any, hermitian: bool, rtol: Any) -> Any:
    """Return the code, the cutoff that NumPy's keywords mean, and ``hermitian``."""
    if rcond is not None:
        if rtol is None or rtol != NO_NUMBER:
            raise ValueError("`rtol` and `rcond` can't be both set.")
        return _PINV, max(float(rcond), 0.0), hermitian
    if rtol is None:
        return _PINV, _BY_SHAPE, hermitian
    return _PINV, 1e-15 if rtol == NO_NUMBER else max(float(rtol), 0.0), hermitian


@kernel()
def pinv_like_numpy(call: Call, report: Report) -> int:
    """Write the pseudo-inverses, and return whether an item is left."""
    _, cutoff, hermitian = call.options[:3]
    if hermitian or np.isnan(cutoff):
        return leave_all(call, report)
    if cutoff == _BY_SHAPE:
        cutoff = max(call.a.rows, call.a.columns) * epsilon_of(call.a)
    call.options = as_numbers((PSEUDO_INVERSE, AUTO, 0.0, cutoff))
    call.caller = replaced(call.caller, report=report)
    return functions.function_call(call)


def _pinv_by_numpy(
    a: Any, _: None, cutoff: float, hermitian: float, *others: float
) -> list[Any]:
    rtol = None if cutoff == _BY_SHAPE else cutoff
    return [NUMPY.pinv(a, hermitian=bool(hermitian), rtol=rtol)]


PINV = declared(
    StandIn(
        _PINV,
        (MATRIX,),
        (Answer("nm"),),
        _pinv_options,
        pinv_like_numpy,
        _pinv_by_numpy,
        Orders(192, 96, 192, 96),
        functions.PINV.cost,
        declines=lambda plan: plan.keywords["hermitian"],
    )
)
