"""The Numba type of a SIMD vector, and the IR of arithmetic on it or on a scalar.

Either may be complex, and is then a pair of its real and imaginary parts.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typeconv import Conversion
from numba.extending import lower_cast, models, register_model

from ...jit.target import real_of

INDEX = ir.IntType(32)
ELEMENTS = {
    types.float64: ir.DoubleType(),
    types.float32: ir.FloatType(),
    types.boolean: ir.IntType(1),
}
_COMPLEX = {types.float32: types.complex64, types.float64: types.complex128}


class Vector(types.Type):
    """The Numba type of ``width`` real numbers, complex numbers or truth values."""

    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype}, {width})")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        if isinstance(other, Vector):
            same_sort = other.width == self.width and types.boolean not in (
                self.dtype,
                other.dtype,
            )
            if not same_sort or (is_complex(other) and not is_complex(self)):
                return None
            narrows = real_of(other.dtype).bitwidth > real_of(self.dtype).bitwidth
            return Conversion.unsafe if narrows else Conversion.promote
        scalar = types.Boolean if self.dtype == types.boolean else types.Number
        return Conversion.safe if isinstance(other, scalar) else None


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        part = ir.VectorType(ELEMENTS[real_of(vector.dtype)], vector.width)
        whole = ir.LiteralStructType([part, part]) if is_complex(vector) else part
        super().__init__(manager, vector, whole)


def dtype_of(typ: Any) -> Any:
    """Return the dtype of a scalar or vector type."""
    return typ.dtype if isinstance(typ, Vector) else types.unliteral(typ)


def width_of(typ: Any) -> int:
    """Return the number of elements in a vector type, or 1 for a scalar."""
    return getattr(typ, "width", 1)


def is_complex(typ: Any) -> bool:
    """Whether a scalar, vector or matrix type is complex."""
    return isinstance(getattr(typ, "dtype", typ), types.Complex)


def value_type(dtype: Any, width: int) -> Any:
    """Return the type of ``width`` elements: a vector, or a scalar for 1."""
    return dtype if width == 1 else Vector(dtype, width)


def real_type(typ: Any) -> Any:
    """Return the real type of the same precision and width."""
    return value_type(real_of(dtype_of(typ)), width_of(typ))


def common_type(*operands: Any) -> Any:
    """Return the type in which to do arithmetic on operands of these types.

    Vectors take the widest precision among them, and scalars follow the vectors. Among
    scalars alone float32 wins, since a float64 beside it is a constant.
    """
    width = max(map(width_of, operands))
    if dtype_of(operands[0]) == types.boolean:
        return value_type(types.boolean, width)
    leading = {real_of(dtype_of(x)) for x in operands if width_of(x) == width}
    single = leading == {types.float32} if width > 1 else types.float32 in leading
    real = types.float32 if single else types.float64
    return value_type(_COMPLEX[real] if any(map(is_complex, operands)) else real, width)


def split_parts(builder: IRBuilder, value: Any) -> list[Any]:
    """Return a list of a value's real part and, if it is complex, its imaginary one."""
    if isinstance(value.type, ir.LiteralStructType):
        return [builder.extract_value(value, i) for i in range(2)]
    return [value]


def from_parts(builder: IRBuilder, parts: list[Any]) -> Any:
    """Return the value with these parts: the reverse of `split_parts`."""
    return cgutils.make_anonymous_struct(builder, parts) if parts[1:] else parts[0]


def each_part(builder: IRBuilder, emit: Callable[..., Any], *values: Any) -> Any:
    """Apply ``emit`` to the real parts and to the imaginary ones, and join the results.

    A real value among complex ones is passed to both calls.
    """
    split = [split_parts(builder, value) for value in values]
    count = max(map(len, split))
    return from_parts(
        builder,
        [emit(*(parts[i % len(parts)] for parts in split)) for i in range(count)],
    )


def indices(values: Any) -> Any:
    """Return a constant vector of 32-bit integers."""
    values = list(values)
    return ir.Constant(ir.VectorType(INDEX, len(values)), values)


def shuffle(builder: IRBuilder, x: Any, y: Any, order: Any) -> Any:
    """Emit a vector of the elements of x and then y that ``order`` picks by index."""
    return builder.shuffle_vector(x, y, indices(order))


def as_vector(builder: IRBuilder, value: Any) -> Any:
    """Return a scalar as a vector of one element, and a vector as it is."""
    if isinstance(value.type, ir.VectorType):
        return value
    blank = ir.Constant(ir.VectorType(value.type, 1), None)
    return builder.insert_element(blank, value, INDEX(0))


def as_value(builder: IRBuilder, vector: Any) -> Any:
    """Return a vector of one element as a scalar, and a longer one as it is."""
    return (
        builder.extract_element(vector, INDEX(0)) if vector.type.count == 1 else vector
    )


def splat(builder: IRBuilder, value: Any, width: int) -> Any:
    """Return a scalar, or a shorter vector, repeated to this width."""
    value = as_vector(builder, value)
    return shuffle(builder, value, value, (i % value.type.count for i in range(width)))


def constant_like(value: Any, number: Any, element: Any = None) -> Any:
    """Return a constant of a real value's width, and of its type or ``element``."""
    if isinstance(value.type, ir.VectorType):
        count = value.type.count
        typ = ir.VectorType(element or value.type.element, count)
        return ir.Constant(typ, [number] * count)
    return ir.Constant(element or value.type, number)


def resized(builder: IRBuilder, value: Any, element: Any) -> Any:
    """Return a real value in the precision of ``element``."""
    typ = constant_like(value, 0.0, element).type
    if typ == value.type:
        return value
    resize = builder.fpext if element == ir.DoubleType() else builder.fptrunc
    return resize(value, typ)


def type_suffix(llvm_type: Any) -> str:
    """Return a type's part of the name of an LLVM intrinsic, such as "v8f64"."""
    if isinstance(llvm_type, ir.VectorType):
        return f"v{llvm_type.count}{llvm_type.element.intrinsic_name}"
    return llvm_type.intrinsic_name


def call_named(builder: IRBuilder, name: str, result: Any, *args: Any) -> Any:
    """Emit a call to the function of this name, declaring it if need be."""
    prototype = ir.FunctionType(result, [argument.type for argument in args])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, prototype, name), args
    )


def call_llvm(builder: IRBuilder, name: str, *args: Any) -> Any:
    """Call an LLVM intrinsic whose arguments and result share one type."""
    typ = args[0].type
    return call_named(builder, f"llvm.{name}.{type_suffix(typ)}", typ, *args)


def emit_product(builder: IRBuilder, x: Any, y: Any, addend: Any = None) -> Any:
    """Emit x·y, plus any addend. Either factor may be complex."""

    def term(a: Any, b: Any, c: Any) -> Any:
        return (
            builder.fmul(a, b) if c is None else call_llvm(builder, "fmuladd", a, b, c)
        )

    left, right = sorted((split_parts(builder, x), split_parts(builder, y)), key=len)
    sums = [None, None] if addend is None else split_parts(builder, addend)
    sums = [
        term(left[0], part, total) for part, total in zip(right, sums, strict=False)
    ]
    if len(left) == 2:
        sums = [
            term(builder.fneg(left[1]), right[1], sums[0]),
            term(left[1], right[0], sums[1]),
        ]
    return from_parts(builder, sums)


def emit_maximum(builder: IRBuilder, x: Any, y: Any) -> Any:
    """Emit the larger of x and y, or x if either is NaN."""
    return builder.select(builder.fcmp_ordered(">", y, x), y, x)


def emit_minimum(builder: IRBuilder, x: Any, y: Any) -> Any:
    """Emit the smaller of x and y, or x if either is NaN."""
    return builder.select(builder.fcmp_ordered("<", y, x), y, x)


@lower_cast(types.Number, Vector)
@lower_cast(types.Boolean, Vector)
def _broadcast(
    context: BaseContext, builder: IRBuilder, old: Any, new: Vector, value: Any
) -> Any:
    value = context.cast(builder, value, old, new.dtype)
    return each_part(builder, lambda part: splat(builder, part, new.width), value)


@lower_cast(Vector, Vector)
def _convert(
    context: BaseContext, builder: IRBuilder, old: Any, new: Vector, value: Any
) -> Any:
    element = ELEMENTS[real_of(new.dtype)]
    parts = [resized(builder, part, element) for part in split_parts(builder, value)]
    if is_complex(new) and not is_complex(old):
        parts.append(constant_like(parts[0], 0.0))
    return from_parts(builder, parts)
