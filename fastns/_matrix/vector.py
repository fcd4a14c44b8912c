"""A Numba type over LLVM's generic vectors, with arithmetic that also takes scalars.

A value that differs from matrix to matrix is a scalar for one matrix and a
vector for a group of lanes. These operations take either, so an algorithm is
written once, with `where` and masks in place of branches.
"""

import operator
from collections.abc import Callable
from typing import Annotated, Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import (
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

from .._jit.compiler import inline, intrinsic

INDEX = ir.IntType(32)
_ELEMENTS = {
    types.float64: ir.DoubleType(),
    types.float32: ir.FloatType(),
    types.boolean: ir.IntType(1),
}


class Vector(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype}, {width})")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(_ELEMENTS[self.dtype], self.width)

    def can_convert_from(self, context: Any, other: Any) -> Any:
        if other == Vector(types.float32, self.width) and self.dtype == types.float64:
            return Conversion.promote
        scalar = types.Boolean if self.dtype == types.boolean else types.Number
        return Conversion.safe if isinstance(other, scalar) else None


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def per_item_type(dtype: Any, lanes: int) -> Any:
    return dtype if lanes == 1 else Vector(dtype, lanes)


PerItem = Annotated[Any, lambda variant: per_item_type(types.float64, variant.lanes)]
Mask = Annotated[Any, lambda variant: per_item_type(types.boolean, variant.lanes)]


def indices(values: Any) -> Any:
    values = list(values)
    return ir.Constant(ir.VectorType(INDEX, len(values)), values)


def splat(builder: Any, scalar: Any, width: int) -> Any:
    blank = ir.Constant(ir.VectorType(scalar.type, width), None)
    first = builder.insert_element(blank, scalar, INDEX(0))
    return builder.shuffle_vector(first, blank, indices([0] * width))


def type_suffix(llvm_type: Any) -> str:
    if isinstance(llvm_type, ir.VectorType):
        return f"v{llvm_type.count}{llvm_type.element.intrinsic_name}"
    return llvm_type.intrinsic_name


def call_llvm(builder: Any, name: str, *args: Any) -> Any:
    """Call an LLVM intrinsic whose arguments and result share one type."""
    kind = args[0].type
    function = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(kind, [kind] * len(args)),
        f"llvm.{name}.{type_suffix(kind)}",
    )
    return builder.call(function, args)


@lower_cast(types.Number, Vector)
@lower_cast(types.Boolean, Vector)
def _broadcast(context: Any, builder: Any, old: Any, new: Vector, value: Any) -> Any:
    return splat(builder, context.cast(builder, value, old, new.dtype), new.width)


@lower_cast(Vector, Vector)
def _convert(context: Any, builder: Any, old: Any, new: Vector, value: Any) -> Any:
    resize = builder.fpext if new.dtype == types.float64 else builder.fptrunc
    return resize(value, new.llvm)


def _common(*operands: Any) -> Any:
    vectors = [operand for operand in operands if isinstance(operand, Vector)]
    if vectors:
        return max(vectors, key=lambda vector: vector.dtype == types.float64)
    return types.boolean if isinstance(operands[0], types.Boolean) else types.float64


def _define_operator(function: Any, emit: Callable[..., Any], compares: bool) -> None:
    def signature(*operands: Any) -> Any:
        if not any(isinstance(operand, Vector) for operand in operands):
            return None
        common = _common(*operands)
        result = Vector(types.boolean, common.width) if compares else common
        return result(*[common] * len(operands))

    unary = function in (abs, operator.neg, operator.invert)
    typer = (lambda x: signature(x)) if unary else (lambda x, y: signature(x, y))
    type_callable(function)(lambda context: typer)
    lower_builtin(function, *[Vector] * (1 if unary else 2))(
        lambda context, builder, signature, args: emit(builder, *args)
    )


def _define_operators() -> None:
    build = ir.IRBuilder
    for functions, emit in (
        ((operator.add, operator.iadd), build.fadd),
        ((operator.sub, operator.isub), build.fsub),
        ((operator.mul, operator.imul), build.fmul),
        ((operator.truediv,), build.fdiv),
        ((operator.and_, operator.iand), build.and_),
        ((operator.or_, operator.ior), build.or_),
        ((operator.neg,), build.fneg),
        ((operator.invert,), build.not_),
        ((abs,), lambda builder, x: call_llvm(builder, "fabs", x)),
    ):
        for function in functions:
            _define_operator(function, emit, compares=False)
    for name, symbol in {
        "lt": "<",
        "le": "<=",
        "gt": ">",
        "ge": ">=",
        "eq": "==",
    }.items():
        _define_operator(
            getattr(operator, name),
            lambda builder, x, y, symbol=symbol: builder.fcmp_ordered(symbol, x, y),
            compares=True,
        )


_define_operators()


def _elementwise(operands: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    common = _common(*operands)
    return (
        common(*[common] * len(operands)),
        lambda context, builder, signature, args: emit(builder, *args),
    )


def emit_maximum(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", y, x), y, x)


@intrinsic
def maximum(typing_context: Any, x: Any, y: Any) -> Any:
    """The larger value; x if either is NaN."""
    return _elementwise((x, y), emit_maximum)


@intrinsic
def minimum(typing_context: Any, x: Any, y: Any) -> Any:
    """The smaller value; x if either is NaN."""
    return _elementwise(
        (x, y), lambda b, x, y: b.select(b.fcmp_ordered("<", y, x), y, x)
    )


@intrinsic
def sqrt(typing_context: Any, x: Any) -> Any:
    return _elementwise((x,), lambda builder, x: call_llvm(builder, "sqrt", x))


@intrinsic
def floor(typing_context: Any, x: Any) -> Any:
    return _elementwise((x,), lambda builder, x: call_llvm(builder, "floor", x))


@intrinsic
def multiply_add(typing_context: Any, x: Any, y: Any, z: Any) -> Any:
    """x·y + z, fused where that is faster."""
    return _elementwise((x, y, z), lambda b, *args: call_llvm(b, "fmuladd", *args))


@intrinsic
def fused(typing_context: Any, x: Any, y: Any, z: Any) -> Any:
    """x·y + z with a single rounding, on any processor."""
    return _elementwise((x, y, z), lambda b, *args: call_llvm(b, "fma", *args))


@intrinsic
def where(typing_context: Any, mask: Any, x: Any, y: Any) -> Any:
    common = _common(x, y)
    if isinstance(mask, Vector) and not isinstance(common, Vector):
        common = Vector(common, mask.width)
    return (
        common(types.unliteral(mask), common, common),
        lambda context, builder, signature, args: builder.select(*args),
    )


@intrinsic
def any_of(typing_context: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not isinstance(mask, Vector):
            return args[0]
        bits = builder.bitcast(args[0], ir.IntType(mask.width))
        return cgutils.is_not_null(builder, bits)

    return types.boolean(mask), emit


@intrinsic
def lane(typing_context: Any, value: Any, index: Any) -> Any:
    """One matrix's share of a per-item value."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(*args) if isinstance(value, Vector) else args[0]

    return getattr(value, "dtype", value)(value, types.int64), emit


@intrinsic
def swap_lanes(typing_context: Any, value: Any, span: Any) -> Any:
    """Exchange the elements that are ``span`` apart, a power of two."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = vector = args[0]
        for bit in range(value.width.bit_length() - 1):
            order = indices(j ^ (1 << bit) for j in range(value.width))
            wanted = builder.icmp_signed("==", args[1], args[1].type(1 << bit))
            result = builder.select(
                wanted, builder.shuffle_vector(vector, vector, order), result
            )
        return result

    return value(value, types.int64), emit


def _like(value: Any, element: Any, number: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        count = value.type.count
        return ir.Constant(ir.VectorType(element, count), [number] * count)
    return ir.Constant(element, number)


# Adding this puts a small integer, plus the exponent bias, in a float's low bits.
_BIASED = 2.0**52 + 1023
_DOUBLE, _BITS = ir.DoubleType(), ir.IntType(64)


@intrinsic
def exponent(typing_context: Any, x: Any) -> Any:
    """floor(log2 |x|), as a float; -1023 for zero and subnormal numbers."""

    def emit(builder: Any, x: Any) -> Any:
        shift = _like(x, _BITS, 52)
        bits = builder.bitcast(call_llvm(builder, "fabs", x), shift.type)
        field = builder.or_(builder.lshr(bits, shift), _like(x, _BITS, 0x433 << 52))
        return builder.fsub(builder.bitcast(field, x.type), _like(x, _DOUBLE, _BIASED))

    return _elementwise((x,), emit)


@intrinsic
def _power_in_range(typing_context: Any, power: Any) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        shift = _like(x, _BITS, 52)
        bits = builder.bitcast(builder.fadd(x, _like(x, _DOUBLE, _BIASED)), shift.type)
        return builder.bitcast(builder.shl(bits, shift), x.type)

    return _elementwise((power,), emit)


@inline
def power_of_two(power: Any) -> Any:
    """2**power for a whole number, clamped to the normal range."""
    return _power_in_range(minimum(maximum(power, -1022.0), 1023.0))


@inline
def ldexp(x: Any, power: Any) -> Any:
    """x·2**power, for powers of up to twice the exponent range."""
    half = floor(0.5 * power)
    return x * power_of_two(half) * power_of_two(power - half)


@intrinsic
def round_to_single(typing_context: Any, x: Any) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        single = _like(x, ir.FloatType(), 0.0).type
        return builder.fpext(builder.fptrunc(x, single), x.type)

    return _elementwise((x,), emit)
