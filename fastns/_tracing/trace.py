"""The kernel that is being traced, and the branches and loops that it keeps."""

import contextlib
import hashlib
from collections.abc import Callable, Iterator, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .._jit.compiler import intrinsic
from .._jit.linker import Kernel, kernel
from .._jit.pointers import WORD, advance, emit_prefetch
from .._jit.records import RecordType, emit_fields
from .._jit.signatures import signature_of
from .._jit.target import DTYPES, Key, Variant, real_of
from .._matrix.simd.values import ELEMENTS, is_complex
from .._matrix.storage import Model

# A lone matrix has each number twice, since a choice between scalars may become a
# branch, and pivots are not predictable.
_LONE_WIDTH = 2
_OPERATIONS_A_FETCH = 10


class Layout(NamedTuple):
    """The variant of a traced kernel."""

    order: int
    stored: Any  # the dtype of the caller's arrays
    dtype: Any  # of the arithmetic
    lanes: int = 1
    packs_rows: bool = False  # a row of a lone matrix is one vector
    form: int = 0  # tells apart variants that are otherwise alike
    source: Any = None  # what is traced, for a kernel that is made on demand

    @property
    def label(self) -> str:
        """The variant's part of a kernel's name, which is the same in every process."""
        label = f"{self.stored}n{self.order}x{self.lanes}"
        if self.is_widened:
            label += "w"
        if self.form:
            label += f"f{self.form}"
        if self.source is not None:
            label += hashlib.sha256(repr(self.source).encode()).hexdigest()[:16]
        return label

    @property
    def key(self) -> Key:
        return Key(self.form, DTYPES.index(self.stored), self.order)

    @property
    def also_serves(self) -> list[Key]:
        return []

    @property
    def is_widened(self) -> bool:
        return self.stored != self.dtype

    @property
    def parts(self) -> int:
        return 1 + is_complex(self.dtype)

    @property
    def element(self) -> Any:
        return ELEMENTS[real_of(self.dtype)]

    @property
    def stored_element(self) -> Any:
        return ELEMENTS[real_of(self.stored)]

    @property
    def number(self) -> Any:
        return ir.VectorType(self.element, max(self.lanes, _LONE_WIDTH))


class _Trace:
    """There is one at a time, under Numba's lock."""

    builder: Any
    layout: Layout
    fetches: list[tuple[Any, int]]  # pointers and offsets that are soon needed
    operations: int


trace = _Trace()


@contextlib.contextmanager
def back_in(block: Any) -> Iterator[None]:
    """Write at the end of an earlier block."""

    def resume(block: Any) -> None:
        if block.is_terminated:
            trace.builder.position_before(block.terminator)
        else:
            trace.builder.position_at_end(block)

    here = trace.builder.block
    resume(block)
    yield
    resume(here)


def count_operation() -> None:
    """Prefetches are spread through the arithmetic, since a burst of them stalls."""
    trace.operations += 1
    if trace.fetches and trace.operations % _OPERATIONS_A_FETCH == 0:
        emit_prefetch(trace.builder, advance(trace.builder, *trace.fetches.pop(0)))


def any_lane(mask: Any) -> Any:
    bits = trace.builder.bitcast(mask.value, ir.IntType(mask.value.type.count))
    return cgutils.is_not_null(trace.builder, bits)


@contextlib.contextmanager
def if_any(mask: Any) -> Iterator[None]:
    """Code that the kernel skips if no lane has the mask."""
    fetches = list(trace.fetches)
    with trace.builder.if_then(any_lane(mask)):
        yield
    trace.fetches = fetches


@contextlib.contextmanager
def if_ordered(x: Any, symbol: str, y: Any) -> Iterator[None]:
    """Code that the kernel skips unless two of its integers compare so."""
    fetches = list(trace.fetches)
    with trace.builder.if_then(trace.builder.icmp_signed(symbol, x, y)):
        yield
    trace.fetches = fetches


def while_any(mask: Any) -> Iterator[Any]:
    """A loop that goes on while any lane has this variable mask. It yields its turn."""
    builder = trace.builder
    fetches = trace.fetches
    counter = cgutils.alloca_once_value(builder, WORD(0))
    test, body, done = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    builder.cbranch(any_lane(mask.get()), body, done)
    builder.position_at_end(body)
    trace.fetches = []
    turn = builder.load(counter, typ=WORD)
    yield turn
    builder.store(builder.add(turn, WORD(1)), counter)
    builder.branch(test)
    builder.position_at_end(done)
    trace.fetches = fetches


@contextlib.contextmanager
def in_single() -> Iterator[None]:
    """Compute, and make tables and variables, in single precision in the same lanes."""
    layout = trace.layout
    trace.layout = layout._replace(dtype=Variant(layout.dtype).narrow.dtype)
    yield
    trace.layout = layout


def cases(value: Any, constant: float) -> Iterator[bool]:
    """Yield True, then False, inside the branches on whether the two are equal."""
    is_float = isinstance(constant, float)
    compare = trace.builder.fcmp_ordered if is_float else trace.builder.icmp_signed
    with trace.builder.if_else(compare("==", value, value.type(constant))) as branches:
        for is_equal, branch in zip((True, False), branches, strict=True):
            with branch:
                yield is_equal


def kept_loop(count: int) -> Any:
    """A count for `each` that is not to be unrolled."""
    return WORD(count) if count > 1 else count


def each(count: Any) -> Iterator[Any]:
    """Like ``range``, but a count that is known only to the kernel leaves a loop."""
    if isinstance(count, int):
        yield from range(count)
    else:
        with cgutils.for_range(trace.builder, count) as loop:
            yield loop.index


def limits(dtype: Any = None) -> Any:
    """NumPy's ``finfo``, of the arithmetic by default."""
    return np.finfo(str(dtype or trace.layout.dtype))


def _unpacked(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Return a kernel's argument as Python's tuples and namespaces of LLVM's values."""
    if isinstance(kind, RecordType):
        members = zip(
            kind.field_types, emit_fields(context, builder, kind, value), strict=True
        )
        values = [_unpacked(context, builder, *member) for member in members]
        return SimpleNamespace(**dict(zip(kind.fields, values, strict=True)))
    if not isinstance(kind, types.BaseTuple):
        return value
    members = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
    values = [_unpacked(context, builder, *member) for member in members]
    is_named = isinstance(kind, types.BaseNamedTuple)
    return kind.instance_class(*values) if is_named else values


def _shell(function: Any) -> Any:
    """A function for Numba to compile, whose one call writes the traced code."""

    def write(typing_context: Any, model: Any, arguments: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            trace.builder = builder
            trace.layout = model.variant
            trace.fetches = []
            trace.operations = 0
            given = zip(arguments, cgutils.unpack_tuple(builder, args[1]), strict=True)
            result = function(*(_unpacked(context, builder, *x) for x in given))
            if isinstance(result, tuple):
                return context.make_tuple(builder, signature.return_type, result)
            return result

        return signature_of(function, Variant()).return_type(model, arguments), emit

    names = ", ".join(list(function.__annotations__)[:-1])
    scope = {"__name__": function.__module__, "write": intrinsic(write)}
    source = f"def {function.__name__}(model, {names}): return write(model, ({names},))"
    exec(compile(source, function.__code__.co_filename, "exec"), scope)
    shell: Any = scope[function.__name__]
    shell.__annotations__ = {"model": Model, **function.__annotations__}
    return shell


def traced(layouts: Sequence[Layout]) -> Callable[[Any], Any]:
    """Make a kernel of what an annotated function does to symbols, for each layout.

    Compiled code calls it through `kernel_table`.
    """
    return lambda function: kernel(layouts, traced=True)(_shell(function))


def traced_kernel(function: Any, layout: Layout) -> Kernel:
    """Like `traced`, for one layout that is not known at import.

    Compiled code calls it by its address, with a 0 before its arguments.
    """
    options = {"no_cpython_wrapper": True, "traced": True}
    return Kernel(_shell(function), layout, options, place=None)
