"""Gives a public function its ``@njit`` form, under a symbol of its own."""

import inspect
from types import SimpleNamespace
from typing import Any

import numpy as np
from numba import extending
from numba.core.registry import cpu_target

from ...jit.compiler import OPTIONS, inline, renamed
from ...jit.pipeline import LeanCompiler
from .arguments import require_options
from .borrowing import borrowed, borrowing_call, with_own_out

# NumPy's default for a keyword to which None means something. Kernels get a number.
LEFT_OUT: Any = vars(np)["_NoValue"]
NO_NUMBER = -1e300
_JIT_OPTIONS = OPTIONS | {"pipeline_class": LeanCompiler}
_OVERLOAD_OPTIONS = {
    "jit_options": _JIT_OPTIONS,
    "strict": False,
    "prefer_literal": True,
}


def function_from_source(parameters: str, value: str, names: dict[str, Any]) -> Any:
    """Return a function that evaluates the source ``value``, with global ``names``."""
    scope = {**names, "__name__": __name__}
    exec(f"def form({parameters}): return {value}", scope)
    return scope["form"]


def _form(
    name: str, parameters: list[inspect.Parameter], call: str, **names: Any
) -> Any:
    """Return a function of these parameters that evaluates the source ``call``.

    None of them is keyword-only, which Numba cannot take.
    """
    listed = []
    has_default = False
    for parameter in parameters:
        is_required = parameter.default is parameter.empty
        has_default |= not is_required
        value = NO_NUMBER if parameter.default is LEFT_OUT else parameter.default
        default = f"={None if is_required else value!r}"
        listed.append(parameter.name + default if has_default else parameter.name)
    form = function_from_source(", ".join(listed), call, names)
    return renamed(form, f"fastns_{name.replace('.', '_')}")


def _overload(
    name: str,
    taken: list[inspect.Parameter],
    choose: Any,
    borrows: bool = False,
    checks: bool = True,
) -> Any:
    """Return the function that Numba's ``overload`` takes, for these parameters."""
    names = [parameter.name for parameter in taken]

    def implement(*given: Any) -> Any:
        arguments = dict(zip(names, given, strict=True))
        require_options(arguments if checks else {})
        if body := choose(SimpleNamespace(**arguments)):
            call = borrowing_call(arguments) if borrows else f"body({', '.join(names)})"
            helpers = {"borrowed": borrowed, "with_own_out": with_own_out}
            return _form(name, taken, call, body=inline(body), **helpers)
        return None

    call = f"implement({', '.join(names)})"
    return _form(name, taken, call, implement=implement)


def expose(
    public: Any,
    choose: Any,
    *,
    owner: Any = None,
    hot: Any = None,
    borrows: bool = False,
) -> None:
    """Make ``public`` callable inside ``@njit``.

    ``choose`` takes the arguments' types by name, checks the arrays among them, and
    returns the function to compile. ``hot`` is asked first for a call without options;
    a function that it returns is inlined, to spare the reference counts. A method needs
    the Numba type of its ``owner``.
    A body that neither keeps nor returns the caller's arrays, but for ``out``, can
    be one that ``borrows`` them.
    """
    every = list(inspect.signature(public).parameters.values())
    name, options = public.__qualname__, _OVERLOAD_OPTIONS
    if hot:
        plain = _overload(name, [p for p in every if p.default is p.empty], hot)
        extending.overload(public, inline="always", **options)(plain)
    if owner is not None:
        whole = _overload(name, every, choose)
        extending.overload_method(owner, public.__name__, **options)(whole)
    elif choose:
        extending.overload(public, **options)(_overload(name, every, choose, borrows))


def exposed_type(name: str, parameters: list[inspect.Parameter], choose: Any) -> Any:
    """Return Numba's type for a function that is made at run time, by a unique name.

    ``choose`` is as in `expose`. The parameters are the user's, and so are not checked.
    """
    form = _overload(name, parameters, choose, checks=False)
    extending.overload(form, **_OVERLOAD_OPTIONS)(form)
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(form)
