"""Gives a public function its ``@njit`` form, under a symbol of its own."""

import inspect
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from numba import extending

from ..._jit.compiler import OPTIONS, inline, renamed
from .arguments import require_options


def _form(
    name: str, parameters: list[inspect.Parameter], call: str, **names: Any
) -> Any:
    """A function of these parameters, none of them keyword-only, as Numba needs."""
    listed, has_default = [], False
    for parameter in parameters:
        is_required = parameter.default is parameter.empty
        has_default |= not is_required
        default = f"={None if is_required else parameter.default!r}"
        listed.append(parameter.name + default * has_default)
    scope = {"__name__": __name__, **names}
    exec(f"def form({', '.join(listed)}): return {call}", scope)
    return renamed(scope["form"], f"fastns_{name.replace('.', '_')}")


def _overload(
    public: Any, taken: list[inspect.Parameter], choose: Callable[..., Any], finish: Any
) -> Any:
    """What Numba's ``overload`` takes, for a call with these of its parameters."""
    every = inspect.signature(public).parameters
    left_out = {name: p.default for name, p in every.items() if p not in taken}

    def implement(*given: Any) -> Any:
        arguments = left_out | {p.name: x for p, x in zip(taken, given, strict=True)}
        require_options(arguments)
        body = inline(choose(SimpleNamespace(**arguments)))
        passed = (repr(left_out[name]) if name in left_out else name for name in every)
        call = f"finish(body({', '.join(passed)}))"
        return _form(public.__qualname__, taken, call, body=body, finish=finish)

    call = f"implement({', '.join(p.name for p in taken)})"
    return _form(public.__qualname__, taken, call, implement=implement)


def expose(
    public: Any,
    choose: Callable[..., Any],
    finish: Any,
    *,
    owner: Any = None,
    hot: bool = False,
) -> None:
    """Inside ``@njit``, ``public(...)`` is ``finish(body(...))``.

    ``choose`` takes the arguments' types by name, checks the arrays among them, and
    returns that body. A method needs the Numba type of its ``owner``. A ``hot``
    function's call without options is inlined, to spare it the reference counts.
    """
    every = list(inspect.signature(public).parameters.values())
    required = [p for p in every if p.default is p.empty]
    options = {"jit_options": OPTIONS, "strict": False, "prefer_literal": True}
    whole = _overload(public, every, choose, finish)
    if owner is not None:
        extending.overload_method(owner, public.__name__, **options)(whole)
        return
    if hot:
        plain = _overload(public, required, choose, finish)
        extending.overload(public, inline="always", **options)(plain)
    if not hot or required != every:
        extending.overload(public, **options)(whole)
