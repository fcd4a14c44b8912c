"""The scratch of a stage that makes a factor."""

from .._jit.linker import kernel
from .._jit.target import WIDTH
from .._matrix.views import parts_of
from .._stacks.call import Call


@kernel()
def factor_bytes(call: Call, lanes: int) -> int:
    """Return room for a matrix and its factor, with the factor's spare rows."""
    n, parts = call.a.rows, parts_of(call.a)
    if lanes > 1:
        return 8 * parts * lanes * (n + 2) * (2 * n + 9)
    # A row is padded by at most two registers, and the factor has a column of its own.
    return 8 * parts * ((2 * n + 9) * (n + 2 * WIDTH) + n * 2 * WIDTH)
