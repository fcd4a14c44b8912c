"""The decorator `vectorize`."""

import contextlib
import functools
import inspect
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import serialize

from . import numpys_linalg  # noqa: F401  (it enters its rules)
from .overload import NjitForm, key_for
from .python_calls import answers_for
from .recording.arrays import as_symbols, holds_symbols
from .recording.terms import is_recording
from .recording.whole import answers_in
from .signature import CoreSignature, parsed, stack_and_cores
from .variants import Kernels, VectorizedFunction

_LITERALS = str, int, float, complex, bool, type(None)
_MOST_BOUND = 64


def _parameters(
    pyfunc: Any, signature: CoreSignature
) -> tuple[list[str], dict[str, Any]]:
    """Return a name for each argument, and the defaults; raise if they do not fit.

    The defaults include those of further keywords, which may be `Parameter.empty`.
    """
    count = len(signature.inputs)
    numbered = [f"argument{i}" for i in range(count)]
    try:
        own = inspect.signature(pyfunc)
    except (TypeError, ValueError):  # a builtin may have none
        return numbered, {}
    try:
        names = list(own.bind_partial(*range(count)).arguments)
    except TypeError as error:
        raise TypeError(
            f"the signature {signature.text} has {count} arguments, which do not fit "
            f"the function's parameters {own}: {error}"
        ) from None
    named = (
        x
        for x in own.parameters.values()
        if x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)
    )
    defaults = {x.name: x.default for x in named if x.name != "out"}
    return (
        (names, defaults)
        if len(names) == count and "out" not in names
        else (numbered, {})
    )


def _stacked(values: Any) -> Any:
    return np.stack(list(map(as_symbols, values)) if holds_symbols(values) else values)


class Vectorized:
    """What `vectorize` returns: a function of stacks, with the plain ``pyfunc``."""

    def __init__(self, pyfunc: Any, signature: CoreSignature) -> None:
        if not callable(pyfunc):
            raise TypeError(
                "vectorize takes a function, and its signature by name: "
                '@fastns.vectorize(signature="(n),(n)->()")'
            )
        with contextlib.suppress(AttributeError):
            functools.update_wrapper(self, pyfunc, updated=())
        self.pyfunc, self.signature = pyfunc, signature.text
        self._function = VectorizedFunction(pyfunc, signature)
        self._names, self._defaults = _parameters(pyfunc, signature)
        self._key = key_for(self._function)
        self._njit_form: NjitForm | None = None
        self._kernels: dict[
            Any, Kernels
        ] = {}  # by the keywords that choose what is done
        self._bound: dict[Any, VectorizedFunction] = {}  # by all keywords

    def __call__(self, /, *given: Any, out: Any = None, **named: Any) -> Any:
        if self.pyfunc is not self._function.pyfunc:  # as on a worker of Dask's
            self._function = VectorizedFunction(self.pyfunc, self._function.signature)
            self._bound.clear()
        function = self._function
        if named or len(given) != len(self._names):
            given = self._in_order(given, named)
            function = self.with_keywords(named)
        if not is_recording():
            answers = answers_for(function, given, out)
        elif out is None:
            answers = self.record_items(given, named)
        else:
            raise TypeError("out cannot be used inside a vectorized function")
        return answers[0] if len(answers) == 1 else tuple(answers)

    def _in_order(self, given: Any, named: dict[str, Any]) -> tuple[Any, ...]:
        """Return the signature's arguments, and leave only the others in ``named``."""
        names, empty = self._names, inspect.Parameter.empty
        rest = [named.pop(x, self._defaults.get(x, empty)) for x in names[len(given) :]]
        if (
            len(given) > len(names)
            or any(x is empty for x in rest)
            or named.keys() & names
        ):
            raise TypeError(
                f"the function's signature has the {len(names)} arguments "
                f"{', '.join(names)}, but it was given {len(given)} by position; any "
                "others go by name, once"
            )
        return (*given, *rest)

    def with_keywords(self, named: dict[str, Any]) -> VectorizedFunction:
        """Return the function with further keywords, which all items share."""
        if not named or is_recording():
            return self._function
        # Each keeps its keywords alive, so no other object can have such an id.
        key = tuple(
            (k, repr(x) if type(x) in _LITERALS else id(x)) for k, x in named.items()
        )
        if (function := self._bound.get(key)) is None:
            for cache in (self._bound, self._kernels):
                if len(cache) >= _MOST_BOUND:
                    cache.clear()
            fixed = tuple(
                (k, x if isinstance(named[k], str | bool | None) else None)
                for k, x in key
            )
            function = self._bound[key] = VectorizedFunction(
                functools.partial(self.pyfunc, **named),
                self._function.signature,
                None,
                self._kernels.setdefault(fixed, Kernels()),
            )
        return function

    def record_items(self, given: Any, named: dict[str, Any]) -> list[Any]:
        """Return the answers item by item, as part of the function being recorded."""
        signature = self._function.signature
        arrays = [as_symbols(x) if holds_symbols(x) else np.asarray(x) for x in given]
        stack, cores = stack_and_cores(signature, [x.shape for x in arrays])
        arrays = [
            np.broadcast_to(x, stack + core).copy()
            for x, core in zip(arrays, cores, strict=True)
        ]
        found = [
            answers_in(self.pyfunc(*(x[i] for x in arrays), **named), signature)
            for i in np.ndindex(stack)
        ]
        joined = map(_stacked, zip(*found, strict=True))
        return [x.reshape(stack + x.shape[1:]) for x in joined]

    @property
    def _numba_type_(self) -> Any:
        """Return its type for Numba, which asks whenever it compiles a caller."""
        if self._njit_form is None or self._njit_form.is_outdated:
            self._njit_form = NjitForm(
                self.with_keywords, self._key, self._names, self._defaults
            )
        return self._njit_form.numba_type

    def __reduce__(self) -> Any:
        """Pickle it by name if it can be imported, and else with the plain function."""
        name, module = getattr(self, "__qualname__", ""), self.__module__
        if (
            module != "__main__"
            and getattr(sys.modules.get(module), name, None) is self
        ):
            return name
        return _unpickled, (serialize.dumps(self.pyfunc), self.signature)

    def __repr__(self) -> str:
        return f"<fastns.vectorize of {self.pyfunc!r}, {self.signature}>"


def _unpickled(pickled: bytes, signature: str) -> Vectorized:
    return Vectorized(serialize.loads(pickled), parsed(signature))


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
        The function of one item. Without it, a decorator is returned. Each call
        reads its globals, closed-over values and attributes as they then are.
    signature : str
        The core axes of each argument and answer, such as ``"(n,n),(n)->(n),()"``.

    Returns
    -------
    callable
        It takes stacks of any depth, which broadcast, ``out=``, and further
        keywords that all items share. It works on Dask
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
        return functools.partial(Vectorized, signature=own)
    return Vectorized(pyfunc, own)
