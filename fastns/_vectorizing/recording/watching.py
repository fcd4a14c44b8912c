"""Runs a function on the user's own objects, and leaves them as it found them.

Python tells of each piece of code before it runs. What is within reach of that code
then gets its substitutes, and is noted, so that no symbol stays in it afterwards.
"""

import collections
import gc
import random
import sys
from types import FrameType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .guards import NO_GUARDS, Global, Missing, Variable, fill
from .reach import Reach, is_library, names_in
from .refusals import refuse_random
from .substitutes import (
    BUILT_INS,
    THOROUGH_BUILT_INS,
    Substitutes,
    is_random,
    is_substitute,
)

# Our own modules, and those that Python makes up for the code of a named tuple.
_NOT_WATCHED = __name__.partition(".")[0] + ".", "namedtuple_"
_PLAIN_CONTAINERS = list, dict, collections.OrderedDict, collections.defaultdict
# NumPy takes its seed from this, when it is given none.
_ENTROPY = random.SystemRandom.getrandbits.__code__
_LONGEST_SEARCH = 100_000


def _holds_substitute(value: Any) -> bool:
    """Whether a symbol or a substitute is anywhere in a value."""
    waiting, seen = [value], set[int]()
    while waiting and len(seen) < _LONGEST_SEARCH:
        if id(value := waiting.pop()) not in seen:
            seen.add(id(value))
            if is_substitute(value):
                return True
            if type(value) is FunctionType:
                waiting += value.__closure__ or ()
            elif not isinstance(value, type | ModuleType):
                waiting += gc.get_referents(value)
    return False


def _put_back_members(container: Any, held: Any, as_kept: Any) -> None:
    if isinstance(container, dict):
        for key, value in list(container.items()):
            if value is not held.get(key):
                if not _holds_substitute(kept := as_kept(value)):
                    if kept is not value:
                        container[key] = kept
                elif key in held:
                    container[key] = held[key]
                else:
                    del container[key]
    elif isinstance(held, list):
        old = set(map(id, held))
        if any(id(x) not in old for x in container):
            kept = [x if id(x) in old else as_kept(x) for x in container]
            is_spoilt = _holds_substitute([x for x in kept if id(x) not in old])
            if is_spoilt or any(
                x is not y for x, y in zip(kept, container, strict=False)
            ):
                fill(container, held if is_spoilt else kept)


class Watch:
    """A context in which to record ``function``. Afterwards it has the ``guards``."""

    guards = NO_GUARDS

    def __init__(self, function: Any, is_thorough: bool) -> None:
        self._built_ins = THOROUGH_BUILT_INS if is_thorough else BUILT_INS
        self._original = function
        self._substitute = Substitutes()
        self._is_importing = False

    def __enter__(self) -> "Watch":
        self._reach = Reach(self._original, self._on_variable, self._on_container)
        self.function = self._substitute(self._original)
        self._outer_hook = sys.gettrace()
        sys.settrace(self._on_call)
        return self

    def __exit__(self, *error: Any) -> None:
        sys.settrace(self._outer_hook)
        reach = self._reach
        self._put_back(reach)
        del self._reach
        # Afresh, since the function may have made more, as a cache does.
        found = Reach(self._original)
        found.is_reflective = reach.is_reflective
        for code, scope in reach.entered.values():
            found.enter(code, scope)
        self.guards = found.guards()

    def _put_back(self, reach: Reach) -> None:
        """Undo only the changes that depend on data; a cache keeps its constants."""
        as_kept = self._substitute.as_kept

        def settle(variable: Variable, earlier: Any) -> None:
            if (present := variable.reader()()) is not earlier:
                kept = as_kept(present)
                kept = earlier if _holds_substitute(kept) else kept
                if kept is not present:
                    variable.write(kept)

        for variable, value in reversed(reach.values.values()):
            settle(variable, value)
        for container, held in reach.contents:
            if not isinstance(container, np.ndarray):
                _put_back_members(container, held, as_kept)
        for owner, names, _ in reach.owners:
            for name in vars(owner).keys() - names:
                settle(Variable(owner, name), Missing)

    def _replacement(self, value: Any, is_foreign: bool) -> Any:
        """Return a value's substitute. Of a library's, only generators have one."""
        return value if is_foreign and not is_random(value) else self._substitute(value)

    def _on_variable(self, variable: Variable, is_foreign: bool) -> None:
        if isinstance(variable.owner, ModuleType) and is_foreign:
            return
        value = variable.reader()()
        if value is Missing and isinstance(variable, Global):
            own = self._built_ins.get(variable.name, value)
        else:
            own = self._replacement(value, is_foreign)
        if own is not value:
            variable.write(own)

    def _on_container(self, container: Any, is_foreign: bool) -> None:
        if type(container) in _PLAIN_CONTAINERS:
            is_list = isinstance(container, list)
            for key, value in list(
                enumerate(container) if is_list else container.items()
            ):
                if (own := self._replacement(value, is_foreign)) is not value:
                    container[key] = own

    def _on_call(self, frame: FrameType, event: str, argument: Any) -> Any:
        module = frame.f_globals.get("__name__", "")
        if self._is_importing or str(module).startswith(_NOT_WATCHED):
            return None
        code, reach = frame.f_code, self._reach
        if not is_library(module):
            reach.enter(code, frame.f_globals)
            # Python 3.10 writes back its copy of the closure, which this renews.
            _ = frame.f_locals
            return self._on_line if names_in(code).imports else None
        if code.co_name == "_find_and_load":
            self._is_importing = True
            return self._on_import
        if code is _ENTROPY or (module == "random" and code.co_name == "seed"):
            if frame.f_locals.get("a") is None:
                refuse_random()
        elif module == "dataclasses":  # it reads every field
            reach.add_names(frozenset(["getattr"]))
        return None

    def _on_import(self, frame: FrameType, event: str, argument: Any) -> Any:
        self._is_importing = event != "return"
        return self._on_import

    def _on_line(self, frame: FrameType, event: str, argument: Any) -> Any:
        """Substitute what the function has imported into its own variables."""
        variables = frame.f_locals
        for name, value in list(variables.items()):
            is_local = name not in frame.f_code.co_freevars
            if is_local and (callable(value) or type(value) is ModuleType):
                variables[name] = self._substitute(value)
        return self._on_line
