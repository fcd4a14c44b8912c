"""`svd` and `svdvals`."""

import dataclasses
from typing import Any

from .._core.boundary.declaring.operation import MATRIX, REAL, Answer
from .._core.boundary.declaring.plans import CallPlan
from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.stacks.call import Call
from .._core.stacks.report import Report
from .._factors.svd import (
    COMPLEX_SVD_SIZE,
    SVD_ANSWERS,
    SVD_SIZE,
    SVD_STAGES,
    svd_cost,
    svd_lengths,
)
from .asking import NUMPY
from .standing_in import Orders, StandIn, before_numpy, code_alone, declared, leave_all

_SVD, _SVDVALS = 9, 10
# The last of the options says that NumPy is to take the matrix for Hermitian.
_HERMITIAN_OPTION = 4

_decompositions = before_numpy(*SVD_STAGES)


@kernel()
def svd_like_numpy(call: Call, report: Report) -> int:
    """Write the singular values and any vectors, and return whether an item is left."""
    if call.options[_HERMITIAN_OPTION]:
        return leave_all(call, report)
    return _decompositions(call, report)


def _fills_lanes(plan: CallPlan) -> bool:
    return plan.cost.shares > 1


def _by_numpy(a: Any, b: None, *options: float) -> Any:
    *_, is_full, is_hermitian = map(bool, options)
    return NUMPY.svd(a, is_full, hermitian=is_hermitian)


_VECTORS = StandIn(
    _SVD,
    (MATRIX,),
    SVD_ANSWERS,
    inline(lambda full_matrices, hermitian: (_SVD, 0, 0, full_matrices, hermitian)),
    svd_like_numpy,
    _by_numpy,
    Orders(0, 0, SVD_SIZE, COMPLEX_SVD_SIZE),
    svd_cost,
    lengths=svd_lengths,
    is_stack=_fills_lanes,
    declines=lambda plan: plan.options[_HERMITIAN_OPTION],
)
SVD = declared(_VECTORS)
SVD_VALUES = declared(
    _VECTORS._replace(
        code=_SVDVALS,
        answers=(Answer("p", REAL),),
        options=inline(lambda hermitian: (_SVDVALS, 0, 0, 0, hermitian)),
        by_numpy=lambda a, b, *x: [
            NUMPY.svd(a, compute_uv=False, hermitian=bool(x[-1]))
        ],
        lengths=None,
    )
)
# As `svdvals` names its parameter.
SVDVALS = dataclasses.replace(
    SVD_VALUES, inputs=(MATRIX._replace(name="x"),), options=code_alone(_SVDVALS)
)
