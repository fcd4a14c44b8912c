"""Numba's compiler as our functions use it, with only the passes that they need.

A first call compiles dozens of small functions, so each pass is paid many times.
"""

import functools
from typing import Any

from numba.core import (
    compiler,
    compiler_machinery,
    ir_utils,
    ssa,
    transforms,
    typed_passes,
    untyped_passes,
)

from .direct_calls import STAND_INS
from .lowering import LeanLower, holds_count

# They serve what our code does not use, such as `with`, comprehensions and array sums.
_NEEDLESS_PASSES = (
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.MakeFunctionToJitFunction,
    untyped_passes.InlineInlinables,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    typed_passes.InlineOverloads,
    typed_passes.NopythonRewrites,
    typed_passes.NoPythonSupportedFeatureValidation,
    typed_passes.AnnotateTypes,
    typed_passes.DumpParforDiagnostics,
)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "fastns_lowering"
    lowering_class = LeanLower


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _Legalization(typed_passes.IRLegalization):
    """Finds where each variable dies, if any has to be released there."""

    _name = "fastns_legalization"

    def run_pass(self, state: Any) -> bool:
        models = state.targetctx.data_model_manager
        is_needed = any(holds_count(models, x) for x in state.typemap.values())
        return is_needed and super().run_pass(state)


# The next three passes are Numba's, less their search for where each variable is alive.


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Processing(untyped_passes.IRProcessing):
    _name = "fastns_processing"

    def run_pass(self, state: Any) -> bool:
        state.func_ir.blocks = transforms.canonicalize_cfg(state.func_ir.blocks)
        return True


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _IntoSSA(untyped_passes.ReconstructSSA):
    _name = "fastns_into_ssa"

    def run_pass(self, state: Any) -> bool:
        function = state.func_ir = ssa.reconstruct_ssa(state.func_ir)
        function._definitions = ir_utils.build_definitions(function.blocks)
        return True


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _OutOfSSA(typed_passes.PreLowerStripPhis):
    _name = "fastns_out_of_ssa"

    def run_pass(self, state: Any) -> bool:
        function = state.func_ir = self._strip_phi_nodes(state.func_ir)
        function._definitions = ir_utils.build_definitions(function.blocks)
        return True


class _RememberingContext:
    """A typing context with our `STAND_INS`, which resolves each call only once."""

    def __init__(self, context: Any) -> None:
        self._context = context
        self._resolved = functools.cache(
            lambda function, args, named: context.resolve_function_type(
                function, args, dict(named)
            )
        )

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_value_type(self, value: Any) -> Any:
        own = next((x for builtin, x in STAND_INS.items() if value is builtin), value)
        return self._context.resolve_value_type(own)

    def resolve_function_type(self, function: Any, args: Any, named: Any) -> Any:
        return self._resolved(function, tuple(args), tuple(dict(named).items()))


_remembering = functools.cache(_RememberingContext)
_REPLACED = {
    untyped_passes.IRProcessing: _Processing,
    untyped_passes.ReconstructSSA: _IntoSSA,
    typed_passes.PreLowerStripPhis: _OutOfSSA,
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
