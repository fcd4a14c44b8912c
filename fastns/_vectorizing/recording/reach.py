"""Finds all that a function can have read, from the names in the code that has run.

It starts at the function, and follows its globals, what it closes over, the members of
containers, and each attribute that any of that code names.
"""

import abc
import collections
import contextlib
import datetime
import decimal
import dis
import functools
import importlib.util
import inspect
import logging
import re
import sys
import threading
import typing
import weakref
from collections.abc import Callable
from types import (
    BuiltinMethodType,
    CodeType,
    FunctionType,
    GenericAlias,
    GetSetDescriptorType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
    UnionType,
)
from typing import Any, NamedTuple

import numpy as np
from numba.core.dispatcher import Dispatcher

from .guards import MAPPINGS, ClosedOver, Field, Global, Guards, Variable, copy_of
from .substitutes import is_random, is_substitute

# Their code is taken to depend on nothing but the objects that it is given.
_NUMERICAL = {"numpy", "scipy", "numba", "pandas", "fastns"}
_LIBRARIES = {*sys.stdlib_module_names, *_NUMERICAL} - {"__main__"}
# To compare more than this at each call would take longer than to record again.
_MOST_BYTES, _MOST_MEMBERS = 1 << 22, 10_000
# Code with one of these names may read any attribute, or with the others any global.
_REFLECTIVE = {"getattr", "setattr", "vars", "__dict__", "attrgetter", "methodcaller"}
_UNBOUNDED = {"globals", "eval", "exec", "import_module", "__import__"}
_IMMUTABLE = (
    *(int, float, complex, str, bytes, type(None), type(...), range, slice, np.dtype),
    *(np.number, np.bool, np.datetime64, np.timedelta64, np.ufunc, CodeType),
    *(datetime.date, datetime.timedelta, decimal.Decimal, re.Pattern, logging.Logger),
    *(GetSetDescriptorType, MemberDescriptorType, type(np.sum)),
    *(GenericAlias, UnionType, type(threading.Lock()), type(threading.RLock())),
)
_SEQUENCES = list, set, collections.deque
# What each of these objects calls or holds, by the names of its attributes.
_WRAPPERS = {
    MethodType: ("__func__", "__self__"),
    BuiltinMethodType: ("__self__",),
    functools.partial: ("func", "args", "keywords"),
    property: ("fget", "fset"),
    staticmethod: ("__func__",),
    classmethod: ("__func__",),
    Dispatcher: ("py_func",),
}
_WITHOUT_STATE = object, abc.ABC, typing.Generic, tuple


class Names(NamedTuple):
    """The names in a piece of code."""

    globals: frozenset[str]
    imports: frozenset[str]  # with a dot for each level of a relative one
    all: frozenset[str]


_NAMES: weakref.WeakKeyDictionary[CodeType, Names] = weakref.WeakKeyDictionary()


def names_in(code: CodeType) -> Names:
    """Return the names in code, without those of any function defined in it."""
    if code not in _NAMES:
        steps = [x for x in dis.get_instructions(code) if x.opname != "EXTENDED_ARG"]
        _NAMES[code] = Names(
            frozenset(
                x.argval for x in steps if x.opname.endswith(("GLOBAL", "D_NAME"))
            ),
            frozenset(
                "." * steps[i - 2].argval + x.argval
                for i, x in enumerate(steps)
                if x.opname == "IMPORT_NAME"
            ),
            frozenset(code.co_names),
        )
    return _NAMES[code]


def is_library(module: Any) -> bool:
    """Whether the module of this name is Python's own, or of a numerical library."""
    return str(module).partition(".")[0] in _LIBRARIES


def _is_in_python(klass: type) -> bool:
    """Whether the state of a class's instances is all in their attributes."""
    return all(
        base in (object, SimpleNamespace)
        or (
            base.__flags__ & 1 << 9  # it was made at run time
            and not isinstance(vars(base).get("__new__"), BuiltinMethodType)
        )
        for base in klass.__mro__
    )


class Reach:
    """The variables and containers that are within reach of the code entered so far.

    ``on_variable`` and ``on_container`` are told of each, and if it is a library's.
    """

    def __init__(
        self,
        function: Any,
        on_variable: Callable[[Variable, bool], None] = lambda *_: None,
        on_container: Callable[[Any, bool], None] = lambda *_: None,
    ) -> None:
        self._on_variable, self._on_container = on_variable, on_container
        self.values: dict[Any, tuple[Variable, Any]] = {}
        self.contents: list[tuple[Any, Any]] = []
        self.owners: list[tuple[Any, set[str], bool]] = []  # with the names they had
        self.entered: dict[tuple[int, int], tuple[CodeType, Any]] = {}
        self.is_complete, self.is_reflective = True, False
        self._names: set[str] = set()
        self._seen: dict[int, Any] = {}
        self._functions: dict[int, list[FunctionType]] = collections.defaultdict(list)
        self._bytes = 0
        self._waiting = [(function, False)]
        self._spread()

    def guards(self) -> Guards:
        """Return the guards on all that has been found."""
        owners = [x for x, _, is_foreign in self.owners if not is_foreign]
        return Guards(self.values.values(), self.contents, owners, self.is_complete)

    def enter(self, code: CodeType, scope: dict[str, Any]) -> None:
        """Add what is within reach of a piece of code with these globals."""
        if (id(code), id(scope)) in self.entered:
            return
        self.entered[id(code), id(scope)] = code, scope
        names = names_in(code)
        self.is_complete &= not names.all & _UNBOUNDED
        # A pickle can name a function, but not its globals.
        everywhere = [x for own in self._functions.values() for x in own]
        functions = self._functions[id(code)] or everywhere
        owners: list[Any] = [x for x in functions if x.__globals__ is scope]
        for owner in owners or [scope]:
            for name in names.globals:
                self._add(Global(owner, name), False)
        for name in names.imports:
            with contextlib.suppress(ImportError, KeyError):
                name = importlib.util.resolve_name(name, scope.get("__package__"))
                self._waiting.append((sys.modules[name], False))
        for function in self._functions[id(code)]:
            self._add_closure(function)
        self.add_names(names.all)

    def add_names(self, names: frozenset[str]) -> None:
        """Add the attributes of these names, of every object within reach."""
        is_reflective = not self.is_reflective and bool(names & _REFLECTIVE)
        self.is_reflective |= is_reflective
        names -= self._names
        self._names |= names
        for owner, _, is_foreign in self.owners if names or is_reflective else ():
            self._add_attributes(owner, is_foreign)
        self._spread()

    def _add(self, variable: Variable, is_foreign: bool) -> None:
        key = type(variable), id(variable.owner), variable.name
        if key not in self.values:
            value = variable.reader()()
            self.values[key] = variable, value
            self._waiting.append((value, is_foreign))
            self._on_variable(variable, is_foreign)

    def _add_closure(self, function: FunctionType) -> None:
        for place in range(len(function.__closure__ or ())):
            self._add(ClosedOver(function, place), False)

    def _add_attributes(self, owner: Any, is_foreign: bool) -> None:
        is_class = isinstance(owner, type)
        takes_all = self.is_reflective
        if isinstance(owner, ModuleType):
            takes_all &= not is_foreign
        elif not is_class:  # a library's code may read them, and that is not entered
            takes_all |= any(
                is_library(x.__module__) and x not in (*_WITHOUT_STATE, SimpleNamespace)
                for x in type(owner).__mro__
            )
        for name, value in list(vars(owner).items()):
            is_method = is_class and type(value) is FunctionType
            is_special = str(name).startswith(("__", "_abc_")) and name != "__wrapped__"
            if name in self._names or (is_method if is_special else takes_all):
                self._add(Variable(owner, name), is_foreign)

    def _add_owner(self, owner: Any, is_foreign: bool) -> None:
        self.owners.append((owner, set(vars(owner)), is_foreign))
        self._add_attributes(owner, is_foreign)

    def _add_container(self, container: Any, is_foreign: bool) -> None:
        if isinstance(container, np.ndarray):
            self._bytes += container.nbytes
            is_within = self._bytes <= _MOST_BYTES and not container.dtype.hasobject
        else:
            is_within = len(container) + len(self._seen) <= _MOST_MEMBERS
        self.is_complete &= is_within
        if not is_within:
            return
        self.contents.append((container, held := copy_of(container)))
        if not isinstance(held, np.ndarray):
            members = [*held, *held.values()] if isinstance(held, dict) else held
            self._waiting += [(x, is_foreign) for x in members]
            self._on_container(container, is_foreign)

    def _add_function(self, function: FunctionType) -> None:
        is_foreign = is_library(function.__globals__.get("__name__"))
        if vars(function):
            self._add_owner(function, is_foreign)
        if not is_foreign:
            self._functions[id(function.__code__)].append(function)
            for name in ("__code__", "__defaults__", "__kwdefaults__"):
                self._add(Field(function, name), False)
            if (id(function.__code__), id(function.__globals__)) in self.entered:
                self._add_closure(function)

    def _add_instance(self, value: Any, is_foreign: bool) -> None:
        klass = type(value)
        self._waiting.append((klass, is_foreign))
        is_foreign |= klass.__module__.partition(".")[0] in _NUMERICAL
        if isinstance(getattr(value, "__dict__", None), dict):
            self._add_owner(value, is_foreign)
        for base in klass.__mro__:
            for name, member in vars(base).items() if "__slots__" in vars(base) else ():
                if isinstance(member, MemberDescriptorType):
                    self._add(Field(value, name), is_foreign)

    def _visit(self, value: Any, is_foreign: bool) -> None:
        klass = type(value)
        if issubclass(klass, type):
            for base in value.__mro__:
                is_new = base is value or id(base) not in self._seen
                if is_new and not is_library(base.__module__):
                    self._seen[id(base)] = base
                    self._add_owner(base, False)
        elif issubclass(klass, ModuleType):
            if value.__name__.partition(".")[0] not in ("numpy", "math", "fastns"):
                self._add_owner(value, is_library(value.__name__))
        elif klass is FunctionType:
            self._add_function(value)
        elif wrapper := next((x for x in _WRAPPERS if issubclass(klass, x)), None):
            self._waiting += [
                (getattr(value, x), is_foreign) for x in _WRAPPERS[wrapper]
            ]
        elif hasattr(klass, "record_items"):  # a vectorized function
            self._add(Variable(value, "pyfunc"), False)
        elif issubclass(klass, tuple | frozenset):
            self.is_complete &= len(value) <= _MOST_MEMBERS
            self._waiting += [(x, is_foreign) for x in list(value)[:_MOST_MEMBERS]]
            self._add_instance(value, is_foreign)
        elif issubclass(klass, (np.ndarray, *MAPPINGS, *_SEQUENCES)):
            self._add_container(value, is_foreign)
            self._add_instance(value, is_foreign)
        elif issubclass(klass, _IMMUTABLE) and is_library(klass.__module__):
            pass
        elif issubclass(klass, _IMMUTABLE) or _is_in_python(klass):
            self._add_instance(value, is_foreign)
        elif klass in weakref.ProxyTypes:  # a dead one raises at any look
            self.is_complete = False
        elif hasattr(value, "__wrapped__") or not inspect.isroutine(value):
            self.is_complete = False
            self._waiting.append((getattr(value, "__wrapped__", None), is_foreign))

    def _spread(self) -> None:
        while self._waiting:
            value, is_foreign = self._waiting.pop()
            if type(value) in (float, int, str, type(None)) or id(value) in self._seen:
                continue
            self._seen[id(value)] = value
            if not (is_substitute(value) or is_random(value)):
                self._visit(value, is_foreign)
