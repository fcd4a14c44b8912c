"""The kernels that Python calls. They trust their arguments, which are checked first."""

from .._jit.linker import kernel
from .._matrix.views import ABSENT, Object, data_of, view_of_object
from .._methods.run import Summary, run_method
from .._methods.start import infinity_norm
from .._methods.state import Operands, Settings
from .._solvers.item import Problem
from .._solvers.stack import Scratch, solve_single, solve_stack
from .._solvers.work import DEFAULTS, Options


@kernel(python=True)
def solve_plainly(a: Object, b: Object, x: Object, kind: int) -> int:
    """One matrix with default options; returns the status."""
    problem = Problem(
        view_of_object(a, kind),
        view_of_object(b, kind),
        view_of_object(x, kind),
        ABSENT,
        ABSENT,
        ABSENT,
    )
    return solve_single(problem, DEFAULTS).status


@kernel(python=True)
def solve_piece(
    kind: int,
    options: Options,
    report: Object,
    buffer: Object,
    tile_bytes: int,
    lane_bytes: int,
    parts: int,
    a: Object,
    b: Object,
    x: Object,
    guess: Object,
) -> None:
    problem = Problem(
        view_of_object(a, kind),
        view_of_object(b, kind),
        view_of_object(x, kind),
        view_of_object(guess, kind),
        ABSENT,
        ABSENT,
    )
    scratch = Scratch(data_of(buffer), tile_bytes, lane_bytes)
    solve_stack(problem, options, data_of(report), scratch, parts)


@kernel(python=True)
def run_on_arrays(
    kind: int,
    settings: Settings,
    buffer: Object,
    history: Object,
    a: Object,
    b: Object,
    start: Object,
    s_inverse: Object,
    x: Object,
) -> Summary:
    operands = Operands(
        view_of_object(a, kind),
        view_of_object(b, kind),
        view_of_object(start, kind),
        view_of_object(s_inverse, kind),
        view_of_object(x, kind),
    )
    return run_method(operands, settings, data_of(buffer), data_of(history))


@kernel(python=True)
def norm_of_array(a: Object, kind: int) -> float:
    return infinity_norm(view_of_object(a, kind))
