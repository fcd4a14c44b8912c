"""How a function becomes machine code: helpers, options and the compiler's settings."""

import contextlib
import functools
import gc
import sys
from collections.abc import Callable, Iterator, Sequence
from types import FunctionType
from typing import Any, TypeVar

from llvmlite import binding, ir
from llvmlite.ir import IRBuilder
from numba import extending, types
from numba.core import cgutils, codegen, compiler, config, imputils, registry
from numba.core.base import BaseContext
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing import Signature

from .cache import KernelCache
from .direct_calls import define_call
from .failures.signals import signals_deferred
from .fingerprint import FINGERPRINT
from .pipeline import LeanCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Left unset, a callee inherits these from its first caller, and a caller's
# fastmath would remove the NaN checks and the compensated sums.
OPTIONS: dict[str, Any] = {
    "fastmath": False,
    "error_model": "numpy",
    "boundscheck": False,
}

# Our loops are a few chunks long and vectorised already, so these transformations
# would only cost compile time and set-up. A loop of known length still unrolls.
_LOOP_HINTS = (("unroll.runtime.disable",), ("isvectorized", ir.IntType(32)(1)))


def hint_loop(back_edge: Any, *hints: tuple[Any, ...]) -> None:
    """Attach LLVM loop hints, each a name and its values, to a loop's back edge."""
    module = back_edge.module
    nodes = [
        module.add_metadata([ir.MetaDataString(module, f"llvm.loop.{name}"), *values])
        for name, *values in hints
    ]
    loop = ir.values.MDValue(module, [], name=str(len(module.metadata)))
    loop.operands = (loop, *nodes)
    back_edge.set_metadata("llvm.loop", loop)


def _counts_references(module: Any) -> bool:
    return any(x.name == "NRT_decref" for x in module.functions)


class _KernelLibrary(codegen.JITCodeLibrary):
    """A library that gives `_LOOP_HINTS` to every loop that has no hints of its own."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            earlier = set()
            for block in function.blocks:
                earlier.add(block.name)
                jump = block.terminator
                targets = [x.name for x in jump.operands if isinstance(x, ir.Block)]
                if earlier.intersection(targets) and "llvm.loop" not in jump.metadata:
                    hint_loop(jump, *_LOOP_HINTS)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """Leave that to the passes over the whole module, once helpers are linked.

        Reference counts are pruned now, though, while the calls are not yet inlined.
        """
        module.data_layout = self._codegen._data_layout
        if _counts_references(module):
            super()._optimize_functions(module)

    def _optimize_final_module(self) -> None:
        """Run LLVM's passes once. Numba's second run is for reference counts."""
        if _counts_references(self._final_module):
            super()._optimize_final_module()
        else:
            passes, builder = self._codegen._module_pass_manager()
            passes.run(self._final_module, builder)


class _TracedLibrary(_KernelLibrary):
    """A library that only inlines, moves variables into registers and drops dead code.

    Traced code needs no other optimisation.
    """

    def _optimize_final_module(self) -> None:
        tuning = binding.create_pipeline_tuning_options(speed_level=0)
        passes = binding.create_new_module_pass_manager()
        passes.add_always_inliner_pass()
        passes.add_sroa_pass()
        passes.add_dead_code_elimination_pass()
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        passes.run(self._final_module, builder)


class _HelperLibrary(_TracedLibrary):
    """A library that stops before machine code. Its callers optimise it further."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelCompiler(LeanCompiler):
    """Numba's compiler, writing into a cacheable library of `library_class`."""

    library_class = _KernelLibrary

    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        library = self.library_class(target.codegen(), "fastns")
        library.enable_object_caching()
        super().__init__(typing, target, library, *others)


class _TracedCompiler(_KernelCompiler):
    library_class = _TracedLibrary


@functools.cache
def compile_helper(function: Any, arguments: tuple[Any, ...], result: Any) -> Any:
    """Compile a function for inlining; a ``result`` of None is inferred."""
    flags = compiler.Flags()
    target = registry.cpu_target
    target.options.parse_as_flags(flags, {"forceinline": True, **OPTIONS})
    flags.enable_pyobject = flags.enable_looplift = False
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    context = target.target_context
    library = _HelperLibrary(context.codegen(), function.__name__)
    with global_compiler_lock:
        return compiler.compile_extra(
            target.typing_context,
            context,
            function,
            arguments,
            result,
            flags,
            {},
            library=library,
            pipeline_class=LeanCompiler,
        )


def pass_on_failure(context: BaseContext, builder: IRBuilder, status: Any) -> None:
    """Emit a return with a callee's exception, if it has failed.

    Outside a ``try`` the return is marked as a ``raise`` is. Without the mark Numba
    keeps every atomic reference count around the call.
    """
    convention = context.call_conv
    with builder.if_then(status.is_error, likely=False):
        in_try = convention.check_try_status(builder).in_try
        with builder.if_else(in_try) as (caught, escapes):
            with caught:
                convention.return_status_propagate(builder, status)
            with escapes:
                block = builder.block
                convention.return_status_propagate(builder, status)
                mark = builder.module.add_metadata([ir.IntType(1)(1)])
                for instruction in block.instructions:
                    if isinstance(instruction, ir.StoreInstr):
                        instruction.set_metadata("numba_exception_output", mark)


def emit_inline(
    context: BaseContext, builder: IRBuilder, compiled: Any, args: Any
) -> Any:
    """Emit a call to a helper from `compile_helper`, and return its result."""
    context.add_linking_libs([compiled.library])
    signature = compiled.signature
    if compiled.library.can_fail or isinstance(signature.return_type, types.Optional):
        call = compiled.fndesc, signature, args
        status, result = context.call_internal_no_propagate(builder, *call)
        pass_on_failure(context, builder, status)
        return imputils.fix_returning_optional(
            context, builder, signature, status, result
        )
    # Most helpers cannot fail, and a status takes a dozen instructions to read.
    helper = context.declare_function(builder.module, compiled.fndesc)
    place, no_exception = (
        cgutils.alloca_once(builder, helper.args[0].type.pointee),
        helper.args[1].type(None),
    )
    flat = context.get_arg_packer(signature.args).as_arguments(builder, args)
    builder.call(helper, [place, no_exception, *flat])
    return context.get_returned_value(
        builder, signature.return_type, builder.load(place)
    )


def _inline_as(name: Any, choose: Callable[..., Any]) -> None:
    """Make a call to ``name`` inline the helper that ``choose(*types)`` returns."""

    @functools.cache
    def compiled(arguments: tuple[Any, ...]) -> Any:
        return compile_helper(choose(*arguments), tuple(arguments), None)

    def typer(*arguments: Any) -> Any:
        return compiled(tuple(map(types.unliteral, arguments))).signature

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        return emit_inline(context, builder, compiled(tuple(signature.args)), args)

    define_call(name, typer, emit)


def inline(function: Function) -> Function:
    """Compile a helper into each of its callers; it stays callable from Python."""
    _inline_as(function, lambda *arguments: function)
    return function


def by_type(choose: Callable[..., Any]) -> Callable[..., Any]:
    """Like `inline`, for a function that picks the helper from the arguments' types."""
    _inline_as(choose, choose)
    return choose


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Apply Numba's ``intrinsic``, with a signature that mypy can check."""
    return extending.intrinsic(definition)


def in_turn(helpers: Sequence[Any]) -> Callable[[Any], None]:
    """Return ``call(argument)``, which inlines each helper on the argument."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        for helper in helpers:
            emit_inline(
                context, builder, compile_helper(helper, signature.args, None), args
            )
        return context.get_dummy_value()

    return intrinsic(lambda typing_context, argument: (types.none(argument), emit))


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Pause garbage collection, which would take a sixth of the compile time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextlib.contextmanager
def _able_to_compile() -> Iterator[None]:
    """Hold the compiler's lock, raise the recursion limit and lift NUMBA_DISABLE_JIT.

    Each level of helpers nests some thirty frames. And kernels are not Python, so
    NUMBA_DISABLE_JIT cannot apply to them, or to the parts of Numba that they use.
    """
    with global_compiler_lock:
        # Otherwise Numba may reload while it compiles, and undo the change below.
        config.reload_config()
        limit = sys.getrecursionlimit()
        disabled = config.DISABLE_JIT
        sys.setrecursionlimit(limit + 5000)
        config.DISABLE_JIT = False
        try:
            yield
        finally:
            sys.setrecursionlimit(limit)
            config.DISABLE_JIT = disabled


def renamed(function: Any, name: str) -> Any:
    """Return a copy under a name that no other function has, in any release.

    Numba makes a symbol of the qualified name and a count that differs from process to
    process, so cached functions of one name can be linked to each other. And its cache
    misses an edit to a callee in another file.
    """
    copy = FunctionType(
        function.__code__,
        function.__globals__,
        function.__name__,
        function.__defaults__,
        function.__closure__,
    )
    copy.__qualname__ = f"{name}_{FINGERPRINT}"
    return copy


def is_our_own(function: Any) -> bool:
    """Whether a function is in the package, so that the fingerprint notices an edit."""
    return function.__module__.partition(".")[0] == __name__.partition(".")[0]


def is_cached(function: Any, label: str) -> bool:
    """Whether the variant with this label is in the cache on disk."""
    with contextlib.suppress(RuntimeError, OSError):  # no folder to cache in
        return KernelCache(
            renamed(function, f"{function.__name__}_{label}")
        ).is_filled()
    return False


@signals_deferred()
@collector_paused()
@_able_to_compile()
def compile_function(function: Any, signature: Any, label: str, **options: Any) -> Any:
    """Compile one signature, or load it from the cache, and return Numba's result."""
    pipeline = _TracedCompiler if options.pop("traced", False) else _KernelCompiler
    # The label gives each signature an index of its own, free of races.
    dispatcher = registry.CPUDispatcher(
        renamed(function, f"{function.__name__}_{label}"),
        targetoptions={
            "nopython": True,
            "nogil": True,
            "no_cfunc_wrapper": True,
            **OPTIONS,
            **options,
        },
        pipeline_class=compiler.Compiler if "parallel" in options else pipeline,
    )
    if FINGERPRINT and is_our_own(function):
        with contextlib.suppress(RuntimeError, OSError):  # no folder to cache in
            dispatcher._cache = KernelCache(dispatcher.py_func)
    dispatcher.compile(signature)
    (result,) = dispatcher.overloads.values()
    return result
