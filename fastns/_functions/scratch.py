"""The matrices that the functions work in, and operations that suit tall and wide."""

from typing import Any, NamedTuple

from .._core.elimination.cholesky import factor_hermitian
from .._core.elimination.lu import PivotedTriangles, scaled_determinant
from .._core.elimination.substitution import Triangles, carve_triangles
from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.target import DOUBLES
from .._core.matrix.arena import carve, carve_identity
from .._core.matrix.elementwise import combine, copy
from .._core.matrix.norms import modulus_norm
from .._core.matrix.products.hermitian import half_product
from .._core.matrix.products.product import BLAS_SIZE, multiply_plus
from .._core.matrix.simd.vector import Mask, PerItem, real_part
from .._core.matrix.storage import Matrix, Reals, is_tile, reals, rows_of
from .._core.matrix.transpose import adjoint
from .thin import adjoint_times, is_thin, norm_of_adjoint, times_adjoint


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
    is_turned: bool  # A is the transpose of the caller's


@inline
def carve_function_scratch(
    model: Matrix, free: Any, m: int, n: int, transposes: bool, has_root: bool
) -> tuple[FunctionScratch, Any]:
    """Carve the scratch for an m × n matrix; return it and the next free address.

    ``transposes`` says that the answer is n × m.
    """
    k = min(m, n)
    is_turned = is_thin(model, m, n) and m > n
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


@kernel(DOUBLES)
def inner(c: Matrix, flipped: Matrix, a: Matrix, beta: PerItem, d: Matrix) -> None:
    """Set C to βD plus flipped·a or a·flipped, whichever is k × k."""
    if _is_thin(a):
        times_adjoint(c, a, flipped, beta, d)
        return
    left, right = (flipped, a) if a.rows >= a.columns else (a, flipped)
    multiply_plus(c, 1.0, left, right, beta, d)


@inline
def hermitian_inner(
    c: Matrix, flipped: Matrix, a: Matrix, beta: PerItem, d: Matrix
) -> None:
    """Do as `inner` does, where the result is known to be Hermitian."""
    if is_tile(c) and c.rows > BLAS_SIZE:
        left, right = (flipped, a) if a.rows >= a.columns else (a, flipped)
        half_product(c, left, right, d, 1.0, beta)
    else:
        inner(c, flipped, a, beta, d)


@kernel(DOUBLES)
def beside(
    c: Matrix, alpha: PerItem, x: Matrix, small: Matrix, on_right: bool, beta: PerItem
) -> None:
    """Set C to αXS + βX, or to αSX + βX unless ``on_right``. S is ``small``."""
    if _is_thin(x) and on_right:
        adjoint_times(c, alpha, small, x, beta)
        return
    left, right = (x, small) if on_right else (small, x)
    multiply_plus(c, alpha, left, right, beta, x)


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
    hermitian_part(target, source)
    return asymmetry


@inline
def reflects(s: FunctionScratch) -> Mask:
    """Return where the orthogonal matrix in ``s.x`` has a determinant of −1."""
    room = PivotedTriangles(s.factor, rows_of(s.values, 1, 1), rows_of(s.values, 2, 1))
    return real_part(scaled_determinant(room, s.x)[0]) < 0.0


@inline
def factor_shifted(
    s: FunctionScratch, factor: Triangles, h: Matrix, shift: PerItem
) -> Mask:
    """Factor H + shift·I, which overwrites H; return where that is definite."""
    combine(h, 1.0, h, shift, s.identity)
    return factor_hermitian(factor, h)
