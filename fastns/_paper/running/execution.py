"""Runs a program: on a tile of any order, perhaps on threads, or in lanes."""

from typing import Any

from ..._core.jit.compiler import by_type, inline
from ..._core.jit.cores.interrupts import serve_signals
from ..._core.jit.linker import address_of, kernel
from ..._core.jit.lookup import kernel_table
from ..._core.jit.pointers import address_in
from ..._core.jit.records import Record
from ..._core.jit.target import TILES
from ..._core.jit.threads import run_pieces
from ..._core.matrix.elementwise import combine
from ..._core.matrix.products.diagonal import is_diagonal, scale_columns, scale_rows
from ..._core.matrix.products.product import BLAS_SIZE, FEW_ROWS, multiply_plus
from ..._core.matrix.products.threaded import Product, threaded_product
from ..._core.matrix.storage import Model, blank, kind_of, matrix_like, rows_of
from ..program import NOTHING, SHARED
from ..recipes import LINE_BYTES, line_at, program_at
from .in_lanes import run_in_lanes
from .state import RunState, register

_ROW_BLOCK = 8
# Multiply-adds between looks at Ctrl-C.
_QUIET_WORK = 1 << 20


class LineSet(Record):
    """Lines that the threads run together."""

    kind: int  # of its arithmetic
    order: int
    registers: int
    lines: int
    mirrors: bool  # as in `RunState`
    product_threads: int  # as in `Settings`
    threads: int
    length: int


@kernel(TILES)
def run_lines(model: Model, line_set: LineSet, unit: int) -> int:
    """Run one unit's share of a set of lines on a tile, or all if it has one thread."""
    like = matrix_like(blank(model), 0, 0, line_set.order, 0)
    table = line_set.registers
    # A splitting is diagonal, and so is a factor of the first products from it.
    is_large = line_set.order > BLAS_SIZE
    for number in range(line_set.length):
        line = line_at(line_set.lines + LINE_BYTES * number)
        c, a = register(like, table, line.target), register(like, table, line.left)
        b, d = register(like, table, line.right), register(like, table, line.addend)
        if line_set.threads > 1 and line.unit == SHARED:
            share = -(-c.rows // (line_set.threads * _ROW_BLOCK)) * _ROW_BLOCK
            first = min(unit * share, c.rows)
            count = min(share, c.rows - first)
            c, a = rows_of(c, first, count), rows_of(a, first, count)
            d = rows_of(d, first, count if d.rows else 0)
        elif line_set.threads > 1 and line.unit != unit:
            continue
        if line.right == NOTHING:
            combine(c, line.alpha, a, line.beta, d)
        elif is_large and is_diagonal(a):
            scale_rows(c, line.alpha, a, b, d)
        elif is_large and is_diagonal(b):
            scale_columns(c, line.alpha, a, b, d)
        elif is_large and c.rows > FEW_ROWS:
            is_half = line_set.mirrors and line.is_hermitian
            threads = line_set.product_threads
            threaded_product(
                Product(c, 0, c, a, b, d, line.alpha, 1.0, is_half, threads)
            )
        else:
            multiply_plus(c, line.alpha, a, b, 1.0, d)
    return 1


_run_lines, _run_in_lanes = kernel_table(run_lines), kernel_table(run_in_lanes)


@kernel()
def run_unit(line_set: LineSet, unit: int) -> int:
    """Call `run_lines` for one unit, in the variant of the set's kind."""
    return _run_lines(line_set.kind, False, (line_set, unit))


@inline
def _work_of_line(s: RunState) -> int:
    """Return the most multiply-adds in a line, plus a cost for interpreting it."""
    n = s.a.rows
    return n * n * max(n, s.b.rows) + 1000


@kernel(TILES)
def run_line_sets(s: RunState, lines: int, length: int) -> None:
    """Run a program's lines on a tile, on threads where they are shared or parallel."""
    threads = s.settings.threads
    n = s.a.rows
    line_set = LineSet(
        kind_of(s.a), n, s.registers, lines, s.mirrors, s.settings.product_threads
    )
    looks_for_signals = s.settings.interruptible and _work_of_line(s) > _QUIET_WORK
    end = lines + LINE_BYTES * length
    while line_set.lines < end:
        line = line_at(line_set.lines)
        line_set.length = (
            line.span if threads > 1 else 1 if looks_for_signals else length
        )
        if threads > 1 and (line.unit == SHARED or line.span > 1):
            line_set.threads = threads
            run_pieces(address_of(run_unit), address_in(line_set), threads, True)
        else:
            line_set.threads = 1
            _run_lines(line_set.kind, False, (line_set, 0))
        if looks_for_signals:
            serve_signals()
        line_set.lines += LINE_BYTES * line_set.length


def _on_tile(s: RunState, lines: int, length: int) -> None:
    run_line_sets(s, lines, length)


def _on_lanes(s: RunState, lines: int, length: int) -> None:
    _run_in_lanes(kind_of(s.a), s.a.rows, (lines, length, s.registers))


@by_type
def _run(s: Any, lines: Any, length: Any) -> Any:
    """Run a program's lines, on a tile or in lanes."""
    return _on_tile if s.variant.lanes == 1 else _on_lanes


@inline
def execute(s: RunState, address: int) -> None:
    """Run the program at this address, and now and then serve Ctrl-C."""
    program = program_at(address)
    _run(s, address + LINE_BYTES, program.length)
    s.products += program.products
    s.quiet_work += program.length * _work_of_line(s)
    if s.quiet_work > _QUIET_WORK and s.settings.interruptible:
        s.quiet_work = 0
        serve_signals()
