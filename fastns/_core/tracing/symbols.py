"""Numbers whose arithmetic writes code: real ones, masks, complex ones and rows.

A Python float may stand for any of them, and products with 0.0 and 1.0 cost nothing.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from llvmlite.ir import IRBuilder

from ..matrix.simd.values import (
    INDEX,
    call_llvm,
    constant_like,
    resized,
    shuffle,
    splat,
)
from .indices import word_of
from .trace import back_in, count_operation, trace


def is_mask(x: Any) -> bool:
    """Whether a symbol holds truth values, and not numbers."""
    return x.value.type.element == ir.IntType(1)


def value_of(x: Any, kind: Any = None) -> Any:
    """Return a number or a float as LLVM's vector of type ``kind``, or the layout's."""
    kind = kind or trace.layout.number
    if not isinstance(x, Number):
        return ir.Constant(kind, [float(x)] * kind.count)
    if x.value.type.count == kind.count:
        return x.value if is_mask(x) else resized(trace.builder, x.value, kind.element)
    return shuffle(trace.builder, x.value, x.value, [0] * kind.count)


def scalar_of(x: Any) -> Any:
    """Return a number's first lane, as LLVM's scalar."""
    return trace.builder.extract_element(value_of(x), INDEX(0))


def _operation(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Turn ``emit(builder, *vectors)`` into a function of real numbers or of rows."""

    def apply(*operands: Any) -> Any:
        for x in operands:
            if isinstance(x, Row):
                return _entrywise(apply, operands)
        packed = next((x for x in operands if isinstance(x, Packed)), None)
        kind = packed and ir.VectorType(trace.layout.element, packed.value.type.count)
        count_operation()
        value = emit(trace.builder, *(value_of(x, kind) for x in operands))
        return (Packed if packed else Number)(value)

    return apply


def _entrywise(function: Callable[..., Any], operands: Any) -> "Row":
    return Row(
        lambda j: function(*(x[j] if isinstance(x, Row) else x for x in operands))
    )


def _arithmetic(name: str) -> Callable[..., Any]:
    return _operation(lambda b, *xs: getattr(b, name)(*xs, flags=["contract"]))


def _comparison(symbol: str) -> Callable[..., Any]:
    return _operation(lambda b, x, y: b.fcmp_ordered(symbol, x, y))


def _on_exponent(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Turn ``emit(builder, bits, one, field)`` into a function of a number's exponent.

    These are integers: the number's exponent bits, those of 1.0, and the mask of all.
    """

    def on_bits(builder: IRBuilder, x: Any) -> Any:
        is_double = x.type.element == ir.DoubleType()
        integer = ir.IntType(64 if is_double else 32)
        one = constant_like(x, 0x3FF << 52 if is_double else 0x7F << 23, integer)
        field = constant_like(x, 0x7FF << 52 if is_double else 0xFF << 23, integer)
        bits = builder.and_(builder.bitcast(x, one.type), field)
        return builder.bitcast(emit(builder, bits, one, field), x.type)

    return _operation(on_bits)


_add, _subtract, _multiply, _divide = map(_arithmetic, ("fadd", "fsub", "fmul", "fdiv"))
sqrt = _operation(lambda b, x: call_llvm(b, "sqrt", x))
log = _operation(lambda b, x: call_llvm(b, "log", x))
floor = _operation(lambda b, x: call_llvm(b, "floor", x))
rint = _operation(lambda b, x: call_llvm(b, "rint", x))
copysign = _operation(lambda b, x, y: call_llvm(b, "copysign", x, y))
# x·y + z with a single rounding, on any processor.
fused = _operation(lambda b, x, y, z: call_llvm(b, "fma", x, y, z))
# The same, with two roundings on a processor that cannot fuse them.
multiply_add = _operation(lambda b, x, y, z: call_llvm(b, "fmuladd", x, y, z))
# Arithmetic that always rounds its result, and takes no short cut for 0 or 1.
UNFUSED = {
    "add": _operation(ir.IRBuilder.fadd),
    "subtract": _operation(ir.IRBuilder.fsub),
    "multiply": _operation(ir.IRBuilder.fmul),
    "divide": _operation(ir.IRBuilder.fdiv),
}
_select = _operation(ir.IRBuilder.select)
# These three give powers of two: the largest that is at most |x|, its reciprocal
# (finite for 0), and the largest that is at most √x.
power_below = _on_exponent(lambda b, bits, one, field: bits)
unit_scale = _on_exponent(lambda b, bits, one, field: b.sub(b.add(one, one), bits))
root_below = _on_exponent(
    lambda b, bits, one, field: b.and_(
        b.lshr(b.add(bits, one), constant_like(one, 1)), field
    )
)


def _is(x: Any, number: float) -> bool:
    return isinstance(x, float) and x == number


class Real:
    """The operators of real numbers, masks and real rows. Each writes code."""

    imag = 0.0

    @property
    def real(self) -> Any:
        """Return itself, so that real and complex symbols can be used alike."""
        return self

    def conjugate(self) -> Any:
        """Return itself."""
        return self

    def __add__(self, other: Any) -> Any:
        if isinstance(other, Complex):
            return NotImplemented
        return self if _is(other, 0.0) else _add(self, other)

    def __sub__(self, other: Any) -> Any:
        if isinstance(other, Complex):
            return NotImplemented
        return self if _is(other, 0.0) else _subtract(self, other)

    def __rsub__(self, other: Any) -> Any:
        return -self if _is(other, 0.0) else _subtract(other, self)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Complex):
            return NotImplemented
        if _is(other, 0.0):
            return 0.0
        return self if _is(other, 1.0) else _multiply(self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return _divide(other, self)

    __radd__ = __add__
    __rmul__ = __mul__
    __truediv__ = _divide
    __neg__ = _operation(ir.IRBuilder.fneg)
    __abs__ = _operation(lambda b, x: call_llvm(b, "fabs", x))
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    equals = _comparison("==")
    __and__, __or__ = _operation(ir.IRBuilder.and_), _operation(ir.IRBuilder.or_)
    __invert__ = _operation(ir.IRBuilder.not_)


class Number(Real):
    """A real number, or a truth value, for each lane."""

    def __init__(self, value: Any) -> None:
        self.value = value


class Packed(Number):
    """A row of a lone matrix, padded with zeros to a power of two."""

    def __getitem__(self, j: int) -> Number:
        order = [j] * trace.layout.number.count
        return Number(shuffle(trace.builder, self.value, self.value, order))


class Row(Real):
    """A row of numbers, each computed when it is first read.

    So what is never read costs nothing, and code that is written row by row comes out
    column by column, with few numbers alive at a time.
    """

    def __init__(self, entry: Callable[[int], Any]) -> None:
        self._entry = entry
        self._block = trace.builder.block
        self._known: dict[int, Any] = {}

    def __getitem__(self, j: int) -> Any:
        if j not in self._known:
            with back_in(self._block):
                self._known[j] = self._entry(j)
        return self._known[j]


class Complex:
    """A complex number or row, as its real and imaginary parts."""

    def __init__(self, real: Any, imag: Any) -> None:
        self.real, self.imag = real, imag

    def conjugate(self) -> "Complex":
        """Return the complex conjugate."""
        return Complex(self.real, -self.imag)

    def __getitem__(self, j: int) -> "Complex":
        return Complex(entry_in_row(self.real, j), entry_in_row(self.imag, j))

    def __add__(self, other: Any) -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Any) -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def __rsub__(self, other: Any) -> "Complex":
        return Complex(other - self.real, -self.imag)

    def __neg__(self) -> "Complex":
        return Complex(-self.real, -self.imag)

    def __mul__(self, other: Any) -> "Complex":
        return plus_product(0.0, self, other)

    def __rtruediv__(self, other: Any) -> "Complex":
        return self.conjugate() * (other / squared(self))

    __radd__, __rmul__ = __add__, __mul__


def entry_in_row(row: Any, j: int) -> Any:
    """Return entry j of a row. A float stands for a row with that value throughout."""
    return row if isinstance(row, float) else row[j]


def partwise(function: Callable[..., Any], *operands: Any) -> Any:
    """Apply a function to the real parts, and to any imaginary ones."""
    real = function(*(x.real for x in operands))
    if any(isinstance(x, Complex) for x in operands):
        return Complex(real, function(*(x.imag for x in operands)))
    return real


def plus_product(z: Any, x: Any, y: Any) -> Any:
    """Return z + xy, in an order that lets every product fuse with a sum."""
    if not (isinstance(x, Complex) or isinstance(y, Complex)):
        return z + x * y
    return Complex(
        z.real + x.real * y.real - x.imag * y.imag,
        z.imag + x.real * y.imag + x.imag * y.real,
    )


def minus_product(z: Any, x: Any, y: Any) -> Any:
    """Return z − xy, in an order that lets every product fuse with a sum."""
    if not (isinstance(x, Complex) or isinstance(y, Complex)):
        return z - x * y
    return Complex(
        z.real - x.real * y.real + x.imag * y.imag,
        z.imag - x.real * y.imag - x.imag * y.real,
    )


def times_column(z: Any, sign: int, matrix: Any, x: Any) -> Any:
    """Return z ± Mx, by the sign. The vectors z and x are held as rows."""
    for k in range(matrix.columns):
        z = (plus_product if sign > 0 else minus_product)(z, matrix.column(k), x[k])
    return z


def where(mask: Any, x: Any, y: Any) -> Any:
    """Return x in the lanes that have the mask, and y in the others."""

    def choose(x: Any, y: Any) -> Any:
        if isinstance(x, Row) or isinstance(y, Row):
            return _entrywise(where, (mask, x, y))
        return x if isinstance(x, float) and _is(y, x) else _select(mask, x, y)

    return partwise(choose, x, y)


def maximum(x: Any, y: Any) -> Any:
    """Return the larger of two sizes, which are not negative. It may overlook a NaN."""
    if isinstance(x, Row) or isinstance(y, Row):
        return _entrywise(maximum, (x, y))
    return y if _is(x, 0.0) else x if _is(y, 0.0) else _select(x < y, y, x)


def minimum(x: Any, y: Any) -> Any:
    """Return the smaller of two real numbers, or y if either is NaN."""
    return where(x < y, x, y)


def magnitude(z: Any) -> Any:
    """Return |Re z| + |Im z|, which is how LAPACK measures an entry."""
    return abs(z.real) + abs(z.imag)


def squared(z: Any) -> Any:
    """Return |z|²."""
    return z.real * z.real + z.imag * z.imag


def modulus(z: Any) -> Any:
    """Return |z|, without guarding the squares of a complex z against overflow."""
    return sqrt(squared(z)) if isinstance(z, Complex) else abs(z)


def as_stored(z: Any) -> Any:
    """Return z rounded to the dtype of the caller's arrays."""
    layout = trace.layout
    rounded = _operation(
        lambda b, x: resized(b, resized(b, x, layout.stored_element), layout.element)
    )
    return partwise(rounded, z)


def padded(count: int) -> int:
    """Return the length of a `Packed` row of so many entries, a power of two."""
    return max(2, 1 << (count - 1).bit_length())


def row_of(entries: Iterable[Any]) -> Any:
    """Return a row of these entries, `Packed` if the layout packs its rows."""

    def real_row(*numbers: Any) -> Any:
        if not trace.layout.packs_rows:
            return Row(numbers.__getitem__)
        vector = ir.VectorType(trace.layout.element, padded(len(numbers)))(None)
        for j, number in enumerate(numbers):
            vector = trace.builder.insert_element(vector, scalar_of(number), INDEX(j))
        return Packed(vector)

    return partwise(real_row, *entries)


def after(row: Any, column: int) -> Any:
    """Return a real row with its entries up to and in this column set to zero."""
    if not isinstance(row, Packed):
        return Row(lambda j: row[j] if j > column else 0.0)
    count = row.value.type.count
    order = (j if j > column else count + j for j in range(count))
    return Packed(shuffle(trace.builder, row.value, row.value.type(None), order))


def _reduction(combine: Callable[[Any, Any], Any]) -> Callable[[Any], Any]:
    """Return a function that reduces a real row, or any terms, with ``combine``."""

    def reduce(sizes: Any) -> Any:
        if isinstance(sizes, Packed):
            count = side = sizes.value.type.count
            while side := side // 2:
                order = (j ^ side for j in range(count))
                other = shuffle(trace.builder, sizes.value, sizes.value, order)
                sizes = combine(sizes, Packed(other))
            return sizes[0]
        if isinstance(sizes, Row):
            sizes = map(sizes.__getitem__, range(trace.layout.order))
        return functools.reduce(combine, sizes, 0.0)

    return reduce


# The sum and the maximum of a real row, or of any number of terms.
total, largest = _reduction(operator.add), _reduction(maximum)


def uniform(scalar: Any) -> Number:
    """Return a float64 or an integer of the kernel's, or an index, in every lane."""
    builder = trace.builder
    scalar = word_of(scalar)
    number = trace.layout.number
    if isinstance(scalar.type, ir.IntType):
        scalar = builder.sitofp(scalar, ir.DoubleType())
    return Number(
        splat(builder, resized(builder, scalar, number.element), number.count)
    )


def nan_unless_within(size: Any, decades: float, value: Any) -> Any:
    """Return the value where the size is within so many decades of 1, or else NaN."""
    return where((size > 10.0**-decades) & (size < 10.0**decades), value, math.nan)


def constant(number: float) -> Number:
    """Return a number as a symbol, which unlike a float can be compared by lanes."""
    return Number(value_of(number))


def no_lanes() -> Any:
    """Return a mask that no lane has."""
    return constant(0.0) < 0.0


def worse_of(x: Any, y: Any) -> Any:
    """Return the larger of two errors, or NaN if y is NaN."""
    return where(y >= 0.0, maximum(x, y), y)
