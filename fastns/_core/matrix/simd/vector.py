"""Arithmetic that takes scalars and SIMD vectors alike, real or complex.

A value that differs from matrix to matrix is a scalar for one matrix and a
vector for a group of lanes. So an algorithm is written once, with `where` and
masks in place of branches.
"""

import operator
from collections.abc import Callable
from typing import Annotated, Any

from llvmlite import ir
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.typing import Context
from numba.extending import lower_builtin, type_callable

from ...jit.compiler import intrinsic
from ...jit.target import real_of
from .values import (
    Vector,
    call_llvm,
    common_type,
    constant_like,
    dtype_of,
    each_part,
    emit_maximum,
    emit_minimum,
    emit_product,
    from_parts,
    is_complex,
    real_type,
    shuffle,
    split_parts,
    value_type,
    width_of,
)

# One real number, and one truth value, for each matrix.
PerItem = Annotated[Any, lambda v: value_type(real_of(v.dtype), v.lanes)]
PerItemDouble = Annotated[Any, lambda v: value_type(types.float64, v.lanes)]
Mask = Annotated[Any, lambda v: value_type(types.boolean, v.lanes)]


def _own_sorts(*operands: Any) -> list[Any]:
    """Return the operands' types in common precision and width; reals stay real."""
    common = common_type(*operands)
    return [common if is_complex(x) else real_type(common) for x in operands]


def _define_operator(
    function: Any, emit: Callable[..., Any], signature: Callable[..., Any]
) -> None:
    """Define a Python operator for operands of which at least one is a vector."""

    def for_vectors(*operands: Any) -> Any:
        is_ours = any(isinstance(operand, Vector) for operand in operands)
        return signature(*operands) if is_ours else None

    unary = function in (abs, operator.neg, operator.invert)
    typer = (lambda x: for_vectors(x)) if unary else (lambda x, y: for_vectors(x, y))
    type_callable(function)(lambda context: typer)
    lower_builtin(function, *[Vector] * (1 if unary else 2))(
        lambda context, builder, signature, args: emit(builder, *args)
    )


def _partwise(method: str) -> Callable[..., Any]:
    """Return an emitter that applies this method of the builder to each part."""
    return lambda builder, *args: each_part(builder, getattr(builder, method), *args)


def _alike(*operands: Any) -> Any:
    """Return a signature whose operands and result all have the common type."""
    common = common_type(*operands)
    return common(*[common] * len(operands))


def _scaling(*operands: Any) -> Any:
    """Return a signature like that of `_alike`, but where real operands stay real."""
    return common_type(*operands)(*_own_sorts(*operands))


def _comparison(*operands: Any) -> Any:
    common = common_type(*operands)
    return Vector(types.boolean, common.width)(common, common)


def _define_operators() -> None:
    for functions, emit, signature in (
        ((operator.add, operator.iadd), _partwise("fadd"), _alike),
        ((operator.sub, operator.isub), _partwise("fsub"), _alike),
        ((operator.mul, operator.imul), emit_product, _scaling),
        ((operator.truediv,), _partwise("fdiv"), _scaling),  # by a real divisor
        ((operator.and_, operator.iand), _partwise("and_"), _alike),
        ((operator.or_, operator.ior), _partwise("or_"), _alike),
        ((operator.neg,), _partwise("fneg"), _alike),
        ((operator.invert,), _partwise("not_"), _alike),
        ((abs,), lambda builder, x: call_llvm(builder, "fabs", x), _alike),
    ):
        for function in functions:
            _define_operator(function, emit, signature)
    symbols = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}
    for name, symbol in symbols.items():
        _define_operator(
            getattr(operator, name),
            lambda builder, x, y, symbol=symbol: builder.fcmp_ordered(symbol, x, y),
            _comparison,
        )


_define_operators()


def defined(signature: Any, emit: Callable[..., Any]) -> Any:
    """Return an intrinsic's signature and lowering, from ``emit(builder, *args)``."""
    return signature, lambda context, builder, signature, args: emit(builder, *args)


@intrinsic
def maximum(typing_context: Context, x: Any, y: Any) -> Any:
    """Return the larger value, or x if either is NaN."""
    return defined(_alike(x, y), emit_maximum)


@intrinsic
def minimum(typing_context: Context, x: Any, y: Any) -> Any:
    """Return the smaller value, or x if either is NaN."""
    return defined(_alike(x, y), emit_minimum)


@intrinsic
def worse(typing_context: Context, x: Any, y: Any) -> Any:
    """Return the larger value, or NaN if either is NaN or y is infinite."""

    def emit(builder: IRBuilder, x: Any, y: Any) -> Any:
        larger = emit_maximum(builder, x, y)
        return emit_product(builder, y, constant_like(y, 0.0), larger)

    return defined(_alike(x, y), emit)


@intrinsic
def sqrt(typing_context: Context, x: Any) -> Any:
    """Return the square root of a real value."""
    return defined(_alike(x), lambda builder, x: call_llvm(builder, "sqrt", x))


@intrinsic
def floor(typing_context: Context, x: Any) -> Any:
    """Return a real value rounded down to a whole number, as a float."""
    return defined(_alike(x), lambda builder, x: call_llvm(builder, "floor", x))


@intrinsic
def times(typing_context: Context, x: Any, y: Any) -> Any:
    """Return x·y. Numba's own product would make a real scalar complex first."""
    return defined(_scaling(x, y), emit_product)


@intrinsic
def over(typing_context: Context, x: Any, y: Any) -> Any:
    """Return x/y for a real y. Numba's own would raise for a complex x over 0."""
    return defined(_scaling(x, y), _partwise("fdiv"))


@intrinsic
def multiply_add(typing_context: Context, x: Any, y: Any, z: Any) -> Any:
    """Return x·y + z, fused where that is faster; z is complex only if x or y is."""
    common = common_type(x, y, z)
    return defined(common(*_own_sorts(x, y, z)[:2], common), emit_product)


@intrinsic
def fused(typing_context: Context, x: Any, y: Any, z: Any) -> Any:
    """Return x·y + z for a real x or y, with a single rounding on any processor."""

    def emit(builder: IRBuilder, *args: Any) -> Any:
        return each_part(builder, lambda *xs: call_llvm(builder, "fma", *xs), *args)

    return defined(_scaling(x, y, z), emit)


@intrinsic
def where(typing_context: Context, mask: Any, x: Any, y: Any) -> Any:
    """Return x where the mask is true, and y elsewhere."""
    common = common_type(x, y)
    common = value_type(dtype_of(common), max(width_of(common), width_of(mask)))
    return defined(common(types.unliteral(mask), common, common), _partwise("select"))


def _of_parts(result: Callable[[Any], Any], emit: Callable[..., Any]) -> Any:
    """Return an intrinsic that gives ``emit(builder, *parts)``, as a ``result(z)``."""

    def define(typing_context: Context, z: Any) -> Any:
        return defined(result(z)(z), lambda b, z: emit(b, *split_parts(b, z)))

    return intrinsic(define)


def _emit_magnitude(builder: IRBuilder, *parts: Any) -> Any:
    first, *rest = (call_llvm(builder, "fabs", part) for part in parts)
    return builder.fadd(first, *rest) if rest else first


def _emit_peak(builder: IRBuilder, *parts: Any) -> Any:
    first, *rest = (call_llvm(builder, "fabs", part) for part in parts)
    return emit_maximum(builder, first, *rest) if rest else first


def _emit_conjugate(builder: IRBuilder, real: Any, *imaginary: Any) -> Any:
    return from_parts(builder, [real, *map(builder.fneg, imaginary)])


def _emit_square(builder: IRBuilder, real: Any, *imaginary: Any) -> Any:
    square = builder.fmul(real, real)
    return (
        emit_product(builder, imaginary[0], imaginary[0], square)
        if imaginary
        else square
    )


def _emit_reciprocal(builder: IRBuilder, *parts: Any) -> Any:
    one = constant_like(parts[0], 1.0)
    if len(parts) == 1:
        return builder.fdiv(one, parts[0])
    factor = builder.fdiv(one, _emit_square(builder, *parts))
    return emit_product(builder, factor, _emit_conjugate(builder, *parts))


def _emit_turn(builder: IRBuilder, real: Any, imaginary: Any) -> Any:
    """Emit i·z from the parts of z."""
    return from_parts(builder, [builder.fneg(imaginary), real])


# |Re z| + |Im z|, as LAPACK measures, and max(|Re z|, |Im z|), which cannot overflow.
magnitude = _of_parts(real_type, _emit_magnitude)
larger_part = _of_parts(real_type, _emit_peak)
squared = _of_parts(real_type, _emit_square)
real_part = _of_parts(real_type, lambda builder, *parts: parts[0])
imaginary_part = _of_parts(real_type, lambda builder, real, imaginary: imaginary)
conjugate = _of_parts(common_type, _emit_conjugate)
reciprocal = _of_parts(common_type, _emit_reciprocal)  # for |z|² within range
times_i = _of_parts(common_type, _emit_turn)


def _emit_bits(builder: IRBuilder, mask: Any) -> Any:
    """Emit a mask as an integer with one bit for each element."""
    return builder.bitcast(mask, ir.IntType(getattr(mask.type, "count", 1)))


@intrinsic
def any_of(typing_context: Context, mask: Any) -> Any:
    """Whether any element of a mask is true."""
    return defined(
        types.boolean(types.unliteral(mask)),
        lambda builder, mask: cgutils.is_not_null(builder, _emit_bits(builder, mask)),
    )


@intrinsic
def lane(typing_context: Context, value: Any, index: Any) -> Any:
    """Return one matrix's element of a real per-item value or of a mask."""

    def emit(builder: IRBuilder, x: Any, i: Any) -> Any:
        if width_of(value) == 1:
            return x
        if value.dtype != types.boolean:
            return builder.extract_element(x, i)
        bits = builder.zext(_emit_bits(builder, x), i.type)
        return builder.trunc(builder.lshr(bits, i), ir.IntType(1))

    return defined(dtype_of(value)(value, types.int64), emit)


@intrinsic
def swap_lanes(typing_context: Context, value: Any, span: Any) -> Any:
    """Return a vector with elements ``span`` apart swapped, for a power of two."""

    def swap(builder: IRBuilder, vector: Any, span: Any) -> Any:
        result = vector
        for bit in range(value.width.bit_length() - 1):
            order = (j ^ (1 << bit) for j in range(value.width))
            wanted = builder.icmp_signed("==", span, span.type(1 << bit))
            result = builder.select(
                wanted, shuffle(builder, vector, vector, order), result
            )
        return result

    return defined(
        value(value, types.int64),
        lambda b, x, span: each_part(b, lambda part: swap(b, part, span), x),
    )


@intrinsic
def round_to_single(typing_context: Context, x: Any) -> Any:
    """Round doubles to float32's 24 bits, but not to its range.

    The range is left because the value has yet to be scaled back.
    """

    def emit(builder: IRBuilder, part: Any) -> Any:
        spread = builder.fmul(part, constant_like(part, 2.0**29 + 1))  # Veltkamp
        return builder.fsub(spread, builder.fsub(spread, part))

    return defined(x(x), lambda b, x: each_part(b, lambda part: emit(b, part), x))
