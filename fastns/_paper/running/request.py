"""What a call of one of the paper's methods asks for."""

from ..._core.jit.compiler import inline
from ..._core.matrix.products.product import BLAS_SIZE
from ..._core.matrix.views import ABSENT
from ..._core.stacks.call import Call
from ..._solving.crossovers import product_threads
from .log import Log
from .state import Operands, Settings, solves

# Places in a call's options. `run_items` fills in the last, and not the boundary.
METHOD, RECIPE, STEPS, RTOL, MAXITER, NEXT_RATES, CALLBACK, IN_SINGLE, TRACED_RUN = (
    range(9)
)


@inline
def settings_in(call: Call) -> Settings:
    """Return the call's settings. Threads share a matrix only if it is the only one."""
    options = call.options
    threads = call.caller.threads if call.x.items == 1 else 1
    return Settings(
        int(options[METHOD]),
        int(options[RECIPE]),
        int(options[STEPS]),
        options[RTOL],
        int(options[MAXITER]),
        threads if call.a.rows <= BLAS_SIZE else 1,
        product_threads(threads),
        int(options[NEXT_RATES]),
        int(options[CALLBACK]),
        call.caller.interruptible,
        options[IN_SINGLE] != 0.0,
    )


@inline
def operands_in(call: Call) -> Operands:
    """Return the call's arrays. Its extra input is a guess, or else S⁻¹."""
    if solves(int(call.options[METHOD])):
        return Operands(call.a, call.b, call.start, ABSENT, call.extra, call.x)
    return Operands(call.a, call.b, call.start, call.extra, ABSENT, call.x)


@inline
def log_in(call: Call) -> Log:
    """Return where the call's products and histories go."""
    return Log(call.caller.report, call.y.address, call.z.address, call.z.rows)
