"""Makes our compiled functions let go of their arrays when they fail.

Numba returns at once on an exception, and leaks whatever the function's variables hold.
"""

from typing import Any

from llvmlite import ir
from numba.core import callconv, compiler, compiler_machinery, lowering, typed_passes

_SUCCESSES = callconv.RETCODE_OK.constant, callconv.RETCODE_NONE.constant


class _Lower(lowering.Lower):
    """Numba's lowering, which also releases counted variables at failing returns."""

    def _is_counted(self, name: str) -> bool:
        """Whether a variable holds a reference count, as an array does."""
        model = self.context.data_model_manager[self.typeof(name)]
        return model.contains_nrt_meminfo()

    def _find_singly_assigned_variable(self) -> None:
        """Keep counted variables in memory, where they are null while not alive."""
        super()._find_singly_assigned_variable()
        self._singly_assigned_vars -= set(filter(self._is_counted, self.fndesc.typemap))

    def lower_normal_function(self, description: Any) -> None:
        super().lower_normal_function(description)
        counted = list(filter(self._is_counted, self.varmap))
        for end in failing_returns(self.function.blocks):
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


class ReleasingCompiler(compiler.Compiler):
    """Numba's compiler, with a release of every variable before each failing return."""

    def define_pipelines(self) -> Any:
        (manager,) = super().define_pipelines()
        manager.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, title)
            for step, title in manager.passes
        ]
        manager.finalize()
        return [manager]
