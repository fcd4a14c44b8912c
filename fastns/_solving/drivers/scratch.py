"""The scratch that the pipeline needs."""

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.lookup import kernel_table
from ..._core.jit.pointers import address_in, pointer_to
from ..._core.jit.target import DOUBLES
from ..._core.matrix.storage import Model, blank
from ..._core.matrix.views import double_kind, holds_complex
from ..._core.stacks.call import Call
from ..attempt import attempt_bytes
from ..crossovers import LEAST_PANEL_SIZE
from ..large.stage import system_bytes
from .last_resort import carve_guess


@kernel(DOUBLES)
def variant_bytes(model: Model, n: int, columns: int, inverting: bool) -> int:
    """Return the bytes of scratch that the pipeline needs in the model's variant."""
    guess_bytes = address_in(carve_guess(blank(model), pointer_to(0), n)[1])
    return guess_bytes + attempt_bytes(blank(model), n, columns, inverting)


_variant_bytes = kernel_table(variant_bytes)


@inline
def solver_bytes(
    n: int, columns: int, inverting: bool, is_complex: bool, with_lanes: bool
) -> int:
    """Return the bytes of scratch that one thread needs for the pipeline.

    It is measured in double precision, and single precision needs no more.
    """
    kind = double_kind(is_complex)
    size = _variant_bytes(kind, False, (n, columns, inverting))
    if n >= LEAST_PANEL_SIZE:
        size = max(size, system_bytes(n, 16 if is_complex else 8, 1))
    if with_lanes:
        size = max(size, _variant_bytes(kind, True, (n, columns, inverting)))
    return size


@kernel()
def pipeline_bytes(call: Call, lanes: int) -> int:
    """Return the bytes of scratch for a call's stage in so many lanes, or in a tile."""
    a = call.a
    inverting = not call.b.address
    return solver_bytes(a.rows, call.x.columns, inverting, holds_complex(a), lanes > 1)
