"""What takes the place, while a function is recorded, of a name that refuses symbols.

NumPy hands a call to its arguments only if they are arrays, and `np.array` never does.
Another thread may meet a substitute, so outside a recording each acts as its original.
"""

import functools
import math
import operator
import random
from types import BuiltinMethodType, MethodType, ModuleType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

from .arrays import (
    RULES,
    Symbols,
    apply_rule,
    as_new_array,
    as_symbols,
    has_rule,
    holds_symbols,
)
from .python_numbers import MAX, MIN, as_complex, as_python
from .refusals import refuse_random
from .shapes import joined_by
from .terms import current, is_recording, recording_into

GENERATORS = np.random.Generator, np.random.RandomState, random.Random
_MODULES = {"numpy", "numpy.linalg", "numpy.random", "random", "math"}
_MODULES |= {"scipy", "scipy.linalg"}
# These have no rule, but a function may assign to what they make.
_MAKERS = np.identity, np.linspace, np.arange
# Whatever was in memory would become constants, and differ from run to run.
_FILLED: dict[Any, Any] = {np.empty: np.zeros, np.empty_like: np.zeros_like}


def _is_thorough() -> bool:
    return is_recording() and current().is_thorough


def _made(result: Any, *given: Any) -> Any:
    """Return a call's result: in a thorough recording, a new array as symbols."""
    return as_new_array(result, given) if _is_thorough() else result


class Substitute:
    """Has the attributes of its original, and is equal to it."""

    def __init__(self, original: Any) -> None:
        self._original = original

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        return type(self._original)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)

    def __eq__(self, other: object) -> bool:
        return other is self or other is self._original

    def __hash__(self) -> int:
        return hash(self._original)


class _Module(Substitute):
    """A module, whose members are substituted in turn."""

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._original, name)
        return _for_name(member) if is_recording() else member


class _TakingLists(Substitute):
    """One of NumPy's functions, which is traced if its arguments hold any symbol."""

    def __call__(self, *given: Any, **options: Any) -> Any:
        if self._original is math.fsum:
            given = tuple(map(list, given))  # a generator would hide its symbols
        if holds_symbols((given, *options.values())) and "like" not in options:
            return apply_rule(self._original, given, options)
        function = _FILLED.get(self._original, self._original)
        return _made(function(*given, **options), *given, *options.values())


class _Joiner(Substitute):
    """NumPy's `r_` or `c_`."""

    def __getitem__(self, index: Any) -> Any:
        if holds_symbols(index):
            return joined_by(self._original, index)
        return _made(self._original[index])


class _Remembering(Substitute):
    """A function of `functools.cache`, which must keep no symbol."""

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        return self if instance is None else MethodType(self, instance)

    def __call__(self, *given: Any, **options: Any) -> Any:
        if holds_symbols((given, *options.values())):
            return self._original.__wrapped__(*given, **options)
        if not is_recording():
            return self._original(*given, **options)
        with recording_into(None):
            return self._original(*given, **options)


class _Uncompiled(Substitute):
    """A function of Numba's, which runs as Python."""

    def __call__(self, *given: Any, **options: Any) -> Any:
        function = self._original.py_func if is_recording() else self._original
        return function(*given, **options)


class _NoRandomNumbers(Substitute):
    """A generator, or a method of one, which refuses to draw."""

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._original, name)
        return _NoRandomNumbers(member) if callable(member) else member

    def __call__(self, *given: Any, **options: Any) -> Any:
        return refuse_random() if is_recording() else self._original(*given, **options)


class ConstantArray(np.ndarray):
    """A view that takes symbols in lists and as indices, unlike NumPy's own."""

    stands_for_an_array = True

    def __getitem__(self, index: Any) -> Any:
        if holds_symbols(index):
            return RULES[operator.getitem](self, index, True)
        return super().__getitem__(index)

    def copy(self, *given: Any, **options: Any) -> Any:
        """Return a copy, which the function may assign to."""
        return _made(super().copy(*given, **options))

    def astype(self, *given: Any, **options: Any) -> Any:
        """Return a copy in another dtype, which the function may assign to."""
        return _made(super().astype(*given, **options), self)

    def dot(self, b: Any, out: Any = None) -> Any:
        """Return what `np.dot` does."""
        if holds_symbols(b):
            return apply_rule(np.dot, (self, b), {"out": out})
        return np.dot(self, b, out)

    def __array_wrap__(
        self, array: Any, context: Any = None, return_scalar: bool = False
    ) -> Any:
        if return_scalar:
            return array[()]
        klass = ConstantArray if is_recording() else np.ndarray
        return array if type(array) is klass else array.view(klass)


def _taking_lists(name: str) -> Any:
    """Return an operator of `ConstantArray`."""

    def apply(x: Any, y: Any) -> Any:
        return _made(
            getattr(np.ndarray, name)(x, as_symbols(y) if holds_symbols(y) else y)
        )

    return apply


for _name in ("add", "sub", "mul", "truediv", "matmul"):
    for _own in (f"__{_name}__", f"__r{_name}__"):
        setattr(ConstantArray, _own, _taking_lists(_own))


class _LikeNumberType(type):
    """The class of what stands for `float`, `int` or one of NumPy's scalar types."""

    original: Any

    def __call__(cls, *given: Any, **options: Any) -> Any:
        if not holds_symbols(given):
            return cls.original(*given, **options)
        if cls.original is complex:
            return as_complex(*given)
        if cls.original in (float, int):
            return as_python(given[0], cls.original)
        return as_symbols(given[0]).astype(cls.original)[()]

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, cls.original)

    def __subclasscheck__(cls, klass: type) -> bool:
        return issubclass(getattr(klass, "original", klass), cls.original)

    def __getattr__(cls, name: str) -> Any:
        return getattr(cls.original, name)

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is cls.original

    def __hash__(cls) -> int:
        return hash(cls.original)


_NUMBER_TYPES: dict[Any, Any] = {
    x: _LikeNumberType(x.__name__, (), {"original": x, "dtype": np.dtype(x)})
    for x in (float, int, complex, np.float64, np.float32)
}


class _LikeType(type):
    def __call__(cls, *given: Any, **options: Any) -> Any:
        if cls is not _Type:
            return super().__call__(*given, **options)
        klass = type(*given, **options)
        if len(given) == 1 and issubclass(klass, Symbols | Substitute):
            klass = given[0].__class__
        klass = _NUMBER_TYPES.get(klass, klass) if _is_thorough() else klass
        return (
            np.ndarray if klass is ConstantArray else _Type if klass is type else klass
        )

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, type)


class _Type(type, metaclass=_LikeType):
    """Python's `type`, which gives the class that a symbol stands for."""


# For Python's built-in names, which are put among a function's globals.
BUILT_INS: dict[str, Any] = {"type": _Type, "min": MIN, "max": MAX}
THOROUGH_BUILT_INS = BUILT_INS | {
    x.__name__: _NUMBER_TYPES[x] for x in (float, int, complex)
}


def is_random(value: Any) -> bool:
    """Whether a value is a generator of random numbers, or a method of one."""
    is_method = type(value) in (MethodType, BuiltinMethodType)
    return issubclass(type(value.__self__ if is_method else value), GENERATORS)


def is_substitute(value: Any) -> bool:
    """Whether a value belongs to a recording, and must not outlive it."""
    is_ours = issubclass(type(value), Symbols | Substitute | _LikeNumberType)
    return is_ours or any(value is x for x in BUILT_INS.values())


_CACHED = type(functools.cache(abs))
_shared = functools.cache(lambda klass, original: klass(original))


def _for_name(value: Any) -> Any:
    """Return the substitute of a module, a function or a generator, or else the value.

    A module or a function always has the same one, so that ``is`` answers as before.
    """
    if type(value) is ModuleType:
        return _shared(_Module, value) if value.__name__ in _MODULES else value
    if is_random(value):
        return _NoRandomNumbers(value)
    if value is np.r_ or value is np.c_:
        return _shared(_Joiner, value)
    if (value is np.float64 or value is np.float32) and _is_thorough():
        return _NUMBER_TYPES[value]
    if type(value) is _CACHED:
        return _Remembering(value)
    is_hashable = callable(value) and type(value).__hash__ is object.__hash__
    if (is_hashable or type(value) is BuiltinMethodType) and (
        has_rule(value) or any(value is x for x in _MAKERS)
    ):
        return _shared(_TakingLists, value)
    return value


class Substitutes:
    """Makes the substitutes of one recording, each once."""

    def __init__(self) -> None:
        self._made: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any) -> Any:
        """Return a value's substitute, or the value if it needs none."""
        if id(value) not in self._made:  # the first of the pair keeps its id from reuse
            self._made[id(value)] = value, self._new(value)
        return self._made[id(value)][1]

    def as_kept(self, value: Any) -> Any:
        """Return the plain value that one from a recording stands for, if any."""
        for original, own in self._made.values():
            if own is value and own is not original:
                return original
        cls = type(value)
        if cls is ConstantArray:
            return np.asarray(value)
        if issubclass(cls, Symbols) and (numbers := value.as_kept()) is not None:
            return numbers
        if cls in (tuple, list):
            members = list(map(self.as_kept, value))
            if any(x is not y for x, y in zip(members, value, strict=True)):
                return cls(members)
        return value

    def _new(self, value: Any) -> Any:
        klass = type(value)
        if is_substitute(value) or klass is ConstantArray:
            return value
        if klass is np.ndarray:
            return value.view(ConstantArray)
        if issubclass(klass, Dispatcher):
            return _Uncompiled(value)
        if klass is functools.partial:
            given = value.func, value.args, tuple(value.keywords.items())
            if (own := self(given)) is not given:
                return functools.partial(own[0], *own[1], **dict(own[2]))
        if klass is tuple or (issubclass(klass, tuple) and hasattr(klass, "_fields")):
            members = list(map(self, value))
            if any(x is not y for x, y in zip(members, value, strict=True)):
                return tuple.__new__(klass, members)
        return _for_name(value)
