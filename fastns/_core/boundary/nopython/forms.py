"""Gives a public function the ``@njit`` form of its operation."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

from numba import types
from numba.core.errors import TypingError

from ...._results import Result
from ...jit.compiler import Function, inline
from ..checks.keywords import KEYWORDS
from ..declaring.operation import UNLIMITED, Operation
from .arguments import as_is, require_options
from .operations import runner
from .overloads import expose, function_from_source


class Spelling(NamedTuple):
    """How a public function's parameters stand for an operation's inputs and keywords.

    Without one, each has a parameter of its own name.
    """

    operation: Operation
    # A parameter that is a pair, and the names of its two members.
    pair: tuple[str, str, str] | None = None
    echoed: str | None = None  # a keyword that is returned in a pair with the answer
    finish: Any = (
        as_is  # an @inline function that shapes the answers of one that raises
    )


@inline
def _echoing(result: Result, keyword: Any) -> Result:
    x, status, steps, error, method = result
    return Result((x, keyword), status, steps, error, method)


def _members(spelling: Spelling, given: Any) -> tuple[Any, dict[str, str]]:
    """Return the types by the operation's names, and the source of a pair's members."""
    if not spelling.pair:
        return given, {}
    name, *members = spelling.pair
    pair = getattr(given, name)
    if not isinstance(pair, types.BaseTuple | types.LiteralList) or len(pair) != 2:
        raise TypingError(f"fastns: {name} must be a pair, not {pair}")
    kinds = dict(zip(members, pair, strict=True))
    require_options(kinds)
    sources = {member: f"{name}[{i}]" for i, member in enumerate(members)}
    return SimpleNamespace(**vars(given), **kinds), sources


def _body(spelling: Spelling, raises: bool, parameters: Any) -> Any:
    """Return the function that implements a call with these types of arguments.

    It is built from source, since it must have the public function's parameters.
    """
    op = spelling.operation
    given, sources = _members(spelling, parameters)
    run, is_stack = runner(op, given, raises)
    slots = (*op.inputs, None, None, None)[:4]
    inputs = ", ".join(sources.get(x.name, x.name) if x else "None" for x in slots)
    names = {"run": run, "options": op.options, "finish": spelling.finish}
    values = [getattr(given, name) for name in op.keywords]
    keywords = []
    for name in op.keywords:
        keywords.append(sources.get(name, name))
        if read := KEYWORDS[name].compiled:
            names[f"read_{name}"] = read
            keywords[-1] = f"read_{name}({keywords[-1]})"
    options = f"options({', '.join(keywords)})"
    has_readers = any(KEYWORDS[name].compiled for name in op.keywords)
    if not (has_readers or any(isinstance(value, types.Type) for value in values)):
        # Numba takes seconds to compile its first comparison of strings. Options with
        # a scheme hold an address, which a cached caller must not keep.
        options = repr(op.options(*values))
    arguments = f"(({inputs}), {options}, {'out' if hasattr(given, 'out') else None})"
    if raises:
        wanted = "0" if len(op.answers) == 1 else f":{len(op.answers)}"
        call = f"finish(run({UNLIMITED}, {arguments})[0][{wanted}])"
    else:
        names["result"] = op.compiled(run, is_stack)
        call = f"result({arguments})"
    if spelling.echoed:
        names["echoing"] = _echoing
        call = f"{'' if raises else 'echoing'}({call}, {spelling.echoed})"
    return function_from_source(", ".join(vars(parameters)), call, names)


def compiled_as(
    op: Any, raises: bool, hot: Any = None
) -> Callable[[Function], Function]:
    """Give a public function the ``@njit`` form of its operation.

    ``op`` is an `Operation`, a `Spelling`, or a function from the arguments' types by
    name to either. ``hot`` is as in `expose`.
    """

    def body(given: Any) -> Any:
        chosen = op(given) if callable(op) else op
        spelling = chosen if isinstance(chosen, Spelling) else Spelling(chosen)
        return _body(spelling, raises, given)

    def register(public: Function) -> Function:
        expose(public, body, hot=hot, borrows=True)
        return public

    return register
