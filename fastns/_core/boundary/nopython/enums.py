"""Lets an array of codes be compared with a `Status` or a `Method` inside ``@njit``.

Numba types such an expression, but can only compile it with a plain integer.
"""

from typing import Any

import numba.np.ufunc.array_exprs  # noqa: F401  (its rewrite must come first)
from numba import extending, types
from numba.core import ir, ir_utils, rewrites

from ...._results import Method, Status


@rewrites.register_rewrite("after-inference")
class _MembersAsIntegers(rewrites.Rewrite):
    """Assigns each member in an array expression to an integer variable first."""

    def _members(self, statement: Any) -> list[Any]:
        value = getattr(statement, "value", None)
        if not (isinstance(value, ir.Expr) and value.op == "arrayexpr"):
            return []
        return [x for x in value.list_vars() if self._is_member(self._types[x.name])]

    @staticmethod
    def _is_member(kind: Any) -> bool:
        is_enum = isinstance(kind, types.IntEnumMember)
        return is_enum and kind.instance_class in (Status, Method)

    def match(self, function: Any, block: Any, typemap: Any, calls: Any) -> bool:
        self._block, self._types = block, typemap
        return any(map(self._members, block.body))

    def apply(self) -> Any:
        rewritten = self._block.copy()
        rewritten.clear()
        for statement in self._block.body:
            for member in self._members(statement):
                code = member.scope.redefine("$code", member.loc)
                self._types[code.name] = types.int64
                rewritten.append(ir.Assign(member, code, member.loc))
                expression = statement.value
                expression.expr = ir_utils.replace_vars_inner(
                    expression.expr, {member.name: code}
                )
            rewritten.append(statement)
        return rewritten


@extending.overload(bool, strict=False)
def _truth(code: Any) -> Any:
    """Let ``if result.status:`` ask for a failure, as it does in Python."""
    if isinstance(code, types.IntEnumMember) and code.instance_class is Status:
        return lambda code: code.value != 0
    return None
