"""The SVD of a group of matrices of any shape: by LAPACK, or by rotations in lanes.

It decomposes B = Qᴴ·diag(values)·W, where B is A or its transpose. Lanes need a wide B.
A call's answers are U, the values and Vᴴ, or the values alone.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._core.elimination.lu import carve_pivoted, scaled_determinant
from ..._core.jit.compiler import by_type, inline
from ..._core.jit.linker import kernel
from ..._core.jit.lookup import kernel_table
from ..._core.jit.pointers import Pointer, address_in, pointer_to
from ..._core.jit.target import DOUBLES
from ..._core.matrix.arena import carve, carve_identity, write_identity
from ..._core.matrix.chunks import get, load, per_item, put, store
from ..._core.matrix.elementwise import combine, conjugate_all, copy, fill, rescale
from ..._core.matrix.norms import TINY, largest_part, squared_norm
from ..._core.matrix.packing import Group, pack, unpack
from ..._core.matrix.precision import ENOUGH_FOR_DECOMPOSITIONS, epsilon_of, largest_of
from ..._core.matrix.products.product import multiply_plus, subtract
from ..._core.matrix.simd.exponents import exponent, ldexp
from ..._core.matrix.simd.vector import (
    Mask,
    PerItem,
    any_of,
    real_part,
    sqrt,
    where,
    worse,
)
from ..._core.matrix.storage import (
    Matrix,
    Model,
    Reals,
    blank,
    block,
    chunks,
    lanes_of,
    reals,
    rows_of,
)
from ..._core.matrix.transpose import adjoint
from ..._core.matrix.views import transposed
from ..._core.stacks.call import Call
from ..._core.stacks.leftovers import Remainder, handing_in
from ..stages import PHASES_OPTION, PROPER_OPTION
from .jacobi import complete_basis, orthogonalize
from .lapack import singular_values
from .phases import fix_phases


class Singular(NamedTuple):
    """The matrices of one decomposition. Q and W may have no rows."""

    b: Matrix
    q: Matrix
    values: Reals
    w: Matrix
    like_b: Matrix  # spare
    q_adjoint: Matrix
    free: Pointer  # room for the check


@inline
def _is_turned(call: Call, lanes: int) -> bool:
    """Whether B is Aᵀ. LAPACK then sees A itself, and gives NumPy's signs."""
    has_numpys_signs = lanes == 1 and not call.options[PHASES_OPTION]
    return call.a.rows > call.a.columns or (has_numpys_signs and call.z.address != 0)


@inline
def _carve(model: Matrix, free: Pointer, call: Call) -> Singular:
    r, c = call.a.rows, call.a.columns
    q_rows, w_rows = (call.x.columns, call.z.rows) if call.z.address else (0, 0)
    if _is_turned(call, lanes_of(model)):
        r, c, q_rows, w_rows = c, r, w_rows, q_rows
    values, free = carve(reals(model), free, 1, min(r, c))
    b, free = carve(model, free, r, c)
    like_b, free = carve(model, free, r, c)
    q, free = carve(model, free, q_rows, r)
    w, free = carve(model, free, w_rows, c)
    q_adjoint, free = carve(model, free, r if q_rows else 0, max(q_rows, 1))
    return Singular(b, q, values, w, like_b, q_adjoint, free)


@kernel(DOUBLES)
def bytes_of_singular(model: Model, call: Call) -> int:
    """Return the scratch for one group."""
    s = _carve(blank(model), pointer_to(0), call)
    rows = max(s.q.rows, s.w.rows)
    longer = max(s.b.rows, s.b.columns) if rows else 0
    free = carve(s.b, s.free, longer, rows)[1]
    free = carve_pivoted(s.b, free, rows)[1]
    return address_in(carve_identity(s.b, free, rows)[1])


_bytes = kernel_table(bytes_of_singular)


@kernel()
def singular_bytes(call: Call, lanes: int) -> int:
    """Return the scratch for a group of so many lanes."""
    return _bytes(call.a.kind, lanes > 1, (call,))


def _by_lapack(s: Singular) -> Mask:
    fill(s.values, 0.0)
    if not largest_part(s.b) >= 0.0:
        return False
    converged = singular_values(s.b, s.like_b, s.q_adjoint, s.values, s.w)
    if s.q.rows:
        adjoint(s.q, s.q_adjoint)
    return converged


def _by_rotations(s: Singular) -> Mask:
    w = rows_of(s.w, 0, s.b.rows) if s.w.rows else s.like_b
    copy(w, s.b)
    converged = orthogonalize(w, s.values, s.q)
    if s.w.rows > w.rows:
        complete_basis(s.w, w.rows)
    return converged


@by_type
def _decompose(s: Any) -> Any:
    """Fill Q, the values and W, and return where that converged."""
    return _by_lapack if s[0].lanes == 1 else _by_rotations


@kernel(DOUBLES)
def make_rotation(rows: Matrix, values: Reals, free: Pointer) -> None:
    """Where an orthogonal matrix reflects, negate its last row and the last value."""
    last = rows.rows - 1
    determinant = scaled_determinant(carve_pivoted(rows, free, rows.rows)[0], rows)[0]
    sign = where(real_part(determinant) < 0.0, -1.0, 1.0)
    row = rows_of(rows, last, 1)
    combine(row, sign, row, 0.0, row)
    put(values, 0, last, sign * get(values, 0, last))


@kernel(DOUBLES)
def deviation_of(rows: Matrix, free: Pointer) -> PerItem:
    """Return ‖RRᴴ − I‖ in the Frobenius norm."""
    flipped, free = carve(rows, free, rows.columns, rows.rows)
    gram, free = carve(rows, free, rows.rows, rows.rows)
    identity = carve_identity(rows, free, rows.rows)[0]
    write_identity(identity)
    adjoint(flipped, rows)
    multiply_plus(gram, 1.0, rows, flipped, -1.0, identity)
    return sqrt(squared_norm(gram))


@inline
def _error_of(s: Singular) -> PerItem:
    """Return the worst of the relative residual and the two deviations; B is lost."""
    p = s.values.columns
    scaled = rows_of(s.like_b, 0, p)
    for i in range(p):
        row = rows_of(s.w, i, 1)
        combine(rows_of(scaled, i, 1), get(s.values, 0, i), row, 0.0, row)
    norm = sqrt(squared_norm(s.b))
    adjoint(s.q_adjoint, s.q)
    subtract(s.b, block(s.q_adjoint, 0, 0, s.b.rows, p), scaled)
    error = sqrt(squared_norm(s.b)) / (norm + TINY)
    return worse(error, worse(deviation_of(s.q, s.free), deviation_of(s.w, s.free)))


@kernel(DOUBLES)
def singular_group(
    model: Model, call: Call, group: Group, scratch: Pointer
) -> Remainder:
    """Write each item's singular values, and any vectors, which it checks."""
    s = _carve(blank(model), scratch, call)
    is_turned = _is_turned(call, lanes_of(s.b))
    pack(s.b, transposed(call.a) if is_turned else call.a, group)
    peak = largest_part(s.b)
    rescale(s.b, -exponent(peak))
    is_settled = (peak >= 0.0) & _decompose(s)
    error = per_item(s.b, 0.0)
    eps = epsilon_of(call.a)
    if call.z.address and any_of(is_settled):
        # One of Uᵀ and Vᴴ is W, and the other is Q's conjugate.
        u_transposed, vh = (s.w, s.q) if is_turned else (s.q, s.w)
        if call.options[PHASES_OPTION]:
            fix_phases(u_transposed, vh, eps)
        if call.options[PROPER_OPTION]:
            make_rotation(s.q, s.values, s.free)
            make_rotation(s.w, s.values, s.free)
        error = _error_of(s)
        longer = max(s.b.rows, s.b.columns)
        is_settled &= error <= ENOUGH_FOR_DECOMPOSITIONS * longer * eps
        conjugate_all(s.q)
        unpack(u_transposed, transposed(call.x), group)
        unpack(vh, call.z, group)
    for c in range(chunks(s.values)):
        store(s.values, 0, c, ldexp(load(s.values, 0, c), exponent(peak)))
    is_settled &= largest_part(s.values) <= largest_of(call.a)
    unpack(s.values, transposed(call.y if call.z.address else call.x), group)
    return handing_in(call, group, where(is_settled, error, np.nan))
