"""Kernels that are compiled one by one, when first called, and linked by address.

Numba copies a callee's code into every caller and optimises it again there, so
compile time grows with the depth of the call graph, and covers branches that
never run. A call to a ``@kernel`` goes through a slot instead.
"""

import ctypes
import functools
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing import Context, Signature

from .compiler import (
    Function,
    compile_function,
    intrinsic,
    is_cached,
    pass_on_failure,
)
from .direct_calls import define_call
from .pointers import WORD, opaque
from .signatures import signature_of
from .slots import Slot
from .target import NAMEABLE, Variant


class KernelVariant:
    """One variant of a ``@kernel``, which may or may not have code."""

    def __init__(self, function: Any, variant: Any, options: dict[str, Any]):
        self.function = function
        self.variant = variant
        self.options = options

    @functools.cached_property
    def signature(self) -> Any:
        """Return the Numba signature of the function in this variant."""
        return signature_of(self.function, self.variant)

    def accepts(self, context: Any, arguments: tuple[Any, ...]) -> bool:
        """Whether arguments of these types convert to those of the signature."""
        return len(arguments) == len(self.signature.args) and all(
            context.can_convert(given, wanted) is not None
            for given, wanted in zip(arguments, self.signature.args, strict=True)
        )

    def emit(self, context: BaseContext, builder: IRBuilder, args: Any) -> Any:
        """Emit a call to this variant, and return its result."""
        raise NotImplementedError


class _Absent(KernelVariant):
    """A variant without code. Generic code may name it, but a call to it raises."""

    def emit(self, context: BaseContext, builder: IRBuilder, args: Any) -> Any:
        with builder.if_then(cgutils.true_bit):
            message = f"fastns: {self.function.__name__} lacks a variant"
            context.call_conv.return_user_exc(builder, AssertionError, (message,))
        return context.get_constant_null(self.signature.return_type)


class Kernel(KernelVariant):
    """A variant with machine code of its own."""

    def __init__(self, *fields: Any, place: Any) -> None:
        super().__init__(*fields)
        name = f"{self.function.__name__}.{self.variant.label}"
        self.slot = Slot(name, self._address, place)
        self.companions: list[Kernel] = []
        self._compiled: Any = None

    @property
    def is_loaded(self) -> bool:
        """Whether this process has compiled the variant, or loaded it."""
        return self._compiled is not None

    @property
    def is_cached(self) -> bool:
        """Whether the variant is in the cache on disk."""
        return is_cached(self.function, self.variant.label)

    def compiled(self) -> Any:
        """Return Numba's compile result, compiling or loading it on the first call."""
        # The threads of a stack reach an empty slot together.
        with global_compiler_lock:
            if self._compiled is None:
                self._compiled = compile_function(
                    self.function, self.signature, self.variant.label, **self.options
                )
        return self._compiled

    def _address(self) -> int:
        """Load the companions and this variant, and return the address of its code."""
        for companion in self.companions:
            companion.slot.fill()
        compiled = self.compiled()
        with global_compiler_lock:
            name = compiled.fndesc.llvm_func_name
            return compiled.library.get_pointer_to_function(name)

    def emit(self, context: BaseContext, builder: IRBuilder, args: Any) -> Any:
        address = self.slot.emit_address(context, builder)
        return emit_call(context, builder, address, self.signature, args)


KERNELS: dict[Any, list[Kernel]] = {}
_NAMED: dict[Any, list[KernelVariant]] = {}


def emit_call(
    context: BaseContext,
    builder: IRBuilder,
    address: Any,
    signature: Any,
    args: Any,
    flag: Any = None,
) -> Any:
    """Emit a call to the Numba function at an address; exceptions propagate.

    If ``flag`` is given, a failure first sets the word at that address to 1.
    """
    convention = context.call_conv
    prototype = convention.get_function_type(signature.return_type, signature.args)
    # llvmlite has no other way than a typed pointer to give a callee's prototype.
    callee = builder.inttoptr(address, ir.PointerType(prototype))
    status, result = convention.call_function(
        builder, callee, signature.return_type, signature.args, args
    )
    if flag is not None:
        with builder.if_then(status.is_error, likely=False):
            builder.store(WORD(1), opaque(builder, flag))
    pass_on_failure(context, builder, status)
    return result


def kernel(
    variants: Sequence[Any] = (Variant(),), *, python: bool = False, **options: Any
) -> Callable[[Function], Function]:
    """Make an annotated function a separately compiled kernel.

    Code in any other variant may name it, in a branch which that variant never takes.
    With ``python=True`` it can also be called through `entry_point`.
    """

    def register(function: Function) -> Function:
        flags = {"no_cpython_wrapper": not python, **options}
        # Side by side, so that a `kernel_table` can index them.
        places = (ctypes.c_int64 * len(variants))()
        KERNELS[function] = [
            Kernel(function, v, flags, place=ctypes.c_int64.from_buffer(places, 8 * i))
            for i, v in enumerate(variants)
        ]
        absent = (_Absent(function, v, flags) for v in NAMEABLE if v not in variants)
        known = _NAMED[function] = [*KERNELS[function], *absent]

        def typer(*arguments: Any) -> Any:
            context = cpu_target.typing_context
            matches = (own for own in known if own.accepts(context, arguments))
            return next((own.signature for own in matches), None)

        def emit(
            context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
        ) -> Any:
            own = next(f for f in known if f.signature.args == signature.args)
            return own.emit(context, builder, args)

        define_call(function, typer, emit)
        return function

    return register


def load_together(function: Any, *companions: Any) -> None:
    """Make each variant of a kernel load the same variant of its companions."""
    for own in KERNELS[function]:
        for known in map(KERNELS.__getitem__, companions):
            own.companions += [f for f in known if f.variant == own.variant]


@functools.cache
def entry_point(function: Any) -> Callable[..., Any]:
    """Return a kernel's first variant as a Python callable, which checks no types."""
    return KERNELS[function][0].compiled().entry_point


def _address_of(own: Kernel, *given: Any) -> Any:
    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        return own.slot.emit_address(context, builder)

    return types.int64(*given), emit


@intrinsic
def address_of(typing_context: Context, function: Any) -> Any:
    """Return the address of a kernel's first variant, compiling it if need be."""
    return _address_of(KERNELS[function.typing_key][0], function)


@intrinsic
def variant_of(typing_context: Context, function: Any, model: Any) -> Any:
    """Return the address of the variant of a kernel that suits ``model``."""
    known = {own.variant: own for own in KERNELS[function.typing_key]}
    return _address_of(known[model.variant], function, model)


def switch(functions: Sequence[Any]) -> Callable[..., Any]:
    """Return ``call(i, (arguments))``, which runs the i-th of these kernels.

    They share a signature. One that is None or lacks the variant must not be chosen.
    """

    def call(typing_context: Context, number: Any, arguments: Any) -> Any:
        known = {
            i: own
            for i, function in enumerate(functions)
            for own in reversed(_NAMED.get(function, ()))  # the first that fits wins
            if own.accepts(typing_context, tuple(arguments))
        }
        wanted = next(iter(known.values())).signature

        def emit(
            context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
        ) -> Any:
            given = zip(
                cgutils.unpack_tuple(builder, args[1]),
                arguments,
                wanted.args,
                strict=True,
            )
            values = [context.cast(builder, *argument) for argument in given]
            result = cgutils.alloca_once(
                builder, context.get_value_type(wanted.return_type)
            )
            done = builder.append_basic_block()
            branches = None
            for i, own in known.items():
                case = builder.append_basic_block()
                if branches is None:
                    branches = builder.switch(args[0], case)
                else:
                    branches.add_case(WORD(i), case)
                builder.position_at_end(case)
                builder.store(own.emit(context, builder, values), result)
                builder.branch(done)
            builder.position_at_end(done)
            return builder.load(result, typ=result.allocated_type)

        return wanted.return_type(types.int64, arguments), emit

    return intrinsic(call)


@intrinsic
def run_at(typing_context: Context, address: Any, arguments: Any) -> Any:
    """Call the kernel at an address on a tuple of arguments; return its integer."""
    wanted = types.int64(*map(types.unliteral, arguments))

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        values = cgutils.unpack_tuple(builder, args[1])
        return emit_call(context, builder, args[0], wanted, values)

    return types.int64(types.int64, arguments), emit


@intrinsic
def run_or_flag(
    typing_context: Context, address: Any, arguments: Any, flag: Any
) -> Any:
    """Like `run_at`, but set the word at address ``flag`` to 1 if the kernel raises."""
    wanted = types.int64(*map(types.unliteral, arguments))

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        values = cgutils.unpack_tuple(builder, args[1])
        return emit_call(context, builder, args[0], wanted, values, args[2])

    return types.int64(types.int64, arguments, types.int64), emit
