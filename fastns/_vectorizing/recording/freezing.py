"""Copies a function with the values that it uses, so that later changes miss it.

In the copy, NumPy's functions also take lists of symbols. NumPy itself hands a call to
its arguments only if they are arrays, and `np.array` never does.
"""

import copy
import functools
import random
import sys
from collections.abc import Hashable
from types import (
    BuiltinMethodType,
    CellType,
    CodeType,
    FunctionType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any, NoReturn

import numpy as np
from numba.core.dispatcher import Dispatcher

from .arrays import apply_rule, has_rule, holds_symbols
from .refusals import Untraceable

_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "numba", "pandas", "fastns"}
_LIBRARIES -= {"__main__"}
# A larger array is shared, since a few of its entries at most can be constants.
_MOST_ENTRIES = 1 << 20
_MOST_MEMBERS = 10_000
_OF_A_MODULE = {"__builtins__", "__name__", "__package__"}
_GENERATORS = np.random.Generator, np.random.RandomState, random.Random


class _TakingLists:
    """One of NumPy's functions, which is traced if its arguments hold any symbol."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def __call__(self, *given: Any, **options: Any) -> Any:
        if holds_symbols((given, *options.values())) and "like" not in options:
            return apply_rule(self._function, given, options)
        return self._function(*given, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._function, name)


class _NoRandomNumbers:
    """Stands for a generator, or a method of one, and refuses any use."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self

    def __call__(self, *given: Any, **options: Any) -> NoReturn:
        raise Untraceable(
            "random numbers would be drawn once, and be the same for every item",
            "draw them outside the function, and pass them as an argument",
        )


class _FrozenModule:
    """A module, with frozen values in place of some of its own."""

    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name == "_module":  # while it is unpickled
            raise AttributeError(name)
        return getattr(self._module, name)


def _names_in(code: CodeType) -> set[str]:
    """Return the names of the globals and attributes in code, and in code inside it."""
    inner = (_names_in(x) for x in code.co_consts if isinstance(x, CodeType))
    return set(code.co_names).union(*inner)


def _is_users(value: Any) -> bool:
    """Whether a function or class is from outside the libraries that we know."""
    return str(getattr(value, "__module__", "")).partition(".")[0] not in _LIBRARIES


class Freezer:
    """Makes the copies, each once. ``sides`` gathers the lengths of the arrays met."""

    def __init__(self) -> None:
        self._copies: dict[int, tuple[Any, Any]] = {}
        self.sides: list[int] = []

    def _kept(self, value: Any, own: Any) -> Any:
        self._copies[id(value)] = value, own  # the first keeps its id from reuse
        return own

    def frozen(self, value: Any, names: set[str] | None = None) -> Any:
        """Return a copy of a value, or the value if it is of no kind that we copy.

        ``names`` are the attributes that may be read from it, if it is a module.
        """
        if isinstance(value, ModuleType):
            return self._module(value, names or set())
        if id(value) in self._copies:
            return self._copies[id(value)][1]
        if isinstance(value, np.ndarray):
            self.sides += value.shape
            is_small = value.size <= _MOST_ENTRIES
            return self._kept(value, value.copy("K") if is_small else value)
        if isinstance(value, tuple | list | dict):
            return self._container(value)
        is_method = isinstance(value, MethodType | BuiltinMethodType)
        if isinstance(value.__self__ if is_method else value, _GENERATORS):
            return _NoRandomNumbers()
        if isinstance(value, FunctionType) and hasattr(value, "pyfunc"):
            return value  # vectorized already
        if isinstance(value, Dispatcher):
            return self.frozen(value.py_func)
        if isinstance(value, MethodType):
            return MethodType(self.frozen(value.__func__), self.frozen(value.__self__))
        if isinstance(value, functools.partial):
            function, given, options = self.frozen(
                (value.func, value.args, value.keywords)
            )
            return functools.partial(function, *given, **options)
        if callable(value) and isinstance(value, Hashable) and has_rule(value):
            return _TakingLists(value)
        if isinstance(value, FunctionType):
            return self._function(value) if _is_users(value) else value
        if isinstance(value, SimpleNamespace) or _is_users(type(value)):
            return self._instance(value)
        return value

    def _container(self, value: Any) -> Any:
        if not 0 < len(value) <= _MOST_MEMBERS:
            return value
        if isinstance(value, tuple):
            members = map(self.frozen, value)
            is_plain = type(value) is tuple or hasattr(value, "_fields")
            return tuple.__new__(type(value), members) if is_plain else value
        own = self._kept(value, copy.copy(value))
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            own[key] = self.frozen(value[key])
        return own

    def _module(self, module: ModuleType, names: set[str]) -> Any:
        if id(module) not in self._copies:
            self._kept(module, _FrozenModule(module))
        own = self._copies[id(module)][1]
        for name in names & vars(module).keys():
            value = vars(module)[name]
            is_inner = isinstance(value, ModuleType)
            if is_inner or name not in vars(own):
                # A module may hold its parent, so each name is followed once.
                vars(own)[name] = self.frozen(value, names - {name})
        return own

    def _function(self, function: FunctionType) -> FunctionType:
        names = _names_in(function.__code__)
        given = function.__globals__
        scope = {name: given[name] for name in given.keys() & _OF_A_MODULE}
        cells = tuple(CellType() for _ in function.__closure__ or ())
        own = FunctionType(function.__code__, scope, function.__name__, None, cells)
        self._kept(function, own)
        for name in sorted(names & given.keys()):
            scope[name] = self.frozen(given[name], names)
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            try:
                value = original.cell_contents
            except ValueError:  # not yet assigned
                continue
            cell.cell_contents = self.frozen(value, names)
        own.__defaults__ = self.frozen(function.__defaults__)
        own.__kwdefaults__ = self.frozen(function.__kwdefaults__)
        vars(own).update(vars(function))
        return own

    def _instance(self, value: Any) -> Any:
        """Return a copy of an object, with frozen attributes and methods."""
        kind: Any = type(value)
        is_plain = kind.__new__ in (object.__new__, SimpleNamespace.__new__)
        has_slots = any(vars(base).get("__slots__") for base in kind.__mro__)
        if not is_plain or has_slots or hasattr(kind, "__del__"):
            return value
        own = self._kept(value, kind.__new__(kind))
        attributes = getattr(own, "__dict__", {})
        for base in reversed(kind.__mro__):
            for name, member in vars(base).items():
                if isinstance(member, FunctionType) and not name.startswith("__"):
                    attributes[name] = MethodType(self.frozen(member), own)
                else:
                    attributes.pop(name, None)
        for name, member in getattr(value, "__dict__", {}).items():
            attributes[name] = self.frozen(member)
        return own
