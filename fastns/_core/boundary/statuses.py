"""Derives the ``_ex`` form of a public function, which returns a `Result`."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, ParamSpec

from ..._results import Result
from .nopython.forms import compiled_as
from .nopython.overloads import function_from_source
from .running.apply import apply

Parameters = ParamSpec("Parameters")

_DOCSTRING = """Like `{name}`, but report a numerical failure instead of raising.

Returns
-------
Result
{remark}
Examples
--------
>>> import fastns
>>>{example}"""


def with_status(
    public: Callable[Parameters, Any],
    op: Any,
    text: str,
    hot: Any = None,
    answer: Any = None,
) -> Callable[Parameters, Result]:
    """Return the ``_ex`` form of ``public``, for Python and for ``@njit``.

    ``text`` goes into its docstring: any remark on the result, and then an example.
    ``op`` and ``hot`` are as in `compiled_as`. Unless ``op`` is an `Operation`, Python
    calls ``answer(raises, ...)`` with each of the parameters.
    """
    every = inspect.signature(public).parameters.values()
    bare = inspect.Signature([p.replace(annotation=p.empty) for p in every])
    if answer:
        call = f"answer(False, {', '.join(bare.parameters)})"
    else:
        inputs = "".join(f"{own and own.name}, " for own in op.inputs)
        keywords = "".join(f"{name}, " for name in op.keywords)
        call = f"apply(op, ({inputs}), ({keywords}), False, out)"
    names = {"apply": apply, "op": op, "answer": answer}
    form = function_from_source(str(bare)[1:-1], call, names)
    form.__name__ = form.__qualname__ = f"{public.__name__}_ex"
    form.__module__ = public.__module__
    form.__annotations__ = public.__annotations__ | {"return": Result}
    remark, example = inspect.cleandoc(text).split(">>>", 1)
    remark = textwrap.indent(remark.removesuffix("\n"), "    ")
    form.__doc__ = _DOCSTRING.format(
        name=public.__name__, remark=remark, example=example
    )
    return compiled_as(op, False, hot)(form)
