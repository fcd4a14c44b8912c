"""A fit's preconditioner: the solver's for the Gram matrix, or else a QR factor."""

from typing import Any, NamedTuple

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._matrix import lapack
from .._matrix.arena import carve, carve_identity, write_identity
from .._matrix.chunks import get, load, put, store
from .._matrix.elementwise import fill
from .._matrix.lapack import NO, ONE_NORM, TRANSPOSED, UPPER
from .._matrix.norms import plain_one_norm
from .._matrix.products.matvec import multiply_transposed
from .._matrix.storage import (
    Doubles,
    block,
    chunks,
    doubles_at,
    nothing_like,
)
from .._matrix.transpose import adjoint
from .._results import CONVERGED
from .._solving.dispatch import (
    NO_ROUTE,
    Solver,
    apply,
    build,
    choose,
    invert,
)
from .._solving.preconditioners.interface import Task, carve_room
from .._solving.preconditioners.triangles import carve_triangles, substitute
from .._solving.problem import EPS, NO_LIMIT, PRODUCTS_ONLY, Options
from .._solving.routes import UNTRIED, case_of
from .design import Design

# A Gram matrix serves up to this condition number, the square of the design's.
GRAM_REACH = 1e9
# Above this many columns BLAS forms it, on threads of its own.
BLAS_COLUMNS = 64


class Gram(NamedTuple):
    matrix: Doubles
    identity: Doubles
    given: Doubles  # columns on their way through the preconditioner
    image: Doubles
    room: Doubles
    weighted: Doubles  # Aᵀ times the roots of the weights, or its QR factor
    lapack_work: Doubles


class Inverter(NamedTuple):
    """What was made of the Gram matrix."""

    route: int  # NO_ROUTE for the QR factor
    norm: float  # of the Gram matrix
    condition: float  # of the design; infinite if nothing could be made


@inline
def carve_gram(free: Any, n: int, length: int) -> tuple[Gram, Any]:
    model = doubles_at(0, 0, 0, 0)
    identity, free = carve_identity(model, free, n)
    matrix, free = carve(model, free, n, n)
    given, free = carve(model, free, n, n)
    image, free = carve(model, free, n, n)
    room, free = carve_room(model, free, n)
    work, free = carve(model, free, 66, n)
    weighted, free = carve(model, free, n, length)
    return Gram(matrix, identity, given, image, room, weighted, work), free


@inline
def _weigh(gram: Gram, design: Design) -> Doubles:
    for i in range(design.columns.rows):
        for c in range(chunks(design.columns)):
            store(
                gram.weighted,
                i,
                c,
                load(design.columns, i, c) * load(design.roots, 0, c),
            )
    return gram.weighted


@kernel()
def factor_by_qr(gram: Gram, design: Design) -> float:
    """Return the condition number. RᵀR is the Gram matrix, without its rounding."""
    factor, n, work = _weigh(gram, design), gram.matrix.rows, gram.lapack_work
    s = carve_triangles(gram.room, gram.room.data, n)[0]
    scratch, reflectors = (work.address,), (s.row.address,)
    lapack.geqrf((factor.columns, n, factor, reflectors, scratch, 64 * n))
    lapack.trcon(
        (ONE_NORM, UPPER, NO, n, factor, (s.column.address,), scratch, reflectors)
    )
    condition = 1.0 / get(s.column, 0, 0)
    for i in range(n):
        put(s.lower_reciprocals, 0, i, 1.0 / get(factor, i, i))
        put(s.upper_reciprocals, 0, i, 1.0 / get(factor, i, i))
        for j in range(i):
            put(s.matrix, i, j, get(factor, i, j))
            put(s.matrix, j, i, get(factor, i, j))
    return condition


@kernel()
def invert_gram(gram: Gram, design: Design, options: Options) -> Inverter:
    matrix, n = gram.matrix, gram.matrix.rows
    rows = _weigh(gram, design) if design.weights.rows else design.columns
    if n > BLAS_COLUMNS:
        fill(matrix, 0.0)
        lapack.gemm((TRANSPOSED, NO, n, n, rows.columns, 1.0, rows, rows, 0.0, matrix))
    else:
        multiply_transposed(matrix, rows, rows, False)
    write_identity(gram.identity)
    norm, absent = plain_one_norm(matrix), nothing_like(matrix)
    route = choose(
        matrix, case_of(n, n, False, options.method, UNTRIED), 0, True, False
    )
    solver = Solver(route, gram.room)
    task = Task(
        matrix, gram.identity, absent, norm, 0.0, True, False, 0.0, EPS, NO_LIMIT, False
    )
    status, _, inverse_norm, _ = build(solver, task)
    by_products = options.method == PRODUCTS_ONLY
    if status == CONVERGED and norm * inverse_norm < (
        0.01 / EPS if by_products else GRAM_REACH
    ):
        if by_products:
            invert(solver, task, gram.image, 0.0)
        return Inverter(route, norm, np.sqrt(norm * inverse_norm))
    if by_products:
        return Inverter(route, norm, np.inf)
    return Inverter(NO_ROUTE, norm, factor_by_qr(gram, design))


@kernel()
def precondition(gram: Gram, route: int, target: Doubles, source: Doubles) -> None:
    """target = source·(AᵀA)⁻¹, roughly, for at most n rows."""
    n, count = source.columns, source.rows
    given, image = block(gram.given, 0, 0, n, count), block(gram.image, 0, 0, n, count)
    if route == NO_ROUTE:
        adjoint(image, source)
        substitute(carve_triangles(gram.room, gram.room.data, n)[0], image)
    else:
        adjoint(given, source)
        apply(Solver(route, gram.room), image, given)
    adjoint(target, image)
