"""Integers that only the kernel knows, and loops that run to them."""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from ..jit.pointers import WORD
from ..jit.target import ANY_ORDER
from .trace import trace


class Index(ir.Value):
    """An integer of the kernel's, whose sums and products write code.

    LLVM's builder takes it as it would the value itself.
    """

    def __init__(self, value: Any) -> None:
        self.type = value.type
        self.get_reference = value.get_reference

    def __add__(self, other: Any) -> "Index":
        return Index(trace.builder.add(self, word_of(other)))

    def __sub__(self, other: Any) -> "Index":
        return Index(trace.builder.sub(self, word_of(other)))

    def __rsub__(self, other: Any) -> "Index":
        return Index(trace.builder.sub(word_of(other), self))

    def __mul__(self, other: Any) -> "Index":
        return Index(trace.builder.mul(self, word_of(other)))

    def __floordiv__(self, other: Any) -> "Index":
        return Index(trace.builder.sdiv(self, word_of(other)))

    __radd__, __rmul__ = __add__, __mul__


def word_of(integer: Any) -> Any:
    """Return one of Python's integers or of the kernel's, as LLVM's value."""
    return WORD(integer) if isinstance(integer, int) else integer


def is_known(*integers: Any) -> bool:
    """Whether all are Python's, so that a loop over them unrolls."""
    return all(isinstance(x, int) for x in integers)


def each(first: Any, stop: Any = None) -> Iterator[Any]:
    """Iterate like ``range``, or emit a loop if only the kernel knows a bound."""
    if stop is None:
        first, stop = 0, first
    if is_known(first, stop):
        yield from range(first, stop)
        return
    with cgutils.for_range(trace.builder, word_of(stop), word_of(first)) as loop:
        yield Index(loop.index)


def each_backwards(first: Any, stop: Any = None) -> Iterator[Any]:
    """Iterate like `each`, from the last to the first."""
    if stop is None:
        first, stop = 0, first
    for i in each(first, stop):
        yield first + stop - 1 - i


def kept_loop(count: int) -> Any:
    """Return a count for `each` that is not to be unrolled."""
    return Index(WORD(count)) if count > 1 else count


def order_of(side: Any) -> Any:
    """Return the layout's order, or if it serves any order, this side of a view."""
    return side if trace.layout.order == ANY_ORDER else trace.layout.order


def index_of(option: Any) -> Index:
    """Return an option of the call, which is a whole number, as an integer."""
    return Index(trace.builder.fptosi(option, WORD))


def has_bit(integer: Any, bit: int) -> Any:
    """Return the kernel's truth value of whether an integer has this power of two."""
    return cgutils.is_not_null(trace.builder, trace.builder.and_(integer, WORD(bit)))


def chosen(is_first: Any, first: Any, second: Any) -> Index:
    """Return one of two integers, by a truth value of the kernel's."""
    return Index(trace.builder.select(is_first, word_of(first), word_of(second)))
