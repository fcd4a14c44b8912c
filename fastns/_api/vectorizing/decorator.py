"""The decorator `vectorize`."""

import contextlib
import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._vectorizing.forms import VectorizedFunction
from ..._vectorizing.recording.arrays import SymbolArray, as_symbols
from ..._vectorizing.recording.whole import answers_in
from ..._vectorizing.signature import CoreSignature, parsed, stack_and_cores
from . import numpys_linalg  # noqa: F401  (it enters its rules)
from .overload import give_njit_form
from .python_calls import answers_for


def _parameter_names(pyfunc: Any, signature: CoreSignature) -> list[str]:
    """Return a name for each argument; raise if the function cannot take so many."""
    count = len(signature.inputs)
    numbered = [f"argument{i}" for i in range(count)]
    try:
        own = inspect.signature(pyfunc)
    except (TypeError, ValueError):  # a builtin may have none
        return numbered
    try:
        names = list(own.bind(*range(count)).arguments)
    except TypeError as error:
        raise TypeError(
            f"the signature {signature.text} has {count} arguments, which do not fit "
            f"the function's parameters {own}: {error}"
        ) from None
    return names if len(names) == count and "out" not in names else numbered


def _in_order(names: list[str], given: Any, named: dict[str, Any]) -> tuple[Any, ...]:
    """Return a call's arguments in the signature's order."""
    if len(given) > len(names) or named.keys() != set(names[len(given) :]):
        raise TypeError(
            f"the function's signature has the {len(names)} arguments "
            f"{', '.join(names)}, but it was given {len(given)} by position"
            + (f" and {', '.join(named)} by name" if named else "")
        )
    return (*given, *(named[name] for name in names[len(given) :]))


def _inside_another(function: VectorizedFunction, given: Any) -> list[Any]:
    """Return the answers for symbols, as part of the function being recorded."""
    arrays = list(map(as_symbols, given))
    stack, cores = stack_and_cores(function.signature, [x.shape for x in arrays])
    arrays = [
        np.broadcast_to(x, stack + core).copy()
        for x, core in zip(arrays, cores, strict=True)
    ]
    found = [
        answers_in(function.frozen(*(x[i] for x in arrays)), function.signature)
        for i in np.ndindex(stack)
    ]
    joined = (np.stack(list(map(as_symbols, x))) for x in zip(*found, strict=True))
    return [x.reshape(stack + x.shape[1:]) for x in joined]


def _vectorized(pyfunc: Any, signature: CoreSignature) -> Callable[..., Any]:
    if not callable(pyfunc):
        raise TypeError(
            "vectorize takes a function, and its signature by name: "
            '@fastns.vectorize(signature="(n),(n)->()")'
        )
    function = VectorizedFunction(pyfunc, signature)
    names = _parameter_names(pyfunc, signature)
    count, has_one_answer = len(names), len(signature.answers) == 1

    def vectorized(*given: Any, out: Any = None, **named: Any) -> Any:
        if named or len(given) != count:
            given = _in_order(names, given, named)
        if SymbolArray in map(type, given):
            if out is not None:
                raise TypeError("out cannot be used inside a vectorized function")
            answers = _inside_another(function, given)
        else:
            answers = list(answers_for(function, given, out))
        return answers[0] if has_one_answer else tuple(answers)

    with contextlib.suppress(AttributeError):
        functools.update_wrapper(vectorized, pyfunc, updated=())
    vars(vectorized).update(pyfunc=pyfunc, signature=signature.text)
    give_njit_form(vectorized, function, names)
    return vectorized


def vectorize(
    pyfunc: Callable[..., Any] | None = None, *, signature: str | None = None
) -> Any:
    """Turn NumPy code for one item into one checked kernel for a whole stack.

    The answers are, to rounding, those of `numpy.vectorize` with the same signature.
    The function is traced and compiled for each set of core shapes and dtypes, and the
    kernels are cached on disk. docs/vectorize.md lists what it may contain.

    Parameters
    ----------
    pyfunc : callable, optional
        The function of one item. Without it, a decorator is returned. The globals and
        closed-over values that it uses are frozen at its first call.
    signature : str
        The core axes of each argument and answer, such as ``"(n,n),(n)->(n),()"``.
        Their lengths go up to 16.

    Returns
    -------
    callable
        It takes stacks of any depth, which broadcast, and ``out=``. It works on Dask
        arrays, and inside ``@njit``. Its attribute ``pyfunc`` is the plain function.

    Raises
    ------
    TypeError
        At a call, if the function cannot be traced. It names the line and a way round.

    Examples
    --------
    >>> import numpy as np
    >>> import fastns
    >>> @fastns.vectorize(signature="(n,n),(n)->()")
    ... def mahalanobis(covariance, x):
    ...     return np.sqrt(x @ np.linalg.solve(covariance, x))
    >>> mahalanobis([[4, 0], [0, 1]], [[6, 4], [0, 2]])
    array([5., 2.])
    """
    if isinstance(pyfunc, str):
        raise TypeError(f"give the signature by name: vectorize(signature={pyfunc!r})")
    own = parsed(signature)
    if pyfunc is None:
        return functools.partial(_vectorized, signature=own)
    return _vectorized(pyfunc, own)
