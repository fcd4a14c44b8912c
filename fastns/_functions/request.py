"""Which function a caller asks for, and the tolerances that follow."""

from typing import NamedTuple

from .._core.jit.compiler import inline
from .._core.matrix.precision import EPS, epsilon_of
from .._core.matrix.products.product import BLAS_SIZE
from .._core.matrix.simd.vector import PerItem, sqrt
from .._core.matrix.views import View
from .._core.stacks.call import Call
from .._solving.crossovers import product_threads
from .._solving.problem import OWN_EPSILON, rank_cutoff

POLAR, ROOT, INVERSE_ROOT, PSEUDO_INVERSE, ROTATION = range(5)
# In units of Nε. LAPACK's ε is half of NumPy's, so that is 28 of the promised 30.
_ENOUGH = 14.0


class FunctionRequest(NamedTuple):
    """The function to evaluate on a stack, with its arrays and options."""

    function: int
    a: View
    x: View
    method: int
    rtol: float  # 0 for working precision
    rcond: float  # or OWN_EPSILON
    interruptible: bool
    threads: int  # that share the steps of a large matrix; 0 for BLAS's


class Attempt(NamedTuple):
    """How an iteration ended, before its answer is verified."""

    status: PerItem  # CONVERGED if there is an answer to verify
    steps: PerItem


@inline
def is_root(function: int) -> bool:
    """Whether the function is the square root or its inverse."""
    return function in (ROOT, INVERSE_ROOT)


@inline
def drops_eigenvalues(request: FunctionRequest) -> bool:
    """Whether an inverse root is to ignore the eigenvalues under a given rcond."""
    return request.function == INVERSE_ROOT and request.rcond != OWN_EPSILON


@inline
def rounding_of(request: FunctionRequest) -> float:
    """Return Nε, the unit of the promised errors, where N is the longer side."""
    return max(request.a.rows, request.a.columns) * epsilon_of(request.x)


@inline
def enough_for(request: FunctionRequest) -> float:
    """Return the largest error that is accepted."""
    return request.rtol or _ENOUGH * rounding_of(request)


@inline
def cutoff_of(request: FunctionRequest) -> float:
    """Return the ratio to the largest up to which `pinv` drops a singular value."""
    return rank_cutoff(request.a) if request.rcond == OWN_EPSILON else request.rcond


@inline
def singular_below(request: FunctionRequest) -> float:
    """Return the ratio to the largest up to which an eigenvalue may be a rounded 0."""
    return max(epsilon_of(request.x), 2.0 * EPS * sqrt(float(request.a.rows)))


@inline
def least_kept(request: FunctionRequest) -> float:
    """Return the least eigenvalue ratio at which an iterated inverse root is accepted.

    The ratio, of least to largest, is judged from the square of the answer's norm.
    Steps that stop at an rtol leave that too small by up to as much.
    """
    return max(singular_below(request), request.rcond) / (1.0 - request.rtol)


@inline
def request_in(call: Call) -> FunctionRequest:
    """Return what a call of one of the functions asks for."""
    function, method, rtol, rcond = call.options[:4]
    is_large = min(call.a.rows, call.a.columns) > BLAS_SIZE
    return FunctionRequest(
        int(function),
        call.a,
        call.x,
        int(method),
        rtol,
        rcond,
        call.caller.interruptible,
        product_threads(call.caller.threads) if is_large else 0,
    )
