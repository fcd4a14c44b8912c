"""The matrices of a run, under the paper's names, and how its parts share threads."""

from typing import Any, NamedTuple

from .._jit.compiler import inline
from .._jit.linker import kernel, numbered
from .._jit.records import GenericRecord, generic_constructors, location, size_of
from .._jit.target import REAL_DOUBLES
from .._jit.threads import run_parts
from .._matrix.arena import ALIGNMENT, aligned, carve, carve_identity, write_identity
from .._matrix.elementwise import fill
from .._matrix.products.product import BLAS_SIZE
from .._matrix.simd.vector import PerItem
from .._matrix.storage import Matrix, Model, rows_of
from .._matrix.views import View, parts_of
from .series.evaluate import Unit, set_up_unit, unit_at, unit_bytes

EXPAND, NEWTON_SCHULZ, COMPOSITE, DOUBLE, RICHARDSON, RECURSIVE_RICHARDSON = range(6)
# Below this size a product takes less time than waking a thread.
THREADED_SIZE = 48
# Matrices of each unit in the composite method.
COMPOSITE_MATRICES = 4


class Operands(NamedTuple):
    """Absent views take their defaults."""

    a: View
    b: View
    start: View
    s_inverse: View
    x: View


class Settings(NamedTuple):
    method: int
    program: int  # of the order n
    neumann: int  # of the order q
    rates: int  # the address of a count and that many programs
    steps: int  # -1 to run until the stopping rule says so
    rtol: float  # 0 for working precision
    maxiter: int
    threads: int
    next_rates: int  # the id of a Python function k -> rates, or 0
    callback: int  # the id of a Python function of k, or 0
    interruptible: bool


class State(GenericRecord):
    settings: Settings
    units: int
    unit_bytes: int
    parts: int
    threaded: bool
    rates: int

    identity: Matrix
    a: Matrix
    g: Matrix  # G_k
    f: Matrix  # F_k = I − G_k A
    p: Matrix  # {Σ F^j} G
    l: Matrix  # L_k  # noqa: E741
    gamma: Matrix  # Γ_k^n = I − L_k A
    series: Matrix  # Σ Γ^j
    omega: Matrix
    spare: Matrix
    terms: Matrix
    answer: Matrix  # G or θ, of each item as it was when that stopped

    b: Matrix
    b_scale: PerItem
    theta: Matrix
    r: Matrix  # b − Aθ
    u: Matrix
    v: Matrix
    w: Matrix
    ones: Matrix
    norm: Matrix  # one entry, for numbers that are found item by item


new_state, state_at = generic_constructors(State)


@inline
def solves(method: int) -> bool:
    """Whether its answer is θ, and not G."""
    return method in (RICHARDSON, RECURSIVE_RICHARDSON)


@inline
def has_two_loops(method: int) -> bool:
    return method == DOUBLE or solves(method)


@inline
def parts_for(method: int, n: int, threads: int) -> tuple[int, bool]:
    """How many units a run has, and whether they run side by side."""
    # BLAS brings its own threads.
    threaded = threads > 1 and THREADED_SIZE <= n <= BLAS_SIZE
    if method == COMPOSITE:
        return threads if threaded else 1, threaded
    return 2 if has_two_loops(method) else 1, threaded


@kernel(REAL_DOUBLES)
def lay_out_state(
    state: State, free: int, method: int, n: int, k: int, threads: int
) -> int:
    model = state.a
    state.parts, state.threaded = parts_for(method, n, threads)
    state.units, state.unit_bytes = free, unit_bytes(model, n)
    free += state.parts * state.unit_bytes
    state.identity, free = carve_identity(model, free, n)
    count = 4 if method in (EXPAND, NEWTON_SCHULZ) else 9
    squares, free = carve(model, free, count * n, n)
    state.a, state.g = rows_of(squares, 0, n), rows_of(squares, n, n)
    state.f, state.p = rows_of(squares, 2 * n, n), rows_of(squares, 3 * n, n)
    state.l, state.gamma = rows_of(squares, 4 * n, n), rows_of(squares, 5 * n, n)
    state.series, state.omega = rows_of(squares, 6 * n, n), rows_of(squares, 7 * n, n)
    state.spare = rows_of(squares, 8 * n, n)
    terms = COMPOSITE_MATRICES * state.parts * (method == COMPOSITE)
    state.terms, free = carve(model, free, terms * n, n)
    rows, free = carve(model, free, 6 * k + 2, n)
    state.b, state.theta = rows_of(rows, 0, k), rows_of(rows, k, k)
    state.r, state.u = rows_of(rows, 2 * k, k), rows_of(rows, 3 * k, k)
    state.v, state.w = rows_of(rows, 4 * k, k), rows_of(rows, 5 * k, k)
    state.ones, state.norm = rows_of(rows, 6 * k, 1), rows_of(rows, 6 * k + 1, 1)
    state.answer, free = carve(model, free, k if solves(method) else n, n)
    return free


@kernel(REAL_DOUBLES)
def layout_bytes(model: Model, method: int, n: int, k: int, threads: int) -> int:
    state = new_state(model)
    return lay_out_state(state, size_of(state), method, n, k, threads) + ALIGNMENT


_layout_bytes = numbered(layout_bytes)


@kernel(python=True)
def run_bytes(method: int, n: int, k: int, threads: int, in_lanes: bool) -> int:
    return _layout_bytes(int(in_lanes), (method, n, k, threads))


@inline
def set_up_state(
    model: Model, scratch: int, operands: Operands, settings: Settings
) -> State:
    state = state_at(model, aligned(scratch))
    n = operands.a.rows * parts_of(operands.x)
    free = location(state) + size_of(state)
    lay_out_state(state, free, settings.method, n, operands.b.columns, settings.threads)
    state.settings, state.rates = settings, 0
    write_identity(state.identity)
    fill(state.ones, 1.0)
    fill(state.answer, 0.0)
    for part in range(state.parts):
        set_up_unit(
            state.units + part * state.unit_bytes,
            state.identity,
            settings.interruptible,
        )
    return state


@inline
def unit_of(state: State, part: int) -> Unit:
    """A unit that keeps to its own thread."""
    unit = unit_at(state, state.units + part * state.unit_bytes)
    unit.threads = 1
    return unit


@inline
def all_threads(state: State) -> Unit:
    """A unit that splits each product over the threads, for work between the parts."""
    unit = unit_at(state, state.units)
    unit.threads = state.settings.threads if state.threaded else 1
    return unit


@inline
def side_by_side(state: State, task: Any) -> None:
    """Run the kernel ``task(state, part)`` for each unit; in a tile, under prange."""
    if state.threaded:
        run_parts(task, location(state), state.parts, True)
    else:
        for part in range(state.parts):
            task(state, part)


@inline
def products_performed(state: State) -> int:
    count = 0
    for part in range(state.parts):
        count += unit_of(state, part).products
    return count
