"""The eigenvalues of a Hermitian matrix, and its checked eigenvectors."""

import numpy as np

from ..._jit.linker import kernel
from ..._jit.pointers import Pointer
from ..._jit.target import DOUBLES
from ..._matrix.arena import carve, carve_identity, write_identity
from ..._matrix.chunks import load, per_item, store
from ..._matrix.elementwise import rescale
from ..._matrix.norms import TINY, largest_part, modulus_norm
from ..._matrix.packing import Group, fetch_next, pack_hermitian, unpack
from ..._matrix.precision import ENOUGH_FOR_DECOMPOSITIONS, epsilon_of, largest_of
from ..._matrix.products.product import multiply_plus
from ..._matrix.simd.exponents import exponent, ldexp
from ..._matrix.simd.vector import where, worse
from ..._matrix.storage import Model, blank, chunks, lanes_of, reals, rows_of
from ..._matrix.transpose import adjoint
from ..._matrix.views import transposed
from ..._stacks.call import Call
from ..._stacks.leftovers import Remainder, handing_in
from .. import PHASES_OPTION, UPPER_OPTION
from .lapack import eigenvalues
from .phases import fix_phases


@kernel(DOUBLES)
def eigenvalue_group(
    model: Model, call: Call, group: Group, scratch: Pointer
) -> Remainder:
    """Write each item's eigenvalues to x, and if y is there, its checked vectors.

    It reads the lower triangle, or the upper one if the second option is set. It leaves
    the items that are not finite, do not converge or fail the check.
    """
    fetch_next(call.a, group, lanes_of(blank(model)))
    n = call.a.rows
    values, free = carve(reals(blank(model)), scratch, 1, n)
    a, free = carve(blank(model), free, n, n)
    identity, free = carve_identity(a, free, n)
    vh, free = carve(a, free, n if call.y.address else 0, n)
    v, free = carve(a, free, n, n)
    spare, free = carve(a, free, n, n)
    pack_hermitian(a, call.a, group, call.options[UPPER_OPTION] != 0.0)
    peak = largest_part(a)
    rescale(a, -exponent(peak))
    is_settled = (peak >= 0.0) & eigenvalues(a, spare, v, values, vh)
    error = per_item(a, 0.0)
    if call.y.address:
        if call.options[PHASES_OPTION]:
            fix_phases(vh, rows_of(vh, 0, 0), epsilon_of(call.y))
        write_identity(identity)
        adjoint(v, vh)
        multiply_plus(spare, 1.0, vh, v, -1.0, identity)
        deviation = modulus_norm(spare)
        for i in range(n):
            for c in range(chunks(v)):
                store(spare, i, c, load(v, i, c) * load(values, 0, c))
        multiply_plus(spare, 1.0, a, v, -1.0, spare)
        error = worse(deviation, modulus_norm(spare) / (modulus_norm(a) + TINY))
        is_settled &= error <= ENOUGH_FOR_DECOMPOSITIONS * n * epsilon_of(call.y)
        unpack(v, call.y, group)
    for c in range(chunks(values)):
        store(values, 0, c, ldexp(load(values, 0, c), exponent(peak)))
    is_settled &= largest_part(values) <= largest_of(call.x)
    unpack(values, transposed(call.x), group)
    return handing_in(call, group, where(is_settled, error, np.nan))
