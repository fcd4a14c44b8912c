"""Calls that are written straight into their caller, with no function to compile.

Our `min`, `max` and `int` are such calls. Numba compiles its own for each type.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite.ir import IRBuilder
from numba import extending, types
from numba.core.base import BaseContext
from numba.core.registry import cpu_target
from numba.core.typing import Signature, templates


def define_call(name: Any, typer: Any, emit: Any) -> None:
    """Let compiled code call ``name``; ``typer`` gives the signature, or None."""

    class Template(templates.AbstractTemplate):
        key = name

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return typer(*arguments, **keywords)

    templates.infer_global(name, types.Function(Template))
    extending.lower_builtin(name, types.VarArg(types.Any))(emit)


def _are_real(kinds: Sequence[types.Type]) -> bool:
    return all(
        isinstance(x, types.Integer | types.Float | types.Boolean) for x in kinds
    )


def _in_common_type(*given: types.Type) -> Signature | None:
    if len(given) < 2 or not _are_real(given):
        return None
    common = cpu_target.typing_context.unify_types(*map(types.unliteral, given))
    return common(*[common] * len(given))


def _emit_extreme(
    beats: Any,
    context: BaseContext,
    builder: IRBuilder,
    signature: Signature,
    args: Any,
) -> Any:
    """Emit the first argument that no later one beats, as Python picks it."""
    compare = context.get_function(beats, types.boolean(*signature.args[:2]))
    return functools.reduce(
        lambda best, x: builder.select(compare(builder, (x, best)), x, best), args
    )


def _as_integer(given: types.Type) -> Signature | None:
    if not _are_real([given]):
        return None
    whole = types.unliteral(given) if isinstance(given, types.Integer) else types.int64
    return whole(whole)


def _stand_in(builtin: Any, typer: Any, emit: Any) -> Callable[..., Any]:
    def stand_in(*numbers: Any) -> Any:
        return builtin(*numbers)

    define_call(stand_in, typer, emit)
    return stand_in


# They take real numbers only, and no tuple of them.
STAND_INS = {
    min: _stand_in(min, _in_common_type, functools.partial(_emit_extreme, operator.lt)),
    max: _stand_in(max, _in_common_type, functools.partial(_emit_extreme, operator.gt)),
    int: _stand_in(int, _as_integer, lambda context, builder, signature, args: args[0]),
}
