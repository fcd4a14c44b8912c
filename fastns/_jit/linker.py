"""Kernels that are compiled one by one, when first called, and linked by address.

Numba copies a callee's code into every caller and optimises it again there, so
compile time grows with the depth of the call graph, and covers branches that
never run. A call to a ``@kernel`` goes through a slot instead. The slot is a
named symbol, which keeps callers cacheable; while it is empty, the call first
asks Python to compile or load the kernel.
"""

import ctypes
import functools
import inspect
import threading
import traceback
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from .compiler import Function, compile_function, intrinsic
from .signatures import Variant, signature_of

_WORD = ir.IntType(64)
_INTERRUPTED, _FAILED = 1, 2
# The threads of a stack reach an empty slot together.
_LOADING = threading.RLock()


class Slot:
    """A named place for the address of code that is found on first use."""

    def __init__(self, name: str, find: Callable[[], int]) -> None:
        self.symbol = f"fastns.{name}"
        self._find = find
        self._address = ctypes.c_int64(0)
        SLOTS[ctypes.addressof(self._address)] = self
        binding.add_symbol(self.symbol, ctypes.addressof(self._address))

    def fill(self) -> int:
        if not self._address.value:
            self._address.value = self._find()
        return self._address.value

    def reader(self) -> Callable[[], int]:
        """A function that gives compiled code the slot's value."""

        def read(typing_context: Any) -> Any:
            return types.int64(), lambda context, builder, *_: self.emit_address(
                context, builder
            )

        return intrinsic(read)

    def emit_address(self, context: Any, builder: Any) -> Any:
        """Emit code that reads the slot, filling it first if need be."""
        slot = builder.module.globals.get(self.symbol) or ir.GlobalVariable(
            builder.module, _WORD, self.symbol
        )
        empty = builder.icmp_unsigned("==", builder.load(slot), _WORD(0))
        with builder.if_then(empty, likely=False):
            fill = cgutils.get_or_insert_function(
                builder.module, ir.FunctionType(_WORD, [slot.type]), "fastns.fill"
            )
            outcome = builder.call(fill, [slot])
            for code, error, arguments in (
                (_INTERRUPTED, KeyboardInterrupt, ()),
                (_FAILED, RuntimeError, ("a fastns kernel could not be compiled",)),
            ):
                with builder.if_then(builder.icmp_signed("==", outcome, _WORD(code))):
                    context.call_conv.return_user_exc(builder, error, arguments)
        return builder.load(slot)


SLOTS: dict[int, Slot] = {}


@ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)
def _fill_slot(location: int) -> int:
    # An exception cannot cross a ctypes callback, so the caller raises it anew.
    try:
        SLOTS[location].fill()
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BaseException:
        traceback.print_exc()
        return _FAILED
    return 0


binding.add_symbol("fastns.fill", ctypes.cast(_fill_slot, ctypes.c_void_p).value)


class Kernel:
    """One variant of a ``@kernel``."""

    def __init__(self, function: Any, variant: Variant, options: dict[str, Any]):
        self.function = function
        self.variant = variant
        self.options = options
        self.signature = signature_of(function, variant)
        self.slot = Slot(f"{function.__name__}.{variant.label}", self._address)
        self.companions: list[Kernel] = []
        self._compiled: Any = None

    @property
    def is_loaded(self) -> bool:
        return self._compiled is not None

    def compiled(self) -> Any:
        with _LOADING:
            if self._compiled is None:
                self._compiled = compile_function(
                    self.function, self.signature, self.variant.label, **self.options
                )
        return self._compiled

    def _address(self) -> int:
        for companion in self.companions:
            companion.slot.fill()
        compiled = self.compiled()
        return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)

    def accepts(self, context: Any, arguments: tuple[Any, ...]) -> bool:
        return len(arguments) == len(self.signature.args) and all(
            context.can_convert(given, wanted) is not None
            for given, wanted in zip(arguments, self.signature.args, strict=True)
        )


KERNELS: dict[Any, list[Kernel]] = {}


def emit_call(
    context: Any, builder: Any, address: Any, signature: Any, args: Any
) -> Any:
    """Emit a call to the Numba function at an address; exceptions propagate."""
    convention = context.call_conv
    prototype = convention.get_function_type(signature.return_type, signature.args)
    callee = builder.inttoptr(address, prototype.as_pointer())
    status, result = convention.call_function(
        builder, callee, signature.return_type, signature.args, args
    )
    with builder.if_then(status.is_error, likely=False):
        convention.return_status_propagate(builder, status)
    return result


def kernel(
    variants: Iterable[Variant] = (Variant(),), *, python: bool = False, **options: Any
) -> Callable[[Function], Function]:
    """Make an annotated function a separately compiled kernel.

    With ``python=True`` it can also be called from Python, through `entry_point`.
    """

    def register(function: Function) -> Function:
        flags = {"no_cpython_wrapper": not python, **options}
        forms = KERNELS[function] = [Kernel(function, v, flags) for v in variants]

        @type_callable(function)
        def choose_variant(context: Any) -> Any:
            def typer(*arguments: Any) -> Any:
                matches = (form for form in forms if form.accepts(context, arguments))
                return next((form.signature for form in matches), None)

            typer.pysig = inspect.signature(function)  # type: ignore[attr-defined]
            return typer

        @lower_builtin(function, types.VarArg(types.Any))
        def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            form = next(f for f in forms if f.signature.args == signature.args)
            address = form.slot.emit_address(context, builder)
            return emit_call(context, builder, address, signature, args)

        return function

    return register


def load_together(function: Any, *companions: Any) -> None:
    """Load these kernels with that one, in its layout if they have it."""
    for form in KERNELS[function]:
        for forms in map(KERNELS.__getitem__, companions):
            alike = [f for f in forms if f.variant.lanes == form.variant.lanes]
            form.companions += alike or forms


@functools.cache
def entry_point(function: Any) -> Callable[..., Any]:
    """A kernel as a Python callable. It does not check its arguments' types."""
    return KERNELS[function][0].compiled().entry_point


@intrinsic
def address_of(typing_context: Any, function: Any) -> Any:
    """The address of a kernel's first variant."""
    slot = KERNELS[function.typing_key][0].slot

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return slot.emit_address(context, builder)

    return types.int64(function), emit
