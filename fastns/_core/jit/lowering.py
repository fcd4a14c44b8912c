"""Numba's lowering to LLVM as our functions use it: without a leak, and in less code.

Numba returns at once on an exception, and leaks whatever the function's variables hold.
Ours release them. All else here only saves time in compiling.
"""

import functools
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import (
    callconv,
    cgutils,
    ir_utils,
    lowering,
)
from numba.core import ir as numba_ir

_SUCCESSES = callconv.RETCODE_OK.constant, callconv.RETCODE_NONE.constant


@functools.cache
def holds_count(models: Any, numba_type: Any) -> bool:
    """Whether a type holds a reference count, as an array does."""
    return models[numba_type].contains_nrt_meminfo()


@functools.cache
def _typed(typing_context: Any, operator: Any, operands: Any) -> tuple[Any, Any]:
    """Return the Numba type of an operator, and its signature for these operands."""
    function = typing_context.resolve_value_type(operator)
    return function, function.get_call_type(typing_context, operands, {})


def _emit_counter(builder: ir.IRBuilder, numbers: Any) -> Any:
    """Emit Numba's iterator for a range of step 1, without its division and check."""
    start, stop, step = cgutils.unpack_tuple(builder, numbers, 3)
    span, zero = builder.sub(stop, start), start.type(0)
    count = builder.select(builder.icmp_signed(">", span, zero), span, zero)
    place, left = (cgutils.alloca_once_value(builder, x) for x in (start, count))
    return cgutils.make_anonymous_struct(builder, (place, stop, step, left))


class LeanLower(lowering.Lower):
    """Numba's lowering, which releases counted variables at failing returns too.

    It writes no code to release the others.
    """

    def _is_counted(self, name: str) -> bool:
        return holds_count(self.context.data_model_manager, self.typeof(name))

    def _find_singly_assigned_variable(self) -> None:
        """Keep counted variables in memory, where they are null while not alive."""
        super()._find_singly_assigned_variable()
        self._singly_assigned_vars -= set(filter(self._is_counted, self.fndesc.typemap))

    def incref(self, numba_type: Any, value: Any) -> None:
        if holds_count(self.context.data_model_manager, numba_type):
            super().incref(numba_type, value)

    def decref(self, numba_type: Any, value: Any) -> None:
        if holds_count(self.context.data_model_manager, numba_type):
            super().decref(numba_type, value)

    def storevar(self, value: Any, name: str, argidx: Any = None) -> None:
        if self._is_counted(name) or name in self._singly_assigned_vars:
            super().storevar(value, name, argidx)
        else:
            self.builder.store(value, self.getvar(name))

    def lower_binop(self, result_type: Any, expr: Any, operator: Any) -> Any:
        """Lower an operator, without the typing that Numba would do again."""
        if expr.static_rhs is not numba_ir.UNDEFINED:  # a constant power
            return super().lower_binop(result_type, expr, operator)
        wanted = self.fndesc.calltypes[expr].args
        function, signature = _typed(self.context.typing_context, operator, wanted)
        operands = tuple(map(self._cast_var, (expr.lhs, expr.rhs), wanted))
        result = self.context.get_function(function, signature)(self.builder, operands)
        return self.context.cast(
            self.builder, result, signature.return_type, result_type
        )

    def lower_assign(self, numba_type: Any, assignment: Any) -> Any:
        is_name = isinstance(assignment.value, numba_ir.Global | numba_ir.FreeVar)
        if is_name and isinstance(numba_type, types.Function):  # it has no value
            return self.context.get_dummy_value()
        return super().lower_assign(numba_type, assignment)

    def lower_expr(self, result_type: Any, expr: Any) -> Any:
        if expr.op == "getiter" and self._counts_by_one(expr.value):
            return _emit_counter(self.builder, self.loadvar(expr.value.name))
        return super().lower_expr(result_type, expr)

    def _counts_by_one(self, variable: Any) -> bool:
        """Whether it is a `range` of words that was given no step."""
        call = ir_utils.guard(ir_utils.get_definition, self.func_ir, variable)
        if getattr(call, "op", "") != "call" or call.vararg or len(call.args) > 2:
            return False
        is_range = getattr(self.typeof(call.func.name), "typing_key", None) is range
        return is_range and self.typeof(variable.name) == types.range_state64_type

    def lower_normal_function(self, description: Any) -> None:
        super().lower_normal_function(description)
        counted = list(filter(self._is_counted, self.varmap))
        failures = failing_returns(self.function.blocks)
        self.library.can_fail = bool(failures)
        for end in failures:
            self.builder.position_before(end)
            for name in counted:
                self.decref(self.typeof(name), self.loadvar(name))


def _succeeds(code: Any) -> bool:
    """Whether a return code is a constant that means success."""
    return isinstance(code, ir.Constant) and code.constant in _SUCCESSES


def failing_returns(blocks: Any) -> list[Any]:
    """Return the instructions of these blocks that may return a failure."""
    ends = (x.terminator for x in blocks if isinstance(x.terminator, ir.Ret))
    return [end for end in ends if not _succeeds(end.return_value)]
