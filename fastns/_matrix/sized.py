"""Kernels compiled for one size of matrix, and the operations that they inline.

For the smallest matrices a loop's set-up costs more than its arithmetic. Giving
a matrix a shape in its type lets the same code unroll, with constant addresses.
"""

from collections.abc import Callable
from typing import Annotated, Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from .._jit.compiler import inline, intrinsic
from .._jit.linker import KERNELS, emit_call
from .microkernel import define_product
from .packing import is_dense, pack, rows_in, rows_out, unpack
from .product import simd_product
from .storage import WORD, Doubles, MatrixType, by_layout, doubles_at, lanes_of
from .target import LANES
from .transpose import transpose_tile
from .views import View


class SizeType(types.Type):
    def __init__(self, size: int) -> None:
        self.size = size
        super().__init__(f"Size({size})")


register_model(SizeType)(models.OpaqueModel)

# A kernel's first argument, which holds nothing but the size in its type.
Size = Annotated[Any, lambda variant: SizeType(variant.size)]


def _shaper(square: bool) -> Callable[..., Any]:
    def shaped(typing_context: Any, size: Any, matrix: Any) -> Any:
        shape = (size.size if square else 1, size.size) if size.size else None
        result = MatrixType(matrix.dtype, matrix.lanes, shape)
        return result(size, matrix), lambda context, builder, signature, args: args[1]

    return intrinsic(shaped)


# The matrix with its shape in its type, unless the kernel serves any size.
as_square, as_row = _shaper(square=True), _shaper(square=False)


def by_size(function: Any) -> Callable[..., Any]:
    """Return ``call(n, (arguments))``, which runs the variant for n, or for 0."""

    def call(typing_context: Any, n: Any, arguments: Any) -> Any:
        forms = [
            f for f in KERNELS[function] if f.signature.args[1:] == tuple(arguments)
        ]

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            address, done = (
                cgutils.alloca_once(builder, WORD),
                builder.append_basic_block(),
            )
            switch = builder.switch(args[0], done)
            for form in forms:
                case = builder.append_basic_block()
                if form.variant.size:
                    switch.add_case(WORD(form.variant.size), case)
                else:
                    switch.default = case
                builder.position_at_end(case)
                builder.store(form.slot.emit_address(context, builder), address)
                builder.branch(done)
            builder.position_at_end(done)
            values = [
                context.get_dummy_value(),
                *cgutils.unpack_tuple(builder, args[1]),
            ]
            return emit_call(
                context, builder, builder.load(address), forms[0].signature, values
            )

        return forms[0].signature.return_type(types.int64, arguments), emit

    return intrinsic(call)


@intrinsic
def product(
    typing_context: Any, c: Any, a: Any, b: Any, d: Any, alpha: Any, beta: Any
) -> Any:
    """C = αAB + βD, inlined if the shapes are known."""
    if c.shape:
        return define_product(typing_context, c, a, b, d, alpha, beta)
    form = next(f for f in KERNELS[simd_product] if f.signature.args[0] == c)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_call(
            context, builder, form.slot.emit_address(context, builder), signature, args
        )

    return form.signature, emit


@inline
def _flat(matrix: Doubles, view: View) -> tuple[Doubles, Doubles]:
    size = matrix.rows * matrix.columns
    return doubles_at(matrix.address, size, LANES, LANES), doubles_at(
        view.address, LANES, size, view.item_stride >> 3
    )


@inline
def _is_plain(matrix: Doubles, view: View) -> bool:
    return view.kind == 1 and view.items == lanes_of(matrix) and is_dense(view, matrix)


@inline
def _pack_lanes(target: Doubles, view: View, conjugate: bool) -> None:
    if _is_plain(target, view):
        ours, theirs = _flat(target, view)
        transpose_tile(ours, theirs)
    else:
        pack(target, view, conjugate)


@inline
def _unpack_lanes(source: Doubles, view: View) -> None:
    if _is_plain(source, view):
        ours, theirs = _flat(source, view)
        transpose_tile(theirs, ours)
    else:
        unpack(source, view)


@inline
def _pack_tile(target: Doubles, view: View, conjugate: bool) -> None:
    if _is_plain(target, view):
        rows_in(
            target,
            doubles_at(view.address, target.rows, target.columns, view.row_stride >> 3),
        )
    else:
        pack(target, view, conjugate)


@inline
def _unpack_tile(source: Doubles, view: View) -> None:
    if _is_plain(source, view):
        rows_out(
            source,
            doubles_at(view.address, source.rows, source.columns, view.row_stride >> 3),
        )
    else:
        unpack(source, view)


# As `pack` and `unpack`, with dense float64 inlined.
pack_sized, unpack_sized = (
    by_layout(_pack_tile, _pack_lanes),
    by_layout(_unpack_tile, _unpack_lanes),
)


@intrinsic
def prefetch(typing_context: Any, address: Any) -> Any:
    """Start to bring a cache line into the second level; any address is safe."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = [ir.IntType(32)(value) for value in (0, 2, 1)]
        values = [builder.inttoptr(args[0], cgutils.voidptr_t), *flags]
        prototype = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(
            cgutils.get_or_insert_function(
                builder.module, prototype, "llvm.prefetch.p0"
            ),
            values,
        )
        return context.get_dummy_value()

    return types.none(types.int64), emit
