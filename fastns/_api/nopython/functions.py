"""The polar factor, the roots and the pseudo-inverse inside ``@njit``."""

import functools
from typing import Any

import numpy as np

from ..._functions.request import INVERSE_ROOT, POLAR, PSEUDO_INVERSE, ROOT, is_root
from ..._jit.compiler import inline
from ..._matrix.arena import keep_alive
from ..._matrix.views import view_of
from .. import functions
from ..checks.options import checked_rcond, checked_rtol, method_code
from . import linked
from .arguments import answer_type, as_is, as_result, converted, require_array, value_of
from .overloads import expose


@inline
def _apply(
    function: int, a: Any, dtype: Any, method: Any, rtol: Any, rcond: Any
) -> Any:
    m, n = a.shape
    if is_root(function) and m != n:
        raise ValueError("a must be square to have a root")
    given, x = (
        converted(a, dtype),
        np.empty((n, m) if function == PSEUDO_INVERSE else (m, n), dtype),
    )
    outcome = linked.function_views(
        function,
        view_of(given),
        view_of(x),
        method_code(method),
        checked_rtol(rtol),
        checked_rcond(rcond),
    )
    keep_alive(given)
    return as_result(x, outcome)


def _for_function(function: int, given: Any) -> Any:
    require_array(given.a, "a", 2)
    dtype = answer_type(given.a)
    if function == PSEUDO_INVERSE:
        return lambda a, rcond: _apply(function, a, dtype, "auto", None, rcond)
    return lambda a, method, rtol: _apply(function, a, dtype, method, rtol, None)


for _name, _code in (
    ("polar_factor", POLAR),
    ("sqrtm", ROOT),
    ("invsqrtm", INVERSE_ROOT),
    ("pinv", PSEUDO_INVERSE),
):
    _choose = functools.partial(_for_function, _code)
    expose(getattr(functions, _name), _choose, value_of)
    expose(getattr(functions, f"{_name}_ex"), _choose, as_is)
