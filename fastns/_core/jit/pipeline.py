"""Numba's compiler as our functions use it: with less work, and without a leak.

Numba returns at once on an exception, and leaks whatever the function's variables hold.
Ours release them. All else here only saves time, since a first call compiles dozens of
small functions.
"""

import functools
from typing import Any

from llvmlite import ir
from numba.core import (
    callconv,
    compiler,
    compiler_machinery,
    lowering,
    typed_passes,
    untyped_passes,
)

_SUCCESSES = callconv.RETCODE_OK.constant, callconv.RETCODE_NONE.constant
# They serve what our code does not use, such as `with`, comprehensions and array sums.
_NEEDLESS_PASSES = (
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.MakeFunctionToJitFunction,
    untyped_passes.InlineInlinables,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    typed_passes.NopythonRewrites,
    typed_passes.NoPythonSupportedFeatureValidation,
)


@functools.cache
def _holds_count(models: Any, numba_type: Any) -> bool:
    """Whether a type holds a reference count, as an array does."""
    return models[numba_type].contains_nrt_meminfo()


class _Lower(lowering.Lower):
    """Numba's lowering, which releases counted variables at failing returns too.

    It writes no code to release the others.
    """

    def _is_counted(self, name: str) -> bool:
        return _holds_count(self.context.data_model_manager, self.typeof(name))

    def _find_singly_assigned_variable(self) -> None:
        """Keep counted variables in memory, where they are null while not alive."""
        super()._find_singly_assigned_variable()
        self._singly_assigned_vars -= set(filter(self._is_counted, self.fndesc.typemap))

    def incref(self, numba_type: Any, value: Any) -> None:
        if _holds_count(self.context.data_model_manager, numba_type):
            super().incref(numba_type, value)

    def decref(self, numba_type: Any, value: Any) -> None:
        if _holds_count(self.context.data_model_manager, numba_type):
            super().decref(numba_type, value)

    def storevar(self, value: Any, name: str, argidx: Any = None) -> None:
        if self._is_counted(name) or name in self._singly_assigned_vars:
            super().storevar(value, name, argidx)
        else:
            self.builder.store(value, self.getvar(name))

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


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "fastns_lowering"
    lowering_class = _Lower


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _Legalization(typed_passes.IRLegalization):
    """Finds where each variable dies, if any has to be released there."""

    _name = "fastns_legalization"

    def run_pass(self, state: Any) -> bool:
        models = state.targetctx.data_model_manager
        is_needed = any(_holds_count(models, x) for x in state.typemap.values())
        return is_needed and super().run_pass(state)


class _RememberingContext:
    """A typing context that resolves each call once. Inference asks again and again."""

    def __init__(self, context: Any) -> None:
        self._context = context
        self._resolved = functools.cache(
            lambda function, args, named: context.resolve_function_type(
                function, args, dict(named)
            )
        )

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, args: Any, named: Any) -> Any:
        return self._resolved(function, tuple(args), tuple(dict(named).items()))


_remembering = functools.cache(_RememberingContext)
_REPLACED = {
    typed_passes.NativeLowering: _Lowering,
    typed_passes.IRLegalization: _Legalization,
}


class LeanCompiler(compiler.Compiler):
    """Numba's compiler, with our lowering, and without passes that we never need."""

    def define_pipelines(self) -> Any:
        self.state.typingctx = _remembering(self.state.typingctx)
        (manager,) = super().define_pipelines()
        manager.passes = [
            (_REPLACED.get(step, step), title)
            for step, title in manager.passes
            if step not in _NEEDLESS_PASSES
        ]
        manager.finalize()
        return [manager]
