"""What the factors share: their options, lanes, cost, scratch and last verdict.

A factor has a general kernel, which tiles need, and a traced twin for the smallest
orders, where the general one takes up to three times as long.
"""

import numpy as np

from .._core.boundary.checks.arrays import Array
from .._core.boundary.declaring.operation import Cost, Sizes, cubic_cost
from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.target import WIDTH
from .._core.jit.tuples import replaced
from .._core.matrix.arena import address_of_array, keep_alive
from .._core.matrix.elementwise import noise_at
from .._core.matrix.views import (
    ABSENT,
    View,
    dense_view,
    element_size,
    parts_of,
    read,
    write,
)
from .._core.stacks.call import Call
from .._solving.crossovers import PANEL_ROWS_EACH, PANEL_SIZE, least_lane_items
from .._solving.drivers.solve import solve_alone
from .._solving.problem import DEFAULTS, FACTOR_ONLY, Problem

# The places of a call's options that the stages here read. The first is the caller's.
UPPER_OPTION = 1  # the upper triangle is meant
PROPER_OPTION = 1  # of an SVD: U and Vᴴ are to be rotations
PHASES_OPTION = 2  # each vector's largest entry is to be real and positive
RCOND_OPTION = 2  # of a factor: a reciprocal condition number to stay well clear of
FULL_OPTION = 3  # of an SVD: U and Vᴴ are square

# Up to this order a factor is faster in lanes than in tiles.
_LANE_SIZE = 48


@inline
def least_factored_items(n: int) -> int:
    """Return the shortest stack for lanes. Where one group gains little, it is two."""
    return 4 * WIDTH if n > 32 else least_lane_items(n, 0)


@inline
def factors_in_lanes(call: Call) -> bool:
    """Whether a call's factors are made in lanes."""
    n = call.a.rows
    return n <= _LANE_SIZE and call.x.items >= least_factored_items(n)


def factor_cost(sizes: Sizes, options: Array) -> Cost:
    """Return the cost of a factor or a product. A large one has BLAS's threads."""
    work, shares, _ = cubic_cost(sizes, options)
    return Cost(work, shares if sizes.n <= 96 else 1)


def panel_cost(sizes: Sizes, options: Array) -> Cost:
    """Return the cost of a factor that threads share once it is made in panels."""
    cost = factor_cost(sizes, options)
    if sizes.n < PANEL_SIZE:
        return cost
    return cost._replace(
        shares=sizes.items if sizes.items > 1 else sizes.n // PANEL_ROWS_EACH
    )


@kernel()
def factor_bytes(call: Call, lanes: int) -> int:
    """Return room for a matrix and its factor, with the factor's spare rows."""
    n, parts = call.a.rows, parts_of(call.a)
    if lanes > 1:
        return 8 * parts * lanes * (n + 2) * (2 * n + 9)
    # A row is padded by at most two registers, and the factor has a column of its own.
    return 8 * parts * ((2 * n + 9) * (n + 2 * WIDTH) + n * 2 * WIDTH)


@kernel()
def status_by_solver(a: View, claim: int, rcond: float) -> int:
    """Return the status with which `solve` ends for one matrix."""
    size = a.rows * element_size(a)
    vectors = np.zeros(2 * size, np.uint8)
    b = dense_view(address_of_array(vectors), a.kind, a.rows, 1)
    x = replaced(b, address=b.address + size)
    # A sum of its columns, with which the answer stays in range.
    for i in range(a.rows):
        for part in range(parts_of(a)):
            terms = 0.0
            for j in range(a.rows):
                terms += read(a, i, j, part) * (noise_at(j) / a.rows)
            write(b, i, 0, part, terms)
    options = replaced(DEFAULTS, claim=claim, method=FACTOR_ONLY, rcond=rcond)
    status = solve_alone(Problem(a, b, x, ABSENT), options).status
    keep_alive(vectors)
    return status
