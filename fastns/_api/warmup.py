"""Compiles or loads kernels ahead of their first call."""

import sys

from .._jit.linker import KERNELS, Slot
from .._jit.threads import start_pool
from .._matrix import lapack

# What `solve_into` can reach: the matrix layer, and these.
_SOLVER_MODULES = (
    "work",
    "equilibrate",
    "rescaling",
    "schulz",
    "factor",
    "verify",
    "refine",
    "inverse",
    "transfer",
    "item",
    "workspace",
    "stack.tile_bytes",
)


def _link_solver() -> int:
    prefixes = (
        "fastns._matrix.",
        *(f"fastns._solvers.{name}." for name in _SOLVER_MODULES),
    )
    for function, forms in KERNELS.items():
        if f"{function.__module__}.{function.__name__}.".startswith(prefixes):
            for form in forms:
                if form.variant.lanes == 1:
                    form.slot.fill()
    for slot in lapack.ROUTINES:
        slot.fill()
    return 1


link_solver = Slot("link_solver", _link_solver)


def precompile(*, progress: bool = True) -> None:
    """Compile every kernel into Numba's cache, so that no later call has to.

    Run it once when deploying, on the kind of processor that will run the program.
    With a warm cache it only loads the kernels. ``NUMBA_CACHE_DIR`` says where they
    are kept.

    Parameters
    ----------
    progress : bool
        Show a progress bar on standard error.

    Examples
    --------
    >>> import fastns
    >>> fastns.precompile(progress=False)
    """
    start_pool()
    forms = [form for group in KERNELS.values() for form in group]
    shown = -1
    for done, form in enumerate(forms, 1):
        form.slot.fill()
        filled = 30 * done // len(forms)
        if progress and filled > shown:
            shown = filled
            end = "\r" if sys.stderr.isatty() and done < len(forms) else "\n"
            bar = f"fastns: [{'#' * filled:<30}] {done}/{len(forms)} kernels"
            print(bar, end=end, file=sys.stderr, flush=True)
