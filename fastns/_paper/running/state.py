"""The matrices of a run, under the paper's names."""

from typing import NamedTuple

from ..._core.jit.compiler import inline
from ..._core.jit.pointers import Pointer, address_in, peek_word, poke_word
from ..._core.jit.records import GenericRecord
from ..._core.jit.target import ONE_REGISTER_LANES, TILES
from ..._core.matrix.arena import carve, carve_identity, write_identity
from ..._core.matrix.elementwise import fill
from ..._core.matrix.storage import (
    Matrix,
    Reals,
    Wide,
    is_double,
    is_tile,
    matrix_like,
    reals,
    wide,
)
from ..._core.matrix.views import View, holds_doubles
from .. import program
from ..recipes import RECURSIVE_RICHARDSON, RICHARDSON, recipe_at

VARIANTS = (*TILES, *ONE_REGISTER_LANES)
# The size of an entry in the table of registers: an address, a stride and the rows.
REGISTER_BYTES = 32


class Operands(NamedTuple):
    """The arrays of a run. An input that is absent takes its default."""

    a: View
    b: View
    start: View
    s_inverse: View
    guess: View  # θ_0
    x: View


class Settings(NamedTuple):
    """The options of a run, as numbers."""

    method: int
    recipe: int  # the address of a `Recipe`
    steps: int  # -1 to run until the stopping rule says so
    rtol: float  # 0 for working precision
    maxiter: int
    threads: int  # that share the lines of one matrix
    product_threads: int  # that share each product of a larger one; 0 for BLAS's
    next_rates: int  # the id of a Python function k -> the program of the terms, or 0
    callback: int  # the id of a Python function of k, or 0
    interruptible: bool
    in_single: bool  # whether the arithmetic is in single precision


class RunState(GenericRecord):
    """The matrices and the counts of an interpreted run, for one group at a time."""

    settings: Settings
    registers: int  # the address of their table
    products: int  # so far
    quiet_work: int  # multiply-adds since the last look at Ctrl-C
    terms: int  # the address of the program that made the present composite terms

    is_hermitian: bool  # A and G_0 are, and large enough for half a product to pay
    mirrors: bool  # this step computes half of each Hermitian product
    a: Matrix
    g: Matrix  # G_k
    f: Matrix  # F_k = I − G_k A
    b: Matrix
    b_scales: Reals  # the power of two that each right-hand side was divided by
    b_weights: Reals  # the weight of each one's squares in the residual
    theta: Matrix
    r: Matrix  # b − Aθ
    answer: Matrix  # G or θ, of each item as it was when that stopped
    ones: Reals
    row_sums: Reals  # of |A|
    staging: Wide  # where doubles wait on their way to single precision, or back


@inline
def solves(method: int) -> bool:
    """Whether the method solves a system, so that its answer is θ and not G."""
    return method in (RICHARDSON, RECURSIVE_RICHARDSON)


@inline
def last_step(settings: Settings) -> int:
    """Return the step after which a run stops at the latest."""
    is_idle = settings.steps < 0 and recipe_at(settings.recipe).is_idle
    return 0 if is_idle else settings.maxiter


@inline
def is_narrowed(s: RunState, view: View) -> bool:
    """Whether the view holds more digits than the run's arithmetic."""
    return not is_double(s.a) and holds_doubles(view)


@inline
def register(model: Matrix, table: int, name: int) -> Matrix:
    """Return the matrix of this name from the table of registers at an address."""
    entry = table + REGISTER_BYTES * name
    address = peek_word(entry)
    stride = peek_word(entry + 8)
    rows = peek_word(entry + 16)
    return matrix_like(model, address, rows, model.columns, stride)


@inline
def named(s: RunState, name: int) -> Matrix:
    """Return the run's matrix of this name, a register of program.py."""
    return register(s.a, s.registers, name)


@inline
def _enter(s: RunState, name: int, matrix: Matrix) -> None:
    """Enter a matrix in the run's table of registers, under this name."""
    entry = s.registers + REGISTER_BYTES * name
    poke_word(entry, matrix.address)
    poke_word(entry + 8, matrix.stride)
    poke_word(entry + 16, matrix.rows)


@inline
def rows_in(name: int, settings: Settings, n: int, k: int) -> int:
    """Return the rows of a register, for order n and k right-hand sides, or 0."""
    if name < program.FIRST_SCRATCH and recipe_at(settings.recipe).unused >> name & 1:
        return 0
    return k if name < program.A else n


@inline
def set_up_state(
    s: RunState, free: Pointer, settings: Settings, n: int, k: int
) -> None:
    """Carve the run's matrices, from no more than `run_bytes` in stages.py."""
    count = recipe_at(settings.recipe).registers
    s.settings = settings
    s.registers = address_in(free)
    free = free + 2 * REGISTER_BYTES * ((count + 1) // 2)
    zeros, free = carve(s.a, free, 1, n)
    identity, free = carve_identity(s.a, free, n)
    fill(zeros, 0.0)
    write_identity(identity)
    # NOTHING has no rows, so a product skips it, and no stride, so a sum reads zeros.
    _enter(s, program.NOTHING, matrix_like(zeros, zeros.data, 0, n, 0))
    _enter(s, program.IDENTITY, identity)
    for name in range(program.B, count):
        matrix, free = carve(s.a, free, rows_in(name, settings, n, k), n)
        _enter(s, name, matrix)
    s.answer, free = carve(s.a, free, k if solves(settings.method) else n, n)
    s.ones, free = carve(reals(s.a), free, 1, n)
    s.b_scales, free = carve(reals(s.a), free, 1, k)
    s.b_weights, free = carve(reals(s.a), free, 1, k)
    s.row_sums, free = carve(reals(s.a), free, 1, n)
    s.staging, free = carve(wide(s.a), free, 0 if is_double(s.a) else max(n, k), n)
    s.a = register(zeros, s.registers, program.A)
    s.g, s.f = named(s, program.G), named(s, program.F)
    s.b = named(s, program.B)
    s.theta = named(s, program.THETA)
    s.r = named(s, program.R)
    if not is_tile(s.a):
        fill(s.answer, 0.0)  # for lanes that stop later than others
    fill(s.ones, 1.0)
    fill(s.row_sums, 0.0)
