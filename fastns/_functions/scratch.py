"""The matrices that the functions work in, and operations that suit tall and wide."""

from typing import Any, NamedTuple

from .._core.elimination.cholesky import factor_hermitian
from .._core.elimination.lu import PivotedTriangles, scaled_determinant
from .._core.elimination.substitution import Triangles, carve_triangles
from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.pointers import address_in
from .._core.jit.target import DOUBLE_TILES, DOUBLES
from .._core.matrix.arena import aligned, carve, carve_identity
from .._core.matrix.elementwise import add_to_diagonal, combine, copy
from .._core.matrix.norms import modulus_norm
from .._core.matrix.products.product import BLAS_SIZE, multiply_plus
from .._core.matrix.products.threaded import Product, threaded_product
from .._core.matrix.simd.vector import Mask, PerItem, any_of, real_part
from .._core.matrix.storage import (
    Matrix,
    Reals,
    is_tile,
    nothing_like,
    parts_in,
    reals,
    rows_of,
)
from .._core.matrix.transpose import adjoint
from .._core.panels.layout import factor_bytes
from .thin import adjoint_times, is_thin, norm_of_adjoint, times_adjoint

# A Gram matrix of fewer multiply-adds takes less time than idle threads spin.
_BRIEF_WORK = 200_000_000


class FunctionScratch(NamedTuple):
    """The scratch for a function of an m × n matrix; k is min(m, n). See thin.py."""

    a: Matrix  # scaled to a peak near 1
    x: Matrix  # the answer for it
    like_a: Matrix  # spare, m × n
    other_like_a: Matrix  # with no rows unless the answer is n × m
    like_adjoint: Matrix  # spare, n × m
    gram: Matrix  # spare, k × k
    square: Matrix  # spare, k × k
    identity: Matrix
    values: Reals  # k singular values or eigenvalues, and two spare rows
    factor: Triangles  # spare
    root: Triangles  # R of A = RᴴR; with no rows unless a root is wanted
    is_turned: bool  # A is the transpose of the caller's, as a tall one may be
    threads: int  # that share a large matrix's products and factors; 0 for BLAS's
    panels: int  # the address of room for a factor in panels, if ``threads`` is not 0


@inline
def carve_function_scratch(
    model: Matrix,
    free: Any,
    m: int,
    n: int,
    transposes: bool,
    has_root: bool,
    threads: int,
) -> tuple[FunctionScratch, Any]:
    """Carve the scratch for an m × n matrix; return it and the next free address.

    ``transposes`` says that the answer is n × m.
    """
    k = min(m, n)
    is_turned = m > n and (is_thin(model, m, n) or (threads > 0 and not transposes))
    if is_turned:
        m, n = n, m
    flipped = (m, n) if is_thin(model, m, n) else (n, m)
    a, free = carve(model, free, m, n)
    shape = flipped if transposes else (m, n)
    x, free = carve(model, free, *shape)
    like_a, free = carve(model, free, m, n)
    other, free = carve(model, free, m if transposes else 0, n)
    like_adjoint, free = carve(model, free, *flipped)
    gram, free = carve(model, free, k, k)
    square, free = carve(model, free, k, k)
    identity, free = carve_identity(model, free, k)
    values, free = carve(reals(model), free, 3, k)
    factor, free = carve_triangles(model, free, k)
    root, free = carve_triangles(model, free, k if has_root else 0)
    panels = aligned(address_in(free))
    if threads:
        free = free + factor_bytes(k, 8 * parts_in(model), threads)
    return FunctionScratch(
        a,
        x,
        like_a,
        other,
        like_adjoint,
        gram,
        square,
        identity,
        values,
        factor,
        root,
        is_turned,
        threads,
        panels,
    ), free


@inline
def _is_thin(matrix: Matrix) -> bool:
    return is_thin(matrix, matrix.rows, matrix.columns)


@inline
def flip(target: Matrix, source: Matrix) -> None:
    """Set a matrix of the shape of Aᴴ to the adjoint of one of the shape of A."""
    if _is_thin(source):
        copy(target, source)
    else:
        adjoint(target, source)


@inline
def norm_like_a(s: FunctionScratch, matrix: Matrix) -> PerItem:
    """Return the 1-norm, as the caller would see it, of a matrix shaped like A."""
    if is_tile(matrix) and s.is_turned:
        return norm_of_adjoint(matrix)
    return modulus_norm(matrix)


@inline
def norm_like_adjoint(s: FunctionScratch, matrix: Matrix) -> PerItem:
    """Return the 1-norm, as the caller would see it, of a matrix shaped like Aᴴ."""
    if _is_thin(matrix) and not s.is_turned:
        return norm_of_adjoint(matrix)
    return modulus_norm(matrix)


@inline
def trial_threads(s: FunctionScratch) -> int:
    """Return the threads for the work that shows whether LAPACK must take over.

    Once woken, ours spin for some milliseconds, and would keep LAPACK's off the cores.
    """
    is_brief = s.a.rows * s.a.columns * s.gram.rows * parts_in(s.a) < _BRIEF_WORK
    return min(s.threads, 1) if is_brief else s.threads


@inline
def product(
    threads: int,
    c: Matrix,
    alpha: PerItem,
    a: Matrix,
    b: Matrix,
    beta: PerItem,
    d: Matrix,
    is_hermitian: bool,
) -> None:
    """Set C to αAB + βD. If that is large and Hermitian, only half is computed.

    Here and below, ``threads`` are those of the `FunctionScratch`.
    """
    if is_tile(c) and min(c.rows, c.columns, a.columns) > BLAS_SIZE:
        threaded_product(Product(c, 0, c, a, b, d, alpha, beta, is_hermitian, threads))
    else:
        multiply_plus(c, alpha, a, b, beta, d)


@inline
def multiply(threads: int, c: Matrix, a: Matrix, b: Matrix) -> None:
    """Set C to AB."""
    product(threads, c, 1.0, a, b, 0.0, nothing_like(c), False)


@kernel(DOUBLES)
def inner(
    threads: int,
    c: Matrix,
    flipped: Matrix,
    a: Matrix,
    beta: PerItem,
    d: Matrix,
    is_hermitian: bool,
) -> None:
    """Set C to βD plus flipped·a or a·flipped, whichever is k × k."""
    if _is_thin(a):
        times_adjoint(c, a, flipped, beta, d)
        return
    left, right = (flipped, a) if a.rows >= a.columns else (a, flipped)
    product(threads, c, 1.0, left, right, beta, d, is_hermitian)


@kernel(DOUBLE_TILES)
def outer(
    threads: int, c: Matrix, a: Matrix, x: Matrix, beta: PerItem, d: Matrix
) -> None:
    """Set C to AXᴴ + βD on our own threads, which need no copy of Xᴴ."""
    is_hermitian = a.address == x.address
    threaded_product(Product(c, 0, c, a, x, d, 1.0, beta, is_hermitian, threads, True))


@kernel(DOUBLES)
def beside(
    threads: int,
    c: Matrix,
    alpha: PerItem,
    x: Matrix,
    small: Matrix,
    on_right: bool,
    beta: PerItem,
) -> None:
    """Set C to αXS + βX, or to αSX + βX unless ``on_right``. S is ``small``."""
    if _is_thin(x) and on_right:
        adjoint_times(c, alpha, small, x, beta)
        return
    left, right = (x, small) if on_right else (small, x)
    product(threads, c, alpha, left, right, beta, x, False)


@kernel(DOUBLES)
def hermitian_part(target: Matrix, source: Matrix) -> None:
    """Set the target to (S + Sᴴ)/2. It must not be the source."""
    adjoint(target, source)
    combine(target, 0.5, source, 0.5, target)


@kernel(DOUBLES)
def symmetrize(target: Matrix, source: Matrix) -> PerItem:
    """Set the target to (S + Sᴴ)/2, and return ‖S − Sᴴ‖₁."""
    adjoint(target, source)
    combine(target, 1.0, source, -1.0, target)
    asymmetry = modulus_norm(target)
    if any_of(~(asymmetry == 0.0)):
        hermitian_part(target, source)
    else:
        copy(target, source)
    return asymmetry


@inline
def reflects(s: FunctionScratch) -> Mask:
    """Return where the real matrix in ``s.x`` has a negative determinant."""
    room = PivotedTriangles(s.factor, rows_of(s.values, 1, 1), rows_of(s.values, 2, 1))
    return real_part(scaled_determinant(room, s.x)[0]) < 0.0


@inline
def factor_shifted(factor: Triangles, h: Matrix, shift: PerItem) -> Mask:
    """Factor H + shift·I, which overwrites H; return where that is definite."""
    add_to_diagonal(h, shift)
    return factor_hermitian(factor, h)
