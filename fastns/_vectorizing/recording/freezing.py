"""Copies a function with the values that it uses, so that later changes miss it.

In the copy, NumPy's functions also take lists of symbols. NumPy itself hands a call to
its arguments only if they are arrays, and `np.array` never does.
"""

import copy
import functools
import inspect
import random
import sys
from abc import ABC, ABCMeta
from types import (
    BuiltinMethodType,
    CellType,
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any, NoReturn

import numpy as np
from numba.core.dispatcher import Dispatcher

from .arrays import apply_rule, has_rule, holds_symbols
from .refusals import Untraceable, is_installed

_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "numba", "pandas", "fastns"}
_LIBRARIES -= {"__main__"}
# A larger array is shared, since a few of its entries at most can be constants.
_MOST_ENTRIES = 1 << 20
_MOST_MEMBERS = 10_000
_NOT_COPIED = "__init_subclass__", "__abstractmethods__", "_abc_impl"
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


class _ConstantArray(np.ndarray):
    """An array whose method `dot` takes symbols, which NumPy's own does not."""

    def dot(self, b: Any, out: Any = None) -> Any:
        if holds_symbols(b):
            return apply_rule(np.dot, (self, b), {"out": out})
        return np.dot(self, b, out)

    def __array_wrap__(
        self, array: Any, context: Any = None, return_scalar: bool = False
    ) -> Any:
        return array[()] if return_scalar else array.view(_ConstantArray)


def _frozen_array(array: Any) -> Any:
    """Return a read-only copy, so that the function cannot change it between traces."""
    if type(array) is not np.ndarray:
        return array.copy()
    own = array.copy("K") if array.size <= _MOST_ENTRIES else array
    own = own.view(_ConstantArray)
    own.flags.writeable = False
    return own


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


def _package_of(value: Any) -> str:
    return str(getattr(value, "__module__", "")).partition(".")[0]


class Freezer:
    """Makes the copies, each once. ``sides`` gathers the lengths of the arrays met."""

    def __init__(self, function: Any) -> None:
        self._package = _package_of(function)
        self._copies: dict[int, tuple[Any, Any]] = {}
        self.sides: list[int] = []

    def _is_users(self, value: Any) -> bool:
        """Whether a function or class is from the function's package, or from none."""
        package = _package_of(value)
        path = getattr(sys.modules.get(package), "__file__", None) or ""
        is_own = package == self._package or not is_installed(path)
        return is_own and package not in _LIBRARIES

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
            return self._kept(value, _frozen_array(value))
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
        is_numpys = isinstance(value, np.ufunc) or _package_of(value) == "numpy"
        if is_numpys and callable(value) and has_rule(value):
            return self._kept(value, _TakingLists(value))
        if isinstance(value, staticmethod | classmethod):
            return type(value)(self.frozen(value.__func__))
        if type(value) is property:
            return property(*self.frozen((value.fget, value.fset, value.fdel)))
        if isinstance(value, FunctionType):
            return self._function(value) if self._is_users(value) else value
        if isinstance(value, type):
            return self._class(value)
        if type(value) is SimpleNamespace or self._has_plain_instances(type(value)):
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
        if isinstance(value, list):
            own[:] = map(self.frozen, value)
            return own
        own.clear()
        for key, member in value.items():
            own[self._key(key)] = self.frozen(member)
        return own

    def _key(self, key: Any) -> Any:
        """Return a frozen key, unless its copy could not yet be hashed."""
        is_by_identity = type(key).__hash__ is object.__hash__
        return self.frozen(key) if is_by_identity else key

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

    def _class(self, kind: Any) -> Any:
        """Return a copy of a plain class of the user's, with frozen members."""
        if type(kind) not in (type, ABCMeta) or not all(
            base in (object, ABC) or self._is_users(base) for base in kind.__mro__
        ):
            return kind
        if not (inspect.isabstract(kind) or self._has_plain_instances(kind)):
            return kind
        bases = tuple(map(self.frozen, kind.__bases__))
        if id(kind) in self._copies:  # a base's member has led here
            return self._copies[id(kind)][1]
        members = vars(kind)
        layout = {x: members[x] for x in members.keys() & {"__slots__", "__module__"}}
        own = self._kept(kind, type(kind)(kind.__name__, bases, layout))
        for name, member in list(members.items()):
            is_storage = isinstance(member, MemberDescriptorType | GetSetDescriptorType)
            if not (is_storage or name in (*layout, *_NOT_COPIED)):
                setattr(own, name, self.frozen(member))
        return own

    def _has_plain_instances(self, kind: Any) -> bool:
        """Whether a class is the user's, and its instances are just attributes."""
        if not self._is_users(kind) or hasattr(kind, "__del__"):
            return False
        try:
            object.__new__(kind)
        except TypeError:  # it is written in C, or abstract
            return False
        return True

    def _instance(self, value: Any) -> Any:
        """Return a copy of an object, with a frozen class and frozen attributes."""
        kind = self.frozen(type(value))
        if id(value) in self._copies:  # its class holds it
            return self._copies[id(value)][1]
        own = self._kept(
            value, kind() if kind is SimpleNamespace else object.__new__(kind)
        )
        for name, member in getattr(value, "__dict__", {}).items():
            vars(own)[name] = self.frozen(member)
        for base in type(value).__mro__:
            for name, slot in vars(base).items():
                is_slot = isinstance(slot, MemberDescriptorType) and name != "__dict__"
                if is_slot and hasattr(value, name):
                    object.__setattr__(own, name, self.frozen(getattr(value, name)))
        return own
