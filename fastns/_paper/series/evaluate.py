"""The kernel that runs any plan, and counts the products that it performs."""

from typing import NamedTuple

from ..._jit.compiler import inline
from ..._jit.interpreter import check_signals
from ..._jit.linker import kernel
from ..._jit.records import GenericRecord, generic_constructors, location, size_of
from ..._jit.target import REAL_DOUBLES
from ..._jit.threads import run_parts
from ..._matrix.arena import carve
from ..._matrix.chunks import get
from ..._matrix.elementwise import combine, copy
from ..._matrix.products.product import BLAS_SIZE, multiply_plus
from ..._matrix.storage import Matrix, doubles_at, nothing_like, rows_of
from .program import BASE, FIRST_SCRATCH, IDENTITY, NOTHING, RESULT, SCRATCH_REGISTERS

_ROW_BLOCK = 8


class Product(NamedTuple):
    c: Matrix
    alpha: float
    a: Matrix
    b: Matrix
    beta: float
    d: Matrix


class Unit(GenericRecord):
    """One of the paper's computational units: its scratch and its tally."""

    identity: Matrix
    registers: Matrix  # stacked; the last one holds a sum on its way to X
    products: int
    threads: int  # over which its products are split by rows
    interruptible: bool
    pending: Product


new_unit, unit_at = generic_constructors(Unit)


@inline
def unit_bytes(model: Matrix, n: int) -> int:
    return carve(model, size_of(new_unit(model)), (SCRATCH_REGISTERS + 1) * n, n)[1]


@inline
def set_up_unit(address: int, identity: Matrix, interruptible: bool) -> Unit:
    unit, n = unit_at(identity, address), identity.rows
    unit.registers, _ = carve(
        identity, address + size_of(unit), (SCRATCH_REGISTERS + 1) * n, n
    )
    unit.identity, unit.products, unit.threads = identity, 0, 1
    # Large matrices keep to the calling thread, where an exception is safe.
    unit.interruptible = interruptible and n > BLAS_SIZE
    return unit


@kernel()
def multiply_rows(unit: Unit, part: int) -> int:
    c, alpha, a, b, beta, d = unit.pending
    share = -(-c.rows // (unit.threads * _ROW_BLOCK)) * _ROW_BLOCK
    first = min(part * share, c.rows)
    count = min(share, c.rows - first)
    c, a, d = (
        rows_of(c, first, count),
        rows_of(a, first, count),
        rows_of(d, first, count if d.rows else 0),
    )
    multiply_plus(c, alpha, a, b, beta, d)
    return 1


@kernel(REAL_DOUBLES)
def product(
    unit: Unit, c: Matrix, alpha: float, a: Matrix, b: Matrix, beta: float, d: Matrix
) -> None:
    """C = αAB + βD, counted."""
    unit.products += 1
    if unit.interruptible:
        check_signals()
    if unit.threads == 1:
        multiply_plus(c, alpha, a, b, beta, d)
    else:
        unit.pending = Product(c, alpha, a, b, beta, d)
        run_parts(multiply_rows, location(unit), unit.threads, True)


@inline
def times(unit: Unit, c: Matrix, a: Matrix, b: Matrix) -> None:
    """C = AB."""
    product(unit, c, 1.0, a, b, 0.0, nothing_like(c))


@inline
def times_plus(unit: Unit, c: Matrix, a: Matrix, b: Matrix, d: Matrix) -> None:
    """C = AB + D."""
    product(unit, c, 1.0, a, b, 1.0, d)


@inline
def residual(unit: Unit, y: Matrix, x: Matrix, a: Matrix) -> None:
    """Y = I − XA."""
    product(unit, y, -1.0, x, a, 1.0, unit.identity)


@inline
def _header(program: int, column: int) -> int:
    return int(get(doubles_at(program, 1, 6, 6), 0, column))


@inline
def order_of(program: int) -> int:
    return _header(program, 0)


@inline
def cost_of(program: int) -> int:
    return _header(program, 2)


@inline
def _register(unit: Unit, name: float, base: Matrix, result: Matrix) -> Matrix:
    if name >= FIRST_SCRATCH:
        return rows_of(
            unit.registers, (int(name) - FIRST_SCRATCH) * base.rows, base.rows
        )
    if name == IDENTITY:
        return unit.identity
    return base if name == BASE else result if name == RESULT else nothing_like(base)


@kernel(REAL_DOUBLES)
def sum_powers(unit: Unit, program: int, result: Matrix, y: Matrix) -> None:
    """result = Σ Yʲ, by the program."""
    code = doubles_at(program, 0, 6, 6)
    for i in range(1, _header(program, 1) + 1):
        target = _register(unit, get(code, i, 0), y, result)
        left = _register(unit, get(code, i, 1), y, result)
        right = _register(unit, get(code, i, 2), y, result)
        addend = _register(unit, get(code, i, 3), y, result)
        alpha, beta = get(code, i, 4), get(code, i, 5)
        if get(code, i, 2) == NOTHING:
            combine(target, alpha, left, beta, addend)
        else:
            product(unit, target, alpha, left, right, beta, addend)


@kernel(REAL_DOUBLES)
def apply_series(unit: Unit, program: int, z: Matrix, y: Matrix, x: Matrix) -> None:
    """Z = {Σ Yʲ} X, where Z is neither Y nor X."""
    if order_of(program) == 1:
        copy(z, x)
        return
    series = rows_of(unit.registers, SCRATCH_REGISTERS * y.rows, y.rows)
    sum_powers(unit, program, series, y)
    times(unit, z, series, x)
