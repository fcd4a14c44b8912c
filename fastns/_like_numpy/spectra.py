"""`eigh` and `eigvalsh`."""

from typing import Any

from .._core.boundary.declaring.operation import REAL, SQUARE, Answer, Cost, Sizes
from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.target import WIDTH
from .._core.matrix.views import holds_complex
from .._core.stacks.call import Call
from .._core.stacks.report import Report
from .._core.stacks.stages import Stage
from .._factors.decompositions.stages import least_rotated_items
from .._factors.eigh import COMPLEX_EIGH_SIZE, REAL_EIGH_SIZE, eigenvalue_group
from .._factors.stages import factor_cost
from .._solving.crossovers import least_lane_items
from .asking import NUMPY
from .standing_in import FUNCTION_OPTION, Orders, StandIn, before_numpy, declared

_EIGH, _EIGVALSH = 6, 7


@inline
def _least_in_lanes(code: int, n: int) -> int:
    """Return the shortest stack for lanes. Where one group gains little, it is two."""
    if code == _EIGVALSH:
        return 4 * WIDTH if n > 16 else least_lane_items(n, n)
    return least_rotated_items(n)


@inline
def _in_lanes(call: Call) -> bool:
    n = call.a.rows
    most = COMPLEX_EIGH_SIZE if holds_complex(call.a) else REAL_EIGH_SIZE
    return n <= most and call.x.items >= _least_in_lanes(
        int(call.options[FUNCTION_OPTION]), n
    )


_spectra = before_numpy(Stage(eigenvalue_group, in_lanes=_in_lanes, scratch=5))


@kernel()
def eigh_like_numpy(call: Call, report: Report) -> int:
    """Write the eigenvalues and any vectors, and return whether an item is left."""
    return _spectra(call, report)


def _options(code: int) -> Any:
    @inline
    def options(UPLO: str) -> tuple[int, bool]:
        if UPLO not in ("L", "U", "l", "u"):
            raise ValueError("UPLO argument must be 'L' or 'U'")
        return code, UPLO in ("U", "u")

    return options


def _fills_lanes(sizes: Sizes, options: Any) -> bool:
    return sizes.items >= _least_in_lanes(int(options[FUNCTION_OPTION]), sizes.n)


def _cost(sizes: Sizes, options: Any) -> Cost:
    work, shares, _ = factor_cost(sizes, options)
    work += 25 * sizes.n**3 * (2 * sizes.parts - 1)
    # Out of lanes, LAPACK would start BLAS's threads to fight with ours.
    return Cost(work, shares if _fills_lanes(sizes, options) else 1)


_VALUES = StandIn(
    _EIGVALSH,
    (SQUARE,),
    (Answer("n", REAL),),
    _options(_EIGVALSH),
    eigh_like_numpy,
    lambda a, b, is_upper, *_: [NUMPY.eigvalsh(a, "U" if is_upper else "L")],
    Orders(16, 12, REAL_EIGH_SIZE, COMPLEX_EIGH_SIZE),
    _cost,
    is_stack=lambda plan: _fills_lanes(plan.sizes, plan.options),
)
EIGVALSH = declared(_VALUES)
EIGH = declared(
    _VALUES._replace(
        code=_EIGH,
        answers=(Answer("n", REAL), Answer("nn")),
        options=_options(_EIGH),
        by_numpy=lambda a, b, is_upper, *_: NUMPY.eigh(a, "U" if is_upper else "L"),
        orders=Orders(12, 12, REAL_EIGH_SIZE, COMPLEX_EIGH_SIZE),
        # Of order 1, NumPy only copies.
        declines=lambda plan: plan.sizes.n == 1 and plan.sizes.items > 200,
    )
)
