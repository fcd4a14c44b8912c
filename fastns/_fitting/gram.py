"""A fit's preconditioner: the solver's for the Gram matrix, or else a QR factor."""

from typing import Any, NamedTuple

import numpy as np

from .._core.elimination.substitution import carve_triangles, substitute
from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.target import DOUBLE_TILES, DOUBLES
from .._core.matrix import lapack
from .._core.matrix.arena import (
    carve,
    carve_identity,
    keep_alive,
    start_of,
    write_identity,
)
from .._core.matrix.chunks import get, load, per_item, put, store
from .._core.matrix.elementwise import fill
from .._core.matrix.lapack import NO, ONE_NORM, UPPER
from .._core.matrix.norms import plain_one_norm
from .._core.matrix.precision import EPS
from .._core.matrix.simd.exponents import exponent, power_of_two
from .._core.matrix.simd.vector import (
    Mask,
    PerItem,
    any_of,
    conjugate,
    floor,
    maximum,
    real_part,
    sqrt,
    times,
    where,
)
from .._core.matrix.storage import (
    Matrix,
    Reals,
    block,
    chunks,
    is_tile,
    nothing_like,
    parts_in,
    reals,
)
from .._core.matrix.transpose import adjoint
from .._results import CONVERGED
from .._solving.dispatch import NO_ROUTE, Solver, apply, build, choose, invert
from .._solving.preconditioners.interface import Task, carve_room
from .._solving.problem import NO_LIMIT, PRODUCTS_ONLY
from .._solving.routes import UNTRIED, case_of
from .design import revisit
from .moments import MomentPass, Moments

# A Gram matrix serves up to this condition number, the square of the design's.
GRAM_REACH = 1e9
# Below this one, a bound on it does as well as an estimate.
_HARMLESS = 1e3
# LAPACK takes so many entries at a time. Fewer would start its threads more often.
_QR_ENTRIES = 1 << 20


class Gram(NamedTuple):
    """The scaled Gram matrix, and the scratch of its preconditioner."""

    matrix: Matrix  # scaled to a diagonal near 1
    scales: Reals  # the power of two by which each column is multiplied
    norms: Reals  # their reciprocals: about the norm of each column
    identity: Matrix
    given: Matrix  # columns on their way through the preconditioner
    image: Matrix
    room: Matrix  # holds the preconditioner


class Inverter(NamedTuple):
    """Which preconditioner was built for the Gram matrix, and how good it is."""

    route: int  # NO_ROUTE for the QR factor
    norm: PerItem  # of the Gram matrix
    condition: PerItem  # of the design; infinite if nothing could be made
    contraction: PerItem  # a step leaves at most so much of the error, if below 1


@inline
def carve_gram(model: Matrix, free: Any, n: int, count: int) -> tuple[Gram, Any]:
    """Carve a `Gram` of order n; return it and the next free address."""
    scales, free = carve(reals(model), free, 1, n)
    norms, free = carve(reals(model), free, 1, n)
    identity, free = carve_identity(model, free, n)
    matrix, free = carve(model, free, n, n)
    given, free = carve(model, free, n, count)
    image, free = carve(model, free, n, count)
    room, free = carve_room(model, free, n)
    return Gram(matrix, scales, norms, identity, given, image, room), free


@inline
def _scale_gram(gram: Gram, m: Moments) -> None:
    """Fill ``gram.matrix`` from the moments, scaled by powers of two on both sides."""
    n = gram.matrix.rows
    fill(gram.scales, 0.0)
    fill(gram.norms, 0.0)
    for i in range(n):
        square = get(m.squares, 0, i)
        power = where(square > 0.0, floor(0.5 * exponent(square)), 0.0)
        put(gram.scales, 0, i, power_of_two(-power))
        put(gram.norms, 0, i, power_of_two(power))
        store(gram.matrix, i, chunks(gram.matrix) - 1, 0.0)
        for j in range(i + 1):
            entry = times(
                times(get(m.products, i, j), power_of_two(-power)),
                get(gram.scales, 0, j),
            )
            put(gram.matrix, i, j, entry)
            put(gram.matrix, j, i, conjugate(entry))
        put(gram.matrix, i, i, real_part(get(gram.matrix, i, i)))


@kernel(DOUBLE_TILES)
def factor_by_qr(gram: Gram, p: MomentPass) -> PerItem:
    """Put the scaled design's R in ``gram.room``; return its condition number.

    RᵀR̄ is the Gram matrix, without the rounding of its sums. Several strips at a time
    are factored under the R of those before them.
    """
    n = gram.matrix.rows
    data = p.data
    length = p.strip.rows.columns
    room = min(max(_QR_ENTRIES // n, length), data.a.rows)
    filled = 0
    buffer = np.empty(
        parts_in(gram.matrix) * (64 * (n + 32) + (n + 1) * (n + room + 32))
    )
    work, free = carve(gram.matrix, start_of(buffer), 64, n)
    factor = carve(gram.matrix, free, n, n + room + 8)[0]
    s = carve_triangles(gram.room, gram.room.data, n)[0]
    scratch, reflectors = (work.address,), (s.row.address,)
    fill(factor, 0.0)
    for i in range(n):
        put(factor, i, i, sqrt(get(p.moments.penalties, 0, i)) * get(gram.scales, 0, i))
    for first in range(0, data.a.rows, length):
        rows, weights, _, _, _ = revisit(p.strip, data, p.group, first)
        under = block(factor, 0, n + filled, n, rows.columns)
        for i in range(n):
            for c in range(chunks(rows)):
                entries = load(rows, i, c) * get(gram.scales, 0, i)
                if weights.rows:
                    entries *= sqrt(load(weights, 0, c))
                store(under, i, c, entries)
        filled += rows.columns
        if filled + length > room or first + length >= data.a.rows:
            # The reflectors leave the zeros below R's diagonal as they are.
            lapack.geqrf((n + filled, n, factor, reflectors, scratch, 64 * n))
            filled = 0
    lapack.trcon(
        (ONE_NORM, UPPER, NO, n, factor, (s.column.address,), scratch, reflectors)
    )
    condition = 1.0 / real_part(get(s.column, 0, 0))
    for i in range(n):
        put(s.lower_reciprocals, 0, i, 1.0 / real_part(get(factor, i, i)))
        put(s.upper_reciprocals, 0, i, 1.0 / real_part(get(factor, i, i)))
        for j in range(i):
            put(s.matrix, i, j, get(factor, i, j))
            put(s.matrix, j, i, conjugate(get(factor, i, j)))
    keep_alive(buffer)
    return condition


@kernel(DOUBLES)
def invert_gram(
    gram: Gram, p: MomentPass, wanted: Mask, method: int, rcond: float
) -> Inverter:
    """Build the Gram matrix's preconditioner in ``gram.room``, and describe it.

    A tile turns to a QR factor beyond GRAM_REACH, unless only products are allowed.
    """
    matrix = gram.matrix
    n = gram.matrix.rows
    _scale_gram(gram, p.moments)
    write_identity(gram.identity)
    norm = plain_one_norm(matrix)
    absent = nothing_like(matrix)
    zero, one = per_item(matrix, 0.0), per_item(matrix, 1.0)
    route = choose(matrix, case_of(n, False, method, UNTRIED), 0, True, False)
    harmless = 0.0 if rcond * rcond * _HARMLESS > 0.5 else _HARMLESS
    solver = Solver(route, gram.room)
    task = Task(
        matrix,
        gram.identity,
        absent,
        norm,
        zero,
        wanted,
        False,
        harmless,
        EPS,
        NO_LIMIT,
        False,
    )
    status, _, inverse_norm, _ = build(solver, task)
    square = where(status == CONVERGED, norm * inverse_norm, np.inf)
    if method == PRODUCTS_ONLY:
        serves = square < 0.01 / EPS
        if any_of(serves):
            invert(solver, task, block(gram.image, 0, 0, n, n), zero)
        return Inverter(route, norm, where(serves, sqrt(square), np.inf), one)
    serves = square < GRAM_REACH
    # The rounding of the sums and the factor, with a margin for the estimate.
    rounding = 32.0 * EPS * (n + np.sqrt(p.data.a.rows))
    if is_tile(matrix) and any_of(wanted & ~serves):
        return Inverter(NO_ROUTE, norm, factor_by_qr(gram, p), one)
    if any_of(wanted & ~serves) and not p.data.constants:
        # Lanes have no QR factor, so keep the Gram matrix while steps still contract.
        # That needs the inverse's true norm, and leaves no digits for standard errors.
        inverse = block(gram.image, 0, 0, n, n)
        apply(solver, inverse, gram.identity)
        square = where(serves, square, maximum(square, norm * plain_one_norm(inverse)))
        serves |= rounding * square < 2.0
    return Inverter(route, norm, where(serves, sqrt(square), np.inf), rounding * square)


@inline
def _scale_columns(target: Matrix, source: Matrix, scales: Reals) -> None:
    for i in range(target.rows):
        for c in range(chunks(target)):
            store(target, i, c, load(source, i, c) * load(scales, 0, c))


@kernel(DOUBLES)
def precondition(gram: Gram, route: int, target: Matrix, source: Matrix) -> None:
    """Set target to about source·(AᵀWĀ)⁻¹. They may be the same matrix."""
    n, count = source.columns, source.rows
    given, image = block(gram.given, 0, 0, n, count), block(gram.image, 0, 0, n, count)
    _scale_columns(target, source, gram.scales)
    if route == NO_ROUTE:
        adjoint(image, target)
        substitute(carve_triangles(gram.room, gram.room.data, n)[0], image)
    else:
        adjoint(given, target)
        apply(Solver(route, gram.room), image, given)
    adjoint(target, image)
    _scale_columns(target, target, gram.scales)
