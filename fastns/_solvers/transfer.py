"""Moves right-hand sides, guesses and answers across the equilibration."""

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._matrix.norms import row_sum
from .._matrix.packing import pack
from .._matrix.storage import (
    Doubles,
    chunk_of,
    chunks,
    get,
    largest,
    load,
    per_item,
    put,
    rows_of,
    store,
    total,
)
from .._matrix.target import LAYOUTS
from .._matrix.vector import (
    Mask,
    PerItem,
    exponent,
    ldexp,
    maximum,
    multiply_add,
    where,
)
from .._matrix.views import View
from .work import Work, is_in_range, use_rows

_NO_POWER = -4096.0


@inline
def _shift_row(
    target: Doubles,
    row: int,
    powers: Doubles,
    sign: float,
    power: PerItem,
) -> None:
    # Added as exponents: either scale alone could overflow or underflow.
    for c in range(chunks(target)):
        shift = sign * (load(powers, 0, c) + power)
        store(target, row, c, ldexp(load(target, row, c), shift))


@kernel(LAYOUTS)
def load_rhs(work: Work, view: View, low: View) -> Mask:
    """Load rows of B, each scaled to a largest entry near 1; return where finite."""
    use_rows(work, view.rows)
    rhs = work.rhs
    pack(rhs, view, False)
    if low.address:
        work.rhs_low = rows_of(work.rhs_low, 0, rhs.rows)
        pack(work.rhs_low, low, False)
    poison = chunk_of(rhs, 0.0)
    for i in range(rhs.rows):
        top = chunk_of(rhs, _NO_POWER)
        for c in range(chunks(rhs)):
            entries = load(rhs, i, c)
            power = exponent(entries) + load(work.row_power, 0, c)
            top = maximum(top, where(entries == 0.0, _NO_POWER, power))
            poison = multiply_add(entries, 0.0, poison)
        power = -largest(rhs, top)
        put(work.rhs_power, 0, i, power)
        _shift_row(rhs, i, work.row_power, 1.0, power)
        if low.address:
            _shift_row(work.rhs_low, i, work.row_power, 1.0, power)
    return total(rhs, poison) == 0.0


@kernel(LAYOUTS)
def load_guess(work: Work, view: View) -> None:
    """Load a guess: at an inverse into G, at a solution into ``solution_low``."""
    guess = work.inverse if work.inverting else work.solution_low
    pack(guess, view, False)
    powers = work.row_power if work.inverting else work.column_power
    for i in range(guess.rows):
        _shift_row(guess, i, powers, -1.0, _power_of_row(work, i))


@inline
def _power_of_row(work: Work, row: int) -> PerItem:
    if work.inverting:
        return get(work.column_power, 0, row)
    return -get(work.rhs_power, 0, row)


@kernel(LAYOUTS)
def unscale_solution(work: Work) -> Mask:
    """Turn the solution into the caller's; return where its dtype can hold it."""
    x = work.solution
    fits = per_item(x, 0.0) == 0.0
    size = peak = chunk_of(x, 0.0)
    for i in range(x.rows):
        is_zero = fits & False
        if not work.inverting:
            is_zero = row_sum(x, i, work.ones) == 0.0
            _shift_row(x, i, work.column_power, 1.0, _power_of_row(work, i))
            size = peak = chunk_of(x, 0.0)
        elif work.graded:
            _shift_row(x, i, work.row_power, 1.0, _power_of_row(work, i))
        else:
            factor = get(work.column_scale, 0, i)
            for c in range(chunks(x)):
                store(x, i, c, load(x, i, c) * factor * load(work.row_scale, 0, c))
        for c in range(chunks(x)):
            entries = abs(load(x, i, c))
            size, peak = size + entries, maximum(peak, entries)
        # An inverse is judged as a whole, and a solve by each right-hand side.
        if not work.inverting or i == x.rows - 1:
            fits &= is_zero | is_in_range(
                work.eps, total(x, size), largest(x, peak), x.columns
            )
    return fits
