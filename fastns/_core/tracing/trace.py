"""The kernel that is being traced, and the branches that it keeps."""

import contextlib
import hashlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext

from ..jit.pointers import WORD, advance, emit_prefetch
from ..jit.target import DTYPES, Key, Variant, double_of, real_of
from ..matrix.simd.values import ELEMENTS, is_complex

# A lone matrix has each number twice, since a choice between scalars may become a
# branch, and pivots are not predictable.
_LONE_WIDTH = 2
_OPERATIONS_A_FETCH = 10


class Layout(NamedTuple):
    """The variant of a traced kernel."""

    order: int  # or ANY_ORDER
    stored: Any  # the dtype of the caller's arrays
    dtype: Any  # of the arithmetic
    lanes: int = 1
    packs_rows: bool = False  # a row of a lone matrix is one vector
    mode: int = 0  # tells apart variants that are otherwise alike
    source: Any = None  # what is traced, for a kernel that is made on demand

    @property
    def label(self) -> str:
        """Return the variant's part of a kernel's name, the same in every process."""
        label = f"{self.stored}n{self.order}x{self.lanes}"
        if self.is_widened:
            label += "w"
        if self.mode:
            label += f"f{self.mode}"
        if self.source is not None:
            label += hashlib.sha256(repr(self.source).encode()).hexdigest()[:16]
        return label

    @property
    def key(self) -> Key:
        """Return the key by which a table of kernels finds this variant."""
        return Key(self.mode, DTYPES.index(self.stored), self.order)

    @property
    def also_serves(self) -> list[Key]:
        """Return no further keys: a traced variant stands in for no other."""
        return []

    @property
    def is_widened(self) -> bool:
        """Whether it computes in another dtype than that of the caller's arrays."""
        return self.stored != self.dtype

    @property
    def parts(self) -> int:
        """Return the real numbers in an entry: 2 if it is complex, or else 1."""
        return 2 if is_complex(self.dtype) else 1

    @property
    def element(self) -> Any:
        """Return LLVM's type for one real number of the arithmetic."""
        return ELEMENTS[real_of(self.dtype)]

    @property
    def stored_element(self) -> Any:
        """Return LLVM's type for one real number of the caller's arrays."""
        if isinstance(self.stored, types.Integer):
            return ir.IntType(self.stored.bitwidth)
        return ELEMENTS[real_of(self.stored)]

    @property
    def number(self) -> Any:
        """Return LLVM's type for a `Number`: a vector with an element for each lane."""
        return ir.VectorType(self.element, max(self.lanes, _LONE_WIDTH))


class _Trace:
    """The state of the kernel being traced. Numba's lock allows only one at a time."""

    context: Any
    builder: IRBuilder
    layout: Layout
    fetches: list[tuple[Any, int]]  # pointers and offsets that are soon needed
    operations: int
    prologue: Any  # the block before any loop over a batch, or None
    scratch: Any  # the address of the tables that are not on the stack, or None
    scratch_bytes: Any  # so far

    def start(self, context: BaseContext, builder: IRBuilder, layout: Layout) -> None:
        """Begin a new kernel."""
        self.context, self.builder, self.layout = context, builder, layout
        self.fetches = []
        self.operations = self.scratch_bytes = 0
        self.prologue = self.scratch = None


trace = _Trace()


@contextlib.contextmanager
def back_in(block: Any) -> Iterator[None]:
    """Write the enclosed code at the end of an earlier block, then come back."""

    def resume(block: Any) -> None:
        if block.is_terminated:
            trace.builder.position_before(block.terminator)
        else:
            trace.builder.position_at_end(block)

    here = trace.builder.block
    resume(block)
    yield
    resume(here)


def before_the_loop() -> Any:
    """Return a context whose code runs once, before any loop over a batch."""
    return back_in(trace.prologue or trace.builder.block)


def count_operation() -> None:
    """Count an arithmetic operation, and after every few emit a pending prefetch.

    Prefetches are spread through the arithmetic, since a burst of them stalls.
    """
    trace.operations += 1
    if trace.fetches and trace.operations % _OPERATIONS_A_FETCH == 0:
        emit_prefetch(trace.builder, advance(trace.builder, *trace.fetches.pop(0)))


def any_lane(mask: Any) -> Any:
    """Emit a test of whether any lane has the mask, and return LLVM's boolean."""
    bits = trace.builder.bitcast(mask.value, ir.IntType(mask.value.type.count))
    return cgutils.is_not_null(trace.builder, bits)


@contextlib.contextmanager
def if_any(mask: Any) -> Iterator[None]:
    """Put the enclosed code in a branch that is skipped if no lane has the mask."""
    fetches = list(trace.fetches)
    with trace.builder.if_then(any_lane(mask)):
        yield
    trace.fetches = fetches


@contextlib.contextmanager
def if_ordered(x: Any, symbol: str, y: Any) -> Iterator[None]:
    """Put the enclosed code in a branch taken if two integers compare by ``symbol``."""
    fetches = list(trace.fetches)
    with trace.builder.if_then(trace.builder.icmp_signed(symbol, x, y)):
        yield
    trace.fetches = fetches


def while_any(mask: Any) -> Iterator[Any]:
    """Emit a loop that runs while any lane has the mask, which is a `Variable`.

    It yields once, for the body to be traced, with the kernel's count of turns from 0.
    """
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


@contextlib.contextmanager
def stored_as(dtype: Any) -> Iterator[None]:
    """Read and write arrays of this dtype, in a kernel that computes in double."""
    layout = trace.layout
    trace.layout = layout._replace(stored=dtype, dtype=double_of(dtype))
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


def limits(dtype: Any = None) -> Any:
    """Return NumPy's ``finfo`` for a dtype, by default that of the arithmetic."""
    return np.finfo(str(dtype or trace.layout.dtype))
