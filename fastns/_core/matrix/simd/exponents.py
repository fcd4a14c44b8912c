"""Binary exponents, held as floats, and exact scaling by powers of two."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from llvmlite.ir import IRBuilder
from numba.core.typing import Context

from ...jit.compiler import intrinsic
from ...jit.target import FEATURES
from .values import (
    INDEX,
    call_llvm,
    call_named,
    common_type,
    constant_like,
    each_part,
    emit_maximum,
    emit_minimum,
    real_type,
    shuffle,
)
from .vector import defined

_CURRENT_ROUNDING = INDEX(4)


def _in_vectors(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap ``emit`` so that it works on scalars as the first elements of vectors.

    Bit operations on a scalar would take it through the integer registers.
    """

    def widened(builder: IRBuilder, *values: Any) -> Any:
        if isinstance(values[-1].type, ir.VectorType):
            return emit(builder, *values)
        width = 2 if values[-1].type == ir.DoubleType() else 4
        kind = ir.VectorType(values[-1].type, width)

        def widen(x: Any) -> Any:
            return builder.insert_element(kind(ir.Undefined), x, INDEX(0))

        result = emit(builder, *(each_part(builder, widen, x) for x in values))
        return each_part(
            builder, lambda x: builder.extract_element(x, INDEX(0)), result
        )

    return widened


class _Format:
    """The floating-point format of a value, with constants of its shape."""

    def __init__(self, builder: IRBuilder, value: Any) -> None:
        self.builder = builder
        self.value = value
        is_double = getattr(value.type, "element", value.type) == ir.DoubleType()
        self.bits, self.fraction = (64, 52) if is_double else (32, 23)
        self.bias = 1023 if is_double else 127
        self.shift = self.integer(self.fraction)
        # Adding this puts a small integer, plus the bias, in a float's low bits.
        self.magic = self.real(2.0**self.fraction + self.bias)

    def real(self, number: float) -> Any:
        return constant_like(self.value, float(number))

    def integer(self, number: int) -> Any:
        return constant_like(self.value, number, ir.IntType(self.bits))

    def clamp(self, power: Any, least: int, most: int) -> Any:
        raised = emit_maximum(self.builder, self.real(least), power)
        return emit_minimum(self.builder, self.real(most), raised)

    def from_biased(self, biased: Any) -> Any:
        """Emit 2**k from k + ``magic``, whose low bits are the biased exponent."""
        bits = self.builder.bitcast(biased, self.shift.type)
        return self.builder.bitcast(self.builder.shl(bits, self.shift), biased.type)


@intrinsic
def exponent(typing_context: Context, x: Any) -> Any:
    """Return floor(log2 |x|), or one below the normal range for 0 and subnormals."""

    def emit(builder: IRBuilder, x: Any) -> Any:
        form = _Format(builder, x)
        bits = builder.bitcast(call_llvm(builder, "fabs", x), form.shift.type)
        lead = form.integer(form.bias + form.fraction << form.fraction)
        field = builder.or_(builder.lshr(bits, form.shift), lead)
        return builder.fsub(builder.bitcast(field, x.type), form.magic)

    return defined(x(x), _in_vectors(emit))


@intrinsic
def power_of_two(typing_context: Context, power: Any) -> Any:
    """Return 2**power for a whole power, clamped to the normal range."""

    def emit(builder: IRBuilder, power: Any) -> Any:
        form = _Format(builder, power)
        power = form.clamp(power, 1 - form.bias, form.bias)
        return form.from_biased(builder.fadd(power, form.magic))

    common = common_type(power)
    return defined(common(common), _in_vectors(emit))


def _emit_scalef(builder: IRBuilder, x: Any, power: Any, bits: int) -> Any:
    """Emit x·2**power with AVX-512's own instruction, a register at a time."""
    count = x.type.count
    if count * bits > 512:
        low, high = (
            _emit_scalef(
                builder,
                shuffle(builder, x, x, h),
                shuffle(builder, power, power, h),
                bits,
            )
            for h in (range(count // 2), range(count // 2, count))
        )
        return shuffle(builder, low, high, range(count))
    name = f"llvm.x86.avx512.mask.scalef.p{'d' if bits == 64 else 's'}.{count * bits}"
    rest = [ir.IntType(max(count, 8))(-1)]
    if count * bits == 512:
        rest.append(_CURRENT_ROUNDING)
    return call_named(builder, name, x.type, x, power, x, *rest)


def _emit_ldexp(builder: IRBuilder, x: Any, power: Any) -> Any:
    """Emit x·2**power; without AVX-512, as a product with two powers of two."""
    form = _Format(builder, power)
    if {"avx512f", "avx512vl"} <= FEATURES:
        return each_part(
            builder, lambda y: _emit_scalef(builder, y, power, form.bits), x
        )
    power = form.clamp(power, 2 - 2 * form.bias, 2 * form.bias)
    half = call_llvm(builder, "fmuladd", power, form.real(0.5), form.magic)
    other = builder.fsub(power, builder.fsub(half, form.magic))
    first, second = map(form.from_biased, (half, builder.fadd(other, form.magic)))
    return each_part(builder, lambda y: builder.fmul(builder.fmul(y, first), second), x)


@intrinsic
def ldexp(typing_context: Context, x: Any, power: Any) -> Any:
    """Return x·2**power, for whole powers of up to twice the exponent range."""
    common = common_type(x, power)
    return defined(common(common, real_type(common)), _in_vectors(_emit_ldexp))
