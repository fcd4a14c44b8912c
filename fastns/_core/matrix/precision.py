"""The rounding and the range of the dtypes that callers' arrays have."""

import numpy as np

from ..jit.compiler import inline
from .simd.vector import Mask, PerItem
from .views import View, holds_doubles

EPS = float(np.finfo(np.float64).eps)
EPS_SINGLE = float(np.finfo(np.float32).eps)
_SMALLEST, _GREATEST = float(np.finfo("d").tiny), float(np.finfo("d").max)
_SMALLEST_SINGLE, _GREATEST_SINGLE = float(np.finfo("f").tiny), float(np.finfo("f").max)
_ROUNDS_TO_ZERO_SINGLE = 2.0**-150


# The error of a decomposition that is accepted, in units of Nε. LAPACK's ε is half of
# NumPy's, so that is 24 of the promised 30, and leaves room for a rounding to float32.
ENOUGH_FOR_DECOMPOSITIONS = 12.0


@inline
def largest_of(view: View) -> float:
    """Return the largest finite real number of a view's dtype."""
    return _GREATEST if holds_doubles(view) else _GREATEST_SINGLE


@inline
def epsilon_of(view: View) -> float:
    """Return the machine epsilon of the view's dtype."""
    return EPS if holds_doubles(view) else EPS_SINGLE


@inline
def is_in_range(eps: float, peak: PerItem, given: PerItem) -> Mask:
    """Whether an answer neither overflows nor vanishes in the dtype whose ε is ``eps``.

    ``peak`` is the answer's largest size, and ``given`` that of B. Underflow is
    gradual, and no failure, unless it takes a normal B straight to zero.
    """
    if eps > EPS:
        shows = (peak > _ROUNDS_TO_ZERO_SINGLE) | (given < _SMALLEST_SINGLE)
        return (peak <= _GREATEST_SINGLE) & shows
    return (peak <= _GREATEST) & ((peak > 0.0) | (given < _SMALLEST))
